"""The variable annuity that insurers sell: an account that is paid on every exit, plus riders."""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import reduce
from itertools import pairwise
from operator import and_
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, field_validator

from closed_form.contracts.contract import Contract
from closed_form.contracts.terms import Term
from closed_form.limits import Charge, Usual, Volatility
from closed_form.record import Array

LEGS = ("death_cost", "maturity_cost", "withdrawal_cost", "fee_income", "surrender_income")
DEATH, MATURITY, WITHDRAWAL, FEE, SURRENDER = range(len(LEGS))
#: What each leg adds to the fund to make the price.
IN_PRICE = np.array([1.0, 1.0, 1.0, -1.0, -1.0])
DATES_A_YEAR = (1, 2, 4, 12)
BEHAVIOURS = ("static", "optimal_surrender", "optimal_withdrawal")
#: Completed rows hold their contract's behaviour as one of these numbers, in the column `choice`.
STATIC, OPTIMAL_SURRENDER, OPTIMAL_WITHDRAWAL = range(len(BEHAVIOURS))
SWITCHES = ("death_guarantee", "maturity_guarantee", "ratchet")
WITH_DATES = "a variable_annuity has dates and policy years; use `pinn value` or `pinn price`"
NO_WITHDRAWAL = "behaviour=optimal_withdrawal needs a withdrawal above 0; a lifetime_withdrawal is not one"
WITH_RATCHET = "behaviour=optimal_withdrawal cannot be valued with a ratchet; optimal_surrender can"

Fraction = Annotated[float, Field(ge=0, le=1)]
_A_LIST = BeforeValidator(lambda given: [given] if isinstance(given, int | float) else given or [])
_SCALARS = (
    *("guarantee", "maturity", "time", "age", "duration", "issue_age", "term", "volatility", "stock_share"),
    *("bond_share", "fee", "roll_up", "dates_a_year", "lifetime_withdrawal", "withdrawal_penalty"),
    *("lapse_rate", "lapse_floor", "surrender_charge"),
)


