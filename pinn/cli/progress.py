"""Show the progress through a portfolio, and let it be stopped cleanly."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def stoppable() -> Iterator[None]:
    """Let a scheduler's SIGTERM clean up as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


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
