"""The grid's backward sweep, which gives the legs of every row that shares a solve, and the best strategy."""

import math
from typing import Any

import numpy as np

from closed_form.contracts.variable_annuity import DEATH, FEE, IN_PRICE, LEGS, MATURITY, SURRENDER, WITHDRAWAL
from closed_form.pricing.annuity.choice import Date, decide
from closed_form.pricing.annuity.guarantees import fund_on_rung, landing, lifted
from closed_form.pricing.annuity.lattice import compiled, guarantees_at, per_node, stencil
from closed_form.pricing.annuity.steps import (
    LIFTED,
    ON_LADDER,
    SAME_PATH,
    Solve,
    add,
    at_the_end,
    ends_of,
    put,
    staying_for,
)
from closed_form.pricing.annuity.strategy import place_of, takers
from closed_form.record import Array

LEG_COUNT = len(LEGS)


@compiled
def backward(solve: Solve, funds: Array, legs: Array, strategy: Any) -> None:
    """It fills in the `strategy` as it goes. That is None where the holder has no choice."""
    lattice, last = solve.lattice, solve.steps.size - 1
    later, at_guarantee = np.zeros((1, LEG_COUNT, 1)), np.zeros((len(lattice.size), LEG_COUNT))
    after, on_rung, mix = np.zeros(LEG_COUNT), np.zeros(LEG_COUNT), np.empty(4)
    for n in range(last, -1, -1):
        step, paths, balances = solve.steps[n], guarantees_at(lattice, n).size, guarantees_at(lattice, n + 1)
        averaged = np.zeros((paths, LEG_COUNT, lattice.size[:, n].max() + 1))
        if n < last and step.on_date and solve.terms.ratchet:
            for path in range(paths):
                _value(solve, later, path, n + 1, balances[path], at_guarantee[path])
        if strategy is not None:  # noqa: SIM102 (alone, this test keeps the choice out of a static compile)
            if step.on_date:
                decide(Date(solve, n, balances, _prices(solve, later, n + 1), mix), paths, strategy)
        for path in range(paths):
            ends, weights = ends_of(solve, path, n)
            guarantee, at_ends = lattice.guarantee[path, n] * step.growth, np.zeros((LEG_COUNT, ends.size))
            for i, option, share in takers(strategy, place_of(lattice, path, n), ends.size):
                then = at_the_end(solve.terms, step, ends[i], guarantee, option, balances)
                after[:] = 0.0
                if then.route == SAME_PATH:
                    _value(solve, later, path, n + 1, then.fund, after)
                elif then.route == LIFTED:
                    first, count = lifted(balances, then.guarantee, mix)
                    for other in range(count):
                        for leg in range(LEG_COUNT):
                            after[leg] += mix[other] * at_guarantee[first + other, leg]
                elif then.route == ON_LADDER:
                    first, count = landing(balances, then.guarantee, mix)
                    for other in range(count):
                        fund = fund_on_rung(then.fund, then.guarantee, balances[first + other])
                        _value(solve, later, first + other, n + 1, fund, on_rung)
                        add(after, mix[other], on_rung)
                after[WITHDRAWAL] += then.withdrawal_cost
                after[MATURITY] += then.maturity_cost
                after[SURRENDER] += then.surrender_income
                staying, discount = staying_for(solve, n, ends[i], guarantee), share * step.discount
                for leg in range(LEG_COUNT):
                    at_ends[leg, i] += discount * staying * after[leg]
                at_ends[SURRENDER, i] += discount * (1 - staying) * step.charge * ends[i]
            size = lattice.size[path, n]
            for leg in range(LEG_COUNT):
                averaged[path, leg, 0] = at_ends[leg, 0]
                for move, weight in enumerate(weights):
                    add(averaged[path, leg, 1 : 1 + size], weight, at_ends[leg, 1 + move : 1 + move + size])
        later = averaged
    for row, fund in enumerate(funds):
        _value(solve, later, 0, 0, fund, legs[row])


@per_node
def _value(solve: Solve, averaged: Array, path: int, n: int, fund: float, legs: Array) -> None:
    """The legs as step n starts, from the discounted means of those at its end: [paths, legs, places]."""
    step, guarantee = solve.steps[n], solve.lattice.guarantee[path, n]
    for leg in range(LEG_COUNT):
        legs[leg] = 0.0
    for i in range(stencil(solve.lattice, path, n, fund, solve.places, solve.weights)):
        for leg in range(LEG_COUNT):
            legs[leg] += solve.weights[i] * averaged[path, leg, solve.places[i]]
    if solve.terms.death_guarantee and guarantee > 0:
        log_moneyness = math.log(fund / guarantee)
        for i in range(solve.first_node[n], solve.first_node[n + 1]):
            legs[DEATH] += solve.nodes[i].deaths * put(solve.nodes[i], fund, guarantee, log_moneyness)
    legs[FEE] += solve.terms.fee * step.fund_years * fund
    legs[SURRENDER] += step.lapse_force * step.charge * step.fund_years * fund
    staying = staying_for(solve, n, fund, guarantee)
    for leg in range(LEG_COUNT):
        legs[leg] *= staying
    legs[SURRENDER] += (1 - staying) * step.charge * fund


@compiled
def _prices(solve: Solve, averaged: Array, n: int) -> Array:
    """Less the fund, as step n starts: [paths, places]. Options are compared on these, which is quick."""
    lattice, prices, legs = solve.lattice, np.zeros((len(averaged), averaged.shape[2])), np.zeros(LEG_COUNT)
    for path in range(len(prices) if n < solve.steps.size else 0):
        for place in range(lattice.size[path, n] + 1):
            fund = (
                math.exp(lattice.origin[path, n] + (place - 1) * lattice.spacing[path, n]) if place else 0.0
            )
            _value(solve, averaged, path, n, fund, legs)
            for leg in range(LEG_COUNT):
                prices[path, place] += IN_PRICE[leg] * legs[leg]
    return prices
