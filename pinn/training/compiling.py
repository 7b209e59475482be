"""Compile the loss where that pays, and carry on without where it cannot be done."""

import sys
from collections.abc import Callable

import torch
from torch import Tensor

from pinn.problems.base import Batch, Problem

Losses = Callable[[Batch], dict[str, Tensor]]

# Below about this many points in a run, compiling takes longer than it saves.
POINTS_THAT_PAY = 2_000_000


def compiled_losses(problem: Problem, batch: Batch) -> Losses:
    """`problem.losses`, compiled and tried on `batch`; or as it stands, with one line that says why."""
    try:
        losses = torch.compile(problem.losses, dynamic=False)
        # The backward pass is compiled on first use, so it must be tried too.
        torch.autograd.grad(sum(losses(batch).values()), list(problem.parameters()), allow_unused=True)
    except Exception as error:
        cause = getattr(error, "inner_exception", error)
        reason = "no C++ compiler was found" if "C++ compiler" in str(error) else type(cause).__name__
        print(f"Training without torch.compile, which is slower: {reason}.", file=sys.stderr)
        return problem.losses
    return losses
