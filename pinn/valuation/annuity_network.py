"""What a trained network says of rows of variable annuities: their legs, and the errors of those."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from closed_form.contracts.variable_annuity import IN_PRICE, LEGS
from closed_form.policies import Policies
from closed_form.pricing.annuity.flows import FLOWS, YEARS, Decisions, Values
from closed_form.pricing.annuity.schedule import Indices
from closed_form.record import Array
from pinn.dynamics.point import Point
from pinn.problems.variable_annuity.problem import AnnuityProblem
from pinn.simulation.annuity_errors import path_errors
from pinn.simulation.annuity_paths import Strategy

ROWS_AT_ONCE = 4096
# Paths times rows. Their errors are held in memory together.
PATHS_AT_ONCE = 2**18
# As a share of the larger of fund and guarantee: what the tabulated curve and life table can miss.
LEAST_ERROR = 1e-7


@dataclass(frozen=True)
class Errors(Values):
    """The true legs less a network's. With a choice, they are the legs of the network's own strategy."""

    #: The most that the best strategy adds to the network's price, and the standard error of that: [2, rows].
    most: Array = field(default_factory=lambda: np.empty((2, 0)))

    def bracket(self, standard_errors: float) -> Array:
        """The least and the most that the true price can exceed the network's by, [2, rows]."""
        least, noise = self.combined(np.tile(IN_PRICE, (len(self.legs), 1)))
        return np.array([least - standard_errors * noise, self.most[0] + standard_errors * self.most[1]])


def network_legs(problem: AnnuityProblem, rows: Policies, plans: Indices) -> Array:
    """[rows, legs]. No range is checked."""
    return _legs(problem, rows, plans)[1]


@torch.no_grad()
def _legs(problem: AnnuityProblem, rows: Policies, plans: Indices) -> Array:
    """As the network gives them, and as a user gets them."""
    legs = np.empty((2, plans.size, len(LEGS)))
    for block in _blocks(rows, ROWS_AT_ONCE):
        raw = problem.legs_at(problem.point(rows.take(block), plans[block]))[:, 0]
        legs[:, block] = torch.stack([raw, problem.annuities.not_below_zero(raw)]).mT.cpu().numpy()
    return legs


def network_errors(
    problem: AnnuityProblem, rows: Policies, plans: Indices, numbers: Indices, paths: int, seed: int
) -> Errors:
    """`numbers` seed the rows' paths."""
    means, covariance = np.empty((plans.size, len(LEGS) + 1)), np.empty((plans.size, *[len(LEGS) + 1] * 2))
    for block in _blocks(rows, max(PATHS_AT_ONCE // paths, 1)):
        point = problem.point(rows.take(block), plans[block])
        by_path = path_errors(problem, point, paths, seed, numbers[block])
        means[block] = by_path.mean(axis=2).T
        scatter = by_path - by_path.mean(axis=2, keepdims=True)
        covariance[block] = np.einsum("irp,jrp->rij", scatter, scatter) / (paths * (paths - 1))
    raw, given = _legs(problem, rows, plans)
    means += np.column_stack([raw - given, (raw - given) @ IN_PRICE])
    least = LEAST_ERROR * np.maximum(rows.fund, rows.guarantee)[:, None] * (means != 0)
    covariance += least[..., None] ** 2 * np.eye(len(LEGS) + 1)
    most = np.array([means[:, -1], np.sqrt(covariance[:, -1, -1])])
    return Errors(means[:, :-1], np.zeros((YEARS, len(FLOWS))), covariance[:, :-1, :-1], most)


def strategy_of(problem: AnnuityProblem, plan: int) -> Strategy | None:
    """The network's decisions, for a simulation to follow."""

    def leaves(after: Point) -> Tensor:
        cases = after.map(torch.t).replace(plan=torch.full_like(after.age.T, plan, dtype=torch.int64))
        return problem.leaves_at(problem.annuities.enter(cases)).T

    return leaves if problem.annuities.riders.surrender else None


@torch.no_grad()
def network_decisions(problem: AnnuityProblem, row: Policies, plans: Indices, moneyness: Array) -> Decisions:
    """As the grid's `decisions_of`. The market stays at its expected state."""
    annuities, point = problem.annuities, problem.point(row, plans)
    funds, dates = point.fund.new_tensor(moneyness)[:, None], []
    while point.dates_left > 0 and point.guarantee > 1e-6 * row.guarantee.item():
        rate_gap = point.rate_gap * (point.gap * -annuities.dynamics.rate_speed).exp()
        date = annuities.on_its_date(point).replace(rate_gap=rate_gap)
        if annuities.heston:
            date = date.replace(variance=annuities.variance_on_date(point))
        after = annuities.on_date(date.replace(fund=funds * date.guarantee))[1]
        taken = funds * date.guarantee - after.fund
        dates.append([date.time[0, 0], date.guarantee[0, 0], problem.leaves_at(after)[:, 0], taken[:, 0]])
        point = annuities.on_date(date.replace(fund=0 * date.guarantee))[1]
    if not dates:
        nothing = np.zeros((0, moneyness.size))
        return Decisions(np.zeros(0), np.zeros(0), nothing.astype(bool), nothing)
    return Decisions(*(torch.stack(part).cpu().numpy() for part in zip(*dates, strict=True)))


def _blocks(rows: Policies, size: int) -> Iterator[Indices]:
    """Of rows with like terms, since a block takes as long as its longest."""
    order = np.argsort(rows.maturity - rows.time, kind="stable")
    return (order[start : start + size] for start in range(0, order.size, size))
