"""The relaxed problem's dual on one lattice: the best mortality once survivors are charged for."""

from dataclasses import dataclass

import numpy as np

from closed_form.bounds.lattice import dual_hessian, sweep_back, sweep_forward
from closed_form.bounds.relaxed_grid import Grid
from closed_form.record import Array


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


class Dual:
    """Targets and prices are measured from the table's own policy, so errors that all share drop out."""

    def __init__(self, grid: Grid, side: float):
        self.lattice, self.side = grid.lattice, side
        self.dying, self.bend, self.alive = (np.empty_like(grid.lattice.density) for _ in range(3))
        self.in_arrays: Policy | None = None
        self.last_steps = np.flatnonzero(np.diff(grid.lattice.constraint, append=-1))
        self.dying[:] = -np.expm1(-grid.hazards[1])[:, None]
        self.table = self._follow(np.zeros(self.last_steps.size), 0.0, 0.0)
        lowest, table, highest = (np.bincount(grid.lattice.constraint, steps) for steps in grid.hazards)
        self.free = highest - lowest > 1e-11 * table
        # A little beyond the hazards that can be reached, to leave room for rounding.
        self.limits = np.maximum(lowest - (table - lowest) / 100, 0), highest + (highest - table) / 100

    def _follow(self, charges: Array, width: float, objective: float) -> Policy:
        price, by_step, real, neutral = sweep_forward(self.lattice, self.dying, self.alive)
        deaths = np.bincount(self.lattice.constraint, by_step).astype(float)
        return Policy(charges, width, objective, price, deaths, real[self.last_steps], real, neutral)

    def respond(self, charges: Array, width: float) -> Policy:
        self.in_arrays = policy = self._follow(charges, width, self._objective(charges, width))
        return policy

    def recall(self, policy: Policy) -> None:
        """Make `dying`, `bend` and `alive` this policy's again. They are too large to keep for each."""
        if self.in_arrays is not policy:
            self.respond(policy.charges, policy.width)

    def _objective(self, charges: Array, width: float) -> float:
        self.in_arrays = None
        best = sweep_back(self.lattice, self.side, charges, width, self.dying, self.bend)
        return self.side * float(best - self.table.price + charges @ self.table.left)

    def _margins(self, policy: Policy) -> Array:
        lowest, highest = self.limits
        return np.maximum([policy.hazards - lowest, highest - policy.hazards], 1e-300)[:, self.free]

    def miss(self, policy: Policy) -> Array:
        """The log odds of each hazard between its limits, less the table's. No multiplier saturates it."""
        below, above = np.log(self._margins(policy)) - np.log(self._margins(self.table))
        rounding = np.isclose(policy.hazards, self.table.hazards, rtol=1e-12, atol=0)[self.free]
        return np.where(rounding, 0.0, below - above)

    def slopes(self, policy: Policy) -> Array:
        """Of the miss in the free charges."""
        self.recall(policy)
        left = -self.side * dual_hessian(self.lattice, self.dying, self.bend, self.alive)
        hazards = -np.diff(left / policy.left[:, None], axis=0, prepend=0.0)
        return hazards[np.ix_(self.free, self.free)] * (1 / self._margins(policy)).sum(axis=0)[:, None]

    def newton_step(self, policy: Policy, slopes: Array) -> Array:
        step = np.zeros_like(policy.charges)
        if np.isfinite(slopes).all():
            scale = np.abs(slopes).max(axis=0) + 1e-300
            step[self.free] = -np.linalg.lstsq(slopes / scale, self.miss(policy), rcond=1e-14)[0] / scale
        return step

    def values(self, policy: Policy) -> tuple[float, float]:
        """Side x the inner and the outer value."""
        inner = policy.price - self.table.price + policy.charges @ (self.table.left - policy.left)
        return self.side * float(inner), self._objective(policy.charges, 0.0)
