"""Sort a book into families, each of which one network serves, and find the ranges of each.

A family has one market and one kind of dates: with or without a ratchet, either withdrawal, lapses that
follow the fund, and a choice. Life tables, lists by policy year and all the terms may differ within it.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from closed_form import Setting
from closed_form.contracts.variable_annuity import has_events
from closed_form.markets import HestonHullWhite, Market
from closed_form.policies import Policies
from closed_form.pricing.annuity import grid
from closed_form.pricing.annuity.rows import contract_of, financial
from closed_form.pricing.annuity.shock import Shock
from closed_form.record import Array
from pinn.portfolio.matching import Match
from pinn.problems.variable_annuity.cells import COORDINATES, QUANTILES, Cell, coordinates_of, evenly
from pinn.problems.variable_annuity.shape import why_no_network
from pinn.valuation.annuity import MOST_VARIANCE, AnnuityPricer
from pinn.valuation.annuity_methods import EXACT, PATHS, Request
from pinn.valuation.holdings import Flags
from pinn.valuation.widening import moved_copies, with_every_fee

#: A larger book is thinned evenly to about this many rows.
MOST_ROWS = 300_000
#: As multiples of the guarantee. Beyond, the guarantee is nearly used up, and the row goes to another method.
HIGHEST = {"fund": 30.0, "withdrawal": 3.0}
#: A row this close to the bulk of its family is never far from it. Amounts are in their logarithms.
NEAR = {
    **{"fund": 1.0, "withdrawal": 1.0, "age": 15.0, "maturity": 10.0, "volatility": 0.08, "fee": 0.015},
    **{"roll_up": 0.04, "lifetime_withdrawal": 0.03, "lapse_rate": 0.08, "bond_share": 0.5},
}
#: Ranges are widened by this much at each end, since a network is at its worst on its edges. The rate's gap
#: is 0 in every book; its range teaches rho.
MARGINS = {"age": 1.0, "maturity": 0.5, "duration": 0.5, "rate_gap": 0.005}
# Measured in seconds on one core. `auto` must not depend on a clock, so that a run can be repeated.
GRID_STEP, WITH_MANY_GUARANTEES, PATH_STEP, TRAINING = 2.0e-4, 25, 1.2e-7, 200.0


class Kind(NamedTuple):
    market: Market
    ratchet: bool
    withdrawal: bool
    lifetime_withdrawal: bool
    moving_lapses: bool
    behaviour: str

    @property
    def name(self) -> str:
        parts = [name for name in self._fields[1:-1] if getattr(self, name)]
        return "-".join(parts + [self.behaviour] * self.has_choice) or "no_events"

    @property
    def has_choice(self) -> bool:
        return self.behaviour != "static"


def kinds_of(setting: Setting, rows: Policies) -> Iterator[tuple[Kind, float, Flags]]:
    """Each kind and number of dates in a year that the rows have, and which rows have them."""
    market, contract = financial(setting).market, contract_of(setting)
    riders = [rows.ratchet > 0, rows.withdrawal > 0, rows.lifetime_withdrawal > 0]
    keys = np.column_stack([*riders, np.where(has_events(rows), rows.dates_a_year, 1)])
    for key in np.unique(keys, axis=0):
        kind = Kind._make([market, *map(bool, key[:3]), bool(contract.lapse_factors), contract.behaviour])
        yield kind, key[3], (keys == key).all(axis=1)


@dataclass(frozen=True)
class Family:
    """Plan n is the setting of the rows with `matches`[n]. Any further plans are shocked ones."""

    name: str
    matches: list[Match]
    plans: list[Setting]
    cells: list[Cell]


class Census:
    """The coordinates of a book's rows, by kind, by group and by the dates in a year."""

    def __init__(self, asked: Request, rows: int, shocks: Sequence[Shock] = ()):
        self.asked, self.stride, self.shocks = asked, -(-rows // MOST_ROWS), shocks
        #: How often the book is valued.
        self.passes = 1 + sum(shock.changes_policies for shock in shocks) + asked.capital
        #: Of all the families, be they worth a network or not.
        self.names: set[str] = set()
        self._settings: dict[Match, Setting] = {}
        self._found: dict[Kind, dict[tuple[Match, float], list[Array]]] = defaultdict(
            lambda: defaultdict(list)
        )

    def add(self, match: Match, pricer: AnnuityPricer, columns: Mapping[str, Array]) -> None:
        setting = self._settings[match] = pricer.setting
        if why_no_network(setting):
            return
        thinned = {name: column[:: self.stride] for name, column in columns.items()}
        rows, statuses = pricer.checked(thinned)
        rows = rows.take(statuses.valid())
        if self.asked.method != "network":
            rows = rows.take(pricer.without_networks(rows) != EXACT)
        found = coordinates_of(setting, rows)
        usual = np.logical_and.reduce([found[name] <= highest for name, highest in HIGHEST.items()])
        usual &= rows.volatility**2 * rows.maturity <= MOST_VARIANCE

        table = np.array([found[name] for name in COORDINATES])
        for kind, dates_a_year, own in kinds_of(setting, rows):
            self.names.add(kind.name)
            if (own := own & usual).any():
                self._found[kind][match, dates_a_year].append(table[:, own])

    def families(self) -> Iterator[Family]:
        """Under `auto`, only those for which training is quicker than the other methods."""
        for kind, parts in self._found.items():
            tables = {key: dict(zip(COORDINATES, np.hstack(own), strict=True)) for key, own in parts.items()}
            if not self._needs_network(kind):
                tables = _without_outliers(tables)  # Otherwise no method would be left for them.
            seconds = sum(self._seconds(kind, self._settings[key[0]], own) for key, own in tables.items())
            if tables and (self.asked.method == "network" or seconds * self.stride * self.passes > TRAINING):
                yield self._family(kind, tables)

    def _needs_network(self, kind: Kind) -> bool:
        match, _ = next(iter(self._found[kind]))
        return kind.has_choice and bool(grid.why_no_grid(self._settings[match]))

    def _family(self, kind: Kind, tables: Mapping[tuple[Match, float], Mapping[str, Array]]) -> Family:
        """If its rows are shocked, half of the points go to where that takes them."""
        matches = list(dict.fromkeys(match for match, _ in tables))
        plans = [self._settings[match] for match in matches]
        cells = [_cell(matches.index(match), own) for (match, _), own in tables.items()]
        for (match, _), own in tables.items():
            base = self._settings[match]
            if self.asked.fair_fee and self._needs_network(kind):
                cells.append(_cell(matches.index(match), with_every_fee(own)))
            for plan, moved in moved_copies(base, own, self.shocks, self.asked.capital):
                if is_new := plan.contract != base.contract:
                    plans.append(plan)
                moved["fund"] = np.minimum(moved["fund"], HIGHEST["fund"])
                cell = _cell(len(plans) - 1 if is_new else matches.index(match), moved)
                cells.append(replace(cell, share=cell.share / (self.passes - 1)))
        return Family(kind.name, matches, plans, cells)

    def _seconds(self, kind: Kind, setting: Setting, found: Mapping[str, Array]) -> float:
        """That these rows would take with no network."""
        steps_a_year = found["dates_a_year"] if any(kind[1:4]) or kind.has_choice else 1.0
        if contract_of(setting).lapse_factors:
            steps_a_year = np.maximum(steps_a_year, grid.STEPS_A_YEAR)
        if self._needs_network(kind):
            return np.inf
        if grid.why_no_grid(setting):
            of_market = 24 if isinstance(kind.market, HestonHullWhite) else 4
            steps = found["maturity"] * np.maximum(steps_a_year, of_market)
            return float(steps.sum()) * PATH_STEP * (self.asked.paths or PATHS)
        terms = np.array([column for name, column in found.items() if name != "fund"])
        solves = np.unique(terms, axis=1, return_index=True)[1]
        guarantees: Array | int = WITH_MANY_GUARANTEES if kind.ratchet and kind.withdrawal else 1
        if kind.behaviour == "optimal_withdrawal":
            dates = found["maturity"] * found["dates_a_year"]
            guarantees = dates * np.where(found["roll_up"] != 0, WITH_MANY_GUARANTEES, 2)
        return float((np.ceil(found["maturity"] * steps_a_year) * guarantees)[solves].sum()) * GRID_STEP


def _without_outliers(
    tables: Mapping[tuple[Match, float], Mapping[str, Array]],
) -> dict[tuple[Match, float], dict[str, Array]]:
    """A few rows far from the rest of their family would stretch its ranges, and so spoil the others."""

    def scaled(name: str, found: Mapping[str, Array]) -> Array:
        return np.log(found[name] + 0.1) if name in HIGHEST else found[name]

    fences = {}
    for name, near in NEAR.items():
        values = np.sort(np.concatenate([scaled(name, found) for found in tables.values()]))
        few = max(values.size // 200, min(values.size // 10, 5), int(values.size >= 4))
        low, high = values[few], values[-1 - few]
        fences[name] = low - max(near, (high - low) / 2), high + max(near, (high - low) / 2)
    kept = {}
    for key, found in tables.items():
        within = [
            (low <= scaled(name, found)) & (scaled(name, found) <= high)
            for name, (low, high) in fences.items()
        ]
        if (inside := np.logical_and.reduce(within)).any():
            kept[key] = {name: column[inside] for name, column in found.items()}
    return kept


def _cell(plan: int, found: Mapping[str, Array]) -> Cell:
    """Most points are drawn where the rows are, and some evenly."""
    spans = {}
    for name, column in found.items():
        low, high = float(column.min()), float(column.max())
        if name == "fund":
            low, high = low / 1.1, high * 1.1
        elif name == "last_age" and high - low > 1e-6:
            high += MARGINS["maturity"]
        elif margin := MARGINS.get(name):
            low, high = low - margin if name == "rate_gap" else max(low - margin, 0.0), high + margin
        inner = 0.6 * np.quantile(column, np.linspace(0, 1, QUANTILES)) + 0.4 * np.array(
            evenly(name, low, high)
        )
        spans[name] = [low, *inner[1:-1].clip(low, high).tolist(), high]
    return Cell(plan, float(column.size), spans)
