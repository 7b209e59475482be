"""The parts of a grid's step that both sweeps need.

Lapses that follow the fund act for half a step at each end of it (Strang's splitting); all else within a step
is exact.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from closed_form.contracts import events
from closed_form.pricing.annuity.lattice import Lattice, average, compiled, per_node
from closed_form.record import Array

# The holder's options on a date: a surrender after the usual withdrawal; no withdrawal; the usual one. An
# option of 0 or more is the withdrawal that leaves that rung of the ladder. They are numpy's integers, since
# numba compiles a function anew for each of Python's that it is called with.
LEAVE, SKIP, USUAL = np.arange(-3, 0)
# Where a policy goes from a step's end.
SAME_PATH, LIFTED, ON_LADDER, ENDED = range(4)


class Outcome(NamedTuple):
    """The state after a step's end, and what is paid there."""

    route: int
    fund: float
    guarantee: float
    withdrawal_cost: float
    maturity_cost: float
    surrender_income: float


class Solve(NamedTuple):
    """The tables of `grid.py`, cut to one solve, and room for a stencil."""

    terms: Any
    steps: Any
    nodes: Any
    first_node: Any
    lapse_factors: Any
    lattice: Lattice
    places: Any
    weights: Array


@per_node
def staying_for(solve: Solve, n: int, fund: float, guarantee: float) -> float:
    """Through half a step of the lapses that follow the fund.

    The factor is averaged over a node's cell, so that it does not matter where a steep part falls in it.
    """
    if not solve.lapse_factors.size:
        return 1.0
    step, moneyness = solve.steps[n], max(fund / max(guarantee, 1e-100), 1e-6)
    half_cell = moneyness * solve.lattice.spacing[0, n] / 2
    below, above = (
        _area(solve.lapse_factors, moneyness - half_cell),
        _area(solve.lapse_factors, moneyness + half_cell),
    )
    factor = (above - below) / (2 * half_cell)
    return events.not_lapsing(step.lapse, factor, solve.terms.lapse_floor, step.years / 2)


@per_node
def _area(knots: Any, moneyness: float) -> float:
    """Under the lapse factor, from 0."""
    last = 0
    while last + 1 < knots.size and knots[last + 1].moneyness <= moneyness:
        last += 1
    knot = knots[last]
    beyond = moneyness - knot.moneyness
    return knot.area + beyond * (knot.factor + knot.slope * beyond / 2)


@compiled
def put(node: Any, fund: float, guarantee: float, log_moneyness: float) -> float:
    """Black's, discounted to the step's start."""
    distance, half = (log_moneyness + node.log_ratio) / node.deviation, node.deviation / 2
    if abs(distance) - half > 6:
        return max(guarantee * node.strike - fund * node.fund, 0.0)
    below, of_fund = math.erfc((distance - half) / math.sqrt(2)), math.erfc((distance + half) / math.sqrt(2))
    return (guarantee * node.strike * below - fund * node.fund * of_fund) / 2


@compiled
def ends_of(solve: Solve, path: int, n: int) -> tuple[Array, Array]:
    """The funds in which the step can end, the empty one first, and the weights of a move among them."""
    lattice = solve.lattice
    spacing = lattice.spacing[path, n]
    weights = average(solve.terms.volatility**2 * solve.steps[n].years, spacing)
    places = np.arange(lattice.size[path, n] + weights.size) - 1 - weights.size // 2
    funds = np.exp(lattice.origin[path, n] + lattice.shift[path, n] + spacing * places)
    funds[0] = 0.0
    return funds, weights


@per_node
def at_the_end(terms: Any, step: Any, fund: float, guarantee: float, option: int, balances: Array) -> Outcome:
    """What comes of an `option`. `balances` are the guarantees of the next step's paths."""
    if not step.on_date:
        return Outcome(SAME_PATH, fund, guarantee, 0.0, 0.0, 0.0)
    left, forfeited = events.withdraw(guarantee, terms.amount, terms.share)[1], 0.0
    if option in (USUAL, LEAVE):
        fund, guarantee, cost = events.on_date(fund, guarantee, terms.amount, terms.share, terms.ratchet)
    else:
        taken = 0.0 if option == SKIP else guarantee - balances[option]
        fund, guarantee, cost, forfeited, _ = events.take(fund, guarantee, taken, terms.amount, terms.penalty)
    if option == LEAVE:
        return Outcome(ENDED, 0.0, 0.0, cost, 0.0, events.surrender(fund, step.charge_from_date)[0])
    if step.last:
        topped_up = events.maturity_cost(fund, guarantee, terms.guaranteed_share)
        return Outcome(ENDED, 0.0, 0.0, cost, topped_up, forfeited)
    route = ON_LADDER if terms.any_amount else LIFTED if guarantee > left else SAME_PATH
    return Outcome(route, fund, guarantee, cost, 0.0, forfeited)


@compiled
def add(total: Array, weight: float, values: Array) -> None:
    for i in range(total.size):
        total[i] += weight * values[i]
