"""The multipliers of the relaxed problem on one lattice, by Newton's method on the smoothed dual.

Any multipliers give an outer bound and any policy that meets the table gives an inner one. The
smoothing is narrowed until the two agree, as in an interior-point method.
"""

from dataclasses import dataclass

import numpy as np

from closed_form.bounds.dual import Dual, Policy
from closed_form.bounds.relaxed_grid import Grid
from closed_form.record import Array

NARROWING = 4.0  # of the smoothing, from one stage to the next
ROUGH_MISS = 2e-2  # good enough to go on to the next stage
FINAL_MISS = 1e-6
PATIENCE = 40  # Newton steps at one smoothing, before a wider one is tried


@dataclass(frozen=True)
class Optimum:
    policy: Policy
    dying: Array  # (steps, nodes) the policy's chance of death
    outer: float  # the bound less the baseline's price
    gap: float  # between the outer and the inner value
    mismatch: float  # the largest miss of the table's deaths, as a share of them
    converged: bool


@np.errstate(over="ignore", invalid="ignore", divide="ignore")  # a wild trial step is simply not taken
def optimise(
    grid: Grid, side: float, start: Policy | None, *, tolerance: float, max_iterations: int
) -> Optimum:
    """Search until the gap is `tolerance` x the bound's distance from the baseline."""
    dual = Dual(grid, side)
    if start is None:
        policy = dual.respond(dual.table.charges, grid.typical_amount)
    else:
        policy = dual.respond(start.charges, NARROWING * start.width)
    centre, slopes, tries, narrowing, narrow_enough = None, None, 0, NARROWING, None
    for iteration in range(max_iterations):
        miss, tries = dual.miss(policy), tries + 1
        converged = bool(np.all(np.abs(miss) < FINAL_MISS + 2e-15 * grid.typical_amount / policy.width))
        if np.all(np.abs(miss) < ROUGH_MISS) and (converged or policy.width != narrow_enough):
            inner, outer = dual.values(policy)
            # Where next to nobody is paid, the last digits are slow to come, and are worth little.
            slack = 1 if iteration < 2 * PATIENCE else 50
            if outer - inner > slack * (tolerance * outer + 1e-10 * grid.typical_amount):
                policy, centre, tries = _narrow(dual, policy, centre, narrowing), policy, 0
                continue
            if converged:
                return _optimum(dual, policy, outer, max(outer - inner, 0.0), converged=True)
            narrow_enough = policy.width
        better, slopes = _newton(dual, policy, slopes)
        if better is not None and (tries < PATIENCE or _size(dual, better) < 0.9 * np.linalg.norm(miss)):
            policy = better
        elif centre is None:
            policy, tries = dual.respond((better or policy).charges, NARROWING * policy.width), 0
        else:
            narrowing = max(np.sqrt(narrowing), 1.05)
            policy, tries = _narrow(dual, centre, None, narrowing), 0
    # The last policy misses the table, so only the baseline is known to be an inner value.
    outer = dual.values(policy)[1]
    return _optimum(dual, policy, outer, outer, converged=False)


def _optimum(dual: Dual, policy: Policy, outer: float, gap: float, converged: bool) -> Optimum:
    dual.recall(policy)
    mismatch = np.max(np.abs(policy.deaths[dual.free] / dual.table.deaths[dual.free] - 1), initial=0.0)
    return Optimum(policy, dual.dying, dual.side * outer, gap, float(mismatch), converged)


def _size(dual: Dual, policy: Policy) -> float:
    return float(np.linalg.norm(dual.miss(policy)))


def _narrow(dual: Dual, policy: Policy, earlier: Policy | None, narrowing: float) -> Policy:
    """The optimum moves nearly in step with the width, so aim ahead of it if that is better."""
    width = policy.width / narrowing
    if earlier is not None:
        share = (policy.width - width) / (earlier.width - policy.width)
        ahead = policy.charges + share * (policy.charges - earlier.charges)
        staying = _size(dual, dual.respond(policy.charges, width))
        if _size(dual, trial := dual.respond(ahead, width)) < staying:
            return trial
    return dual.respond(policy.charges, width)


def _newton(dual: Dual, policy: Policy, slopes: Array | None) -> tuple[Policy | None, Array | None]:
    """One step, and slopes fit for the next. They cost a sweep a constraint, so old ones are tried first."""
    size = _size(dual, policy)
    if slopes is not None:
        trial = dual.respond(policy.charges + dual.newton_step(policy, slopes), policy.width)
        if _size(dual, trial) < 0.5 * size:
            return trial, slopes
    slopes = dual.slopes(policy)
    better = _line_search(dual, policy, dual.newton_step(policy, slopes))
    return better, slopes if better is not None and _size(dual, better) < 0.3 * size else None


def _line_search(dual: Dual, policy: Policy, step: Array) -> Policy | None:
    """Two judges: the dual is blind to ages that few reach, and the miss crawls along curved valleys."""
    size, slope = _size(dual, policy), dual.side * step @ (dual.table.left - policy.left)
    rounding = 1e-14 * (abs(dual.table.price) + np.abs(policy.charges) @ dual.table.left)
    for length in 0.35 ** np.arange(10):
        trial = dual.respond(policy.charges + length * step, policy.width)
        fall, new_size = policy.objective - trial.objective, _size(dual, trial)
        nearer = new_size < (1 - 0.1 * length) * size and (fall > -rounding or slope >= 0)
        lower = fall > max(-0.1 * length * slope, rounding) and new_size < size + 1
        if nearer or lower:
            return trial
    return None
