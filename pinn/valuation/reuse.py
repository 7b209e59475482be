"""Put a trained network on another basis.

It sees a description of each policy's future, not the curve or the tables themselves. So its weights are
kept, and its guess is built anew. What it then misses is found along paths, as on its own basis.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from closed_form import Setting
from closed_form.policies import Policies
from pinn.problems.variable_annuity.cells import COORDINATES, Cell, coordinates_of, evenly
from pinn.valuation.holdings import Flags

if TYPE_CHECKING:
    from pinn.problems.variable_annuity.problem import AnnuityProblem

#: These are assumptions, as the curve is. A network serves this far beyond the values that it was trained on.
REACH = {"volatility": 0.05, "variance": 0.04, "lapse_rate": 0.05, "fee": 0.005}


def on_plans(problem: "AnnuityProblem", plans: Sequence[Setting]) -> "AnnuityProblem":
    """The same weights for other `plans`, which share a market."""
    moved = type(problem)(plans, envelope_of(problem.cells), problem.shape).to(problem.like)
    moved.load_state_dict(problem.state_dict())
    return moved.requires_grad_(False)


def envelope_of(cells: Sequence[Cell]) -> list[Cell]:
    """For each number of dates in a year, the least cell that holds all the others."""
    alike = defaultdict(list)
    for cell in cells:
        alike[tuple(cell.spans["dates_a_year"])].append(cell)

    def span(own: list[Cell], name: str) -> list[float]:
        return evenly(name, min(x.spans[name][0] for x in own), max(x.spans[name][-1] for x in own))

    return [Cell(0, 1.0, {name: span(own, name) for name in COORDINATES}) for own in alike.values()]


def ranges_of(problem: "AnnuityProblem", plan: int = 0) -> list[Cell]:
    """The rows that the network serves on another basis."""

    def widened(cell: Cell) -> Cell:
        spans = {
            name: evenly(name, max(cell.spans[name][0] - reach, 0.0), cell.spans[name][-1] + reach)
            for name, reach in REACH.items()
        }
        return replace(cell, plan=plan, spans={**cell.spans, **spans})

    return [widened(cell) for cell in envelope_of(problem.cells)]


def is_within(ranges: Sequence[Cell], setting: Setting, rows: Policies) -> Flags:
    found = coordinates_of(setting, rows)
    return np.logical_or.reduce([cell.holds(found) for cell in ranges])
