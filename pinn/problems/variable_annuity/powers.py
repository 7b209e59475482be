"""The claims of the mixture that have no shape to learn: sums of x^p exp(-b y), with x the fund per unit.

Their functions of x are x, 1, and those that `ratchet.py` names below its kink. Under a random rate, each is
multiplied by a few polynomials in exp(-b y), where y is the rate's gap.
"""

from functools import partial

import numpy as np
import torch
from numpy.polynomial import Chebyshev, Polynomial
from torch import Tensor

from closed_form.pricing.integrals import duration
from closed_form.record import Array
from pinn.calculus import ito
from pinn.calculus.black import HALF_ROOT
from pinn.calculus.ito import Number
from pinn.dynamics.markets import HullWhiteDynamics, Outlook
from pinn.problems.variable_annuity import ratchet

OF_THE_RATE = 4
LEAST_VARIANCE = 1e-14


class RateShapes:
    """Chebyshev's polynomials in exp(-b y), over the gaps that some fifteen years bring."""

    def __init__(self, dynamics: HullWhiteDynamics):
        speed, count = dynamics.rate_speed, OF_THE_RATE if dynamics.rate_volatility else 1
        deviation = float(np.hypot(dynamics.rate_volatility * np.sqrt(duration(2 * speed, 15.0)), 0.015))
        step = max(0.4 / deviation, float(duration(speed, 20.0))) / max(count - 1, 1)
        #: The b of each exponential, and the gaps at which the guess is interpolated.
        self.durations = step * np.arange(count)
        self.gaps = 2.2 * deviation * np.polynomial.chebyshev.chebpts1(count).round(12)
        span = np.exp(-step * deviation * np.array([2.2, -2.2]))
        shapes = [Chebyshev.basis(n, span).convert(kind=Polynomial) for n in range(count)]
        self.from_exponentials = np.array(
            [np.pad(one.coef, (0, count - n - 1)) for n, one in enumerate(shapes)]
        )
        self.from_values = np.linalg.inv([one(np.exp(-step * self.gaps)) for one in shapes]).T


def mixed(matrix: Array, number: Number, axis: int) -> Number:
    """The matrix times `number` along one of its leading axes."""

    def times(part: Tensor) -> Tensor:
        return (part.new_tensor(matrix) @ part.flatten(axis + 1)).unflatten(-1, part.shape[axis + 1 :])

    return ito.apply(number, times)


def expected(rates: RateShapes, view: Outlook, kink: ratchet.Kink | None, on_date: bool) -> Number:
    """Of each claim, [shapes of the rate, functions of x, ...]. The `view` has the forward's logarithm."""
    like = ito.value_of(view.forward)
    power = partial(_power, view, like.new_tensor(rates.durations)[:, None, None, None])
    claims = power(like.new_tensor([1.0, 0.0])[:, None, None], view.forward)[0].exp()
    if kink is not None:
        claims = ito.cat([claims, mixed(ratchet.from_powers(), below(rates, view, kink, on_date), 1)], 1)
    return mixed(rates.from_exponentials, claims, 0)


def below(rates: RateShapes, view: Outlook, kink: ratchet.Kink, on_date: bool) -> Number:
    """Of x / kink and each power of u, where x is below the kink: [the rate's exponentials, powers, ...]."""
    like = kink.length
    power = partial(_power, view, like.new_tensor(rates.durations)[:, None, None, None])
    powers = torch.cat(
        [torch.ones_like(like)[None], like.new_tensor(range(ratchet.DEGREE + 1))[:, None, None] / like]
    )
    forward = view.forward - kink.fund.log()
    if on_date:
        return power(powers, forward.clamp_max(0))[0].exp() * (forward < 0)
    exponent, mean = power(powers, forward)
    # Far above the kink the chance vanishes faster than the power grows.
    exponent = exponent - (ito.value_of(exponent).detach() - 70).clamp_min(0)
    return exponent.exp() * (mean * ((view.variance + LEAST_VARIANCE) ** -0.5 * HALF_ROOT)).erfc() / 2


def _power(view: Outlook, years: Tensor, power: Tensor, forward: Number) -> tuple[Number, Number]:
    """The logarithm of E[x^power exp(-years y)], and the mean of log x with that as a weight."""
    mean = power * view.variance + (forward - view.variance / 2)
    exponent = power * (mean - power * view.variance / 2)
    if len(years) == 1:
        return exponent + years, mean
    of_rate = years * (years * view.gap_variance / 2 - view.gap - power * view.covariance)
    return exponent + of_rate, mean - years * view.covariance
