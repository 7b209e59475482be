"""What a trained network says of rows of variable annuities: their legs, and the errors of those."""

from collections.abc import Iterator

import numpy as np
import torch

from closed_form.contracts.variable_annuity import LEGS
from closed_form.policies import Policies
from closed_form.pricing.annuity.flows import FLOWS, YEARS, Values
from closed_form.pricing.annuity.schedule import Indices
from closed_form.record import Array
from pinn.problems.variable_annuity.problem import AnnuityProblem
from pinn.simulation.annuity_errors import path_errors

ROWS_AT_ONCE = 4096
# Paths times rows. Their errors are held in memory together.
PATHS_AT_ONCE = 2**18
# As a share of the larger of fund and guarantee: what the tabulated curve and life table can miss.
LEAST_ERROR = 1e-7


def network_legs(problem: AnnuityProblem, rows: Policies, plans: Indices) -> Array:
    """[rows, legs]. No range is checked. No leg is truly below 0, so neither is any of these."""
    return _raw_legs(problem, rows, plans).clip(0)


@torch.no_grad()
def _raw_legs(problem: AnnuityProblem, rows: Policies, plans: Indices) -> Array:
    legs = np.empty((plans.size, len(LEGS)))
    for block in _blocks(rows, ROWS_AT_ONCE):
        legs[block] = problem.legs_at(problem.point(rows.take(block), plans[block]))[:, 0].T.cpu().numpy()
    return legs


def network_errors(
    problem: AnnuityProblem, rows: Policies, plans: Indices, numbers: Indices, paths: int, seed: int
) -> Values:
    """The true legs less the network's, with their covariance. `numbers` seed the rows' paths."""
    errors, covariance = np.empty((plans.size, len(LEGS))), np.empty((plans.size, len(LEGS), len(LEGS)))
    for block in _blocks(rows, max(PATHS_AT_ONCE // paths, 1)):
        by_path = path_errors(
            problem, problem.point(rows.take(block), plans[block]), paths, seed, numbers[block]
        )
        errors[block] = by_path.mean(axis=2).T
        scatter = by_path - by_path.mean(axis=2, keepdims=True)
        covariance[block] = np.einsum("irp,jrp->rij", scatter, scatter) / (paths * (paths - 1))
    errors += _raw_legs(problem, rows, plans).clip(max=0)
    least = LEAST_ERROR * np.maximum(rows.fund, rows.guarantee)[:, None] * (errors != 0)
    covariance += least[..., None] ** 2 * np.eye(len(LEGS))
    return Values(errors, np.zeros((YEARS, len(FLOWS))), covariance)


def _blocks(rows: Policies, size: int) -> Iterator[Indices]:
    """Of rows with like terms, since a block takes as long as its longest."""
    order = np.argsort(rows.maturity - rows.time, kind="stable")
    return (order[start : start + size] for start in range(0, order.size, size))
