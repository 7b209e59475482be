"""What the exporter or onnxruntime lacks in float64, from the operators that both have."""

from functools import reduce
from typing import Any

import numpy as np
import torch
from numpy.polynomial import chebyshev
from onnxscript import ir
from onnxscript import opset18 as op
from scipy.special import erfcx

from closed_form.record import Array

aten = torch.ops.aten
# Beyond these, erf is 1 and erfc is 0 in float64.
END_OF_ERF, END_OF_ERFC = 6.0, 28.0


def _constant(value: float | Array) -> Any:
    tensor: Any = ir.tensor(np.array(value, dtype=np.float64))
    return op.Constant(value=tensor)


def _scalar(s: float, dtype: int = -1, layout: str = "", device: str = "", pin_memory: bool = False) -> Any:
    """The exporter's own goes through float32."""
    exact = _constant(s) if isinstance(s, int | float) else s
    return op.Cast(exact, to=ir.DataType.FLOAT if dtype == -1 else dtype)


def _polynomial(powers: Array, x: Any) -> Any:
    return reduce(lambda total, power: op.Add(op.Mul(total, x), power), map(_constant, powers[::-1]))


def _tail(x: Any, end: float, degree: int) -> Any:
    """erfc(|x|), with a small relative error up to `end`: exp(-x^2) times a polynomial in 1 / (2 + |x|)."""
    # u runs from 1 at x = 0 to -1 at the end.
    scale, shift = 4 * (2 + end) / end, (4 + end) / end
    powers = chebyshev.cheb2poly(chebyshev.chebinterpolate(lambda u: erfcx(scale / (u + shift) - 2), degree))
    z = op.Min(op.Abs(x), _constant(end))
    u = op.Sub(op.Div(_constant(scale), op.Add(z, _constant(2))), _constant(shift))
    return op.Mul(op.Exp(op.Neg(op.Mul(z, z))), _polynomial(powers, u))


def _erf(x: Any) -> Any:
    return op.Mul(op.Sign(x), op.Sub(_constant(1), _tail(x, END_OF_ERF, 18)))


def _erfc(x: Any) -> Any:
    tail = _tail(x, END_OF_ERFC, 24)
    return op.Where(op.Less(x, _constant(0)), op.Sub(_constant(2), tail), tail)


def _asinh(x: Any) -> Any:
    return op.Mul(op.Sign(x), op.Log(op.Add(op.Abs(x), _hypot(x, _constant(1)))))


def _hypot(x: Any, y: Any) -> Any:
    return op.Sqrt(op.Add(op.Mul(x, x), op.Mul(y, y)))


def _softplus(x: Any, beta: float = 1.0, threshold: float = 20.0) -> Any:
    assert beta == 1
    return op.Where(op.Greater(x, _constant(threshold)), x, op.Log(op.Add(op.Exp(x), _constant(1))))


def _arange(end: int, dtype: int = -1, layout: str = "", device: str = "", pin_memory: bool = False) -> Any:
    """onnxruntime warns of the exporter's own, each time that it loads one."""
    numbers: Any = op.Constant(value_ints=list(range(end)))
    return numbers if dtype == -1 else op.Cast(numbers, to=dtype)


def _new_ones(
    like: Any, size: list[int], dtype: int = -1, layout: str = "", device: str = "", pin_memory: bool = False
) -> Any:
    """So it does of this."""
    return op.Cast(_constant(np.ones(size)), to=like.dtype if dtype == -1 else dtype)


OF_ANY_PRICER: dict[Any, Any] = {aten.erf.default: _erf}
OF_AN_ANNUITY: dict[Any, Any] = OF_ANY_PRICER | {
    aten.scalar_tensor.default: _scalar,
    aten.arange.default: _arange,
    aten.new_ones.default: _new_ones,
    aten.erfc.default: _erfc,
    aten.asinh.default: _asinh,
    aten.hypot.default: _hypot,
    aten.softplus.default: _softplus,
}
