"""Where the grid's nodes lie, and how values move between them. Amounts are per unit of today's guarantee.

Each step has its own nodes, evenly spaced in the logarithm of the fund. They cover the funds that the rows
can reach, and ride on the drift, so a step's expectation is a plain Gaussian average at any volatility. A
date's kinks lie on nodes. An empty fund has a place of its own, before the first node.

Each of the guarantee's paths, which `guarantees.py` chooses, has nodes of its own.
"""

import inspect
import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numba.extending import register_jitable

from closed_form.contracts import events
from closed_form.record import Array

for _rule in filter(inspect.isfunction, vars(events).values()):
    register_jitable(_rule)
# The cache notices a change only in a function's own file. After one in what it calls, delete __pycache__.
_jit: Any = partial(
    njit, cache=True, nogil=True, fastmath={"reassoc", "contract", "arcp"}, error_model="numpy"
)
compiled = _jit()
#: For what runs at every node and makes no array. Counting references to its arguments would take longer.
per_node = _jit(_nrt=False, forceinline=True)

# In standard deviations: how far the nodes and a step's average reach, and the coarse spacing.
REACH, AVERAGE_REACH, SPACING = 5.0, 5.6, 0.25
LEAST_SPACING, MOST_NODES = 1e-5, 1500
# Where any amount may be withdrawn, the work grows with the square of the dates. Between frequent dates the
# nodes then lie up to this many times further apart.
WIDEST = 2.0
STENCIL = 6


class Lattice(NamedTuple):
    """[paths, steps]. Node i lies at the log fund `origin + i spacing`, which the step moves by `shift`."""

    guarantee: Array  # at the step's start; infinite, with a size of 0, where the step does not use the path
    origin: Array
    spacing: Array
    shift: Array
    size: Any


@compiled
def lay_out(
    terms: Any, steps: Any, guarantee: Array, lowest: float, highest: float, refinement: int
) -> Lattice:
    """For rows whose funds, other than empty ones, lie from `lowest` to `highest`."""
    shape = guarantee.shape
    lattice = Lattice(guarantee, np.empty(shape), np.empty(shape), np.empty(shape), np.zeros(shape, np.int64))
    for path in range(len(guarantee)):
        low, high = _reach(terms, steps, guarantee[path], lowest, highest)
        _place_nodes(terms, steps, lattice, path, low, high, refinement)
    return lattice


@compiled
def guarantees_at(lattice: Lattice, n: int) -> Array:
    """Of the paths that step n uses. After the maturity: an empty rung, and an empty usual path."""
    if n == lattice.size.shape[1]:
        return np.zeros(2)
    return lattice.guarantee[: np.count_nonzero(lattice.size[:, n]), n].copy()


@compiled
def _reach(terms: Any, steps: Any, guarantee: Array, lowest: float, highest: float) -> tuple[Array, Array]:
    """The log funds between which a step may start: the paths that stay `REACH` deviations off the mean."""
    low, high = np.empty(steps.size), np.empty(steps.size)
    volatility, since_start, since_reset, on_ladder = terms.volatility, 0.0, 0.0, False
    if terms.ratchet:
        lowest = min(lowest, guarantee[0])
    for n, step in enumerate(steps):
        # Below a small part of one withdrawal, or of the guarantee, values are linear in the fund.
        paid = terms.share * guarantee[n] + max(min(terms.amount, guarantee[n]), terms.amount / 50)
        linear = paid * math.exp(-4 * volatility) / 4 if paid else 1e-4 * guarantee[n]
        low[n] = math.log(max(lowest, linear))
        read_above = guarantee[n] if on_ladder else 0.0  # by `fund_on_rung`
        high[n] = max(math.log(max(highest + read_above, linear)), low[n])

        fall = REACH * volatility * (math.sqrt(since_start + step.years) - math.sqrt(since_start))
        rise = REACH * volatility * (math.sqrt(since_reset + step.years) - math.sqrt(since_reset))
        convexity = volatility**2 * step.years / 2
        # A ratchet can start the fall afresh from the guarantee, so no drift away from that counts.
        drift = min(step.drift, math.log(step.growth)) if terms.ratchet else step.drift
        lowest *= math.exp(drift - convexity - fall)
        highest *= math.exp(step.drift + convexity + rise)
        since_start, since_reset = since_start + step.years, since_reset + step.years
        if step.on_date and terms.any_amount:
            lowest, on_ladder = 0.0, True  # The holder may empty the fund, or take nothing.
        elif step.on_date and n + 1 < steps.size:
            paid = events.withdraw(guarantee[n] * step.growth, terms.amount, terms.share)[0]
            lowest, highest = max(lowest - paid, 0.0), max(highest - paid, 0.0)
            if terms.ratchet:
                lowest, highest, since_reset = min(lowest, guarantee[n + 1]), guarantee[n + 1], 0.0
    return low, high


