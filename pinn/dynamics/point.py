"""A batch of points, addressed by name."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any


class Point(SimpleNamespace):
    """`time`, the market's states and the policy's terms, as tensors or Ito numbers that broadcast."""

    def replace(self, **changes: Any) -> "Point":
        return Point(**vars(self) | changes)

    def map(self, function: Callable[[Any], Any]) -> "Point":
        return Point(**{name: function(column) for name, column in vars(self).items()})

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)
