"""Run the grid's sweeps for many solves, in one compiled call.

`choice` is None for static holders. numba then drops the branches that test it, and compiles no choice.
"""

from typing import Any

import numpy as np

from closed_form.pricing.annuity.backward import backward
from closed_form.pricing.annuity.flows import Exposure
from closed_form.pricing.annuity.forward import forward
from closed_form.pricing.annuity.guarantees import known_paths, ladders
from closed_form.pricing.annuity.lattice import STENCIL, Lattice, compiled, lay_out
from closed_form.pricing.annuity.steps import Solve
from closed_form.pricing.annuity.strategy import undecided
from closed_form.record import Array


@compiled
def solve_all(
    tables: Any,
    firsts: Any,
    funds: Array,
    shares: Array,
    refinement: int,
    choice: bool | None,
    legs: Array,
    total: Exposure,
    surrendered: Array,
) -> None:
    """Fill in the `legs` of the rows that share a solve, and each solve's exposure by its rows' `shares`.

    `firsts` has the first row and the first step of each solve, and the first node of each step.
    """
    (terms, steps, nodes, lapse_factors), (first_row, first_step, first_node) = tables, firsts
    for number in range(terms.size):
        own = slice(first_step[number], first_step[number + 1])
        rows = slice(first_row[number], first_row[number + 1])
        lattice = lattice_for(terms[number], steps[own], lapse_factors, funds[rows], refinement, choice)
        room = np.empty(STENCIL, np.int64), np.empty(STENCIL)
        solve = Solve(
            terms[number], steps[own], nodes, first_node[own.start :], lapse_factors, lattice, *room
        )
        found = Exposure(
            total.fund[own], total.shortfall, total.within[own], total.at_end[own], total.unmoved[own]
        )
        if choice is None:
            if funds[rows].size > 1:
                backward(solve, funds[rows], legs[rows], None)
            forward(solve, funds[rows], shares[:, rows], None, found, surrendered[own])
        else:
            strategy = best_strategy(solve, funds[rows], legs[rows])
            forward(solve, funds[rows], shares[:, rows], strategy, found, surrendered[own])


@compiled
def lattice_for(
    terms: Any, steps: Any, lapse_factors: Any, funds: Array, refinement: int, choice: bool | None
) -> Lattice:
    """Of one solve, whose rows start at `funds`."""
    filled = funds[funds > 0]
    lowest, highest = (filled.min(), filled.max()) if filled.size else (0.0, 0.0)
    guarantees = known_paths(terms, steps, highest, refinement)
    if choice is not None:  # noqa: SIM102
        if terms.any_amount:
            guarantees = ladders(terms, steps, guarantees[0], lapse_factors.size > 0, refinement)
    return lay_out(terms, steps, guarantees, lowest, highest, refinement)


@compiled
def best_strategy(solve: Solve, funds: Array, legs: Array) -> list[Array]:
    """It also fills in the `legs` at `funds`."""
    strategy = undecided(solve.lattice)
    backward(solve, funds, legs, strategy)
    return strategy