@compiled
def _place_nodes(
    terms: Any, steps: Any, lattice: Lattice, path: int, low: Array, high: Array, refinement: int
) -> None:
    """Backward from each date, whose kinks fix the spacing and place of all nodes since the date before."""
    spacing = anchor = 0.0
    for n in range(steps.size - 1, -1, -1):
        step = steps[n]
        if lattice.guarantee[path, n] == np.inf:
            continue
        if step.on_date:
            begin, years, width = n, step.years, high[n] - low[n]
            while begin > 0 and not steps[begin - 1].on_date:
                begin -= 1
                years, width = years + steps[begin].years, max(width, high[begin] - low[begin])
            spacing = max(SPACING * terms.volatility * math.sqrt(years), width / MOST_NODES, LEAST_SPACING)
            if terms.any_amount and begin > 0 and n < steps.size - 1:
                spacing *= min(WIDEST, 1 / math.sqrt(years))
            paid, left = events.withdraw(lattice.guarantee[path, n] * step.growth, terms.amount, terms.share)
            strike = left * (terms.guaranteed_share if n == steps.size - 1 else terms.ratchet)
            anchor = math.log(paid + strike) if paid + strike > 0 else 0.0
            apart = anchor - math.log(paid) if paid > 0 else 0.0
            if apart > spacing / 2:
                spacing = apart / math.ceil(apart / spacing)
            spacing /= refinement
        weights = average(terms.volatility**2 * step.years, spacing)
        moves = spacing * (np.arange(weights.size) - weights.size // 2)
        shift = step.drift - math.log((weights * np.exp(moves)).sum())  # the mean is exact
        first = math.floor((low[n] + shift - anchor) / spacing) - STENCIL // 2
        anchor += first * spacing - shift
        lattice.origin[path, n], lattice.spacing[path, n], lattice.shift[path, n] = anchor, spacing, shift
        lattice.size[path, n] = math.ceil((high[n] - anchor) / spacing) + STENCIL // 2 + 1


@compiled
def average(variance: float, spacing: float) -> Array:
    """The weights of a Gaussian move across the nodes; three that keep its variance, if it is a short one."""
    deviation = math.sqrt(variance) / spacing
    if deviation < 0.8:
        return np.array([deviation**2 / 2, 1 - deviation**2, deviation**2 / 2])
    reach = math.ceil(AVERAGE_REACH * deviation)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / deviation) ** 2)
    return weights / weights.sum()


@per_node
def stencil(lattice: Lattice, path: int, n: int, fund: float, places: Any, weights: Array) -> int:
    """Fill in the places and weights that interpolate a value at `fund`, and return how many there are.

    Place 0 is the empty fund and place i + 1 node i. Beyond the nodes, values lie on a line through place 0.
    """
    origin, spacing, size = lattice.origin[path, n], lattice.spacing[path, n], lattice.size[path, n]
    position = (math.log(fund) - origin) / spacing if fund > 0 else -np.inf
    if not 0 <= position <= size - 1:
        node = 0 if position < 0 else size - 1
        places[0], places[1] = 0, node + 1
        weights[1] = fund * math.exp(-origin - node * spacing)
        weights[0] = 1 - weights[1]
        return 2
    if abs(position - round(position)) < 1e-7:
        places[0], weights[0] = round(position) + 1, 1.0
        return 1
    first = min(max(int(position) - STENCIL // 2 + 1, 0), size - STENCIL)
    for i in range(STENCIL):
        places[i], weights[i] = first + i + 1, 1.0
        for j in range(STENCIL):
            if j != i:
                weights[i] *= (position - first - j) / (i - j)
    return STENCIL
