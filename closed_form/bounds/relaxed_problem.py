"""The relaxed problem of Dupret and Motte, section 5, as both the grid and the network solve it.

The hazard may be any adapted process within `delta` of the table's, if expected deaths under the
real-world measure are the table's. With y the density of that measure against the pricing measure,
and Lambda the price of a death, a bound is u(0) - sum of Lambda x target, where

    u_t + L u - r u + income + best over the hazard of hazard x (death benefit + Lambda y - u) = 0.
"""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import NonNegativeFloat

from closed_form.bounds import NotApplicable
from closed_form.bounds.periods import Periods, periods
from closed_form.errors import InputError
from closed_form.markets import ConstantRate, HullWhite
from closed_form.pricing import price, why_no_formula
from closed_form.record import Array, Record
from closed_form.setting import Setting

__all__ = ["RelaxedProblem"]

# Survival below this is none, and a year of age that leaves no more alive has q = 1.
_NOBODY = 1e-10


class Freedom(Record):
    """How far the hazard may stray from the table's, and when expected survival must be the table's."""

    delta: NonNegativeFloat = 1.0
    constraints: Literal["yearly", "maturity"] = "yearly"


class RelaxedProblem(Freedom):
    """A setting, with `delta` and `constraints`: at each birthday ("yearly"), or only at "maturity"."""

    setting: Setting

    def __init__(self, /, **fields: Any) -> None:
        super().__init__(**fields)
        market = self.setting.market
        if not isinstance(market, ConstantRate | HullWhite):
            raise NotApplicable(f"relaxed bounds need market=constant_rate or hull_white, not {market.kind}")
        if reason := why_no_formula(self.setting):
            raise NotApplicable(f"relaxed bounds need a baseline price by formula, but {reason}")
        at_the_rate = isinstance(market, ConstantRate) and market.stock_drift == market.rate
        if market.stock_volatility == 0 and market.stock_drift is not None and not at_the_rate:
            raise InputError(
                "a stock with no volatility can only earn the short rate; "
                "set market.stock_drift=null, or raise market.stock_volatility"
            )

    @property
    def periods(self) -> Periods:
        """Those in which mortality is chosen: all before a year that nobody outlives. There may be none."""
        whole = periods(self.setting)
        ages = np.floor(self.setting.contract.age + (whole.edges[:-1] + whole.edges[1:]) / 2)
        closed = self.setting.mortality.survival(ages, 1) < _NOBODY
        if self.constraints == "yearly":
            closed |= whole.survival[1:] < _NOBODY
        count = int(np.argmax(np.append(closed, True)))
        return Periods(whole.edges[: count + 1], whole.hazards[:count])

    @property
    def horizon(self) -> float:
        """Where the problem ends. Before the maturity, u there is the baseline's price of the rest."""
        return float(self.periods.edges[-1])

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the bounds must be told."""
        if self.horizon == self.setting.contract.maturity:
            return ()
        age = np.floor(self.setting.contract.age + self.horizon + 1e-9)
        reason = f"Fewer than {_NOBODY:g} of the lives outlive"
        if self.setting.mortality.survival(age, 1) < _NOBODY:
            reason = "The table has q = 1 at"
        return (f"{reason} age {age:g}, so from that age on mortality is the baseline's.",)

    @property
    def baseline(self) -> float:
        return float(price(self.setting))

    @property
    def constraint(self) -> NDArray[np.int64]:
        """For each period, the number of the constraint (and multiplier) that counts its deaths."""
        numbers = np.arange(self.periods.hazards.size)
        return numbers if self.constraints == "yearly" else np.zeros_like(numbers)

    @property
    def targets(self) -> Array:
        """For each constraint, the share of the starting lives that must die. A 0 needs no multiplier."""
        return np.bincount(self.constraint, self.periods.deaths).astype(float)

    def period_of(self, time: ArrayLike) -> NDArray[np.int64]:
        """A birthday belongs to the period that it starts, and the horizon to the last."""
        return np.searchsorted(self.periods.edges[1:-1], np.asarray(time), side="right")

    def _leeway(self, time: ArrayLike) -> Array:
        """`delta`, but 0 where a constraint allows no deaths at all, and after the horizon."""
        leeway = np.append(np.where(self.targets > 0, self.delta, 0.0)[self.constraint], 0.0)
        return leeway[np.searchsorted(self.periods.edges[1:], np.asarray(time), side="right")]

    def hazard_range(self, time: ArrayLike) -> tuple[Array, Array]:
        """The lowest and highest hazard allowed at `time`, eq. (5.5). Both jump at birthdays."""
        contract = self.setting.contract
        time = np.minimum(time, contract.maturity - 1e-10)
        table, leeway = self.setting.mortality.hazard(contract.age + time), self._leeway(time)
        return np.maximum(table - leeway, 0), table + leeway

    def cumulative_hazard_range(self, time: ArrayLike) -> tuple[Array, Array]:
        """The integrals of `hazard_range` from 0, interpolated on a fine grid."""
        times = periods(self.setting).times(1024)
        lowest, _, highest = (np.append(0.0, np.cumsum(steps)) for steps in self.step_hazards(times))
        return np.interp(np.asarray(time), times, lowest), np.interp(np.asarray(time), times, highest)

    def step_hazards(self, times: Array) -> tuple[Array, Array, Array]:
        """The lowest, the table's and the highest hazard, each integrated between consecutive `times`.

        `times` must hold every edge that they span. The lowest is off, to second order, only in a step
        in which the table's hazard crosses `delta`.
        """
        cumulative = self.setting.mortality.cumulative_hazard(self.setting.contract.age + times)
        table = np.maximum(np.diff(cumulative), 0)
        leeway = self._leeway((times[:-1] + times[1:]) / 2) * np.diff(times)
        return np.maximum(table - leeway, 0), table, table + leeway

    def price_of_risk(self, short_rate: ArrayLike) -> Array:
        """theta in dy / y = theta dW, where W drives the stock under the pricing measure."""
        market = self.setting.market
        assert isinstance(market, ConstantRate | HullWhite)
        if market.stock_drift is None or market.stock_volatility == 0:
            return np.zeros(np.shape(short_rate))
        return (market.stock_drift - np.asarray(short_rate, dtype=float)) / market.stock_volatility
