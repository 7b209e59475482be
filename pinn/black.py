"""Black's formula for tensors and Ito numbers."""

from pinn.ito import Number

HALF_ROOT = 0.5**0.5


def black_call(forward: Number, strike: Number, deviation: Number) -> Number:
    """E[max(X - strike, 0)] for a lognormal X with mean `forward`; `deviation` is that of log X, above 0."""
    return standard_call(forward, strike, (forward / strike).log() / deviation, deviation)


def standard_call(forward: Number, strike: Number, moneyness: Number, deviation: Number) -> Number:
    """The same, for a caller who has `moneyness` = log(forward / strike) / deviation already."""
    centre, half = moneyness * HALF_ROOT, deviation * (HALF_ROOT / 2)
    return (forward * ((centre + half).erf() + 1) - ((centre - half).erf() + 1) * strike) * 0.5
