"""The short rate that a hedge is traded under."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from closed_form.basis.curves import Curve
from closed_form.pricing.integrals import duration
from closed_form.record import Array


@dataclass(frozen=True)
class ShortRate:
    """A Hull-White rate. Its state is the rate less its mean under the pricing measure."""

    curve: Curve
    speed: float = 0.0
    volatility: float = 0.0
    risk_price: float = 0.0

    def beta(self, term: ArrayLike) -> Array:
        """The derivative of a log bond price in the rate: negative."""
        return -duration(self.speed, term)

    def variance(self, time: ArrayLike) -> Array:
        """The variance of the rate at `time`."""
        return self.volatility**2 * duration(2 * self.speed, time)

    def bond(self, time: ArrayLike, maturity: ArrayLike, state: ArrayLike) -> Array:
        """The price at `time` of 1 at `maturity`."""
        beta = self.beta(np.subtract(maturity, time))
        over_forward = np.asarray(state, dtype=float) + (self.volatility * self.beta(time)) ** 2 / 2
        forward = self.curve.discount(maturity) / self.curve.discount(time)
        return forward * np.exp(beta * over_forward - beta**2 * self.variance(time) / 2)