class VariableAnnuity(Contract):
    """docs/variable-annuity.md gives each term. In a list by policy year the last value repeats."""

    TERMS: ClassVar[Mapping[str, Term]] = {
        "fund": Term("the guarantee"),
        **dict.fromkeys(_SCALARS, Term()),
        **dict.fromkeys(SWITCHES, Term(switch=True)),
        "withdrawal": Term("the guarantee"),
        "bond_maturity": Term(follows="maturity"),
        "rider_fee": Term(follows="fee"),
    }

    kind: Literal["variable_annuity"] = "variable_annuity"  # type: ignore[assignment]
    fund: NonNegativeFloat = 100.0
    guarantee: NonNegativeFloat = 100.0
    maturity: PositiveFloat | None = None  # type: ignore[assignment]
    duration: NonNegativeFloat = 0.0
    volatility: Volatility | None = None
    stock_share: Annotated[NonNegativeFloat, Usual(0, 3)] = 1.0
    fee: Annotated[Charge, Field(ge=0)] = 0.0
    rider_fee: Annotated[NonNegativeFloat, Usual(0, 0.2)] | None = None
    death_guarantee: bool = False
    maturity_guarantee: bool = False
    ratchet: bool = False
    dates_a_year: Literal[1, 2, 4, 12] = 1
    withdrawal: NonNegativeFloat = 0.0
    lifetime_withdrawal: Annotated[NonNegativeFloat, Usual(0, 0.3)] = 0.0
    withdrawal_penalty: Fraction = 0.0
    behaviour: Literal["static", "optimal_surrender", "optimal_withdrawal"] = "static"
    lapse_table: Annotated[tuple[Fraction, ...], _A_LIST] = ()
    lapse_factors: Annotated[tuple[tuple[NonNegativeFloat, NonNegativeFloat], ...], _A_LIST] = ()
    lapse_floor: Annotated[Fraction, Usual(0, 0.4)] = 0.0
    surrender_charges: Annotated[tuple[Fraction, ...], _A_LIST] = ()
    #: What multiplies the hazard, by policy year.
    mortality_factor: Annotated[tuple[NonNegativeFloat, ...], _A_LIST] = (1.0,)

    # The papers' terms that this contract lacks.
    cap: None = None
    income: None = None
    lapse_sensitivity: Annotated[float, Field(ge=0, le=0)] = 0.0
    mortality_bond_share: Annotated[float, Field(ge=0, le=0)] = 0.0

    @field_validator("lapse_factors")
    @classmethod
    def _rising(cls, pairs: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        pairs = tuple(sorted(pairs))
        if any(first[0] == second[0] for first, second in pairwise(pairs)):
            raise ValueError("give each fund / guarantee once, in pairs [fund / guarantee, factor]")
        return pairs

    @field_validator("mortality_factor")
    @classmethod
    def _a_multiple(cls, factors: tuple[float, ...]) -> tuple[float, ...]:
        for unusual, why in Usual(0, 20).faults("factor", max(factors, default=1.0)):
            if unusual:
                raise ValueError(why)
        return factors or (1.0,)

    def _check_terms(self) -> None:
        """The terms are only defaults until a row completes them, so `term_faults` judges them."""

    def check_ages(self, youngest: float, oldest: float) -> None:
        """So it is with the age."""

    def method_needs(self) -> list[str]:
        return [WITH_DATES]

    def complete_terms(self, terms: Any, fill: Callable[[str, Any], Any]) -> None:
        """`issue_age` and `term` stand for `age` and `maturity`, where a row gives them."""
        fill("duration", self.duration)
        fill("choice", BEHAVIOURS.index(self.behaviour))
        if hasattr(terms, "issue_age"):
            fill("age", terms.issue_age + terms.duration)
        if hasattr(terms, "term"):
            fill("maturity", terms.term - terms.duration)
        fill("maturity", self.maturity or np.nan)
        super().complete_terms(terms, fill)
        fill("issue_age", terms.age - terms.duration)
        fill("term", terms.maturity + terms.duration)

    def term_faults(self, rows: Any) -> Iterator[tuple[Any, str]]:
        yield rows.time < 0, "time must not be negative"
        yield rows.maturity <= rows.time + 1e-9, "the policy has matured"
        yield rows.bond_maturity < rows.maturity, "bond_maturity is before maturity"
        yield rows.issue_age < -1, "duration is above the age"
        yield abs(rows.issue_age + rows.duration - rows.age) > 1, "age contradicts issue_age + duration"
        yield abs(rows.term - rows.duration - rows.maturity) > 0.1, "maturity contradicts term - duration"
        yield rows.rider_fee > rows.fee * (1 + 1e-9), "rider_fee is above fee, of which it is a part"
        both = (rows.withdrawal > 0) & (rows.lifetime_withdrawal > 0)
        yield both, "withdrawal and lifetime_withdrawal contradict each other; give one"
        yield _none_of(rows.dates_a_year, DATES_A_YEAR), "dates_a_year must be 1, 2, 4 or 12"
        for name in SWITCHES:
            yield _none_of(getattr(rows, name), (0, 1)), f"{name} must be true or false"
        any_amount = rows.choice == OPTIMAL_WITHDRAWAL
        yield any_amount & (rows.withdrawal == 0), NO_WITHDRAWAL
        yield any_amount & (rows.ratchet > 0), WITH_RATCHET

    def idle_terms(self, varied: Collection[str] = ()) -> dict[str, str]:
        def any_of(*names: str) -> bool:
            return any(name in varied or getattr(self, name) for name in names)

        lapses = any_of("lapse_rate", "lapse_table", "lapse_floor")
        leaves = lapses or self.behaviour == "optimal_surrender"
        dated = any_of("ratchet", "withdrawal", "lifetime_withdrawal") or self.behaviour != "static"
        rules = [
            (self.lapse_table, ["lapse_rate"], "lapse_table takes its place"),
            (self.surrender_charges, ["surrender_charge"], "surrender_charges take its place"),
            (not leaves, ["surrender_charge", "surrender_charges"], "nobody lapses"),
            (not lapses, ["lapse_factors"], "nobody lapses"),
            (self.volatility is not None, ["stock_share"], "volatility takes its place"),
            (not any_of("bond_share"), ["bond_maturity"], "the fund holds no bonds"),
            (not any_of("withdrawal"), ["withdrawal_penalty"], "there is no withdrawal"),
            (not dated, ["dates_a_year"], "no date has an event"),
        ]
        return {name: why for applies, names, why in rules if applies for name in names}


def _none_of(column: Any, choices: Collection[int]) -> Any:
    """For an array or a tensor."""
    return reduce(and_, (column != choice for choice in choices))


def has_events(rows: Any) -> Any:
    """Whether anything happens on a row's dates. A choice counts."""
    return (
        (rows.ratchet > 0) | (rows.withdrawal > 0) | (rows.lifetime_withdrawal > 0) | (rows.choice != STATIC)
    )


def guaranteed_share(rows: Any) -> Any:
    """Of the guarantee that is left at maturity. Beyond a date's withdrawal, it bears the penalty."""
    return rows.maturity_guarantee * (1 - rows.withdrawal_penalty * (rows.withdrawal > 0))


def in_net_liability(rows: Any) -> Array:
    """What each leg adds to the net liability, [rows, legs]: the costs, less the riders' part of the fees."""
    weights = np.tile(np.maximum(IN_PRICE, 0), (rows.fee.size, 1))
    weights[:, FEE] = -np.divide(rows.rider_fee, rows.fee, out=np.zeros(rows.fee.size), where=rows.fee > 0)
    return weights
