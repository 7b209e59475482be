"""How wrong a variable annuity's network is: against the grid where there is one, and else by error bars."""

import copy
from dataclasses import dataclass

import numpy as np

from closed_form import insist
from closed_form.contracts.variable_annuity import IN_PRICE, LEGS
from closed_form.policies import Policies
from closed_form.pricing.annuity import grid
from closed_form.pricing.annuity.flows import FLOWS, YEARS, Values
from closed_form.pricing.annuity.rows import annuity_faults, annuity_rows
from closed_form.pricing.annuity.schedule import Indices
from closed_form.record import Array
from pinn.problems.variable_annuity.problem import AnnuityProblem
from pinn.randomness import seeded
from pinn.reports.errors import error_heatmap
from pinn.reports.verdict import Watch
from pinn.valuation.annuity_methods import AMOUNTS, SAFETY, amounts_of
from pinn.valuation.annuity_network import network_errors, network_legs

# No run's points come from these keys, which are shorter than (seed, step, rank).
VALIDATION, TEST = (1, 3), (2, 3)
VALIDATION_PATHS, TEST_PATHS = 16, 64
#: Rows times their dates that a report can judge in a few seconds: on the plain grid, and by error bars.
GRID_DATES, SIMULATED_DATES = 20_000, 3_000
FEWEST_ROWS, MOST_ROWS = 12, 2000
GRID_ERROR = 1e-6


@dataclass(frozen=True)
class TestSet:
    """Rows, each with the number of its plan, and their true legs. Estimated ones have a covariance."""

    rows: Policies
    plans: Indices
    truth: Values

    @property
    def size(self) -> Array:
        return np.maximum(self.rows.fund, self.rows.guarantee)

    def errors(self, problem: AnnuityProblem) -> dict[str, Array]:
        """Of each of `AMOUNTS`: absolute, and as a share of the larger of fund and guarantee."""
        missed = network_legs(problem, self.rows, self.plans) - self.truth.legs
        found = amounts_of(Values(missed, self.truth.flows), self.rows)
        return {name: np.abs(found[name]) / self.size for name in AMOUNTS}

    def lies_in(self, problem: AnnuityProblem, bracket: Array) -> Array:
        """Whether each true price does. The grid is itself off by up to `GRID_ERROR`."""
        missed = (self.truth.legs - network_legs(problem, self.rows, self.plans)) @ IN_PRICE / self.size
        return (bracket[0] <= missed + GRID_ERROR) & (missed - GRID_ERROR <= bracket[1])

    def noise(self) -> dict[str, Array]:
        """The standard errors of the truth, as the same shares."""
        found = amounts_of(self.truth, self.rows)
        return {name: found[f"{name}_se"] / self.size for name in AMOUNTS}


def why_no_grid(problem: AnnuityProblem) -> str | None:
    """The plans share their market."""
    return grid.why_no_grid(problem.plans[0])


def affordable_rows(problem: AnnuityProblem) -> int:
    """As many as a report can judge in a few seconds."""
    annuities, riders = problem.annuities, problem.annuities.riders
    # The guarantee is then a second state, and gives each path its own future.
    two_states = (riders.ratchet and riders.withdrawal) or riders.optimal_withdrawal
    if why_no_grid(problem):
        dates = SIMULATED_DATES / (4 if two_states else 1) / (1 if annuities.is_lognormal else 2)
    else:
        dates = GRID_DATES / (30 if two_states else 1) / (4 if riders.moving_lapses else 1)
    return int(np.clip(dates / problem.domain.most_dates(riders), FEWEST_ROWS, MOST_ROWS))


def draw_rows(problem: AnnuityProblem, size: int, purpose: tuple[int, int]) -> tuple[Policies, Indices]:
    """At most `size` complete rows of the cells, and their plans. `problem` is in double precision.

    A cell's terms are drawn one by one, so some rows are no policy: their age at issue may have no table.
    """
    # A GPU has other random numbers, and every device should be judged on the same rows.
    problem = problem if problem.like.is_cpu else copy.deepcopy(problem).cpu()
    point = problem.domain.draw(problem.annuities, seeded(*purpose), 4 * size)
    drawn = {name: column[0].numpy() for name, column in vars(point).items() if name != "stock_share"}
    plans, is_policy = drawn.pop("plan"), np.ones(4 * size, dtype=bool)
    columns: dict[str, Array] = {}
    for plan in np.unique(plans):
        setting, own = problem.plans[plan], plans == plan
        rows = annuity_rows(setting, {name: column[own] for name, column in drawn.items()})
        rows.rider_fee = np.minimum(rows.rider_fee, rows.fee)
        with insist("all"):
            for broken, _ in annuity_faults(setting, rows):
                is_policy[own] &= ~broken
        for name, column in vars(rows).items():
            columns.setdefault(name, np.empty(plans.size))[own] = column
    kept = np.flatnonzero(is_policy)[:size]
    return Policies(**columns).take(kept), plans[kept]


def judged(problem: AnnuityProblem, rows: Policies, plans: Indices, paths: int = TEST_PATHS) -> TestSet:
    if why_no_grid(problem):
        missed = network_errors(problem, rows, plans, np.arange(plans.size), paths, seed=0)
        legs = network_legs(problem, rows, plans) + missed.legs
        return TestSet(rows, plans, Values(legs, missed.flows, missed.covariance))
    legs = np.empty((plans.size, len(LEGS)))
    for plan in np.unique(plans):
        own = np.flatnonzero(plans == plan)
        legs[own] = grid.by_grid(problem.plans[plan], rows.take(own), np.zeros(own.size)).legs
    return TestSet(rows, plans, Values(legs, np.zeros((YEARS, len(FLOWS)))))


def bracket(problem: AnnuityProblem, rows: Policies, plans: Indices, paths: int = TEST_PATHS) -> Array:
    """`price_low` and `price_high` less the price, as shares of the policy's size: [2, rows]."""
    errors = network_errors(problem, rows, plans, np.arange(plans.size), paths, seed=0)
    return errors.bracket(SAFETY) / np.maximum(rows.fund, rows.guarantee)


def watch(problem: AnnuityProblem) -> Watch:
    """Validation values as a user's would be made: by a copy in double precision, on the same device."""
    twin = copy.deepcopy(problem).requires_grad_(False).double()
    simulated = why_no_grid(twin) is not None
    size = min(problem.shape.test_rows or MOST_ROWS, max(affordable_rows(twin) // 4, FEWEST_ROWS))
    rows, plans = draw_rows(twin, size, VALIDATION)
    if not plans.size:
        return Watch(
            lambda: dict.fromkeys(("validation/price_error", "validation/worst_price_error"), np.nan)
        )
    # The grid's values serve the whole run. Error bars belong to one set of weights.
    on_grid = None if simulated else judged(twin, rows, plans)
    errors: dict[str, Array] = {}

    def scalars() -> dict[str, float]:
        twin.load_state_dict(problem.state_dict())
        errors.update((on_grid or judged(twin, rows, plans, VALIDATION_PATHS)).errors(twin))
        means = {f"validation/{name}_error": float(errors[name].mean()) for name in AMOUNTS}
        return means | {"validation/worst_price_error": float(errors["price"].max())}

    def figures() -> dict:
        if not errors:  # A resumed run may be asked for its figures first.
            scalars()
        heatmap = error_heatmap(rows, errors["price"], logarithmic=False)
        return {"validation/error_by_moneyness_and_term": heatmap}

    return Watch(scalars, figures, times=3 if simulated else 20)
