"""What a trained network says of rows of variable annuities: their legs, and the errors of those."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from closed_form.contracts.variable_annuity import IN_PRICE, LEGS, WITHDRAWAL
from closed_form.policies import Policies
from closed_form.pricing.annuity.flows import BATCHES, FLOWS, YEARS, Decisions, Values, noise_of
from closed_form.pricing.annuity.schedule import SAME_DATE, Indices
from closed_form.record import Array
from pinn.dynamics.point import Point
from pinn.problems.variable_annuity.problem import AnnuityProblem
from pinn.simulation.annuity_errors import path_errors
from pinn.simulation.annuity_hindsight import in_hindsight
from pinn.simulation.annuity_paths import Strategy
from pinn.threads import across_cores

ROWS_AT_ONCE = 1024
# Paths times rows. Their errors are held in memory together.
PATHS_AT_ONCE = 2**18
# As a share of the larger of fund and guarantee: what the tabulated curve and life table can miss.
LEAST_ERROR = 1e-7


@dataclass(frozen=True)
class Errors(Values):
    """The true legs less a network's. With a choice, they are the legs of the network's own strategy."""

    #: The most that the best strategy adds to the network's price, and the standard error of that: [2, rows].
    #: It is found when asked for, since for a withdrawal that takes longer than the rest.
    most: Callable[[], Array] = lambda: np.empty((2, 0))

    def bracket(self, standard_errors: float) -> Array:
        """The least and the most that the true price can exceed the network's by, [2, rows]."""
        least, noise = self.combined(np.tile(IN_PRICE, (len(self.legs), 1)))
        most, its_noise = self.most()
        return np.array([least - standard_errors * noise, most + standard_errors * its_noise])


def network_legs(problem: AnnuityProblem, rows: Policies, plans: Indices) -> Array:
    """[rows, legs]. No range is checked."""
    return _legs(problem, rows, plans)[1]


def _legs(problem: AnnuityProblem, rows: Policies, plans: Indices) -> Array:
    """As the network gives them, and as a user gets them."""
    legs = np.empty((2, plans.size, len(LEGS)))

    def fill(block: Indices) -> None:
        raw = problem.legs_at(problem.point(rows.take(block), plans[block]))[:, 0]
        legs[:, block] = torch.stack([raw, problem.annuities.not_below_zero(raw)]).mT.cpu().numpy()

    across_cores(fill, _blocks(rows, ROWS_AT_ONCE), problem.like.device)
    return legs


def network_errors(
    problem: AnnuityProblem, rows: Policies, plans: Indices, numbers: Indices, paths: int, seed: int
) -> Errors:
    """`numbers` seed the rows' paths."""
    means, covariance = np.empty((plans.size, len(LEGS) + 1)), np.empty((plans.size, *[len(LEGS) + 1] * 2))
    noise = np.empty((plans.size, BATCHES + 1, len(LEGS)))
    for block in _blocks(rows, max(PATHS_AT_ONCE // paths, 1)):
        point = problem.point(rows.take(block), plans[block])
        by_path = path_errors(problem, point, paths, seed, numbers[block])
        means[block] = by_path.mean(axis=2).T
        scatter = by_path - by_path.mean(axis=2, keepdims=True)
        covariance[block] = np.einsum("irp,jrp->rij", scatter, scatter) / (paths * (paths - 1))
        noise[block] = noise_of(scatter[: len(LEGS)])
    raw, given = _legs(problem, rows, plans)
    means += np.column_stack([raw - given, (raw - given) @ IN_PRICE])
    least = LEAST_ERROR * np.maximum(rows.fund, rows.guarantee)[:, None] * (means != 0)
    covariance += least[..., None] ** 2 * np.eye(len(LEGS) + 1)

    def most() -> Array:
        followed = np.array([means[:, -1], np.sqrt(covariance[:, -1, -1])])
        if not problem.annuities.riders.optimal_withdrawal:
            return followed
        by_path = np.array(
            [
                in_hindsight(problem, problem.point(rows.take([n]), plans[[n]]), paths, (seed, number))
                for n, number in enumerate(numbers.tolist())
            ]
        )
        noise = by_path.std(axis=1, ddof=1) / by_path.shape[1] ** 0.5
        best = np.array([by_path.mean(axis=1) + (raw - given) @ IN_PRICE, np.hypot(noise, least[:, -1])])
        return np.where(best[0] > followed[0], best, followed)

    return Errors(means[:, :-1], np.zeros((YEARS, len(FLOWS))), covariance[:, :-1, :-1], most, noise=noise)


def strategy_of(problem: AnnuityProblem, plan: int) -> Strategy | None:
    """The network's decisions, for a simulation to follow."""

    annuities = problem.annuities

    def entered(rows: Point) -> Point:
        return annuities.enter(rows.map(torch.t).replace(plan=torch.full_like(rows.age.T, plan).long()))

    def leaves(after: Point) -> Tensor:
        return problem.leaves_at(entered(after)).T

    def takes(before: Point) -> Tensor:
        with_the_date_ahead = entered(before.replace(time=before.time - 2 * SAME_DATE))
        return problem.decided(annuities.on_its_date(with_the_date_ahead)).taken.T

    if not annuities.riders.has_choice:
        return None
    return Strategy(leaves=leaves) if annuities.riders.optimal_surrender else Strategy(takes=takes)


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
        before = problem.decided(date.replace(fund=funds * date.guarantee))
        paid, after = annuities.on_date(before)
        taken = before.fund - after.fund + paid[WITHDRAWAL]
        leaves = problem.leaves_at(after) & annuities.riders.optimal_surrender
        dates.append([date.time[0, 0], date.guarantee[0, 0], leaves[:, 0], taken[:, 0]])
        point = annuities.on_date(date.replace(fund=0 * date.guarantee))[1]
    if not dates:
        nothing = np.zeros((0, moneyness.size))
        return Decisions(np.zeros(0), np.zeros(0), nothing.astype(bool), nothing)
    return Decisions(*(torch.stack(part).cpu().numpy() for part in zip(*dates, strict=True)))


def _blocks(rows: Policies, size: int) -> Iterator[Indices]:
    """Of rows with like terms, since a block takes as long as its longest."""
    order = np.argsort(rows.maturity - rows.time, kind="stable")
    return (order[start : start + size] for start in range(0, order.size, size))
