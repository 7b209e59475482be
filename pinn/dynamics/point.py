"""A batch of points, addressed by name."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor

# Fewer points would spend their time in Python, and more would leave the cache.
BLOCK = 16_384


class Point(SimpleNamespace):
    """`time`, the market's states and the policy's terms, as tensors or Ito numbers that broadcast."""

    def replace(self, **changes: Any) -> "Point":
        return Point(**vars(self) | changes)

    def map(self, function: Callable[[Any], Any]) -> "Point":
        return Point(**{name: function(column) for name, column in vars(self).items()})

    def cases(self, index: Any) -> "Point":
        """Those at `index` along the last axis."""
        return self.map(lambda column: column[..., index])

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)


def joined(points: list[Point]) -> Point:
    return Point(**{name: torch.cat([point[name] for point in points]) for name in vars(points[0])})


def in_blocks(function: Callable[[Point], Tensor], point: Point) -> Tensor:
    """`function(point)`, in bounded memory."""
    columns = [column.split(BLOCK) for column in vars(point).values()]
    blocks = (Point(**dict(zip(vars(point), block, strict=True))) for block in zip(*columns, strict=True))
    return torch.cat([function(block) for block in blocks])
