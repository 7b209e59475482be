"""What a ratchet adds to the guess.

Above its kink the legs are linear in the fund x. Below it, what they exceed that line by is taken as

    weight (1 - x / kink) + (1 - u) polynomial(u),    u = (x / kink)^(1 / length)

The guess of those weights interpolates the formula for a lookback put. Options whose strikes lie far below
the kink stay as they are.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from numpy.polynomial import Chebyshev, Polynomial
from torch import Tensor

from closed_form.contracts.variable_annuity import FEE
from closed_form.record import Array
from pinn.calculus.black import HALF_ROOT, black_call
from pinn.dynamics.annuity import EMPTY
from pinn.problems.variable_annuity.options import Options

DEGREE = 7
LENGTH = 1.3
#: Broadie, Glasserman and Kou (1999): a maximum over dates misses the true one by this share of a step.
MISSED = 0.5826


class Kink(NamedTuple):
    """The fund above which the guarantee rises, and the guarantee that it rises from. Both are per unit."""

    fund: Tensor
    guarantee: Tensor
    #: The deviation of the log fund from one date to the next.
    step: Tensor
    dates_a_year: Tensor
    length: Tensor


class Lifted(NamedTuple):
    """Weights: [legs, ...] of x and of 1, and [legs, DEGREE + 1, ...] of the claims below the kink."""

    slope: Tensor
    level: Tensor
    below: Tensor


@cache
def shapes() -> tuple[Array, Array, Array]:
    """Nodes in u; from values there to the weights of the shapes; and each shape's powers of u.

    The shapes are (1 - u) times Chebyshev's polynomials, whose weights fall off and so lose no digits.
    """
    nodes = (1 - np.cos(np.pi * np.arange(DEGREE) / DEGREE)) / 2
    in_powers = [
        Chebyshev.basis(n, [0, 1]).convert(kind=Polynomial) * Polynomial([1, -1]) for n in range(DEGREE)
    ]
    at_nodes = np.array([shape(nodes) for shape in in_powers])
    powers = np.array([np.pad(shape.coef, (0, DEGREE - n - 1)) for n, shape in enumerate(in_powers)])
    return nodes, np.linalg.inv(at_nodes).T, powers


def from_powers() -> Array:
    """From x / kink and the powers of u to the hinge and the shapes."""
    hinge = np.pad([-1.0, 1.0], (0, DEGREE))
    return np.vstack([hinge, np.pad(shapes()[2], ((0, 0), (1, 0)))])


def kept_share(options: Options, variance: Tensor, kink: Kink) -> Tensor:
    """Of each option: near 1 if its strike is several deviations below the kink."""
    distance = (kink.fund / options.strike).log() / (variance + 1e-8).sqrt()
    return (3 * (distance - 2.5)).sigmoid()


def lifted(lifts: Options, variance: Tensor, kept: Tensor, others: Tensor | float, kink: Kink) -> Lifted:
    """From the options that a ratchet `lifts`, of which the share `kept` stays in the mixture.

    `others` is what the rest of the mixture lacks of the right slope above the kink, [legs, ...].
    """
    funds = funds_at_nodes(kink)
    strike, deviation = lifts.strike[:, None], (variance[:, None] + 1e-12).sqrt()
    puts = puts_at(lifts, variance, funds)
    premium = _lookback_premium(funds / kink.fund, strike / kink.fund, deviation, kink.step) * kink.fund
    # The noise that comes from the rate is smooth, and makes few peaks.
    rough = (kink.step**2 * kink.dates_a_year * lifts.years / (variance + 1e-12)).clamp_max(1)
    whole = puts + premium * rough[:, None] ** 0.7
    rest = (lifts.weights[:, :, None] * (whole - kept[:, None] * puts)).sum(1)

    slope = (lifts.weights * whole[:, -1]).sum(1) / kink.guarantee + others
    level = rest[:, -1] - slope * kink.fund
    # With this weight, the polynomial has nothing to add that is linear in a small fund.
    hinge = (slope + (lifts.weights * (1 - kept)).sum(1)) * kink.fund
    return Lifted(
        slope, level, interpolated(rest - slope[:, None] * funds - level[:, None], hinge, funds, kink)
    )


def funds_at_nodes(kink: Kink) -> Tensor:
    """From an empty fund to the kink itself, [nodes, ...]."""
    above_0 = kink.fund.new_tensor([*shapes()[0][1:], 1.0])[:, None, None] ** kink.length * kink.fund
    return torch.cat([above_0[:1] * 0, above_0]) + EMPTY * kink.fund


def puts_at(options: Options, variance: Tensor, funds: Tensor) -> Tensor:
    """[options, funds, ...]"""
    return black_call(options.strike[:, None], funds, (variance[:, None] + 1e-12).sqrt())


def interpolated(values: Tensor, hinge: Tensor, funds: Tensor, kink: Kink) -> Tensor:
    """The weights of the `hinge` and of the shapes, from `values` [legs, nodes, ...] that end in 0."""
    excess = values - hinge[:, None] * (1 - funds / kink.fund)
    weights = (funds.new_tensor(shapes()[1])[..., None, None] * excess[:, None, :-1]).sum(2)
    return torch.cat([hinge[:, None], weights], 1)


def lacking_slope(options: Options, variance: Tensor, kink: Kink) -> Tensor:
    """Above the kink a leg grows with the guarantee, where these options fade or grow with the fund."""
    puts = black_call(options.strike, kink.fund, (variance + 1e-12).sqrt())
    costs = (options.weights[:FEE] * puts).sum(1) / kink.guarantee
    calls = options.weights[FEE:] * ((puts + kink.fund - options.strike) / kink.guarantee - 1)
    return torch.cat([costs, calls.sum(1)])


def _lookback_premium(fund: Tensor, strike: Tensor, deviation: Tensor, step: Tensor) -> Tensor:
    """What a put gains if its strike rises in proportion whenever the fund passes 1, which drifts to it.

    In double precision, as the formula divides by the drift.
    """
    x, drift, s = fund.double(), -strike.double().log(), deviation.double()
    start = x.log() - MISSED * step * s / (s**4 + (step / 2) ** 4) ** 0.25
    power = 2 * drift / s**2
    power = torch.where(power.abs() < 1e-6, 1e-6, power)
    above = (start + drift) / s + s / 2

    def normal(x: Tensor) -> Tensor:
        return (x * -HALF_ROOT).erfc() / 2

    reflected = ((1 - power) * start).clamp_max(300).exp() * normal(above - power * s)
    final = (start + drift).exp()
    highest = 1 + black_call(final, 1.0, s) + (final * normal(above) - reflected) / power
    plain = 1 + black_call(x * drift.exp(), 1.0, s)
    # The first later date that can lift the strike adds nothing if it is the last.
    lifting = 1 - (-((s / step) ** 4) / 2).exp()
    return ((highest - plain) * lifting).to(strike.dtype) * strike
