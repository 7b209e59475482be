"""Black's formula for tensors and Ito numbers."""

import math

import torch
from torch import Tensor

from pinn.calculus import ito
from pinn.calculus.ito import Ito, Number, value_of

HALF_ROOT = 0.5**0.5
LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def intrinsic_call(fund: Tensor, strike: Number) -> Tensor:
    """A call on the day that it is paid."""
    return (fund - strike).clamp_min(0)


def black_call(forward: Number, strike: Number, deviation: Number) -> Number:
    """E[max(X - strike, 0)] for a lognormal X with mean `forward`; `deviation` is that of log X, above 0."""
    return standard_call(forward, strike, (forward / strike).log() / deviation, deviation)


def standard_call(forward: Number, strike: Number, moneyness: Number, deviation: Number) -> Number:
    """The same, for a caller who has `moneyness` = log(forward / strike) / deviation already."""
    centre, half = moneyness * HALF_ROOT, deviation * (HALF_ROOT / 2)
    return (forward * ((centre + half).erf() + 1) - ((centre - half).erf() + 1) * strike) * 0.5


def unit_call(log_forward: Number, log_deviation: Number) -> Number:
    """A call with strike 1. On Ito numbers its greeks in closed form take a third of the operations."""
    deviation = value_of(log_deviation).exp()
    upper = torch.add(value_of(log_forward) / deviation, deviation, alpha=0.5)
    lower = upper - deviation
    in_fund = value_of(log_forward).exp() * _normal(upper)
    call = in_fund - _normal(lower)
    if not (isinstance(log_forward, Ito) or isinstance(log_deviation, Ito)):
        return call
    x, s = ito.as_ito(log_forward), ito.as_ito(log_deviation)
    density = (lower.square() * -0.5 - LOG_ROOT_TWO_PI).exp()
    vega = density * deviation
    by_xx, by_xs, by_ss = in_fund + density / deviation, density * lower, vega * (1 + upper * lower)
    moved = ito.linearised(call, x, in_fund, s, vega)
    for bend, one, other, share in ((by_xx, x, x, 0.5), (by_xs, x, s, -1), (by_ss, s, s, 0.5)):
        moved.drift = torch.addcmul(moved.drift, bend, ito.covariance(one, other), value=share)
    return moved


def _normal(x: Number) -> Number:
    return ((x * HALF_ROOT).erf() + 1) * 0.5


def averaging_gain(log_moneyness: Number, deviation: Number) -> Number:
    """A call's mean value over a period that starts now, less its value at the middle, per unit of strike.

    `deviation` is that at the middle. In Bachelier's approximation, with u the distance to the strike in
    deviations, a call has time value phi(u) - u N(-u) at one date, and on average
    (2 + u^2) phi(u) / 3 - (u + u^3 / 3) N(-u). The kink of what is paid at once survives in the u^3.
    """
    ratio = log_moneyness / deviation
    near = value_of(ratio).abs() < 8  # beyond, the gain is below rounding
    middle = ratio * ((2 * (value_of(ratio) >= 0) - 1) * near)
    whole = middle * HALF_ROOT

    def density(u: Number) -> Number:
        return (u * u * -0.5).exp() / math.sqrt(2 * math.pi)

    def tail(u: Number) -> Number:
        return (1 - (u * HALF_ROOT).erf()) * 0.5

    average = ((whole * whole + 2) * density(whole) - whole * (whole * whole + 3) * tail(whole)) / (
        3 * HALF_ROOT
    )
    return (average - density(middle) + middle * tail(middle)) * deviation * near
