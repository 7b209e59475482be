"""The skip-connected network of Hainaut (2024), section 6: every hidden layer sees the inputs again."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from torch import Tensor, nn

from pinn.calculus import ito
from pinn.calculus.ito import Number
from pinn.networks.layers import through_layers
from pinn.networks.options import Activation
from pinn.networks.tiles import through_tiles

_RECORDED = ContextVar("recorded", default=False)


class SkipNetwork(nn.Module):
    """An input layer, `depth` skip layers and a linear output, which starts at zero.

    It works on tensors and on Ito numbers, of shape [features, points]. Each bias is the last column of its
    weight matrix, so the optimiser preconditions it with the rest.
    """

    centre: Tensor
    spread: Tensor

    def __init__(self, inputs: int, outputs: int, width: int, depth: int, activation: Activation = "tanh"):
        super().__init__()
        self.activation = activation
        self.first = nn.Parameter(torch.zeros(width, inputs + 1))
        self.hidden = nn.Parameter(torch.zeros(depth, width, width + inputs + 1))
        self.last = nn.Parameter(torch.zeros(outputs, width + 1))
        self.register_buffer("centre", torch.zeros(inputs, 1))
        self.register_buffer("spread", torch.ones(inputs, 1))

    @torch.no_grad()
    def initialise(self, generator: torch.Generator) -> None:
        for weight in (self.first, self.hidden):
            draws = torch.randn(weight.shape, generator=generator, dtype=torch.float32, device="cpu")
            weight.copy_(draws / weight.shape[-1] ** 0.5)
        self.last.zero_()

    @torch.no_grad()
    def calibrate(self, features: Tensor) -> None:
        """From now on, standardise inputs by the mean and spread of this sample, [features, points]."""
        spread, centre = torch.std_mean(features, dim=1, keepdim=True)
        self.centre.copy_(centre)
        self.spread.copy_(torch.where(spread > 1e-6 * centre.abs() + 1e-12, spread, 1.0))

    def prepare(self, features: Number) -> Tensor:
        """The work that needs no weights: standardise, pack, and add the constant that carries the biases."""
        parts = ito.pack((features - self.centre) / self.spread)
        one = torch.cat([torch.ones_like(parts[:1, :1]), torch.zeros_like(parts[:1, 1:])], dim=1)
        return torch.cat([parts, one])

    def forward(self, prepared: Tensor, shift: Number = None) -> Number:
        """[outputs, points]. `shift`, [width, points], is added to the first layer before its activation."""
        if shift is None and _tiles_serve(prepared):
            return ito.unpack(through_tiles(self.first, self.hidden, self.last, prepared, self.activation))
        return self.layers(prepared, shift)

    def layers(self, prepared: Tensor, shift: Number = None) -> Number:
        """`forward` without the tiles."""
        return through_layers(self.first, self.hidden, self.last, prepared, self.activation, shift)


@contextmanager
def recorded() -> Iterator[None]:
    """While torch records a graph, which work in place and on other threads would escape."""
    token = _RECORDED.set(True)
    try:
        yield
    finally:
        _RECORDED.reset(token)


def _tiles_serve(prepared: Tensor) -> bool:
    """A GPU wants large operations, and on plain values autograd is as quick."""
    if torch.compiler.is_compiling() or _RECORDED.get() or not prepared.is_cpu:
        return False
    return not torch.is_grad_enabled() or (prepared.shape[1] > 1 and not prepared.requires_grad)
