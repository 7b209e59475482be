"""The grid's forward sweep, which gives the cash flows of all the rows of a solve together.

It is the transpose of the backward sweep, so the cash flows add up to the legs.
"""

import math
from typing import Any

import numpy as np

from closed_form.contracts.variable_annuity import MATURITY, SURRENDER, WITHDRAWAL
from closed_form.pricing.annuity.flows import Exposure
from closed_form.pricing.annuity.guarantees import fund_on_rung, landing, lifted
from closed_form.pricing.annuity.lattice import compiled, guarantees_at, per_node, stencil
from closed_form.pricing.annuity.steps import (
    LEAVE,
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

# The forward sweep carries present values, in which a ratchet weighs a policy by its guarantee, and chances.
MONEY, CHANCE = 0, 1
NEGLIGIBLE = 1e-13


@compiled
def forward(
    solve: Solve, starts: Array, shares: Array, strategy: Any, found: Exposure, surrendered: Array
) -> None:
    """The holders follow the backward sweep's `strategy`, if there is one."""
    lattice, last, mix = solve.lattice, solve.steps.size - 1, np.empty(4)
    mass = np.zeros((1, 2, lattice.size[:, 0].max() + 1))
    for row, fund in enumerate(starts):
        _enter(solve, mass, 0, 0, fund, shares[MONEY, row], shares[CHANCE, row], found)
    for n, step in enumerate(solve.steps):
        balances = guarantees_at(lattice, n + 1)
        later = np.zeros((balances.size, 2, lattice.size[:, min(n + 1, last)].max() + 1))
        at_guarantee = np.zeros((balances.size, 2))
        for path in range(len(mass)):
            ends, weights = ends_of(solve, path, n)
            guarantee, size = lattice.guarantee[path, n] * step.growth, lattice.size[path, n]
            moved = np.zeros((2, ends.size))
            for kind in (MONEY, CHANCE):
                moved[kind, 0] = mass[path, kind, 0]
                for move, weight in enumerate(weights):
                    add(moved[kind, 1 + move : 1 + move + size], weight, mass[path, kind, 1 : 1 + size])
            for i, option, share in takers(strategy, place_of(lattice, path, n), ends.size):
                end, money, chance = (
                    ends[i],
                    share * step.discount * moved[MONEY, i],
                    share * moved[CHANCE, i],
                )
                if abs(money) * (1 + end) + abs(chance) < NEGLIGIBLE:
                    continue
                staying = staying_for(solve, n, end, guarantee)
                found.within[n, SURRENDER] += money * (1 - staying) * step.charge * end
                money, chance = money * staying, chance * staying
                then = at_the_end(solve.terms, step, end, guarantee, option, balances)
                found.at_end[n, WITHDRAWAL] += money * then.withdrawal_cost
                found.at_end[n, MATURITY] += money * then.maturity_cost
                found.at_end[n, SURRENDER] += money * then.surrender_income
                found.unmoved[n] += chance
                if option == LEAVE:
                    surrendered[n] += chance
                elif then.route == SAME_PATH:
                    _enter(solve, later, path, n + 1, then.fund, money, chance, found)
                elif then.route == LIFTED:
                    first, count = lifted(balances, then.guarantee, mix)
                    for other in range(count):
                        at_guarantee[first + other, MONEY] += money * mix[other]
                        at_guarantee[first + other, CHANCE] += chance * (mix[other] if count > 1 else 1.0)
                elif then.route == ON_LADDER:
                    first, count = landing(balances, then.guarantee, mix)
                    for other in range(count):
                        rung, part = first + other, mix[other]
                        fund = fund_on_rung(then.fund, then.guarantee, balances[rung])
                        _enter(solve, later, rung, n + 1, fund, money * part, chance * part, found)
        for path in range(balances.size):
            money, chance = at_guarantee[path]
            if money or chance:
                _enter(solve, later, path, n + 1, balances[path], money, chance, found)
        mass = later


@per_node
def _enter(
    solve: Solve, mass: Array, path: int, n: int, fund: float, money: float, chance: float, found: Exposure
) -> None:
    """Start step n with policies at `fund`, which add to `mass`: [paths, money and chance, places]."""
    guarantee = solve.lattice.guarantee[path, n]
    staying = staying_for(solve, n, fund, guarantee)
    found.within[n, SURRENDER] += money * (1 - staying) * solve.steps[n].charge * fund
    money, chance = money * staying, chance * staying
    found.fund[n] += money * fund
    if solve.terms.death_guarantee and guarantee > 0:
        log_moneyness = math.log(fund / guarantee)
        for i in range(solve.first_node[n], solve.first_node[n + 1]):
            found.shortfall[i] += money * put(solve.nodes[i], fund, guarantee, log_moneyness)
    for i in range(stencil(solve.lattice, path, n, fund, solve.places, solve.weights)):
        mass[path, MONEY, solve.places[i]] += money * solve.weights[i]
        mass[path, CHANCE, solve.places[i]] += chance * solve.weights[i]
