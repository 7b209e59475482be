"""Value a chunk of a book: each group of rows in its own setting."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from closed_form.contracts.variable_annuity import LEGS
from closed_form.pricing.annuity.flows import FLOWS, YEARS
from closed_form.pricing.annuity.schedule import Indices
from closed_form.record import Array
from pinn.portfolio.matching import Match
from pinn.portfolio.terms import Terms
from pinn.valuation.accuracy import allowed_variances
from pinn.valuation.annuity import AnnuityPricer
from pinn.valuation.annuity_methods import AMOUNTS, NETWORK, Request
from pinn.valuation.behaviour import COSTS, Behaviour
from pinn.valuation.corrections import Account, corrections_of
from pinn.valuation.holdings import Holding
from pinn.valuation.pools import pools_of

# Between two moves of the progress bar.
ROWS_AT_ONCE, SIMULATED_ROWS = 2048, 64


@dataclass(frozen=True)
class Group:
    """`needs` are the terms that have no default here, so that an empty cell costs its row."""

    pricer: AnnuityPricer
    needs: tuple[str, ...] = ()

    def columns(self, read: Terms, rows: Indices) -> dict[str, Array]:
        own = {
            name: np.full(rows.size, getattr(self.pricer.contract, name)) for name in ("fund", "guarantee")
        }
        return own | {name: column[rows] for name, column in read.columns.items()}

    def faults(self, read: Terms, rows: Indices) -> dict[int, str]:
        """Those found in reading, and the empty cells that have no default."""
        empty = {
            row: f"{name} is empty, and the basis gives none"
            for name in reversed(self.needs)
            for row in rows[np.isnan(read.columns[name][rows])].tolist()
        }
        return empty | read.faults

    def sound(self, read: Terms, rows: Indices) -> Indices:
        return rows[~np.isin(rows, list(self.faults(read, rows)))]


class Part(NamedTuple):
    """A valued chunk."""

    results: pl.DataFrame
    #: The fund and the guarantee, [2, rows].
    sizes: Array
    flows: Array
    #: What each row adds to the totals beyond its own figures, [rows, amounts], and the variance of the sum.
    corrections: Array
    variance: Array
    #: The valued rows, by group.
    holdings: Sequence[Holding]


@dataclass(frozen=True)
class Book:
    groups: Mapping[Match, Group]
    asked: Request
    rows: int
    #: Of each network, by its name.
    accounts: dict[str, Account] = field(default_factory=lambda: defaultdict(Account))
    behaviours: dict[str, Behaviour] = field(default_factory=lambda: defaultdict(Behaviour))

    @property
    def simulated(self) -> bool:
        return any(group.pricer.may_simulate(self.asked) for group in self.groups.values())

    def wrong_labels(self, matches: Mapping[Match, Indices]) -> Iterator[tuple[Mapping[str, str], Indices]]:
        """The words that contradict a contract, and the rows that have it. They go by its behaviour."""
        by_behaviour = defaultdict(list)
        for match, rows in matches.items():
            if group := self.groups.get(match):
                by_behaviour[group.pricer.contract.behaviour].append((group.pricer.rules.labels, rows))
        for own in by_behaviour.values():
            yield own[0][0], np.concatenate([rows for _, rows in own])

    def doubts(self, read: Terms, matches: Mapping[Match, Indices]) -> Iterator[str]:
        for match, rows in matches.items():
            if not isinstance(match, str):
                columns = {"time": np.zeros(rows.size)} | {name: x[rows] for name, x in read.columns.items()}
                yield from self.groups[match].pricer.rules.doubts(columns)

    def value(
        self, read: Terms, matches: Mapping[Match, Indices], first_row: int, advance: Callable[[int], None]
    ) -> Part:
        """`advance` is told of each lot of rows that is done."""
        chunk = _Chunk(self, read, first_row)
        for match, rows in matches.items():
            if isinstance(match, str):
                chunk.status[rows[chunk.status[rows] == "ok"]] = match
                advance(rows.size)
            else:
                chunk.value(self.groups[match], rows, advance)
        return chunk.finished()


class _Chunk:
    def __init__(self, book: Book, read: Terms, first_row: int):
        self.book, self.read, self.first_row, self.count = book, read, first_row, read.columns["count"]
        size = len(self.count)
        self.figures = {name: np.zeros(size) for name in book.asked.columns(book.simulated)}
        self.method, self.status = np.full(size, None, dtype=object), np.full(size, "ok", dtype=object)
        self.status[list(read.faults)] = list(read.faults.values())
        self.sizes = np.array(
            [read.columns.get(name, np.full(size, np.nan)) for name in ("fund", "guarantee")]
        )
        self.flows = np.zeros((YEARS, len(FLOWS)))
        self.holdings: list[Holding] = []

    def value(self, group: Group, rows: Indices, advance: Callable[[int], None]) -> None:
        read, pricer, asked = self.read, group.pricer, self.book.asked
        columns = group.columns(read, rows)
        self.sizes[:, rows] = columns["fund"], columns["guarantee"]
        faults = group.faults(read, rows)
        self.status[list(faults)] = list(faults.values())
        sound = _alike_together(read.columns, group.sound(read, rows))
        advance(rows.size - sound.size)

        if not sound.size:
            return
        complete, methods, _ = pricer.choose(group.columns(read, sound), asked)
        for by_network in (False, True):
            own = sound[(methods >= NETWORK) == by_network]
            slow = asked.check or (pricer.may_simulate(asked) and not by_network)
            at_once = SIMULATED_ROWS if slow else ROWS_AT_ONCE
            for lot in (own[at : at + at_once] for at in range(0, own.size, at_once)):
                self._value_lot(group, lot)
                advance(lot.size)
        if (valued := self.status[sound] == "ok").any():
            legs = np.column_stack([self.figures[leg][sound] for leg in LEGS])
            whole = Holding(pricer, asked, complete, methods, self.count[sound], self.first_row + sound, legs)
            self.holdings.append(whole.take(valued))
            if pricer.has_choice:
                self._add_behaviour(self.holdings[-1])

    def _add_behaviour(self, holding: Holding) -> None:
        book, pricer = self.book, holding.pricer
        optimal = {x: self.figures[x][holding.numbers - self.first_row] for x in COSTS}
        places = holding.count, holding.numbers, len(self.count) / book.rows
        book.behaviours[pricer.contract.behaviour].add(pricer, holding.rows, optimal, *places, book.asked)

    def _value_lot(self, group: Group, lot: Indices) -> None:
        columns, numbers = group.columns(self.read, lot), self.first_row + lot
        found, flows = group.pricer.value(columns, self.count[lot], numbers, self.book.asked)
        self.method[lot], self.status[lot] = found.pop("method"), found.pop("status")
        for name, column in found.items():
            self.figures[name][lot] = column
        self.flows += flows

    def finished(self) -> Part:
        book, size = self.book, len(self.count)
        corrections, variance = np.zeros((size, len(AMOUNTS))), np.zeros(len(AMOUNTS))
        valued, allowed = self.status == "ok", np.full(len(AMOUNTS), np.inf)
        if book.asked.accuracy:
            totals = np.array([self.count[valued] @ self.figures[name][valued] for name in AMOUNTS])
            # A shock's totals have this variance too, and need room for that of their change.
            allowed = allowed_variances(totals, book.asked.accuracy, size / book.rows) / 4
        pools = pools_of(self.holdings, size / book.rows)
        for pool, correction in zip(
            pools, corrections_of(pools, allowed, book.asked, book.accounts), strict=True
        ):
            if pool.behaviour in book.behaviours:
                book.behaviours[pool.behaviour].correct(correction.amounts.sum(axis=0), correction.variance)
            corrections[correction.numbers - self.first_row] = correction.amounts
            variance += correction.variance
            self.flows += correction.flows
        columns = {
            name: pl.Series(np.where(valued, x, np.nan), nan_to_null=True) for name, x in self.figures.items()
        }
        words = {
            name: pl.Series(x.tolist(), dtype=pl.String)
            for name, x in (("method", self.method), ("status", self.status))
        }
        results = pl.DataFrame(columns | words)
        return Part(results, self.sizes, self.flows, corrections, variance, self.holdings)


def _alike_together(columns: Mapping[str, Array], rows: Indices) -> Indices:
    """So that rows which can share a solve fall in the same lot."""
    terms = [x[rows] for name, x in columns.items() if name not in ("fund", "guarantee", "count")]
    return rows[np.lexsort(terms)] if terms else rows
