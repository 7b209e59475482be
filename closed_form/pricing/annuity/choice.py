"""The holder's best option at each fund on a date, and the funds at which it changes."""

from typing import Any, NamedTuple

import numpy as np

from closed_form.pricing.annuity.guarantees import SAME_BALANCE, fund_on_rung, landing, lifted
from closed_form.pricing.annuity.lattice import compiled, per_node, stencil
from closed_form.pricing.annuity.steps import (
    ENDED,
    LEAVE,
    LIFTED,
    ON_LADDER,
    SKIP,
    USUAL,
    Solve,
    at_the_end,
    ends_of,
)
from closed_form.pricing.annuity.strategy import place_of
from closed_form.record import Array

# Of fund plus guarantee: what an option must gain over the usual one, so that rounding decides no tie.
LEAST_GAIN = 1e-10
# A boundary is found to this part of a cell.
PRECISION, MOST_TRIES = 1e-6, 30


class Date(NamedTuple):
    """The end of step n. `prices` are the next step's, less the fund, at its places: [paths, places]."""

    solve: Solve
    n: int
    balances: Array
    prices: Array
    mix: Array


class Penalised(NamedTuple):
    """At each end of one path, the best rung among those that cost a penalty; USUAL if there is none."""

    guarantee: float
    ends: Array
    rungs: Any


@compiled
def decide(date: Date, paths: int, strategy: Any) -> None:
    """Put the date's decision on each path into the strategy."""
    solve, n = date.solve, date.n
    lower = nothing = Penalised(0.0, np.zeros(1), np.full(1, USUAL))
    for path in range(paths):
        ends = ends_of(solve, path, n)[0]
        if solve.terms.any_amount:
            # The usual path comes last, wherever its guarantee lies.
            best, lower = _best_withdrawals(date, path, ends, lower if path < paths - 1 else nothing)
        else:
            best = np.array([LEAVE if _gain(date, path, end, LEAVE, USUAL) > 0 else USUAL for end in ends])
        strategy[place_of(solve.lattice, path, n)] = _regions(date, path, ends, best)


@per_node
def _guarantee(date: Date, path: int) -> float:
    return date.solve.lattice.guarantee[path, date.n] * date.solve.steps[date.n].growth


@per_node
def _worth(date: Date, path: int, fund: float, option: int) -> float:
    """The price just before the date, less the fund, to a holder who takes `option`."""
    solve, guarantee, mix = date.solve, _guarantee(date, path), date.mix
    then = at_the_end(solve.terms, solve.steps[date.n], fund, guarantee, option, date.balances)
    worth = then.withdrawal_cost + then.maturity_cost - then.surrender_income
    first, count, mix[0] = path, int(then.route != ENDED), 1.0
    if then.route == LIFTED:
        first, count = lifted(date.balances, then.guarantee, mix)
    elif then.route == ON_LADDER:
        first, count = landing(date.balances, then.guarantee, mix)
    for other in range(first, first + count):
        # A lifted fund equals its guarantee, so it is read at each path's own.
        left = fund_on_rung(then.fund, then.guarantee, date.balances[other])
        for i in range(stencil(solve.lattice, other, date.n + 1, left, solve.places, solve.weights)):
            worth += mix[other - first] * solve.weights[i] * date.prices[other, solve.places[i]]
    return worth if option == USUAL else worth - LEAST_GAIN * (fund + guarantee)


@compiled
def _gain(date: Date, path: int, fund: float, option: int, instead_of: int) -> float:
    return _worth(date, path, fund, option) - _worth(date, path, fund, instead_of)


@per_node
def _best_of(
    date: Date, path: int, fund: float, leader: tuple[int, float], first: int, last: int
) -> tuple[int, float]:
    """The best option and its worth: the `leader` so far, or one from `first` to before `last`."""
    for option in range(first, last):
        worth = _worth(date, path, fund, option)
        if worth > leader[1]:
            leader = option, worth
    return leader


