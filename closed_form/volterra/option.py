"""A European call on a longevity bond, with deterministic interest and Gaussian mortality."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import simpson

from closed_form.basis.curves import Curve
from closed_form.errors import InputError
from closed_form.pricing.black import black_call
from closed_form.record import Array
from closed_form.volterra.cohort import Cohort
from closed_form.volterra.products import longevity_bond

Underlying = Literal["held", "frozen", "fresh"]


def bond_call(
    cohort: Cohort,
    curve: Curve,
    expiry: float,
    maturity: float,
    strike: ArrayLike,
    underlying: Underlying = "held",
    bond_price: float | None = None,
) -> Array:
    """The call's price; `bond_price` is a quote that replaces the model's price of the bond.

    `held` is a bond bought today, which loses the deaths up to expiry. `frozen` is the same with
    today's volatility kept until expiry, as in section 5.2 of Wang, Chiu and Wong (2020).
    `fresh` is a bond issued at expiry on those then alive.
    """
    forward, deviation = bond_forward(cohort, curve, expiry, maturity, underlying, bond_price)
    return curve.discount(expiry) * black_call(forward, np.asarray(strike, dtype=float), deviation**2)


def bond_forward(
    cohort: Cohort,
    curve: Curve,
    expiry: float,
    maturity: float,
    underlying: Underlying = "held",
    bond_price: float | None = None,
) -> tuple[float, float]:
    """The mean of the bond's price at expiry, and the standard deviation of its logarithm."""
    cohort.require_gaussian("the option on a longevity bond")
    if not 0 <= expiry < maturity:
        raise InputError(f"the option's expiry, {expiry:g}, must come before its bond's maturity")
    model_price = float(longevity_bond(cohort, curve, maturity))
    if model_price == 0:
        raise InputError(f"nobody survives to the bond's maturity, {maturity:g} years on; shorten it")
    forward = (model_price if bond_price is None else bond_price) / float(curve.discount(expiry))

    times = np.linspace(0, expiry, 801)
    volatility = cohort.curve(cohort.model.volatility * cohort.psi)
    exposure = volatility(maturity - (0 * times if underlying == "frozen" else times))
    if underlying == "fresh":
        to_expiry = volatility(expiry - times)
        exposure = exposure - to_expiry
        covariance = simpson(exposure * to_expiry, dx=times[1])
        forward *= math.exp(-covariance) / float(cohort.survival(cohort.age, expiry))
    return forward, math.sqrt(simpson(exposure**2, dx=times[1]))
