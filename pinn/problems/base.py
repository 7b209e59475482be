"""What training needs from an equation."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from pinn.calculus.ito import Ito

# Dictionaries, lists and tuples of tensors and Ito numbers, with points along the last axis.
Batch = Any


class Problem(nn.Module):
    """A network, the points that it is trained on, and its loss there.

    Points are drawn for several steps at once, since everything that needs no weights is far cheaper in bulk.
    A run is saved only between draws, so a draw may depend on the weights and may update buffers.
    """

    kind: ClassVar[str]
    points_per_step: int
    steps_per_draw: int = 32
    #: How often the steps go through one draw.
    passes: int = 1
    #: The length of a run that asks for none.
    default_steps: int = 10_000
    #: The kinds of device on which torch.compile can earn its time back in a long run.
    compiles_on: ClassVar[tuple[str, ...]] = ("cpu", "cuda")

    @property
    def like(self) -> Tensor:
        """A tensor with the module's device and precision."""
        return next(self.parameters())

    def initialise(self, generator: torch.Generator) -> None:
        """Set the starting weights and the scaling, on the CPU."""
        raise NotImplementedError

    def draw(self, generator: torch.Generator, progress: float) -> Batch:
        """The points of one pass of `steps_per_draw`, from `generator` alone. `progress` runs from 0 to 1."""
        raise NotImplementedError

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        """The terms whose sum is minimised, on one step's share of a draw. This is what gets compiled."""
        raise NotImplementedError

    def finish(self, generator: torch.Generator) -> None:
        """Called once after the last step, on the first rank, before the model file is written."""

    def describe(self) -> dict[str, Any]:
        """Plain containers from which `from_description` builds this problem again."""
        raise NotImplementedError

    @classmethod
    def from_description(cls, description: Mapping[str, Any], **own_parts: Any) -> Self:
        raise NotImplementedError


def split(batch: Batch, parts: int) -> list[Batch]:
    """Cut a draw into one batch for each step. What has no axis of points is shared."""
    if isinstance(batch, Ito):
        return [Ito(*pieces) for pieces in split([batch.value, batch.diffusion, batch.drift], parts)]
    if isinstance(batch, dict) and batch:
        return [dict(zip(batch, pieces, strict=True)) for pieces in split(list(batch.values()), parts)]
    if isinstance(batch, list | tuple) and batch:
        rebuild = getattr(batch, "_make", type(batch))
        return [rebuild(pieces) for pieces in zip(*(split(item, parts) for item in batch), strict=True)]
    if isinstance(batch, Tensor) and batch.ndim and batch.shape[-1] > 1:
        return list(batch.unflatten(-1, (parts, -1)).movedim(-2, 0).contiguous().unbind())
    return [batch] * parts
