"""The multipliers of the relaxed problem on one lattice, by Newton's method on the smoothed dual.

Any multipliers give an outer bound and any policy that meets the table gives an inner one. The
smoothing is narrowed until the two agree, as in an interior-point method.
"""

from dataclasses import dataclass

import numpy as np

from closed_form.bounds.lattice import dual_hessian, sweep_back, sweep_forward
from closed_form.bounds.relaxed_grid import Grid
from closed_form.record import Array

NARROWING = 4.0  # of the smoothing, from one stage to the next
ROUGH_MISS = 2e-2  # good enough to go on to the next stage
FINAL_MISS = 1e-6
PATIENCE = 40  # Newton steps at one smoothing, before a wider one is tried


@dataclass(frozen=True)
class Policy:
    """The best response to some charges on survivors under some smoothing, and what comes of it."""

    charges: Array  # (constraints,)
    width: float
    objective: float  # the smoothed dual, which the best charges minimise
    price: float
    deaths: Array  # (constraints,) in the real world
    left: Array  # (constraints,) real-world survivors when the constraint falls due
    real_survival: Array  # (steps,)
    neutral_survival: Array  # (steps,)

    @property
    def multipliers(self) -> Array:
        """The price of a death: the charges that it escapes."""
        return np.cumsum(self.charges[::-1])[::-1]

    @property
    def hazards(self) -> Array:
        return np.log1p(self.deaths / self.left)


@dataclass(frozen=True)
class Optimum:
    policy: Policy
    dying: Array  # (steps, nodes) the policy's chance of death
    outer: float  # the bound less the baseline's price
    gap: float  # between the outer and the inner value
    mismatch: float  # the largest miss of the table's deaths, as a share of them
    converged: bool


class _Dual:
    """Targets and prices are measured from the table's own policy, so errors that all share drop out."""

    def __init__(self, grid: Grid, side: float):
        self.lattice, self.side = grid.lattice, side
        self.dying, self.bend, self.alive = (np.empty_like(grid.lattice.density) for _ in range(3))
        self.last_steps = np.flatnonzero(np.diff(grid.lattice.constraint, append=-1))
        self.dying[:] = -np.expm1(-grid.hazards[1])[:, None]
        self.table = self._follow(np.zeros(self.last_steps.size), 0.0, 0.0)
        lowest, table, highest = (np.bincount(grid.lattice.constraint, steps) for steps in grid.hazards)
        self.free = highest - lowest > 1e-11 * table
        # A little beyond the hazards that can be reached, to leave room for rounding.
        self.limits = np.maximum(lowest - (table - lowest) / 100, 0), highest + (highest - table) / 100

    def _follow(self, charges: Array, width: float, objective: float) -> Policy:
        price, deaths, real, neutral = sweep_forward(self.lattice, self.dying, self.alive)
        deaths = np.bincount(self.lattice.constraint, deaths)
        return Policy(charges, width, objective, price, deaths, real[self.last_steps], real, neutral)

    def respond(self, charges: Array, width: float) -> Policy:
        return self._follow(charges, width, self._objective(charges, width))

    def _objective(self, charges: Array, width: float) -> float:
        best = sweep_back(self.lattice, self.side, charges, width, self.dying, self.bend)
        return self.side * (best - self.table.price + charges @ self.table.left)

    def _margins(self, policy: Policy) -> Array:
        lowest, highest = self.limits
        return np.maximum([policy.hazards - lowest, highest - policy.hazards], 1e-300)[:, self.free]

    def miss(self, policy: Policy) -> Array:
        """The log odds of each hazard between its limits, less the table's. No multiplier saturates it."""
        below, above = np.log(self._margins(policy)) - np.log(self._margins(self.table))
        rounding = np.isclose(policy.hazards, self.table.hazards, rtol=1e-12, atol=0)[self.free]
        return np.where(rounding, 0.0, below - above)

    def newton_step(self, policy: Policy) -> Array:
        """For the policy that was last followed."""
        left = -self.side * dual_hessian(self.lattice, self.dying, self.bend, self.alive)
        hazards = -np.diff(left / policy.left[:, None], axis=0, prepend=0.0)
        slopes = hazards[np.ix_(self.free, self.free)] * (1 / self._margins(policy)).sum(axis=0)[:, None]
        step = np.zeros_like(policy.charges)
        if np.isfinite(slopes).all():
            scale = np.abs(slopes).max(axis=0) + 1e-300
            step[self.free] = -np.linalg.lstsq(slopes / scale, self.miss(policy), rcond=1e-14)[0] / scale
        return step

    def values(self, policy: Policy) -> tuple[float, float]:
        """Side x the inner and the outer value. This overwrites the policy that was last followed."""
        inner = policy.price - self.table.price + policy.charges @ (self.table.left - policy.left)
        return self.side * inner, self._objective(policy.charges, 0.0)