@compiled
def _best_withdrawals(date: Date, path: int, ends: Array, lower: Penalised) -> tuple[Any, Penalised]:
    """The best option at each end, and what the next path needs of this one.

    The penalty is linear. So of the rungs that cost one on the `lower` path too, the best is that path's best
    at a fund as much lower as its guarantee is. Only the rungs above those are tried one by one.
    """
    balances, guarantee, amount = date.balances[:-1], _guarantee(date, path), date.solve.terms.amount
    first_new = np.searchsorted(balances, lower.guarantee - amount - SAME_BALANCE)
    first_free = np.searchsorted(balances, guarantee - amount - SAME_BALANCE)
    above_usual = np.searchsorted(balances, max(guarantee - amount, 0.0) + SAME_BALANCE)
    untouched = np.searchsorted(balances, guarantee - SAME_BALANCE)

    best, rungs, near = np.full(ends.size, USUAL), np.full(ends.size, USUAL), 0
    for i, end in enumerate(ends):
        while near + 1 < lower.ends.size and lower.ends[near + 1] <= end - guarantee + lower.guarantee:
            near += 1
        leader = _best_of(date, path, end, (USUAL, -np.inf), first_new, first_free)
        for rung in lower.rungs[near : near + 2]:
            if rung != USUAL and rung != leader[0]:
                leader = _best_of(date, path, end, leader, rung, rung + 1)
        rungs[i] = leader[0]
        leader = _best_of(date, path, end, leader, SKIP, USUAL + 1)
        best[i] = _best_of(date, path, end, leader, above_usual, untouched)[0]
    return best, Penalised(guarantee, ends, rungs)


@compiled
def _regions(date: Date, path: int, ends: Array, best: Any) -> Array:
    """From the best option at each end. Between two ends, further options may be best for a while."""
    regions = [(0.0, float(best[0])), (0.5, float(best[1]))]
    for i in range(1, ends.size - 1):
        option, low = best[i], 0.0
        for _ in range(MOST_TRIES):
            if option == best[i + 1]:
                break
            option, low = _next_region(date, path, ends[i], ends[i + 1], option, best[i + 1], low)
            regions.append((i + low, float(option)))
        if option != best[i + 1]:
            regions.append((i + low, float(best[i + 1])))
    return np.array(regions)


@compiled
def _next_region(
    date: Date, path: int, left: float, right: float, option: int, rival: int, low: float
) -> tuple[int, float]:
    """The option that takes over within a cell, and at what part of it. `rival` is the best at its right."""
    high = 1.0
    for _ in range(MOST_TRIES):
        high = _crossing(date, path, left, right, option, rival, low, high)
        third = _best_between(date, path, left * (right / left) ** high, option, rival)
        if third in (option, rival):
            break
        rival = third
    return rival, high


@compiled
def _best_between(date: Date, path: int, fund: float, option: int, rival: int) -> int:
    """Of two options that are as good as each other, and the withdrawals whose size lies between theirs."""
    terms, guarantee, balances = date.solve.terms, _guarantee(date, path), date.balances[:-1]
    if not terms.any_amount:
        return option
    usual = max(guarantee - terms.amount, 0.0)
    one, other = [usual if x == USUAL else guarantee if x == SKIP else balances[x] for x in (option, rival)]
    first = np.searchsorted(balances, min(one, other) + SAME_BALANCE)
    last = np.searchsorted(balances, max(one, other) - SAME_BALANCE)
    leader = option, _worth(date, path, fund, option) + LEAST_GAIN
    leader = _best_of(date, path, fund, leader, USUAL, USUAL + 1)
    return _best_of(date, path, fund, leader, first, last)[0]


@compiled
def _crossing(
    date: Date, path: int, left: float, right: float, option: int, rival: int, low: float, high: float
) -> float:
    """The part of a cell, from `low` to `high`, where `rival` overtakes `option`: by false position."""
    behind = _gain(date, path, left * (right / left) ** low, rival, option)
    ahead = _gain(date, path, left * (right / left) ** high, rival, option)
    if behind >= 0 or ahead <= 0:
        return low if behind >= 0 else high
    part = low
    for _ in range(MOST_TRIES):
        before, part = part, low + (high - low) * behind / (behind - ahead)
        if abs(part - before) < PRECISION:
            break
        gain = _gain(date, path, left * (right / left) ** part, rival, option)
        if gain > 0:
            high, ahead = part, gain
        else:
            low, behind = part, gain
    return part
