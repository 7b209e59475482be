"""The greeks and the fair fee of a variable annuity, from any method that gives its legs."""

from collections.abc import Callable

import numpy as np

from closed_form.contracts.variable_annuity import FEE, IN_PRICE
from closed_form.markets import BlackScholes, Market
from closed_form.policies import Policies
from closed_form.pricing.annuity.flows import Values
from closed_form.pricing.annuity.schedule import Indices, to_next_date
from closed_form.pricing.gaussian import expected_rate
from closed_form.record import Array

GREEKS = ("delta", "gamma", "rho", "theta")
#: The values of changed copies of the rows with these numbers.
Moved = Callable[[Indices, Policies], Values]
RATE_STEP, TIME_STEP = 2e-4, 1e-3
# In money. Only a policy with neither fund nor guarantee has a smaller step, and its gamma is rounding.
LEAST_STEP = 1e-20
FEE_TOLERANCE, HIGHEST_FEE, MOST_TRIES = 1e-7, 1.0, 40


def greeks_of(moved: Moved, rows: Policies, market: Market, reach: float = 0.03) -> Array:
    """Of the price, [greeks, rows], by differences. The fund moves by `reach` deviations to the next date."""
    years = to_next_date(rows)
    deviation = np.maximum(rows.volatility * np.sqrt(years), 1e-3)
    step = reach * deviation * np.maximum(rows.fund, 1e-3 * rows.guarantee)
    centre, tick = np.maximum(rows.fund, step), np.minimum(TIME_STEP, years / 4)

    moves = [{"fund": centre + k * step} for k in (-1, 0, 1)]
    moves += [{"short_rate": rows.short_rate + k * RATE_STEP} for k in (-1, 1)]
    moves += [_later(rows, market, k * tick) for k in (0, 1, 2)]
    copies = [vars(rows) | move for move in moves]
    stacked = Policies(**{name: np.concatenate([copy[name] for copy in copies]) for name in vars(rows)})
    prices = stacked.fund + moved(np.tile(np.arange(step.size), len(moves)), stacked).legs @ IN_PRICE

    down, middle, up, lower, higher, now, soon, later = prices.reshape(len(moves), -1)
    delta, gamma = (up - down) / (2 * step), (up - 2 * middle + down) / step**2
    gamma[step < LEAST_STEP] = 0.0
    rho, theta = (higher - lower) / (2 * RATE_STEP), (4 * soon - later - 3 * now) / (2 * tick)
    return np.array([delta, gamma, rho, theta])


def _later(rows: Policies, market: Market, years: Array) -> dict[str, Array]:
    """Under Black and Scholes the rate follows its curve: to hold it would shift the whole curve."""
    time = rows.time + years
    if not isinstance(market, BlackScholes):
        return {"time": time}
    along_the_curve = expected_rate(market, time) - expected_rate(market, rows.time)
    return {"time": time, "short_rate": rows.short_rate + along_the_curve}


def fair_fees(moved: Moved, rows: Policies) -> tuple[Array, Array]:
    """The rider's fee that pays for what the costs exceed the surrender income by, and its standard error.

    That deficit falls ever more slowly as the fee rises, so secants from 0 reach its first root. The result
    is NaN where no fee suffices, and negative where the surrender income alone is more than enough.
    """

    def deficit(index: Indices, rider_fee: Array) -> tuple[Array, Array]:
        """With its standard error."""
        fee = (rows.fee - rows.rider_fee)[index] + rider_fee
        fee = np.where(fee == 0, 1e-12, fee)
        values = moved(index, Policies(**vars(rows.take(index)) | {"fee": fee}))
        weights = np.tile(IN_PRICE, (index.size, 1))
        weights[:, FEE] = -rider_fee / fee
        return values.combined(weights)

    fair, errors = np.full((2, rows.fee.size), np.nan)
    index, fee = np.arange(rows.fee.size), np.zeros(rows.fee.size)
    # No unit of fee brings more than this, so the first step falls short of the root.
    fall = rows.fund * (rows.maturity - rows.time)
    short, error = deficit(index, fee)
    for _ in range(MOST_TRIES):
        step = np.where(short == 0, 0.0, short / fall)
        found = np.abs(step) < FEE_TOLERANCE
        fair[index[found]], errors[index[found]] = (fee + step)[found], np.nan_to_num(error / fall)[found]
        going = ~found & (fall > 0) & (np.abs(fee + step) < HIGHEST_FEE)
        if not going.any():
            break
        index, fee, step, before = index[going], (fee + step)[going], step[going], short[going]
        short, error = deficit(index, fee)
        fall = (before - short) / step
    return fair, errors
