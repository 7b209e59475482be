"""A curve whose zero rates are moved."""

import numpy as np
from numpy.typing import ArrayLike

from closed_form.basis.curves import Curve
from closed_form.record import Array


class ShiftedCurve(Curve):
    """`shifts` are pairs [maturity, shift] of the continuous zero rate, joined by lines and flat outside.

    The forward rate jumps at each of those maturities, and has there the value that follows.
    """

    base: Curve
    shifts: tuple[tuple[float, float], ...]

    def forward(self, time: ArrayLike) -> Array:
        maturities, shifts = np.array(self.shifts).T
        slopes = np.concatenate([[0.0], np.diff(shifts) / np.diff(maturities), [0.0]])
        slope = slopes[np.searchsorted(maturities, time, side="right")]
        return self.base.forward(time) + self._shift(time) + slope * np.asarray(time)

    def integrated_forward(self, time: ArrayLike) -> Array:
        return self.base.integrated_forward(time) + self._shift(time) * np.asarray(time)

    def _shift(self, time: ArrayLike) -> Array:
        return np.interp(np.asarray(time, dtype=float), *np.array(self.shifts).T)
