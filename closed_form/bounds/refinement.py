"""Richardson's extrapolation over grids that double their steps, until the answer stands still."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from closed_form.errors import SolverError
from closed_form.record import Array

# A larger error, as a share of the range from lower to upper, is a failure.
LIMIT = 5e-3


@dataclass(frozen=True)
class Refined:
    lower: float
    upper: float
    error: float  # from how far the last doublings moved the extrapolated bounds
    steps: int  # a period, on the finest grid


def refine(
    solve: Callable[[int], Array], ladder: Iterable[int], *, least: int, aim: float, fund: float
) -> Refined:
    """`solve(steps)` gives (lower, upper) with an error in 1 / steps. Each rung doubles the one before.

    Climbing stops at an error of `aim` x the range, or of next to nothing beside the price or the `fund`,
    but not below `least` steps, since coarse grids can agree by chance.
    """
    values, estimates = [], []
    error = width = negligible = np.inf
    for steps in ladder:
        values.append(solve(steps))
        if len(values) > 1:
            estimates.append(2 * values[-1] - values[-2])
        if len(estimates) > 1:
            # Moves shrink fourfold at best, so a smaller one is luck. Where a kink slows them to the root
            # of 2, those still to come sum to 2.4 times the last.
            moves = np.abs(np.diff(estimates[-3:], axis=0)).max(axis=1)
            error = float(max(moves[0] / 4, moves[-1] * (2.4 if moves[-1] > moves[0] / 2 else 1)))
            width, negligible = np.ptp(estimates[-1]), 1e-8 * np.abs(estimates[-1]).max() + 1e-9 * fund
            if steps >= least and error <= aim * width + negligible:
                break
    if len(estimates) < 2 or not error <= LIMIT * width + negligible:
        raise SolverError(
            f"the grid has not converged: at {steps} steps a year the gap between its estimates is "
            f"{error:.2g}, over {LIMIT:.1%} of the range; try a shorter contract.maturity or, for relaxed "
            "bounds, a lower bounds.delta"
        )
    return Refined(float(estimates[-1][0]), float(estimates[-1][1]), error, steps)
