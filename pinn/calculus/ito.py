"""Ito numbers: a quantity together with its stochastic differential, dX = drift dt + diffusion . dW.

Arithmetic on them applies Ito's lemma, so the drift of any function's output is the whole generator applied
to that function: one forward pass, no Hessian and no autograd. Methods carry the names of the tensor
methods, so one piece of code serves both. Only smooth operations exist, since Ito's lemma needs them.
"""

import math
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import Any, TypeAlias

import torch
from torch import Tensor


class Ito:
    """`diffusion` has one tensor for each Brownian motion, and none for a deterministic quantity.

    The parts broadcast against each other. Points lie along the last axis.
    """

    __slots__ = ("diffusion", "drift", "value")

    def __init__(self, value: Tensor, diffusion: Sequence[Tensor], drift: Tensor):
        self.value, self.diffusion, self.drift = value, tuple(diffusion), drift

    def chain(self, value: Tensor, slope: Tensor, curvature: Callable[[], Tensor]) -> "Ito":
        """f(X), given f, f' and a function that gives f''."""
        drift = slope * self.drift
        if self.diffusion:
            drift = torch.addcmul(drift, curvature(), covariance(self, self), value=0.5)
        return Ito(value, [slope * g for g in self.diffusion], drift)

    def map(self, linear: Callable[[Tensor], Tensor]) -> "Ito":
        """A linear operation acts on each part alone."""
        return Ito(linear(self.value), [linear(g) for g in self.diffusion], linear(self.drift))

    def __add__(self, other: Any) -> "Ito":
        if not isinstance(other, Ito):
            return Ito(self.value + other, self.diffusion, self.drift)
        return Ito(self.value + other.value, _add(self.diffusion, other.diffusion), self.drift + other.drift)

    def __mul__(self, other: Any) -> "Ito":
        if not isinstance(other, Ito):
            return self.map(lambda part: part * other)
        product = linearised(self.value * other.value, self, other.value, other, self.value)
        if self.diffusion and other.diffusion:
            product.drift = product.drift + covariance(self, other)
        return product

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Ito":
        return self.map(torch.neg)

    def __sub__(self, other: Any) -> "Ito":
        if not isinstance(other, Ito):
            return Ito(self.value - other, self.diffusion, self.drift)
        pairs = zip_longest(self.diffusion, other.diffusion)
        diffusion = [g if h is None else -h if g is None else g - h for g, h in pairs]
        return Ito(self.value - other.value, diffusion, self.drift - other.drift)

    def __rsub__(self, other: Any) -> "Ito":
        return -self + other

    def __truediv__(self, other: Any) -> "Ito":
        return self * other.reciprocal() if isinstance(other, Ito) else self.map(lambda part: part / other)

    def __rtruediv__(self, other: Any) -> "Ito":
        return self.reciprocal() * other

    def __pow__(self, power: Any) -> "Ito":
        if not isinstance(power, int | float):
            return (self.log() * power).exp()
        if power in (0, 1):
            return self * power + (1 - power)
        x = self.value
        return self.chain(x**power, power * x ** (power - 1), lambda: power * (power - 1) * x ** (power - 2))

    def __getitem__(self, index: Any) -> "Ito":
        return self.broadcast().map(lambda part: part[index])

    def broadcast(self) -> "Ito":
        """The same number, with every part in the shape of the value."""
        return self.map(lambda part: part.expand_as(self.value))

    def sum(self, dim: int) -> "Ito":
        return self.broadcast().map(lambda part: part.sum(dim))

    def unbind(self) -> list["Ito"]:
        """The rows of the first axis. Far cheaper to differentiate than indexing each."""
        whole = self.broadcast()
        parts = [part.unbind() for part in (whole.value, *whole.diffusion, whole.drift)]
        return [Ito(row[0], row[1:-1], row[-1]) for row in zip(*parts, strict=True)]

    def reciprocal(self) -> "Ito":
        y = self.value.reciprocal()
        return self.chain(y, -y * y, lambda: 2 * y * y * y)

    def square(self) -> "Ito":
        return self * self

    def sqrt(self) -> "Ito":
        y = self.value.sqrt()
        slope = 0.5 / y
        return self.chain(y, slope, lambda: -0.5 * slope / self.value)

    def exp(self) -> "Ito":
        y = self.value.exp()
        return self.chain(y, y, lambda: y)

    def expm1(self) -> "Ito":
        y = self.value.expm1()
        slope = y + 1
        return self.chain(y, slope, lambda: slope)

    def log(self) -> "Ito":
        slope = self.value.reciprocal()
        return self.chain(self.value.log(), slope, lambda: -slope * slope)

    def tanh(self) -> "Ito":
        y = tanh(self.value)
        slope = 1 - y * y
        return self.chain(y, slope, lambda: -2 * y * slope)

    def sigmoid(self) -> "Ito":
        y = self.value.sigmoid()
        slope = y * (1 - y)
        return self.chain(y, slope, lambda: slope * (1 - 2 * y))

    def erf(self) -> "Ito":
        x = self.value
        slope = 2 / math.sqrt(math.pi) * (-x * x).exp()
        return self.chain(x.erf(), slope, lambda: -2 * x * slope)

    def erfc(self) -> "Ito":
        x = self.value
        slope = -2 / math.sqrt(math.pi) * (-x * x).exp()
        return self.chain(x.erfc(), slope, lambda: -2 * x * slope)

    @classmethod
    def __torch_function__(cls, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        """Make `torch.exp(x)` and `tensor * x` work."""
        name = function.__name__.strip("_")
        if name in ("add", "sub", "mul", "div", "truediv", "pow") and not kwargs:
            name = "truediv" if name == "div" else name
            left, right = args
            if isinstance(left, Ito):
                return getattr(left, f"__{name}__")(right)
            return (right * left.log()).exp() if name == "pow" else getattr(right, f"__r{name}__")(left)
        if len(args) == 1 and not kwargs and hasattr(cls, name):
            return getattr(args[0], name)()
        raise TypeError(f"{name} is not among the smooth operations of Ito numbers")


Number: TypeAlias = Any  # an Ito number, a tensor or a float


def _add(first: Sequence[Tensor], second: Sequence[Tensor]) -> list[Tensor]:
    return [g if h is None else h if g is None else g + h for g, h in zip_longest(first, second)]


def covariance(x: Ito, y: Ito) -> Tensor:
    """d<X, Y> / dt"""
    if not (x.diffusion and y.diffusion):
        return torch.zeros_like(x.value)
    return dot(x.diffusion, y.diffusion)


def dot(first: Sequence[Tensor], second: Sequence[Tensor]) -> Tensor:
    """The sum of their products, as far as the shorter goes. Neither may be empty."""
    total = first[0] * second[0]
    for g, h in zip(first[1:], second[1:], strict=False):
        total = torch.addcmul(total, g, h)
    return total


def linearised(value: Tensor, x: Ito, by_x: Tensor, y: Ito, by_y: Tensor) -> Ito:
    """f(X, Y) from its value and its two slopes. The caller adds the terms of second order to the drift."""
    diffusion = [
        by_x * g if h is None else by_y * h if g is None else torch.addcmul(by_x * g, by_y, h)
        for g, h in zip_longest(x.diffusion, y.diffusion)
    ]
    return Ito(value, diffusion, torch.addcmul(by_x * x.drift, by_y, y.drift))


def as_ito(number: Number) -> Ito:
    """A tensor is a constant."""
    return number if isinstance(number, Ito) else Ito(number, (), torch.zeros_like(number))


def value_of(number: Number) -> Any:
    return number.value if isinstance(number, Ito) else number


def clock(time: Tensor) -> Ito:
    """Time itself: drift 1 and no noise."""
    return Ito(time, (), torch.ones_like(time))


def tanh(x: Number) -> Number:
    """Through the sigmoid, which torch evaluates six times faster on some processors."""
    return x.tanh() if isinstance(x, Ito) else 2 * (2 * x).sigmoid() - 1


def silu(x: Number) -> Number:
    if not isinstance(x, Ito):
        return torch.nn.functional.silu(x)
    gate = x.value.sigmoid()
    y, bell = x.value * gate, gate * (1 - gate)
    return x.chain(y, gate + x.value * bell, lambda: bell * (2 + x.value - 2 * y))


def softplus(x: Number) -> Number:
    y = torch.nn.functional.softplus(value_of(x))
    if not isinstance(x, Ito):
        return y
    gate = x.value.sigmoid()
    return x.chain(y, gate, lambda: gate * (1 - gate))


def stack(numbers: Sequence[Number]) -> Number:
    """Join Ito numbers and tensors along a new first axis, broadcasting them. A tensor is a constant."""
    values = torch.broadcast_tensors(*(value_of(number) for number in numbers))
    if not any(isinstance(number, Ito) for number in numbers):
        return torch.stack(values)
    zero = torch.zeros_like(values[0])
    rows = [number if isinstance(number, Ito) else Ito(number, (), zero) for number in numbers]

    def join(parts: Sequence[Tensor]) -> Tensor:
        return torch.stack([part.expand_as(zero) for part in parts])

    channels = zip_longest(*(row.diffusion for row in rows), fillvalue=zero)
    return Ito(
        torch.stack(values), [join(channel) for channel in channels], join([row.drift for row in rows])
    )


def pack(number: Number) -> Tensor:
    """[rows, points] -> [rows, parts, points], so that one matrix product serves all the parts."""
    if not isinstance(number, Ito):
        return number[:, None]
    whole = number.broadcast()
    return torch.stack([whole.value, *whole.diffusion, whole.drift], dim=1)


def unpack(parts: Tensor) -> Number:
    """The inverse of `pack`."""
    if parts.shape[1] == 1:
        return parts[:, 0]
    value, *diffusion, drift = parts.unbind(1)
    return Ito(value, diffusion, drift)


def apply(number: Number, linear: Callable[[Tensor], Tensor]) -> Number:
    """A linear operation, such as a change of shape, on a tensor or an Ito number."""
    return number.broadcast().map(linear) if isinstance(number, Ito) else linear(number)


def split(number: Number, sizes: Sequence[int]) -> list[Number]:
    """Cut the first axis into parts of these sizes."""
    if not isinstance(number, Ito):
        return list(number.split(list(sizes)))
    whole = number.broadcast()
    parts = [part.split(list(sizes)) for part in (whole.value, *whole.diffusion, whole.drift)]
    return [Ito(row[0], row[1:-1], row[-1]) for row in zip(*parts, strict=True)]


def cat(numbers: Sequence[Number], axis: int) -> Number:
    """Join tensors, or Ito numbers of the same Brownian motions, along an axis that they have."""
    if not isinstance(numbers[0], Ito):
        return torch.cat(list(numbers), axis)
    return unpack(torch.cat([pack(number) for number in numbers], axis + (axis > 0)))
