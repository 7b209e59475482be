"""Share work among the machine's cores. No result depends on how many there are."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# Python's own share of the work runs on one core at a time, so more threads would only queue for it.
MOST_THREADS = 4


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def allowed_cores() -> int:
    """Users and launchers limit them by OMP_NUM_THREADS."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores(), int(limit))) if limit.isdecimal() else cores()


def threads() -> int:
    """How many share one piece of work in Python."""
    return min(allowed_cores(), MOST_THREADS)


def side_by_side(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`function` of each item, in order.

    The caller works too, and never waits for a thread that has not begun. So calls may nest, and a busy
    machine costs little.
    """
    waiting = deque(enumerate(items))
    results: list[Any] = [None] * len(waiting)

    def work() -> None:
        try:
            while numbered := _take(waiting):
                results[numbered[0]] = function(numbered[1])
        finally:
            waiting.clear()  # After a failure or Ctrl-C, the others stop too.

    others = [_start(_pool(os.getpid()), work) for _ in range(1, min(threads(), len(waiting)))]
    try:
        work()
    finally:
        begun = [other for other in others if other and not other.cancel()]
        wait(begun)
    for other in begun:
        other.result()
    # A cancelled job stays in the pool's queue until a thread is free, and must not keep the results alive.
    found = results.copy()
    results.clear()
    return found


@contextmanager
def in_background() -> Iterator[Callable[[Callable[[], Result]], Callable[[], Result]]]:
    """Gives `start(task)`, which returns a call that waits for the task's result. Tasks run in their order.

    With a single thread, a task runs when its result is asked for.
    """
    if threads() == 1:
        yield lambda task: task
        return
    pool = ThreadPoolExecutor(1)
    try:
        yield lambda task: future.result if (future := _start(pool, task)) else task
    finally:
        pool.shutdown(cancel_futures=True)


def _start(pool: ThreadPoolExecutor, task: Callable[[], Result]) -> Future[Result] | None:
    """None once the program's main thread has ended, when Python starts no more work on others."""
    with suppress(RuntimeError):
        return pool.submit(copy_context().run, task)
    return None


def _take(waiting: deque[Item]) -> Item | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(max(1, min(cores(), MOST_THREADS) - 1))
