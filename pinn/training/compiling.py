"""Compile the loss where that pays, and carry on without where it cannot be done."""

import sys
from collections.abc import Callable
from typing import Any

import torch
from lightning_utilities import apply_to_collection
from torch import Tensor, nn
from torch.func import functional_call
from torch.fx.experimental.proxy_tensor import make_fx

from pinn.calculus.ito import Ito
from pinn.networks.skip import recorded
from pinn.problems.base import Batch, Problem

Losses = Callable[[Batch], dict[str, Tensor]]

# Below about this many points in a run, compiling takes longer than it saves.
POINTS_THAT_PAY = 3_000_000


def compiled_losses(problem: Problem, batch: Batch) -> Losses:
    """`problem.losses`, compiled and tried on `batch`; or as it stands, with one line that says why."""
    try:
        losses = _compile(problem, batch)
        # The backward pass is compiled on first use, so it must be tried too.
        torch.autograd.grad(list(losses(batch).values()), list(problem.parameters()), allow_unused=True)
    except Exception as error:
        cause = getattr(error, "inner_exception", error)
        reason = "no C++ compiler was found" if "C++ compiler" in str(error) else type(cause).__name__
        print(f"Training without torch.compile, which is slower: {reason}.", file=sys.stderr)
        return problem.losses
    return losses


class _AsModule(nn.Module):
    def __init__(self, problem: Problem):
        super().__init__()
        self.problem = problem

    def forward(self, batch: Batch) -> dict[str, Tensor]:
        return self.problem.losses(batch)


def _compile(problem: Problem, batch: Batch) -> Losses:
    """The loss is first recorded as one flat graph of tensor operations.

    Reading the Python itself, torch.compile would stop at Ito numbers and at a user's cash flows, and leave a
    dozen small graphs that are slow to compile and to run.
    """
    module = _AsModule(problem)
    state = dict(module.named_parameters()) | dict(module.named_buffers())
    names: list[str] = []

    def flat(*tensors: Tensor) -> tuple[Tensor, ...]:
        rest = iter(tensors[len(state) :])
        weights = dict(zip(state, tensors, strict=False))
        terms = functional_call(module, weights, (map_batch(batch, lambda _: next(rest)),))
        names[:] = terms
        return tuple(terms.values())

    def arguments(of: Batch) -> list[Tensor]:
        tensors = [*module.parameters(), *module.buffers()]
        map_batch(of, tensors.append)
        return tensors

    with recorded():
        graph = make_fx(flat)(*(tensor.detach().clone() for tensor in arguments(batch)))
    compiled = torch.compile(graph, dynamic=False, fullgraph=True)
    return lambda batch: dict(zip(names, compiled(*arguments(batch)), strict=True))


def map_batch(batch: Batch, function: Callable[[Tensor], Any]) -> Batch:
    return apply_to_collection(
        batch, (Tensor, Ito), lambda x: x.map(function) if isinstance(x, Ito) else function(x)
    )
