"""From a setting and the ranges under `domain` to the one cell of a network. Nothing here needs torch."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from closed_form import InputError, Setting
from closed_form.basis.select_table import SelectTable
from closed_form.contracts.variable_annuity import (
    BEHAVIOURS,
    DATES_A_YEAR,
    NO_WITHDRAWAL,
    SWITCHES,
    WITH_RATCHET,
)
from closed_form.limits import is_insisted, per_cent
from closed_form.markets import HestonHullWhite
from closed_form.policies import LONGEST, column_faults
from closed_form.pricing.annuity.rows import LAST_AGE_OF_A_LAW, annuity_rows, contract_of
from closed_form.pricing.gaussian import expected_rate
from pinn.problems.ranges import Range, check_usual, checked_range, warn_if_outside
from pinn.problems.variable_annuity.cells import COORDINATES, PLAIN, Cell, evenly

#: Their ranges are in multiples of the guarantee. Beyond these, a range looks like per cents or amounts.
AMOUNTS = {"fund": 20.0, "withdrawal": 2.0}
STATES = ("short_rate", "rate_gap", "variance")
RANGEABLE = (*PLAIN, *AMOUNTS, *STATES, "stock_share", "bond_maturity")
YEARS = ("time", "age", "maturity", "duration", "bond_maturity")
# Even a rate with no noise has a range, from which the network learns rho.
GAP_WITHOUT_NOISE, GAP_WITH_NOISE = 0.01, 0.02


class Ranges:
    """`ranges` maps a term or a state to [low, high]. A term without one is fixed at the contract's value."""

    def __init__(self, setting: Setting, ranges: Mapping[str, Any]):
        self.setting, self.contract = setting, contract_of(setting)
        given = {name: self._checked(name, span) for name, span in ranges.items() if span is not None}
        #: The ranges that make no input of the network, each with the reason.
        self.idle = {name: why for name, why in self._idle(given).items() if name in given}
        self.given = {name: span for name, span in given.items() if name not in self.idle}

    def cell(self) -> Cell:
        """It warns of whatever the network will not price, although the keys seem to ask for it."""
        spans = {name: self._span(name) for name in (*PLAIN, *AMOUNTS)}
        if spans["withdrawal"][1] > 0 and spans["lifetime_withdrawal"][1] > 0:
            raise InputError(
                "withdrawal and lifetime_withdrawal contradict each other; "
                "set one to 0 under contract and to null under domain"
            )
        if self.contract.behaviour == "optimal_withdrawal":
            if spans["withdrawal"][1] == 0:
                raise InputError(NO_WITHDRAWAL)
            if spans["ratchet"][1] > 0:
                raise InputError(WITH_RATCHET)
        if (self.contract.rider_fee or 0.0) > spans["fee"][1]:
            raise InputError("contract.rider_fee: must not be above the fee, of which it is a part")
        spans |= {"volatility": self._volatility(), "duration": self._duration()}
        spans["choice"] = (BEHAVIOURS.index(self.contract.behaviour),) * 2
        spans |= self._term(spans) | self._states()
        spans["bond_maturity"] = self._bonds_beyond(spans["maturity"])
        for name, span in self.given.items():
            if (value := getattr(self.contract, name, None)) is not None:
                warn_if_outside(name, value, self._unit(name), span)
        return Cell(0, 1.0, {name: evenly(name, *spans[name]) for name in COORDINATES})

    def _checked(self, name: str, given: Any) -> Range:
        limits = (0.0, LONGEST) if name in YEARS else (-math.inf, math.inf)
        span = checked_range(name, given, RANGEABLE, *limits)
        check_usual(self.contract, name, span)
        for broken, why in column_faults(self.contract, {name: np.array(span)}, usual=False):
            if broken.any():
                raise InputError(f"domain.{name}: {why}")
        if span[1] > AMOUNTS.get(name, math.inf) and not is_insisted(name):
            raise InputError(
                f"domain.{name}: {per_cent(name, f'over {AMOUNTS[name]:g} times the guarantee')}"
            )
        if name in SWITCHES and span != (0, 1):
            raise InputError(f"domain.{name}: the range of a switch is [0, 1], for both off and on")
        if name == "dates_a_year" and not set(span) <= set(DATES_A_YEAR):
            raise InputError("domain.dates_a_year: each end must be 1, 2, 4 or 12")
        return span

    def _idle(self, given: Mapping[str, Range]) -> dict[str, str]:
        idle = {}
        if not isinstance(self.setting.market, HestonHullWhite):
            idle["variance"] = "no price in this market depends on that state"
        if "rate_gap" in given:
            idle["short_rate"] = "domain.rate_gap takes its place; add domain.rate_gap=null"
        if "volatility" in given:
            idle["stock_share"] = "domain.volatility takes its place; add domain.volatility=null"
        if not self._goes_by_policy_year:
            idle["duration"] = "nothing goes by policy year"
        return self.contract.idle_terms(given) | idle

    @property
    def _goes_by_policy_year(self) -> bool:
        lists = self.contract.lapse_table, self.contract.surrender_charges, self.contract.mortality_factor
        return isinstance(self.setting.mortality, SelectTable) or max(map(len, lists)) > 1

    def _unit(self, name: str) -> float:
        return self.contract.guarantee if name in AMOUNTS else 1.0

    def _span(self, name: str) -> Range:
        """A term's range; for a fixed term, its value twice. One that is left open counts as 0."""
        value = float(getattr(self.contract, name, None) or 0.0) / self._unit(name)
        return self.given.get(name, (value, value))

    def _volatility(self) -> Range:
        if "volatility" in self.given:
            return self.given["volatility"]
        low, high = annuity_rows(self.setting, {"stock_share": self._span("stock_share")}).volatility
        return float(low), float(high)

    def _duration(self) -> Range:
        if not self._goes_by_policy_year:  # No value depends on it, so it should cost no row its price.
            return 0.0, max(self._span("age")[0], self.contract.duration)
        if "duration" not in self.given:
            warnings.warn(
                f"the rates go by policy year, and only a duration of {self.contract.duration:g} will be "
                "priced; for policies in force, add a range such as 'domain.duration=[0,10]'",
                stacklevel=3,
            )
        return self._span("duration")

    def _term(self, spans: Mapping[str, Range]) -> dict[str, Range]:
        """The maturity, and the age that is reached then."""
        (youngest, oldest), (shortest, longest) = spans["age"], spans["maturity"]
        ends = self._table_ends(spans["age"], spans["duration"])
        if longest:
            end = min(max(ends), LONGEST)
            last_age = youngest + shortest, min(oldest + longest, end)
        elif spans["lifetime_withdrawal"][1] > 0:
            for_life = np.nan_to_num(ends, posinf=LAST_AGE_OF_A_LAW)
            last_age = float(for_life.min()), (end := float(for_life.max()))
            shortest, longest = max(last_age[0] - oldest, 0.0), end - youngest
        else:
            raise InputError(
                "give contract.maturity or domain.maturity, as only a lifetime_withdrawal needs none; "
                "or start from experiment=ratchet, withdrawal or lifetime_withdrawal"
            )
        # A policy matures after the time at which it is valued.
        if (shortest := max(shortest, spans["time"][0])) > longest or spans["time"][0] == longest:
            raise InputError(f"domain.time: must start before the latest maturity, {longest:g}")
        if oldest >= end or oldest + shortest > end + 1e-9:
            raise InputError(
                f"at age {oldest:g} no maturity comes before age {end:g}, where the mortality basis ends; "
                "lower the age or the maturity, under domain or contract"
            )
        if spans["maturity"][1] + oldest > end + 1e-9:
            warnings.warn(
                f"the mortality basis ends at age {end:g}, so no policy that runs past it will be priced",
                stacklevel=3,
            )
        return {"maturity": (shortest, min(longest, end - youngest)), "last_age": last_age}

    def _table_ends(self, age: Range, duration: Range) -> list[float]:
        """The last age of each life table that a policy may use."""
        mortality = self.setting.mortality
        if not isinstance(mortality, SelectTable):
            if age[0] < (first := mortality.ages[0]):
                key = "domain.age" if "age" in self.given else "contract.age"
                raise InputError(f"{key}: {age[0]:g} is below the life table's first age, {first:g}")
            return [float(mortality.ages[1])]
        at_issue = range(max(int(age[0] - duration[1]), 0), int(age[1] - duration[0]) + 1)
        ends = [float(table.ages[1]) for table in map(mortality.at_issue, at_issue) if table]
        ages = f"the ages at issue, {at_issue.start} to {at_issue.stop - 1}"
        if not ends:
            raise InputError(f"mortality.select: the table has no rates for {ages}")
        if len(ends) < len(at_issue):
            warnings.warn(f"the select table lacks some of {ages}; those will not be priced", stacklevel=4)
        return ends

    def _states(self) -> dict[str, Range]:
        """A range grows to hold the expected state, so that a row which gives none is always priced."""
        market = self.setting.market
        gap = GAP_WITH_NOISE if getattr(market, "rate_volatility", 0.0) else GAP_WITHOUT_NOISE
        gaps = self.given.get("rate_gap", (-gap, gap))
        if "short_rate" in self.given:
            (low, high), mean = (
                self.given["short_rate"],
                expected_rate(market, np.linspace(*self._span("time"), 241)),
            )
            gaps = low - float(mean.max()), high - float(mean.min())
        spans = {"rate_gap": [0.0, *gaps], "variance": [0.0]}
        if isinstance(market, HestonHullWhite):
            # By default the stock's volatility may be half its long-run level away from that.
            level = market.variance_level
            around = self.given.get("variance", (level * 0.5**2, level * 1.5**2))
            spans["variance"] = [market.variance, *around, *[level] * ("time" in self.given)]
        return {name: (min(values), max(values)) for name, values in spans.items()}

    def _bonds_beyond(self, maturity: Range) -> Range:
        """The years by which the bonds outlast the contract. With no bonds they count as 0."""
        (first, last), share = self._span("bond_maturity"), self._span("bond_share")
        if not last or share == (0, 0):
            return 0.0, 0.0
        if last < maturity[0]:
            raise InputError(f"bond_maturity: must not come before the earliest maturity, {maturity[0]:g}")
        may_be_0 = share[0] <= 0 <= share[1] or self.contract.bond_maturity is None
        return 0.0 if may_be_0 else max(first - maturity[1], 0.0), last - maturity[0]
