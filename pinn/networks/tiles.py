"""The skip network and its gradient in place, on tiles of points that stay in a core's cache.

It computes what `SkipNetwork.layers` and autograd do, with a third of their passes through memory. Tiles are
cut by their size alone, so the result is the same on any number of cores.

A layer's packed Ito number is z = (value, diffusion..., drift). With q the sum of the squared diffusions,
Ito's lemma makes an activation f of it (f, f' diffusion..., f' drift + q f'' / 2).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from pinn.networks.options import Activation
from pinn.threads import across_cores

# One row of a tile, with all its parts. A layer of 48 such rows is half a megabyte.
ROW_BYTES = 10 * 1024


class Layer(NamedTuple):
    """What the gradient needs. The first two are [rows, parts, points], and the rest [rows, points]."""

    inputs: Tensor
    linear: Tensor
    #: f', f'' / 2 and q f''' / 2
    slope: Tensor
    bend: Tensor
    twist: Tensor


def through_tiles(
    first: Tensor, hidden: Tensor, last: Tensor, prepared: Tensor, activation: Activation
) -> Tensor:
    """[outputs, parts, points]. Only the weights get a gradient, and only of Ito numbers."""
    if torch.is_grad_enabled() and first.requires_grad:
        return _WithGradient.apply(first, hidden, last, prepared, activation)
    weights = [first, *hidden, last]
    found = across_cores(lambda tile: _forward(weights, tile, activation), _tiles(prepared), prepared.device)
    return torch.cat(found, 2)


class _WithGradient(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, first: Tensor, hidden: Tensor, last: Tensor, prepared: Tensor, activation: Activation
    ) -> Tensor:
        weights = [first, *hidden, last]

        def forward(tile: Tensor) -> tuple[Tensor, list[Any]]:
            kept: list[Any] = []
            return _forward(weights, tile, activation, kept), kept

        outputs, context.kept = zip(*across_cores(forward, _tiles(prepared), prepared.device), strict=True)
        context.sizes = [tile.shape[2] for tile in outputs]
        context.save_for_backward(first, hidden, last)
        return torch.cat(outputs, 2)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        first, hidden, last = context.saved_tensors
        weights, tiles = (
            [first, *hidden, last],
            zip(gradient.split(context.sizes, 2), context.kept, strict=True),
        )
        by_tile = across_cores(lambda tile: _backward(weights, *tile), tiles, gradient.device)
        of_first, *of_hidden, of_last = (sum(rest, one) for one, *rest in zip(*by_tile, strict=True))
        return of_first, torch.stack(of_hidden) if of_hidden else None, of_last, None, None


def _tiles(prepared: Tensor) -> Sequence[Tensor]:
    row = prepared[0].numel() * prepared.element_size()
    return prepared.tensor_split(max(1, -(-row // ROW_BYTES)), 2)


def _forward(
    weights: list[Tensor], tile: Tensor, activation: Activation, kept: list[Any] | None = None
) -> Tensor:
    """`kept` gets each `Layer`, and then the last one's outputs. With none, one block serves all layers."""
    *layers, last = weights
    width, shape = len(layers[0]), tile.shape[1:]

    def new_block() -> Tensor:
        block = tile.new_empty(width + len(tile), *shape)
        block[width:] = tile
        return block

    block = new_block()
    inputs = block[width:]
    for weight in layers:
        linear = (weight @ inputs.flatten(1)).view(width, *shape)
        if kept is not None and inputs is block:
            block = new_block()
        slopes = _activate(linear, block[:width], activation, twist=kept is not None)
        if kept is not None:
            kept.append(Layer(inputs, linear, *slopes))
        inputs = block
    if kept is not None:
        kept.append(block[:width])
    outputs = (last[:, :-1] @ block[:width].flatten(1)).view(len(last), *shape)
    outputs[:, 0] += last[:, -1:]
    return outputs


def _activate(linear: Tensor, out: Tensor, activation: Activation, twist: bool) -> list[Tensor]:
    """Write Ito's lemma into `out`. With `twist`, return the last three fields of a `Layer`."""
    value, *moves = linear.unbind(1)
    slopes = (_tanh if activation == "tanh" else _silu)(value, out[:, 0], 2 + twist if moves else 0)
    if not moves:
        return []
    torch.mul(linear[:, 1:], slopes[0][:, None], out=out[:, 1:])
    variance = _dot(moves[:-1], moves[:-1]) if moves[:-1] else torch.zeros_like(value)
    out[:, -1].addcmul_(slopes[1], variance)
    if twist:
        slopes[2].mul_(variance)
    return slopes


def _tanh(x: Tensor, out: Tensor, order: int) -> list[Tensor]:
    """Write f, and return the first `order` of f', f'' / 2 and f''' / 2. tanh(x) = 2 sigmoid(2 x) - 1."""
    one = x.new_ones(())
    y = torch.add(-one, (x + x).sigmoid_(), alpha=2, out=out)
    if not order:
        return []
    slope = torch.addcmul(one, y, y, value=-1)
    slopes = [slope, torch.addcmul(one - one, y, slope, value=-1)]
    if order > 2:
        slopes.append(torch.add(one + one, slope, alpha=-3).mul_(slope))
    return slopes


def _silu(x: Tensor, out: Tensor, order: int) -> list[Tensor]:
    """As `_tanh`, for f = x sigmoid(x)."""
    gate = x.sigmoid()
    torch.mul(x, gate, out=out)
    if not order:
        return []
    bell, lean = torch.addcmul(gate, gate, gate, value=-1), 0.5 - gate
    slopes = [torch.addcmul(gate, x, bell), (x * lean).add_(1).mul_(bell)]
    if order > 2:
        slopes.append(bell.add(slopes[1], alpha=2).mul_(lean).addcmul_(x * bell, bell, value=-1))
    return slopes


def _backward(weights: list[Tensor], gradient: Tensor, kept: list[Any]) -> list[Tensor]:
    """The gradient of each weight, from that of a tile's outputs."""
    *layers, top = kept
    flat, width = gradient.reshape(len(gradient), -1), len(top)
    found = [torch.cat([flat @ top.flatten(1).T, gradient[:, 0].sum(1, keepdim=True)], 1)]
    for above, layer in zip(weights[:0:-1], reversed(layers), strict=True):
        flat = above[:, :width].T @ flat
        _before_activation(flat.view_as(layer.linear), layer)
        found.append(flat @ layer.inputs.flatten(1).T)
    return found[::-1]


def _before_activation(gradient: Tensor, layer: Layer) -> None:
    """Turn the gradient of a layer's outputs into that of its linear part, in place."""
    of_value, *of_moves = gradient.unbind(1)
    along_moves, of_drift = _dot(of_moves, layer.linear[:, 1:].unbind(1)), of_moves[-1]
    through_variance = layer.bend * of_drift
    of_value.mul_(layer.slope).addcmul_(layer.bend, along_moves, value=2).addcmul_(layer.twist, of_drift)
    gradient[:, 1:].mul_(layer.slope[:, None])
    gradient[:, 1:-1].addcmul_(through_variance[:, None], layer.linear[:, 1:-1], value=2)


def _dot(first: Sequence[Tensor], second: Sequence[Tensor]) -> Tensor:
    total = first[0] * second[0]
    for one, other in zip(first[1:], second[1:], strict=True):
        total.addcmul_(one, other)
    return total
