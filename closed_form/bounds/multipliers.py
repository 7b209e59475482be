"""The multipliers of the relaxed problem on one lattice, by Newton's method on the smoothed dual.

Any multipliers give an outer bound and any policy that meets the table gives an inner one. The
smoothing is narrowed until the two agree, as in an interior-point method.
"""

from dataclasses import dataclass

import numpy as np

from closed_form.bounds.lattice import Lattice, dual_hessian, sweep_back, sweep_forward
from closed_form.record import Array

NARROWING = 4.0  # of the smoothing, from one stage to the next
ROUGH_MISMATCH = 1e-2  # share of a constraint's deaths; good enough to go on to the next stage
FINAL_MISMATCH = 1e-6


@dataclass(frozen=True)
class Optimum:
    """The best policy found on one lattice. Values are differences from the baseline's price."""

    outer: float
    gap: float  # outer less inner value, in size
    mismatch: float  # the largest miss of a constraint, as a share of its deaths
    converged: bool
    multipliers: Array  # (constraints,)
    width: float  # the smoothing at which the search ended
    dying: Array  # (steps, nodes) chance of death
    real_deaths: Array  # (steps,)
    neutral_deaths: Array  # (steps,)


def optimise(
    lattice: Lattice,
    baseline: Array,
    side: float,
    multipliers: Array,
    width: float | None,
    *,
    tolerance: float,
    max_iterations: int,
) -> Optimum:
    """Search from `multipliers` and `width` until the gap is `tolerance` x the bound's distance.

    `baseline` is the table's own chance of dying in each step. Its deaths are the targets and its
    price is the origin of all values, so the errors that every policy shares drop out.
    """
    dying, bend, alive = (np.empty_like(lattice.density) for _ in range(3))
    dying[:] = baseline[:, None]
    origin, deaths, _ = sweep_forward(lattice, dying, alive)
    targets = np.bincount(lattice.constraint, deaths)
    free = np.bincount(lattice.constraint, lattice.most - lattice.fewest) > 0
    noise = 1e-12 * abs(origin) + 1e-300
    if width is None:
        width = 0.1 * _typical_amount(lattice)

    def dual(multipliers: Array, width: float) -> float:
        value = sweep_back(lattice, side, multipliers, width, dying, bend)
        return float(side * (value - origin - multipliers @ targets))

    value, centre = dual(multipliers, width), None
    for _ in range(max_iterations):
        price, real, neutral = sweep_forward(lattice, dying, alive)
        excess = np.bincount(lattice.constraint, real) - targets
        mismatch = np.max(np.abs(excess[free]) / targets[free], initial=0.0)
        inner = side * (price - origin + multipliers @ excess)
        if mismatch < ROUGH_MISMATCH:
            outer = dual(multipliers, 0.0)
            if outer - inner > tolerance * outer + 100 * noise:
                # The optimum moves nearly in step with the width, so aim ahead of it.
                ahead = multipliers if centre is None else multipliers + (multipliers - centre) / NARROWING
                centre, width = multipliers, width / NARROWING
                multipliers = min((centre, ahead), key=lambda trial: dual(trial, width))
                value = dual(multipliers, width)
                continue
            dual(multipliers, width)
            if mismatch < FINAL_MISMATCH:
                gap = max(outer - inner, 0.0)
                return Optimum(side * outer, gap, mismatch, True, multipliers, width, dying, real, neutral)
        step = np.zeros_like(multipliers)
        hessian = dual_hessian(lattice, dying, bend, alive)
        step[free] = -side * _solve(hessian[np.ix_(free, free)], excess[free])
        slope = side * (step @ excess)
        length = 1.0
        for _ in range(60):
            trial = dual(multipliers + length * step, width)
            if trial <= value + 0.1 * length * slope + noise:
                break
            length *= 0.3
        multipliers, value = multipliers + length * step, trial
    price, real, neutral = sweep_forward(lattice, dying, alive)
    outer = dual(multipliers, 0.0)
    # The last policy misses the table, so only the baseline is known to be an inner value.
    return Optimum(side * outer, outer, mismatch, False, multipliers, width, dying, real, neutral)


def _solve(hessian: Array, gradient: Array) -> Array:
    """Newton's step, scaled first because yearly deaths span many orders of magnitude."""
    scale = 1.0 / np.sqrt(np.maximum(np.diag(hessian), 1e-200))
    scaled = hessian * scale * scale[:, None] + 1e-12 * np.eye(scale.size)
    return np.asarray(scale * np.linalg.solve(scaled, scale * gradient))


def _typical_amount(lattice: Lattice) -> float:
    """The size of what a death gains or forfeits."""
    middle = lattice.origin
    lump_sum = lattice.death_benefit[0, middle] + lattice.maturity_value[middle]
    return float(lump_sum + 2 * np.abs(lattice.half_income[:, middle]).sum()) or 1.0
