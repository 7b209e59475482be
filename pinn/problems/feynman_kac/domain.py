"""The family of policies that one network prices."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from closed_form.errors import InputError
from closed_form.markets import STATES
from closed_form.policies import LONGEST
from pinn.calculus.ito import Number
from pinn.dynamics.life_tables import oldest_age
from pinn.dynamics.point import Point
from pinn.dynamics.policy import NO_CAP, Policy
from pinn.problems.ranges import Range, check_usual, checked_range, warn_if_outside

LOWEST = {"fund": 1e-4, "cap": 1.0, "surrender_charge": 0.0, "variance": 0.0} | dict.fromkeys(
    ("maturity", "bond_maturity", "age", "income", "lapse_rate"), 0.0
)
HIGHEST = {"fund": 1e4, "surrender_charge": 1.0, "maturity": LONGEST, "bond_maturity": LONGEST}
DEFAULT_FUND = (0.4, 2.5)


class Limit(NamedTuple):
    """A row is priced if `low <= value <= high`. `why` is the row's status if not."""

    value: Tensor
    low: Number
    high: Number
    why: str

    def holds(self) -> Tensor:
        # The slack forgives the rounding of a value that was written to a file in single precision.
        slack = 1e-7 * self.value.abs() + 1e-9
        return (self.value >= self.low - slack) & (self.value <= self.high + slack)


