"""From a config to the market, mortality and contract that it describes."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from inspect import signature
from pathlib import Path
from typing import TypeVar, cast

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
from closed_form.basis import AnyMortality
from closed_form.basis.curves import Curve
from closed_form.basis.laws import Mortality
from closed_form.basis.vasicek_curve import VasicekCurve
from closed_form.errors import InputError
from closed_form.markets import AnyMarket, Market
from closed_form.record import Record
from pinn.cli.config import Config

R = TypeVar("R", bound=Record)
MARKETS = (FourFactor, HullWhite, ConstantRate, HestonHullWhite, Volterra)
_FLAG = re.compile(
    r"(?<!\S)--(sex|year|sheet|column|issue-age|unit|decimal|date-order|date|quote|compounding|quantity)\b"
    r"(?: (female|male|decimal|percent|permille|point|comma|dmy|mdy|zero|par|discount|(?:semi)?annual)\b)?"
)


def _by_kind(key: str, section: Config, *choices: type[R]) -> type[R]:
    kinds = {choice.model_fields["kind"].default: choice for choice in choices}
    if section.get("kind") not in kinds:
        raise InputError(f"{key}.kind: choose from {', '.join(kinds)}")
    return kinds[section["kind"]]


@contextmanager
def flags_as_keys(group: str) -> Iterator[None]:
    """Make a reader's refusal name the config key, `mortality.sex`, where it would name the flag, `--sex`."""
    try:
        yield
    except InputError as error:
        raise InputError(_as_keys(group, str(error))) from None


def _as_keys(group: str, message: str) -> str:
    return _FLAG.sub(lambda m: f"{group}.{m[1].replace('-', '_')}" + (f"={m[2]}" if m[2] else ""), message)


def _read(group: str, section: Config, reader: Callable[..., tuple[R, list[str]]]) -> R:
    options = {key: value for key, value in section.items() if key not in ("kind", "fractional")}
    if options["path"] is None:
        raise InputError(f"{group}=file needs {group}.path=FILE")
    if unknown := options.keys() - signature(reader).parameters.keys():
        raise InputError(f"{group}.{min(unknown)}: no such key with {group}=file")
    with flags_as_keys(group):
        record, notes = reader(**options)
    _tell_once(str(options["path"]), tuple(_as_keys(group, note) for note in notes))
    return record


@cache
def _tell_once(path: str, notes: tuple[str, ...]) -> None:
    """A command may build its setting several times."""
    print(*(f"{Path(path).name}: {note}" for note in notes), sep="\n", file=sys.stderr)


def build_curve(section: Config) -> Curve:
    if section.get("kind") == "file":
        from closed_form.basis.readers import read_curve

        return _read("curve", section, read_curve)
    return _by_kind("curve", section, FlatCurve, NelsonSiegel, VasicekCurve).from_config("curve", section)


def build_mortality(section: Config, age: float | None = None) -> Mortality:
    """`age` is the insured's, for a model of mortality that has a table for each cohort."""
    if section["kind"] == "lee_carter":
        from pinn.cli.lee_carter import build_cohort_table

        return build_cohort_table(section, age)
    # An experiment may name a fractional rule whatever the mortality; a law has no use for one.
    fields = dict(section)
    fractional = fields.pop("fractional", "balducci")
    if fields["kind"] == "file":
        from closed_form.basis.readers import read_life_table

        table = _read("mortality", section, read_life_table)
        return LifeTable.from_config("mortality", table.model_dump(), fractional=fractional)
    law = Makeham.from_config("mortality", fields | {"kind": "makeham"})
    return LifeTable.from_law(law, fractional=fractional) if fields["kind"] == "table" else law


def build_market(config: Config) -> Market:
    market = _by_kind("market", config["market"], *MARKETS)
    return market.from_config("market", config["market"], curve=build_curve(config["curve"]))


def build_setting(config: Config) -> Setting:
    market, contract = build_market(config), Contract.from_config("contract", config["contract"])
    mortality = build_mortality(config["mortality"], contract.age)
    return Setting(market=cast(AnyMarket, market), mortality=cast(AnyMortality, mortality), contract=contract)
