"""A curve through quoted discount factors."""

from functools import lru_cache
from typing import Literal, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike
from pydantic import PositiveFloat, model_validator

from closed_form.basis.curves import Curve
from closed_form.limits import Usual
from closed_form.record import Array


def spline_through(maturities: ArrayLike, exponents: Array) -> "scipy.interpolate.CubicSpline":
    """The natural cubic spline through 0 at time 0 and the rows of `exponents` at `maturities`."""
    return scipy.interpolate.CubicSpline(
        np.append(0, maturities), np.insert(exponents, 0, 0, axis=0), bc_type="natural"
    )


class QuotedCurve(Curve):
    """A natural cubic spline of -log(discount): every quote is repriced and the forward rate is smooth.

    Beyond the last quote the forward rate stays at its last value.
    """

    kind: Literal["quoted"] = "quoted"
    maturities: tuple[PositiveFloat, ...]
    discount_factors: tuple[PositiveFloat, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.maturities or len(self.maturities) != len(self.discount_factors):
            raise ValueError("a curve needs one discount factor for each of one or more maturities")
        if np.any(np.diff(self.maturities) <= 0):
            raise ValueError("maturities: must rise")
        for unusual, why in Usual(0, 10).faults("discount_factors", self.discount_factors[0]):
            if unusual:
                raise ValueError(why)
        return self

    def forward(self, time: ArrayLike) -> Array:
        return _spline(self)(np.minimum(time, self.maturities[-1]), 1)

    def integrated_forward(self, time: ArrayLike) -> Array:
        quoted = np.minimum(time, self.maturities[-1])
        return _spline(self)(quoted) + (np.asarray(time) - quoted) * self.forward(self.maturities[-1])


@lru_cache(maxsize=64)
def _spline(curve: QuotedCurve) -> "scipy.interpolate.CubicSpline":
    return spline_through(curve.maturities, -np.log(curve.discount_factors))
