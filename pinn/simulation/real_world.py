"""One year of the real world, and variable annuities carried through it.

All policies meet the same Brownian paths, each at its own dates. A fund earns the stock's risk premium on its
share of the stock. The rate and the variance earn none, so they move as they do under the pricing measure.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import ndtri
from torch import Tensor

from closed_form import Setting
from closed_form.contracts.variable_annuity import in_net_liability
from closed_form.policies import Policies
from closed_form.pricing.annuity.rows import financial
from closed_form.pricing.annuity.schedule import SAME_DATE, Schedule
from closed_form.record import Array
from pinn.dynamics.markets import HullWhiteDynamics
from pinn.dynamics.policy import dynamics_of
from pinn.simulation.annuity_paths import Strategy, _Policies, growth_and_discount
from pinn.simulation.paths import walk

HORIZON = 1.0
#: The paths are known at the end of each of these. A policy's step takes the nearest.
DAYS = 240
# Of the stock, the rate and the variance.
MOTIONS = 3
STEPS_A_YEAR = 12
# Rows times scenarios. So many stay near the cache.
AT_ONCE = 2**15


class YearEnd(NamedTuple):
    """Each is [rows, scenarios]. Of a row that has matured, only `paid` counts."""

    #: The present value of the year's costs, less its fees for the riders.
    paid: Array
    #: The discount times the share in force.
    weight: Array
    fund: Array
    guarantee: Array
    rate_gap: Array
    #: 0 in a market where that is no state.
    variance: Array

    def take(self, index: NDArray[np.bool_]) -> "YearEnd":
        return YearEnd(*(part[index] for part in self))


def brownian_paths(scenarios: int, seed: int) -> Array:
    """[DAYS + 1, MOTIONS, scenarios]. The first motion drives the stock.

    Its end is stratified: in scenario n it lies in the n-th of as many slices of equal chance.
    """
    random = np.random.default_rng([seed, scenarios])
    paths = random.standard_normal((DAYS + 1, MOTIONS, scenarios), dtype=np.float32)
    paths[0] = 0.0
    np.cumsum(paths, axis=0, out=paths)
    paths *= (HORIZON / DAYS) ** 0.5
    ends = ndtri((np.arange(scenarios) + random.random(scenarios)) / scenarios) * HORIZON**0.5
    paths[:, 0] += np.linspace(0, 1, DAYS + 1)[:, None] * (ends - paths[-1, 0])
    return paths  # type: ignore[return-value]


def outlasts(rows: Policies) -> NDArray[np.bool_]:
    return rows.maturity > HORIZON + SAME_DATE


class RealWorld:
    """The setting's market has a `stock_drift`."""

    def __init__(self, setting: Setting, device: str):
        pricing, self.setting = financial(setting), setting
        self.dynamics: HullWhiteDynamics = dynamics_of(pricing.market, pricing.mortality)
        self.dynamics.to(device, torch.float64)
        self.steps_a_year = max(STEPS_A_YEAR, 1 / self.dynamics.longest_step)

    @torch.no_grad()
    def carried(
        self,
        rows: Policies,
        paths: Array,
        strategy_for: Callable[[Policies], Strategy | None] = lambda rows: None,
    ) -> YearEnd:
        """Along these `brownian_paths`."""
        steps, at_once = np.diff(self._schedule(rows).first), max(AT_ONCE // paths.shape[2], 1)
        found = np.empty((len(YearEnd._fields), steps.size, paths.shape[2]))
        for alike in (np.flatnonzero(steps == number) for number in np.unique(steps)):
            for block in np.array_split(alike, -(-alike.size // at_once)):
                own = rows.take(block)
                found[:, block] = self._block(own, paths, strategy_for(own))
        return YearEnd(*found)

    def _schedule(self, rows: Policies) -> Schedule:
        return Schedule(self.setting, rows, self.steps_a_year, nodes=2, until=HORIZON)

    def _block(self, rows: Policies, paths: Array, strategy: Strategy | None) -> Array:
        """The parts of a `YearEnd`, for rows with the same number of steps."""
        dynamics, schedule, like = (
            self.dynamics,
            self._schedule(rows),
            self.dynamics.mean_interest.coefficients,
        )
        ends = np.vstack([rows.time, schedule.end.reshape(rows.time.size, -1).T])
        at_ends = paths[np.round(ends / HORIZON * DAYS).astype(int), : len(dynamics.mixing[0])]
        times, increments = (
            like.new_tensor(ends)[..., None],
            like.new_tensor(at_ends).diff(dim=0).movedim(2, 1),
        )

        policies = _Policies(dynamics, schedule, increments[0, 0].contiguous(), strategy)
        start = dynamics.enter(policies.terms.replace(fund=torch.ones_like(policies.terms.fund)))
        for n, (here, there) in enumerate(pairwise(walk(dynamics, start, times, increments))):
            interest = -growth_and_discount(dynamics, here, there)[1].log()
            premium = self._premium(here.stock_share, there.time - here.time, interest)
            policies.step(n, (here, there.replace(fund=there.fund * premium.exp())))

        paid = (like.new_tensor(in_net_liability(rows).T)[..., None] * policies.legs).sum(0)
        variance = there.variance if "variance" in dynamics.states else torch.zeros_like(paid)
        parts = paid, policies.weight, policies.fund, policies.guarantee, there.rate_gap, variance
        return torch.stack(parts).cpu().numpy()

    def _premium(self, stock_share: Tensor, years: Tensor, interest: Tensor) -> Tensor:
        """On the log of the fund. But under Heston, `stock_share` is that of a stock with volatility 1."""
        market = self.setting.market
        assert market.stock_drift is not None
        return (
            stock_share / getattr(market, "stock_volatility", 1.0) * (market.stock_drift * years - interest)
        )
