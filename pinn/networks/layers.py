"""The skip network as it is defined, which torch can differentiate in any way, compile and export."""

import torch
from torch import Tensor

from pinn.calculus import ito
from pinn.calculus.ito import Number
from pinn.networks.options import Activation


def through_layers(
    first: Tensor,
    hidden: Tensor,
    last: Tensor,
    prepared: Tensor,
    activation: Activation,
    shift: Number = None,
) -> Number:
    activate = ito.silu if activation == "silu" else ito.tanh
    layer = _linear(first, prepared)
    outputs = ito.pack(activate(layer if shift is None else layer + shift))
    for weight in hidden.unbind():
        outputs = ito.pack(activate(_linear(weight, torch.cat([outputs, prepared]))))
    return _linear(last, torch.cat([outputs, prepared[-1:]]))


def _linear(weight: Tensor, parts: Tensor) -> Number:
    return ito.unpack((weight @ parts.flatten(1)).unflatten(1, parts.shape[1:]))
