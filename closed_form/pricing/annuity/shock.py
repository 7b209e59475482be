"""A shock: an instant and lasting change of a variable annuity's fund, market, mortality or lapses."""

from itertools import pairwise
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from closed_form.basis.shifted_curve import ShiftedCurve
from closed_form.errors import InputError
from closed_form.limits import Usual, insist
from closed_form.markets import HestonHullWhite, Market
from closed_form.policies import Policies
from closed_form.pricing.annuity.rows import contract_of
from closed_form.record import Record
from closed_form.setting import Setting

Number = Annotated[float, Field(strict=True)]
RATE_FORMS = "give one shift, or pairs [maturity, shift] with each maturity once and none below 0"


class Shock(Record):
    """`fund`, `mortality` and `lapse` are shares of what they change; `volatility` and `rate` are added."""

    fund: Annotated[Number, Field(ge=-1), Usual(-1, 2)] = 0.0
    volatility: Annotated[Number, Usual(-0.5, 0.5)] = 0.0
    #: As a `ShiftedCurve` takes them. One number moves every maturity.
    rate: tuple[tuple[Number, Number], ...] = ()
    mortality: Annotated[Number, Field(ge=-1), Usual(-1, 4)] = 0.0
    lapse: Annotated[Number, Field(ge=-1), Usual(-1, 4)] = 0.0
    #: The share of the policies that leaves at once. Neither `setting` nor `rows` knows of it.
    mass_lapse: Annotated[Number, Field(ge=0, le=1)] = 0.0

    @field_validator("rate", mode="before")
    @classmethod
    def _as_pairs(cls, given: Any) -> Any:
        pairs = given if isinstance(given, list | tuple) else [(0.0, given)]
        if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
            raise ValueError(RATE_FORMS)
        if not all(
            type(number) is not bool and isinstance(number, Real) for pair in pairs for number in pair
        ):
            raise ValueError(f"{RATE_FORMS}, in plain numbers")
        return sorted(map(tuple, pairs))

    @field_validator("rate")
    @classmethod
    def _shifts(cls, pairs: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        maturities = [maturity for maturity, _ in pairs]
        if min(maturities, default=0) < 0 or any(first == second for first, second in pairwise(maturities)):
            raise ValueError(RATE_FORMS)
        for unusual, why in Usual(-0.2, 0.2).faults("rate", np.array([shift for _, shift in pairs])):
            if unusual.any():
                raise ValueError(why.replace("rate is", "a shift is", 1))
        return pairs

    @property
    def changes_setting(self) -> bool:
        return bool(self.rate or self.mortality or self.lapse)

    @property
    def changes_policies(self) -> bool:
        """Whether a policy that stays has another value."""
        return bool(self.changes_setting or self.fund or self.volatility)

    def market(self, market: Market) -> Market:
        """It keeps its kind, and so its paths, even where that kind has only a flat curve."""
        if not self.rate:
            return market
        return market.model_copy(update={"curve": ShiftedCurve(base=market.curve, shifts=self.rate)})

    def setting(self, setting: Setting) -> Setting:
        contract = contract_of(setting)
        lapses = [chance * (1 + self.lapse) for chance in contract.lapse_table]
        if (highest := max(lapses, default=0.0)) > 1:
            year = lapses.index(highest) + 1
            raise InputError(f"lapse: it makes the chance of a lapse {highest:g} in policy year {year}")
        factors = [factor * (1 + self.mortality) for factor in contract.mortality_factor]
        with insist("factor"):  # Each of its two parts was accepted.
            contract = contract.replace(lapse_table=lapses, mortality_factor=factors)
        return setting.model_copy(update={"market": self.market(setting.market), "contract": contract})

    def rows(self, market: Market, rows: Policies) -> Policies:
        """From complete rows in the `market` as it was before the shock."""
        forward_shift = self.market(market).curve.forward(rows.time) - market.curve.forward(rows.time)
        moved = {
            "fund": rows.fund * (1 + self.fund),
            "lapse_rate": rows.lapse_rate * (1 + self.lapse),
            "short_rate": rows.short_rate + forward_shift,
        }
        if self.volatility:
            of_stock = np.sqrt(market.variance_level) if isinstance(market, HestonHullWhite) else 1.0
            moved["volatility"] = rows.volatility + self.volatility
            moved["stock_share"] = moved["volatility"] / of_stock
        return Policies(**vars(rows) | moved)
