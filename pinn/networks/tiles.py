"""The skip network and its gradient in place, on tiles of points that stay in a core's cache.

It computes what `through_layers` and autograd do, with a third of their passes through memory. Tiles are
cut by their size alone, so the result is the same on any number of cores.

A layer's packed Ito number is z = (value, diffusion..., drift). With q the sum of the squared diffusions,
Ito's lemma makes an activation f of it (f, f' diffusion..., f' drift + q f'' / 2).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from pinn.calculus import ito
from pinn.networks.layers import through_layers
from pinn.networks.options import Activation
from pinn.networks.products import product
from pinn.threads import across_cores

# One row of a tile, with all its parts. A layer of 48 such rows is half a megabyte.
ROW_BYTES = 10 * 1024
# With no gradient one block serves all layers, so a tile can be larger, and threads wait less for Python.
ROW_BYTES_WITH_NO_GRADIENT = 32 * 1024
# As tensors, which take part in fused operations.
MINUS_ONE, ONE, TWO = torch.tensor([-1.0, 1.0, 2.0], device="cpu")


class Backward(NamedTuple):
    """What takes a gradient g of an activation's parts back to the layer's linear part z.

    Every part is multiplied by `slope`. Each diffusion then gains 2 bend g(drift) times its own move, and the
    value gains 2 bend (g . moves) + twist g(drift). With z's diffusions and drift as the `moves`, `bend` is
    f'' / 2 and `twist` is q f''' / 2.
    """

    moves: Tensor
    slope: Tensor
    bend: Tensor
    twist: Tensor


def through_tiles(
    first: Tensor, hidden: Tensor, last: Tensor, prepared: Tensor, activation: Activation
) -> Tensor:
    """[outputs, parts, points]. Only the weights get a gradient, and only of Ito numbers."""
    if torch.is_grad_enabled() and any(weight.requires_grad for weight in (first, hidden, last)):
        return _WithGradient.apply(first, hidden, last, prepared, activation)
    weights, tiles = [first, *hidden, last], _tiles(prepared, ROW_BYTES_WITH_NO_GRADIENT)
    return torch.cat(
        across_cores(lambda tile: _forward(weights, tile, activation), tiles, prepared.device), 2
    )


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
        context.sizes, context.activation = [tile.shape[2] for tile in outputs], activation
        context.save_for_backward(first, hidden, last, prepared)
        return torch.cat(outputs, 2)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        if torch.is_grad_enabled() or not context.kept[0]:
            return _by_autograd(context, gradient)
        first, hidden, last, _ = context.saved_tensors
        weights = [first, *hidden, last]
        tiles = zip(gradient.split(context.sizes, 2), context.kept, strict=True)
        by_tile = across_cores(lambda tile: _backward(weights, *tile), tiles, gradient.device)
        of_first, *of_hidden, of_last = (sum(rest, one) for one, *rest in zip(*by_tile, strict=True))
        return of_first, torch.stack(of_hidden) if of_hidden else None, of_last, None, None


def _by_autograd(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
    """The tiles give one gradient only, which cannot be differentiated in turn."""
    first, hidden, last, prepared = saved = context.saved_tensors
    again = torch.is_grad_enabled()
    with torch.enable_grad():
        outputs = ito.pack(through_layers(first, hidden, last, prepared, context.activation))
    asked = [tensor for tensor in saved if tensor.requires_grad]
    found = iter(torch.autograd.grad(outputs, asked, gradient, create_graph=again, allow_unused=True))
    return (*(next(found) if tensor.requires_grad else None for tensor in saved), None)


def _tiles(prepared: Tensor, row_bytes: int = ROW_BYTES) -> Sequence[Tensor]:
    row = prepared[0].numel() * prepared.element_size()
    return prepared.tensor_split(max(1, -(-row // row_bytes)), 2)


def _forward(
    weights: list[Tensor], tile: Tensor, activation: Activation, kept: list[Any] | None = None
) -> Tensor:
    """`kept` gets each layer's inputs, outputs and `Backward`. With none, one block serves them all."""
    *layers, last = weights
    width, activate = len(layers[0]), _tanh if activation == "tanh" else _silu

    def new_block() -> Tensor:
        block = tile.new_empty(width + len(tile), *tile.shape[1:])
        block[width:] = tile
        return block

    block = new_block()
    inputs, outputs = block[width:], block[:width]
    for number, weight in enumerate(layers):
        if kept is not None and number:
            outputs = (block := new_block())[:width]
        backward = activate(product(weight, inputs.flatten(1)).view_as(outputs), outputs, kept is not None)
        if kept is not None:
            kept.append((inputs, outputs, backward))
        inputs = block
    result = (last[:, :-1] @ outputs.flatten(1)).view(len(last), *tile.shape[1:])
    result[:, 0] += last[:, -1:]
    return result


def _tanh(linear: Tensor, out: Tensor, keep: bool) -> Backward | None:
    """Write the activation of `linear` into `out`. tanh(x) = 2 sigmoid(2 x) - 1."""
    y = torch.add(MINUS_ONE, (linear[:, 0] * TWO).sigmoid_(), alpha=2, out=out[:, 0])
    if linear.shape[1] == 1:
        return None
    slope, minus_y = torch.addcmul(ONE, y, y, value=-1), -y
    variance = _write_moves(linear, out, slope, minus_y * slope)
    # f'' / 2 = -f f', so the outputs' own moves serve, and the linear part need not stay in memory.
    return Backward(out[:, 1:], slope, minus_y, variance.mul_(slope).mul_(slope).neg_()) if keep else None


def _silu(linear: Tensor, out: Tensor, keep: bool) -> Backward | None:
    """As `_tanh`, for x sigmoid(x)."""
    x = linear[:, 0]
    torch.mul(x, gate := x.sigmoid(), out=out[:, 0])
    if linear.shape[1] == 1:
        return None
    bell, lean = torch.addcmul(gate, gate, gate, value=-1), 0.5 - gate
    slope, bend = torch.addcmul(gate, x, bell), torch.addcmul(ONE, x, lean).mul_(bell)
    variance = _write_moves(linear, out, slope, bend)
    if not keep:
        return None
    slope_of_bend = bell.add(bend, alpha=2).mul_(lean).addcmul_(x * bell, bell, value=-1)
    return Backward(linear[:, 1:], slope, bend, variance.mul_(slope_of_bend))


def _write_moves(linear: Tensor, out: Tensor, slope: Tensor, bend: Tensor) -> Tensor:
    """Ito's lemma, given f' and f'' / 2. Returns q."""
    _, *diffusions, _ = linear.unbind(1)
    variance = ito.dot(diffusions, diffusions) if diffusions else torch.zeros_like(slope)
    torch.mul(linear[:, 1:], slope[:, None], out=out[:, 1:])
    out[:, -1].addcmul_(bend, variance)
    return variance


def _backward(weights: list[Tensor], gradient: Tensor, kept: list[Any]) -> list[Tensor]:
    """The gradient of each weight, from that of a tile's outputs."""
    flat, (_, top, _) = gradient.reshape(len(gradient), -1), kept[-1]
    found = [torch.cat([flat @ top.flatten(1).T, gradient[:, 0].sum(1, keepdim=True)], 1)]
    for above in weights[:0:-1]:
        inputs, outputs, backward = kept.pop()  # The next step then finds this memory still in the cache.
        flat = product(above[:, : len(outputs)].T, flat)
        _before_activation(flat.view_as(outputs), backward)
        found.append(product(flat, inputs.flatten(1).T))
    return found[::-1]


def _before_activation(gradient: Tensor, by: Backward) -> None:
    """In place."""
    of_value, *of_moves = gradient.unbind(1)
    along_moves, of_drift = ito.dot(of_moves, by.moves.unbind(1)), of_moves[-1]
    through_variance = by.bend * of_drift
    of_value.mul_(by.slope).addcmul_(by.bend, along_moves, value=2).addcmul_(by.twist, of_drift)
    gradient[:, 1:].mul_(by.slope[:, None])
    gradient[:, 1:-1].addcmul_(through_variance[:, None], by.moves[:, :-1], value=2)