class Domain:
    """`ranges` maps a term or a state to [low, high]. A term without one is fixed at the contract's value.

    A state's range is given for its column (`short_rate`) or for its gap to its mean (`rate_gap`). A column's
    range grows to hold that mean, so that a row which leaves the column out is always priced.
    """

    def __init__(self, policy: Policy, ranges: Mapping[str, Any]):
        self.policy, dynamics = policy, policy.dynamics
        #: The terms that may have a range.
        self.rangeable = {
            n: term for n, term in policy.contract.TERMS.items() if n not in ("guarantee", "time")
        }
        known = {*self.rangeable, *STATES, *dynamics.states, *dynamics.column_of}
        self.given = {
            name: checked_range(name, span, known, LOWEST.get(name, -math.inf), HIGHEST.get(name, math.inf))
            for name, span in ranges.items()
            if span is not None
        }
        for name in self.given:
            check_usual(policy.contract, name, self.given[name])
        unused = {
            "mortality_bond_share": not policy.has_mortality_bond,
            "income": not policy.pays("while_alive"),
        }
        self.terms = {
            name: self.given[name] for name in self.rangeable if name in self.given and not unused.get(name)
        }
        self.terms.setdefault("fund", DEFAULT_FUND)
        self.oldest = oldest_age(policy.mortality)
        self._check_terms()
        self.states: dict[str, Range] = {}
        self.columns: dict[str, Range] = {}
        for state in dynamics.states:
            column = dynamics.column_of.get(state, state)
            if state == "fund":
                continue
            if column in self.given and not (column != state and state in self.given):
                self.columns[column] = self._with_mean(column, self.given[column])
            elif span := self.given.get(state, dynamics.ranges.get(state)):
                self.states[state] = span
            else:
                raise InputError(f"domain.{column}: the state {column} needs a range, [low, high]")

    def idle_ranges(self) -> dict[str, str]:
        """The ranges that were given and make no input of the network, each with the reason."""
        gap_of = {column: gap for gap, column in self.policy.dynamics.column_of.items() if gap in self.given}
        idle = {}
        for name in self.given.keys() - {*self.terms, *self.columns, *self.states}:
            if name in self.rangeable:
                idle[name] = "the contract and the market have no such term"
            elif gap_of.get(name) in self.states:
                idle[name] = f"domain.{gap_of[name]} takes its place; add domain.{gap_of[name]}=null"
            else:
                idle[name] = "no price in this market depends on that state"
        return idle

    def span(self, term: str) -> Range:
        """A term's range; for a fixed term, its value twice."""
        return self.terms.get(term) or (getattr(self.policy.contract, term),) * 2

    @property
    def longest(self) -> float:
        """The latest maturity."""
        bonds = self.span("bond_maturity")[1] or math.inf
        return min(self.span("maturity")[1], bonds, self.oldest - self.span("age")[0])

    def _check_terms(self) -> None:
        (youngest, _), first = self.span("age"), self.policy.mortality.ages[0]
        if youngest < first:
            raise InputError(f"domain.age: {youngest:g} is below the life table's first age, {first:g}")
        if self.longest < self.span("maturity")[0] or self.longest <= 0:
            raise InputError(
                f"the domain is empty: no maturity comes before both bond_maturity and age {self.oldest:g}, "
                "where the mortality basis ends"
            )

    def warn_of_defaults(self) -> None:
        contract = self.policy.contract
        for name, span in self.terms.items():
            if (value := getattr(contract, name)) is not None:
                warn_if_outside(name, value, contract.guarantee if self.unit(name) else 1.0, span)

    def _with_mean(self, column: str, span: Range) -> Range:
        time, age = np.meshgrid(np.linspace(0, self.longest, 241), np.linspace(*self.span("age"), 9))
        rows = self.policy.rows({"time": time, "age": np.minimum(age, self.oldest - time)})
        mean = getattr(rows, column, span)
        return min(span[0], float(np.min(mean))), max(span[1], float(np.max(mean)))

    def unit(self, name: str) -> str:
        """An amount of money has its range in multiples of another: " times the guarantee"."""
        term = self.rangeable.get(name)
        return f" times {term.multiple_of}" if term and term.multiple_of else ""

    def relative(self, point: Point, name: str) -> Number:
        """A term as its range states it."""
        if name == "fund":
            return point.fund / point.guarantee
        if self.unit(name):
            return self.policy.contract.guarantee_growth(point, point.time) / point.guarantee * point[name]
        return point[name]

    def fixed(self, point: Point, name: str) -> Number:
        """The one value of a term that has no range, in the units of `relative`."""
        contract = self.policy.contract
        value = getattr(contract, name)
        if value is None:
            return NO_CAP if name == "cap" else point[self.rangeable[name].follows]
        return value / contract.guarantee if self.unit(name) else value

    def limits(self, point: Point) -> Iterator[Limit]:
        """All that a valid row must meet to lie in the domain."""
        for name in self.rangeable:
            value, unit = self.relative(point, name), self.unit(name)
            if name in self.terms:
                low, high = self.terms[name]
                why = f"{name} is outside the trained range [{low:g}, {high:g}]{unit}"
                yield Limit(value, low, high, why)
            elif name == "cap" and self.policy.contract.cap is None:
                why = "cap is given, but the model was trained without one; train with domain.cap"
                yield Limit(point.cap / point.guarantee, NO_CAP, math.inf, why)
            elif name != "income" or self.policy.pays("while_alive"):
                fixed = self.fixed(point, name)
                if name == "bond_maturity":
                    no_bonds = (point.bond_share == 0) & (point.mortality_bond_share == 0)
                    value = torch.where(no_bonds, fixed, value)
                held = self.rangeable[name].follows if isinstance(fixed, Tensor) else f"{fixed:g}"
                why = f"{name} is fixed at {held}{unit} in this model; train with domain.{name} to vary it"
                yield Limit(value, fixed, fixed, why)
        why = f"age + maturity is past {self.oldest:g}, the last age that the model was trained on"
        # As a distance, so that no slack reaches into a year in which everybody dies at once.
        yield Limit(point.age + point.maturity - self.oldest, -math.inf, 0.0, why)
        for name, (low, high) in (self.columns | self.states).items():
            column = self.policy.dynamics.column_of.get(name, name)
            why = f"{column} is outside the trained range [{low:g}, {high:g}]"
            yield Limit(point[name], low, high, why + " about its expected value" * (column != name))
