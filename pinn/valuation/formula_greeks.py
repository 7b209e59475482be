"""Derivatives of a formula's price in one column at a time, by differences.

A greek is NaN where the price has a kink or a jump, or where rounding hides the derivative.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from closed_form import Setting
from closed_form.policies import Policies
from closed_form.pricing.valuation import price_unchecked
from closed_form.record import Array
from pinn.valuation.sensitivities import GREEKS

# A difference is accepted if its doubt is below this share of it, or below the greek's own floor.
TOLERANCE = 1e-3
PRICE_ROUNDING = 1e-15

#: The prices with the column moved by an amount.
Moved = Callable[[Array], Array]
#: From those, the column and a step: the derivatives and how far each may be off, both [greeks, rows].
Stencil = Callable[[Moved, Array, Array], tuple[Array, Array]]


def formula_greeks(setting: Setting, rows: Policies, prices: Array) -> dict[str, Array]:
    """Each from the first of several steps that leaves no doubt. A step may leave the range of valid rows."""
    term, size = rows.maturity - rows.time, np.maximum(rows.fund, rows.guarantee)
    settled = partial(_settled, setting, rows, prices)

    # The price bends over a range of the fund that shrinks with the root of the term.
    step = rows.fund * 2e-4 * np.sqrt(np.clip(term, 1e-4, 1))
    steps = [step, step / 30, step * 5, step * 50, step / 1000, 2e-4 * size]
    delta, gamma = settled("fund", _five_points, steps, floors=[np.full_like(size, 1e-7), 1e-4 / size])

    steps = [np.full_like(size, step) for step in (1e-5, 1e-7, 1e-9)]
    (rho,) = settled("short_rate", _both_sides, steps, floors=[1e-7 * size])

    # Forward in time where there is room, as that is how a policy moves.
    forward, back = np.minimum(1e-5, term / 100), -np.minimum(1e-7, rows.time / 2)
    tick = np.where(term > 1e-7, forward, back)
    steps = [tick, tick / 30, tick / 1000, np.where(term < 1e-5, back, np.nan)]
    (theta,) = settled("time", _one_side, steps, floors=[1e-7 * size])
    return dict(zip(GREEKS, [delta, gamma, rho, theta], strict=True))


def _settled(
    setting: Setting,
    rows: Policies,
    prices: Array,
    column: str,
    stencil: Stencil,
    steps: Sequence[Array],
    floors: Sequence[Array],
) -> Array:
    """The derivatives in `column`, [greeks, rows]. Only the rows still in doubt try the next step."""

    def moved(index: NDArray[np.intp], amount: Array) -> Array:
        if not amount.any():
            return prices[index]
        chosen = vars(rows.take(index))
        return price_unchecked(setting, Policies(**chosen | {column: chosen[column] + amount}))

    floor = np.array(floors)
    greeks = np.full_like(floor, np.nan)
    for step in steps:
        index = np.flatnonzero(np.isnan(greeks).any(axis=0) & np.isfinite(prices) & (np.abs(step) > 0))
        found, doubt = stencil(partial(moved, index), getattr(rows, column)[index], step[index])
        sure = np.isfinite(found) & (doubt <= TOLERANCE * np.abs(found) + floor[:, index])
        greeks[:, index] = np.where(sure & np.isnan(greeks[:, index]), found, greeks[:, index])
    return greeks


def _rounding(price: Array, step: Array) -> Array:
    """What the rounding of a price does to a slope."""
    return PRICE_ROUNDING * np.abs(price / step)


def _both_sides(moved: Moved, _: Array, step: Array) -> tuple[Array, Array]:
    down, here, up = (moved(k * step) for k in (-1, 0, 1))
    left, right = (here - down) / step, (up - here) / step
    return np.array([(left + right) / 2]), np.array([np.abs(right - left) + _rounding(here, step)])


def _one_side(moved: Moved, _: Array, step: Array) -> tuple[Array, Array]:
    """Of second order."""
    here, near, far = (moved(k * step) for k in (0, 1, 2))
    first, second = (near - here) / step, (far - near) / step
    return np.array([(3 * first - second) / 2]), np.array([np.abs(second - first) + _rounding(here, step)])


def _five_points(moved: Moved, fund: Array, step: Array) -> tuple[Array, Array]:
    """Slope and curvature at the step, against those at the double step.

    For a fund too small to step down from, all five lie above it, and serve only if the price is straight.
    """
    shift = np.where(fund > 2 * step, 0, 2 * step)
    lowest, down, here, up, highest = (moved(shift + k * step) for k in range(-2, 3))
    slope, curvature = (up - down) / (2 * step), (up - 2 * here + down) / step / step
    slope_gap = np.abs((highest - lowest) / (4 * step) - slope)
    curvature_gap = np.abs((highest - 2 * here + lowest) / step / step / 4 - curvature)
    curvature_doubt = curvature_gap + np.abs(curvature) * (shift > 0) + _rounding(here, step) / step
    # A kink may leave either gap at 0, but not both.
    doubts = [slope_gap + 2 * step * curvature_doubt, curvature_doubt + slope_gap / step / 10]
    return np.array([slope, curvature]), np.array(doubts)
