"""The yield curve of Vasicek's short rate."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, NonNegativeFloat

from closed_form.basis.curves import Curve
from closed_form.record import Array


class VasicekCurve(Curve):
    """Bond prices when dr = speed (level - r) dt + volatility dW under the pricing measure, from `rate`.

    Hull-White on this curve, with the same speed and volatility, is Vasicek's model.
    """

    kind: Literal["vasicek"] = "vasicek"
    rate: float
    level: float
    speed: float = Field(ge=1e-3)
    volatility: NonNegativeFloat

    def _duration(self, time: ArrayLike) -> Array:
        return -np.expm1(-self.speed * np.asarray(time, dtype=float)) / self.speed

    def forward(self, time: ArrayLike) -> Array:
        d = self._duration(time)
        return self.rate + (self.level - self.rate) * self.speed * d - (self.volatility * d) ** 2 / 2

    def integrated_forward(self, time: ArrayLike) -> Array:
        t, d = np.asarray(time, dtype=float), self._duration(time)
        long_yield = self.level - (self.volatility / self.speed) ** 2 / 2
        return long_yield * (t - d) + self.rate * d + (self.volatility * d) ** 2 / (4 * self.speed)
