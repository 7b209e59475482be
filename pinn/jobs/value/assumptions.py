"""In words, all that a valuation takes from somewhere other than its book."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from closed_form.contracts import VariableAnnuity
from closed_form.markets import HestonHullWhite
from pinn.config.basis import Keys
from pinn.config.book import Settings
from pinn.config.compose import Config
from pinn.config.effects import PRICING_MEASURE, idle_in, why_idle
from pinn.config.setting import OF_AN_ANNUITY
from pinn.portfolio.matching import Match
from pinn.runs import in_words
from pinn.valuation.book import Group

_Groups = Mapping[tuple[int, ...], Group]
# These have no default, or one that only restates other terms.
_NOT_DEFAULTS = {"fund", "guarantee", "time", "age", "issue_age", "maturity", "term"}
_NOT_DEFAULTS |= {"volatility", "stock_share"}
_OF_THE_REAL_WORLD = {*PRICING_MEASURE, "market.stock_volatility"}


def notes_on(
    settings: Settings, groups: Mapping[Match, Group], given: Collection[str], capital: bool
) -> Iterator[str]:
    for path, notes in settings.notes.items():
        yield from (f"{Path(path).name}: {note}" for note in notes)
    valued = {match: group for match, group in groups.items() if not isinstance(match, str)}
    yield from _on_keys(settings, valued, given, capital)
    yield from _on_columns(settings, valued, given)
    under_heston = any(isinstance(group.pricer.setting.market, HestonHullWhite) for group in valued.values())
    if capital and under_heston:
        yield "under Heston, --capital takes seconds for each row that has no network; see --method network"
    used = {number for match in valued for number in match}
    if unused := [rule.place for number, rule in enumerate(settings.basis.rules) if number not in used]:
        more = f", or {len(unused) - 5} more rules" * (len(unused) > 5)
        yield f"no row with a value matches {'; '.join(unused[:5])}{more}"


def _on_keys(settings: Settings, groups: _Groups, given: Collection[str], capital: bool) -> Iterator[str]:
    """The defaults that were used, and the keys that change no row."""
    defaults: dict[str, None] = {}
    # For each key at each place, why it is idle in each group that it applies to.
    reasons: dict[tuple[str, str], list[str | None]] = defaultdict(list)
    for match, group in groups.items():
        keys, config = settings.keys(match), settings.config(match)
        idle = idle_in(group.pricer.setting, given)
        if capital:
            idle = {key: why for key, why in idle.items() if key not in _OF_THE_REAL_WORLD}
        idle |= {f"contract.{name}": "its column wins, wherever that is not empty" for name in given}
        for key, value in keys.items():
            reasons[value.place, key].append(why_idle(key, idle))
        for key, default in _defaults(config).items():
            if key not in keys and not why_idle(key, idle):
                defaults[f"{key.removeprefix('contract.')}={str(default).lower()}"] = None
        yield from _parametric(config, keys)
    if defaults:
        yield f"defaults, where no key or column gives the term: {', '.join(defaults)}"
    for (place, key), whys in reasons.items():
        if all(whys):
            yield f"{place}: {key} has no effect; {whys[0]}"


def _on_columns(settings: Settings, groups: _Groups, given: Collection[str]) -> Iterator[str]:
    """Columns that are read, and yet do not do what their names suggest."""
    idle = [group.pricer.contract.idle_terms(given) for group in groups.values()]
    for term in given:
        whys = [of_group[term] for of_group in idle if term in of_group]
        if replaced := [why for why in whys if why.endswith("its place")]:
            some = " in some rows" * (len(replaced) < len(idle))
            yield f"warning: the column for {term} has no effect{some}; {replaced[0]}"
        elif whys and len(whys) == len(idle):
            yield f"the column for {term} has no effect; {whys[0]}"
    for term, unit in settings.basis.units.items():
        if term not in given and unit.value != "decimal":
            yield f"warning: {unit.place}: the unit of {term} has no effect; it is for a column, not a key"
    since_issue = [term for term in ("issue_age", "term") if term in given]
    undated = any("contract.duration" not in settings.keys(match) for match in groups)
    if since_issue and undated and "duration" not in given:
        yield f"warning: with no duration or issue_date, {since_issue[0]} counts as if issued today"


def _defaults(config: Config) -> dict[str, Any]:
    """The keys of the market and the contract that have a default, with their values in `config`."""
    values = {
        "market": config["market"]["kind"],
        "mortality.fractional": config["mortality"].get("fractional"),
    }
    values |= {f"market.{name}": x for name, x in config["market"].items() if name != "kind"}
    for name, term in VariableAnnuity.TERMS.items():
        if name not in _NOT_DEFAULTS:
            values[f"contract.{name}"] = term.follows or config["contract"][name]
    return {key: value for key, value in values.items() if value is not None}


def _parametric(config: Config, keys: Keys) -> Iterator[str]:
    """A curve or a law that comes from no file, with all its numbers."""
    for section in ("curve", "mortality"):
        if "path" not in config[section] and not (section in keys and keys[section].value == "none"):
            own = {key: x for key, x in config[section].items() if key not in OF_AN_ANNUITY}
            yield f"{section}: {in_words(own)}"
