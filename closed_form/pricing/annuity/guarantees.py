"""The guarantees at which the grid keeps values, [paths, steps], and how it reads values between them.

The guarantee follows a known path unless a ratchet lifts it. One path then serves by scaling, except with a
fixed withdrawal, which does not scale: then there are many, from higher and higher first guarantees.

Where the holder may withdraw any amount, each date has a ladder of the balances that it may leave. Call a
balance whole if some number of the contract's withdrawals uses it up exactly. Between two whole balances the
price is convex in fund and guarantee, since it is the best of convex payments. So the best withdrawal is
nothing, the contract's, or one that leaves a whole balance, and a ladder of what those leave is exact. A
roll-up, or lapses that follow the fund, spoil that. The ladder is then finer, and is read by cubics.
"""

import math
from typing import Any

import numpy as np

from closed_form.contracts import events
from closed_form.pricing.annuity.lattice import compiled, per_node
from closed_form.record import Array

MOST_PATHS = 60
SAME_BALANCE = 1e-9
# The width of a cubic's four rungs, as a share of today's guarantee or of a higher balance.
PANEL = 0.06
# Whole balances that lie closer than this serve as a cubic's rungs by themselves.
DENSE = 0.012


@compiled
def known_paths(terms: Any, steps: Any, highest: float, refinement: int) -> Array:
    """Under the contract's own withdrawals, for funds up to `highest`."""
    firsts = _first_guarantees(terms, steps, highest, refinement)
    paths = np.empty((firsts.size, steps.size))
    for path, guarantee in enumerate(firsts):
        for n, step in enumerate(steps):
            paths[path, n] = guarantee
            guarantee *= step.growth
            if step.on_date:
                guarantee = events.withdraw(guarantee, terms.amount, terms.share)[1]
                guarantee *= guarantee > SAME_BALANCE
    return paths


@compiled
def _first_guarantees(terms: Any, steps: Any, highest: float, refinement: int) -> Array:
    """Evenly spaced while the withdrawals can use the guarantee up, and further and further apart beyond."""
    if not (terms.ratchet and terms.amount):
        return np.ones(1)
    years, growth, drift, withdrawn = 0.0, 1.0, 0.0, 0.0
    for step in steps:
        years, growth, drift = years + step.years, growth * step.growth, drift + max(step.drift, 0.0)
        withdrawn += step.on_date * terms.amount / growth
    top = (
        max(highest, 1.0) * math.exp(drift + 3 * terms.volatility * math.sqrt(years)) / min(growth, 1.0)
        + withdrawn
    )
    least = max(withdrawn / max(years, 1.0) / 2 / max(growth, 1.0) ** 0.5, (withdrawn - 1) / MOST_PATHS)
    firsts = [1.0]
    while firsts[-1] < top or len(firsts) < 4:
        firsts.append(firsts[-1] + max(least, 0.25 * (firsts[-1] - withdrawn)) / refinement)
    return np.array(firsts)


@compiled
def ladders(terms: Any, steps: Any, usual: Array, lapses_follow: bool, refinement: int) -> Array:
    """Today's guarantee until the first date, then the balances that each date may leave, rising.

    After those stands the `usual` path's, so that the static strategy is always valued with no cubic.
    """
    dates = np.count_nonzero(steps["on_date"])
    by_step, untouched, passed, most_rungs = [np.ones(0)], 1.0, 0, 0
    for step in steps[:-1]:
        untouched, passed = untouched * step.growth, passed + int(step.on_date)
        if not step.on_date:
            by_step.append(by_step[-1] * step.growth)
        elif terms.growth == 1 and not lapses_follow:
            by_step.append(_exact_ladder(terms.amount, dates - 1, passed))
        else:
            by_step.append(_fine_ladder(terms, dates - 1, untouched, refinement))
        most_rungs = max(most_rungs, by_step[-1].size)
    paths = np.full((most_rungs + 1, steps.size), np.inf)
    for n, rungs in enumerate(by_step):
        for path, balance in enumerate(rungs):
            paths[path, n] = balance
        paths[rungs.size, n] = usual[n]
    return paths


@compiled
def _exact_ladder(amount: float, most: int, passed: int) -> Array:
    """The whole balances of up to `most` withdrawals, and what up to `passed` of them leave of today's."""
    rungs, whole = [0.0], 1
    for made in range(passed, -1, -1):
        left = 1 - made * amount
        while whole <= most and whole * amount < left + SAME_BALANCE:
            rungs.append(whole * amount)
            whole += 1
        if left > rungs[-1] + SAME_BALANCE:
            rungs.append(left)
    return np.array(rungs)


@compiled
def _fine_ladder(terms: Any, most: int, top: float, refinement: int) -> Array:
    """From 0 to `top` or just beyond. Cubics end on the whole balances, where the price has kinks."""
    # Each rung has its own error in the fund. Two solves cancel that only if they share their rungs.
    panel = PANEL / max(refinement // 2, 1)
    rungs, whole = [0.0], 0
    while rungs[-1] < top - SAME_BALANCE or len(rungs) % 3 != 1:
        last, widest = rungs[-1], panel * max(rungs[-1], 1.0)
        whole += 1
        to_whole = whole <= most or len(rungs) % 3 != 1
        width = (last + terms.amount) / terms.growth - last if to_whole else widest
        parts = 1 if to_whole and terms.amount < DENSE else 3 * math.ceil(width / widest - 1e-6)
        for part in range(1, parts + 1):
            rungs.append(last + width * part / parts)
            if rungs[-1] > top and len(rungs) % 3 == 1:
                break
    return np.array(rungs)


@per_node
def landing(balances: Array, balance: float, weights: Array) -> tuple[int, int]:
    """The weights of the rungs that give a policy with this `balance`; the first rung, and their number."""
    above = balances.size - 1  # the usual path
    if abs(balances[above] - balance) > SAME_BALANCE:
        above = min(int(np.searchsorted(balances[:-1], balance - 2 * SAME_BALANCE)), above - 1)
    if balances[above] < balance + 2 * SAME_BALANCE:
        weights[0] = 1.0
        return above, 1
    return _cubic(balances, (above - 1) // 3 * 3, balance, weights)


@per_node
def fund_on_rung(fund: float, balance: float, rung: float) -> float:
    """Where a rung is read. The price bends most where fund and balance meet, so cubics run along that."""
    return fund + (rung - balance) * min(fund / max(balance, SAME_BALANCE), 1.0)


@per_node
def lifted(guarantees: Array, guarantee: float, weights: Array) -> tuple[int, int]:
    """The weights of the paths that give a policy whose fund and guarantee both are `guarantee`.

    Each path is taken at its own guarantee. Returns the first path and how many there are.
    """
    lowest = max(int(np.searchsorted(guarantees, 0.0, side="right")) - 1, 0)
    if guarantees.size - lowest < 4 or guarantee >= guarantees[-1]:
        weights[0] = guarantee / guarantees[-1]
        return guarantees.size - 1, 1
    first = min(max(int(np.searchsorted(guarantees, guarantee)) - 2, lowest), guarantees.size - 4)
    return _cubic(guarantees, first, guarantee, weights)


@per_node
def _cubic(guarantees: Array, first: int, guarantee: float, weights: Array) -> tuple[int, int]:
    for i in range(4):
        weights[i] = 1.0
        for j in range(4):
            if j != i:
                weights[i] *= (guarantee - guarantees[first + j]) / (
                    guarantees[first + i] - guarantees[first + j]
                )
    return first, 4
