"""Show the progress through a portfolio, and let it be stopped cleanly."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def stoppable() -> Iterator[None]:
    """Let a scheduler's SIGTERM, and a closed terminal unless under `nohup`, clean up as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    stops = [signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        stops.append(signal.SIGHUP)
    before = {stop: signal.signal(stop, signal.default_int_handler) for stop in stops}
    try:
        yield
    finally:
        for stop, handler in before.items():
            signal.signal(stop, handler)


@contextmanager
def progress_bar(wanted: bool) -> Iterator[Callable[[float, int | str], None]]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not (wanted and console.is_terminal)) as bar:
        task = bar.add_task("Pricing", total=1)

        def show(share: float, rows_or_stage: int | str) -> None:
            words = rows_or_stage if isinstance(rows_or_stage, str) else f"Priced {rows_or_stage:,} rows"
            bar.update(task, completed=share, description=words)

        yield show
