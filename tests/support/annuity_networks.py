"""Networks of variable annuities, with weights that are random or briefly trained."""

import numpy as np
import torch

from closed_form.pricing.annuity.rows import annuity_rows
from pinn.problems.base import split
from pinn.problems.variable_annuity.cells import Cell, coordinates_of, evenly
from pinn.problems.variable_annuity.problem import AnnuityProblem
from pinn.problems.variable_annuity.shape import Shape
from pinn.randomness import seeded
from pinn.training.options import Stage
from pinn.training.soap import Soap
from pinn.valuation.annuity_network import network_errors, network_legs


def rows_and_problem(setting, noise=0.0, **columns):
    """The rows with these columns, and a network for their ranges whose last weights are of size `noise`."""
    rows = annuity_rows(setting, {"fund": [setting.contract.fund]} | columns)
    spans = {name: evenly(name, x.min(), x.max()) for name, x in coordinates_of(setting, rows).items()}
    problem = AnnuityProblem([setting], [Cell(0, 1, spans)], Shape(width=24, depth=1, points_per_step=64))
    with torch.no_grad():
        problem.initialise(seeded(0))
        for name, weight in problem.named_parameters():
            if name.endswith("last"):
                weight.normal_(0, noise, generator=seeded(1))
    return rows, problem.double().requires_grad_(False)


def trained(problem, steps):
    problem.float().requires_grad_(True)
    optimizer, batches = Soap(problem.parameters(), 0.0), problem.steps_per_draw // problem.passes
    for step in range(steps):
        if step % batches == 0:
            with torch.no_grad():
                draw = split(problem.draw(seeded(0, step, 0), 0.0), batches)
        optimizer.param_groups[0]["lr"] = Stage(warm_up=20).rate(step, steps)
        optimizer.zero_grad()
        sum(problem.losses(draw[step % batches]).values()).backward()
        optimizer.step()
    return problem.double().requires_grad_(False)


def legs_of(problem, rows):
    return network_legs(problem, rows, np.zeros(rows.fund.size, dtype=int))


def errors_of(problem, rows, paths, numbers=None):
    """The estimated errors of the legs, and their standard errors."""
    numbers = np.arange(rows.fund.size) if numbers is None else numbers
    found = network_errors(problem, rows, np.zeros(rows.fund.size, dtype=int), numbers, paths, 0)
    return found.legs, np.sqrt(np.einsum("rii->ri", found.covariance))
