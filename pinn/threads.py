"""Work on tensors, side by side on the CPU's cores.

Our tensors are small enough to stay in the cache, and torch gains nothing by sharing one such operation among
threads. So each thread takes whole pieces of the work, and torch's own threads are switched off meanwhile.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import torch

from closed_form.cores import Item, Result, side_by_side


def _keep_freed_memory() -> None:
    """The C library of Linux keeps blocks up to the size of the largest that was freed, if under 32 MB.

    Else it hands each back to the system, and fetching it again costs more than the arithmetic on it.
    """
    torch.empty(31 * 2**20, dtype=torch.uint8, device="cpu")


_keep_freed_memory()


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """How many threads torch gives to one operation."""
    if (before := torch.get_num_threads()) == count:
        yield
        return
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def across_cores(
    function: Callable[[Item], Result], items: Iterable[Item], device: torch.device
) -> list[Result]:
    """`function` of each item, in order and with no gradient. A GPU takes them one by one."""

    def alone(item: Item) -> Result:
        with torch.no_grad(), torch_threads(1):
            return function(item)

    if device.type != "cpu":
        return [alone(item) for item in items]
    with torch_threads(1):
        return side_by_side(alone, items)