@np.errstate(over="ignore", invalid="ignore", divide="ignore")  # a wild trial step is simply not taken
def optimise(
    grid: Grid, side: float, start: Policy | None, *, tolerance: float, max_iterations: int
) -> Optimum:
    """Search until the gap is `tolerance` x the bound's distance from the baseline."""
    dual = _Dual(grid, side)
    if start is None:
        policy = dual.respond(dual.table.charges, grid.typical_amount)
    else:
        policy = dual.respond(start.charges, NARROWING * start.width)
    centre, tries, narrowing, converged = None, 0, NARROWING, False
    for iteration in range(max_iterations):
        miss, tries = dual.miss(policy), tries + 1
        if np.all(np.abs(miss) < ROUGH_MISS):
            inner, outer = dual.values(policy)
            # Where next to nobody is paid, the last digits are slow to come, and are worth little.
            slack = 1 if iteration < 2 * PATIENCE else 50
            if outer - inner > slack * (tolerance * outer + 1e-10 * grid.typical_amount):
                policy, centre, tries = _narrow(dual, policy, centre, narrowing), policy, 0
                continue
            policy = dual.respond(policy.charges, policy.width)
            rounding = 1e-14 * grid.typical_amount / policy.width
            if converged := bool(np.all(np.abs(miss) < FINAL_MISS + rounding)):
                break
        better = _line_search(dual, policy, dual.newton_step(policy))
        if better is not None and (tries < PATIENCE or _size(dual, better) < 0.9 * np.linalg.norm(miss)):
            policy = better
        elif centre is None:
            policy, tries = dual.respond((better or policy).charges, NARROWING * policy.width), 0
        else:
            narrowing = max(np.sqrt(narrowing), 1.05)
            policy, tries = _narrow(dual, centre, None, narrowing), 0
    dying = dual.dying.copy()
    inner, outer = dual.values(policy)
    mismatch = np.max(np.abs(policy.deaths[dual.free] / dual.table.deaths[dual.free] - 1), initial=0.0)
    # If the policy misses the table, only the baseline is known to be an inner value.
    gap = max(outer - inner, 0.0) if converged else outer
    return Optimum(policy, dying, side * outer, gap, float(mismatch), converged)


def _size(dual: _Dual, policy: Policy) -> float:
    return float(np.linalg.norm(dual.miss(policy)))


def _narrow(dual: _Dual, policy: Policy, earlier: Policy | None, narrowing: float) -> Policy:
    """The optimum moves nearly in step with the width, so aim ahead of it if that is better."""
    width = policy.width / narrowing
    if earlier is not None:
        share = (policy.width - width) / (earlier.width - policy.width)
        ahead = policy.charges + share * (policy.charges - earlier.charges)
        staying = _size(dual, dual.respond(policy.charges, width))
        if _size(dual, trial := dual.respond(ahead, width)) < staying:
            return trial
    return dual.respond(policy.charges, width)


def _line_search(dual: _Dual, policy: Policy, step: Array) -> Policy | None:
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
