"""Relaxed bounds (Dupret and Motte, section 5) by finite differences, at a constant rate."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from closed_form.bounds import NotApplicable
from closed_form.bounds.dual import Policy
from closed_form.bounds.multipliers import Optimum, optimise
from closed_form.bounds.periods import SurvivalCurve
from closed_form.bounds.refinement import LIMIT, refine
from closed_form.bounds.relaxed_grid import Grid, brownian_nodes, build_grid
from closed_form.bounds.relaxed_problem import RelaxedProblem
from closed_form.errors import InputError, SolverError
from closed_form.markets import ConstantRate
from closed_form.record import Array

__all__ = ["Extreme", "HighMortality", "RelaxedBounds", "relaxed_bounds"]

_GAP = 5e-5  # as a share of the bound's distance from the baseline
_MOST_NODES = 9e6  # about 900 MB


@dataclass(frozen=True)
class HighMortality:
    """Where the hazard is at its highest (`share` 1) and where at its lowest (0).

    In the step from `times[n]` to `times[n + 1]`, with the stock's risk-neutral Brownian motion at
    `shift[n] + brownian[i]`, the fund is `central_fund[n] * fund_factor[i]` and the choice `share[n, i]`.
    """

    times: Array
    shift: Array
    brownian: Array
    central_fund: Array
    fund_factor: Array
    share: NDArray[np.float32]

    def fund_intervals(self, step: int) -> list[list[float]]:
        """The ranges of the fund in which the hazard is nearer its highest than its lowest."""
        changes = np.flatnonzero(np.diff(self.share[step] > 0.5, prepend=False, append=False))
        changes[1::2] -= 1
        funds = self.central_fund[step] * self.fund_factor[changes.reshape(-1, 2)]
        return sorted(np.sort(funds).tolist())


@dataclass(frozen=True)
class Extreme:
    """The mortality that reaches one bound, on the finest grid."""

    multipliers: Array  # the price of a death, for each constraint
    gap: float  # between the outer bound that the multipliers give and the value of this mortality
    deaths: Array  # expected in the real world, for each constraint
    mismatch: float  # the largest gap between `deaths` and the table's, as a share of the table's
    real_world: SurvivalCurve
    risk_neutral: SurvivalCurve
    region: HighMortality


@dataclass(frozen=True)
class RelaxedBounds:
    """`error` is meant to cover that of either bound. If mortality has no freedom, there are no extremes."""

    baseline: float
    lower: float
    upper: float
    error: float = 0.0
    steps: int = 0  # a period, on the finest grid
    lowest: Extreme | None = None
    highest: Extreme | None = None


def relaxed_bounds(problem: RelaxedProblem, *, aim: float = 1e-4, max_iterations: int = 400) -> RelaxedBounds:
    """Grids are refined until the likely error is `aim` x the range, or until the next would be too large.

    Raises `SolverError` if they do not settle, or the multipliers on one within `max_iterations`.
    """
    if not isinstance(problem.setting.market, ConstantRate):
        raise NotApplicable(
            "the relaxed grid needs a constant rate: add market=constant_rate, with a flat curve; "
            "or for any other curve and for Hull-White run `pinn train experiment=relaxed_4d`"
        )
    if not 0 < aim <= LIMIT:
        raise InputError(f"aim: must be above 0 and at most {LIMIT:g}, not {aim:g}")
    baseline, contract = problem.baseline, problem.setting.contract
    if problem.delta == 0 or not problem.targets.any():
        return RelaxedBounds(baseline, baseline, baseline)
    starts: dict[float, Policy] = {}
    averaged_starts: dict[float, Policy] = {}
    extremes: dict[float, Extreme] = {}

    def solve(steps: int) -> Array:
        grid, bounds = build_grid(problem, steps), []
        for side, name in ((-1.0, "lower"), (1.0, "upper")):
            best = optimise(grid, side, starts.get(side), tolerance=_GAP, max_iterations=max_iterations)
            if not best.converged:
                raise SolverError(
                    f"the {name} bound has not converged: its duality gap is {best.gap:.3g} and a constraint "
                    f"is missed by {best.mismatch:.2g} of its deaths; try a lower bounds.delta, a shorter "
                    "contract.maturity, or a market.stock_drift nearer the rate"
                )
            starts[side], extremes[side] = best.policy, _extreme(grid, best)
            bounds.append(baseline + best.outer)
            del best  # it holds a whole grid of numbers
        return np.array([bounds, with_kinks_averaged(grid, bounds)])

    def with_kinks_averaged(grid: Grid, bounds: list[float]) -> list[float]:
        """The lowest price draws deaths to the guarantee, and the highest to the cap."""
        if not contract.pays_on("at_death"):
            return bounds
        grid, others = grid.with_kinks_averaged(), bounds.copy()
        for index, side in enumerate((-1.0, 1.0) if contract.cap else (-1.0,)):
            best = optimise(
                grid, side, averaged_starts.get(side), tolerance=_GAP, max_iterations=max_iterations
            )
            averaged_starts[side], others[index] = best.policy, baseline + best.outer
            del best
        return others

    count = problem.periods.hazards.size
    ladder = [
        steps
        for steps in (2**power for power in range(3, 14))
        if steps <= 32 or count * steps * brownian_nodes(problem, steps).size <= _MOST_NODES
    ]
    # Over many periods the grid's irregular errors average out, so a coarser one can be trusted.
    least = int((256 if count < 10 else 128) * np.sqrt(1e-4 / aim))
    found = refine(solve, ladder, least=least, aim=aim, fund=contract.fund)
    floor = 0.0 if contract.term_value("income") >= 0 else -np.inf
    lower, upper = min(max(found.lower, floor), baseline), max(found.upper, baseline)
    error = found.error + max(extreme.gap for extreme in extremes.values())
    return RelaxedBounds(baseline, lower, upper, error, found.steps, extremes[-1.0], extremes[1.0])


def _extreme(grid: Grid, best: Optimum) -> Extreme:
    lattice = grid.lattice
    room = np.maximum(lattice.most - lattice.fewest, 1e-300)[:, None]
    share = ((best.dying - lattice.fewest[:, None]) / room).astype(np.float32)
    return Extreme(
        best.policy.multipliers,
        best.gap,
        best.policy.deaths,
        best.mismatch,
        SurvivalCurve(grid.times, np.append(1.0, best.policy.real_survival)),
        SurvivalCurve(grid.times, np.append(1.0, best.policy.neutral_survival)),
        HighMortality(grid.times, *grid.brownian, *grid.fund, share),
    )
