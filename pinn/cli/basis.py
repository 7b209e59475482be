"""From a config to the market, mortality and contract that it describes."""

from typing import TypeVar

from closed_form import (
    ConstantRate,
    Contract,
    FlatCurve,
    FourFactor,
    HestonHullWhite,
    HullWhite,
    LifeTable,
    Makeham,
    NelsonSiegel,
    Setting,
    Volterra,
)
from closed_form.basis.curves import Curve
from closed_form.basis.laws import Mortality
from closed_form.basis.vasicek_curve import VasicekCurve
from closed_form.errors import InputError
from closed_form.markets import Market
from closed_form.record import Record
from pinn.cli.config import Config

R = TypeVar("R", bound=Record)
MARKETS = (FourFactor, HullWhite, ConstantRate, HestonHullWhite, Volterra)


def _by_kind(key: str, section: Config, *choices: type[R]) -> type[R]:
    kinds = {choice.model_fields["kind"].default: choice for choice in choices}
    if section.get("kind") not in kinds:
        raise InputError(f"{key}.kind: choose from {', '.join(kinds)}")
    return kinds[section["kind"]]


def build_curve(section: Config) -> Curve:
    return _by_kind("curve", section, FlatCurve, NelsonSiegel, VasicekCurve).from_config("curve", section)


def build_mortality(section: Config, age: float | None = None) -> Mortality:
    """`age` is the insured's, for a model of mortality that has a table for each cohort."""
    if section["kind"] == "lee_carter":
        from pinn.cli.lee_carter import build_cohort_table

        return build_cohort_table(section, age)
    # An experiment may name a fractional rule whatever the mortality; a law has no use for one.
    fields = dict(section)
    fractional = fields.pop("fractional", "balducci")
    law = Makeham.from_config("mortality", fields | {"kind": "makeham"})
    return LifeTable.from_law(law, fractional=fractional) if fields["kind"] == "table" else law


def build_market(config: Config) -> Market:
    market = _by_kind("market", config["market"], *MARKETS)
    return market.from_config("market", config["market"], curve=build_curve(config["curve"]))


def build_setting(config: Config) -> Setting:
    market, contract = build_market(config), Contract.from_config("contract", config["contract"])
    return Setting(market=market, mortality=build_mortality(config["mortality"], contract.age), contract=contract)
