"""Open a book as its basis says, and find the setting of each group of its rows before any is valued."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from closed_form import InputError
from closed_form.contracts import VariableAnnuity
from closed_form.files.tabular.cells import words_of
from closed_form.pricing.annuity.schedule import Indices
from closed_form.record import Array
from pinn.config.basis import Basis
from pinn.config.book import Settings, states_volatility
from pinn.portfolio.chunk import CHUNK_ROWS, Chunk, Source, slices, unique
from pinn.portfolio.frames import as_polars, columns_of
from pinn.portfolio.layout import DATES, Layout
from pinn.portfolio.matching import Match, Matcher, find_column
from pinn.portfolio.sources import open_portfolio
from pinn.portfolio.terms import TermReader
from pinn.portfolio.values import as_text
from pinn.valuation.annuity import AnnuityPricer
from pinn.valuation.book import Group

#: A book is valued today. The last few can only repeat or contradict the setting.
TERMS = [
    *(name for name in VariableAnnuity.TERMS if name != "time"),
    *("count", *DATES, "stock_volatility", "rate_volatility", "rate_speed", "lapse_sensitivity"),
]
_AS_IN_A_BASIS = [
    (r"--map (\w+)=COLUMN or --set \1=VALUE", r"`columns: {\1: COLUMN}` or the key contract.\1"),
    (r"--map (\w+)=COLUMN", r"`columns: {\1: COLUMN}`"),
    (r"--unit (\w+)=(\w+)", r"`units: {\1: \2}`"),
    (r"--cfg lists them all", "docs/value.md and docs/variable-annuity.md list the keys"),
    (r"--map\b", "`columns`"),
    (r"--unit\b", "`units`"),
    (
        r"--(valuation-date|sheet|decimal|date-order)(?: (YYYY-MM-DD|point|comma|dmy|mdy))?",
        lambda m: f"`{m[1].replace('-', '_')}{': ' + m[2] if m[2] else ''}`",
    ),
]


def as_in_a_basis(message: str) -> str:
    """The readers speak of the flags of `pinn price`."""
    for pattern, replacement in _AS_IN_A_BASIS:
        message = re.sub(pattern, replacement, message)  # type: ignore[call-overload]
    return message


@contextmanager
def open_book(book: Any, layout: Layout) -> Iterator[Source]:
    """A file, or a table in memory."""
    if isinstance(book, Path):
        with open_portfolio(book, layout, TERMS) as source:
            yield source
    else:
        table = as_polars({str(name): column for name, column in columns_of(book)})
        yield Source("the book", table.columns, slices(Chunk(table), CHUNK_ROWS))


@dataclass(frozen=True)
class Reading:
    """`product` is the column by which the report groups the rows, if the book has one."""

    source: Source
    terms: TermReader
    matcher: Matcher
    product: str | None

    def products(self, frame: pl.DataFrame) -> pl.Series:
        return as_text(frame[self.product]) if self.product else pl.repeat("", frame.height, eager=True)


@contextmanager
def reading(book: Any, basis: Basis) -> Iterator[Reading]:
    layout = basis.layout()
    for part, keys in (("map", basis.columns), ("unit", basis.units)):
        for term in getattr(layout, part):
            with _at(keys[term].place):
                Layout(**{part: {term: getattr(layout, part)[term]}}).check(TERMS)  # type: ignore[arg-type]
    with _at(basis.name):
        layout.check(TERMS)
    with open_book(book, layout) as source:
        for term, column in layout.map.items():
            if column and not layout.matches(term, source.labels):
                with _at(basis.columns[term].place):
                    find_column(source, column, {})
        conditions = []
        for rule in basis.rules:
            with _at(rule.place):
                conditions.append(
                    {find_column(source, name, layout.map): x for name, x in rule.where.items()}
                )
        matcher, product = Matcher(conditions), _product(source, basis)
        keyed = {key for layer in basis.layers(range(len(basis.rules))) for key in layer}
        required = [name for name in ("fund", "guarantee") if f"contract.{name}" not in keyed]
        terms = TermReader(source, layout, TERMS, required, [*matcher.columns, *filter(None, [product])])
        yield Reading(source, terms, matcher, product)


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _product(source: Source, basis: Basis) -> str | None:
    if (named := basis.columns.get("product")) is not None:
        with _at(named.place):
            return named.value and find_column(source, named.value, {})
    names = unique(source.labels)
    return next(
        (name for word in ("produ[ck]t|produit", "plan") for name in names if re.match(word, words_of(name))),
        None,
    )


def survey(book: Any, settings: Settings) -> tuple[dict[Match, Group], Counter[Match], list[str]]:
    """One pass over the book: the group and the number of rows of each match, and the terms that it gives."""
    rows: Counter[Match] = Counter()
    with reading(book, settings.basis) as opened:
        for chunk in opened.source.chunks:
            opened.terms.read(chunk)
            rows.update({match: own.size for match, own in opened.matcher.match(chunk.frame).items()})
            rows = _without_cells(rows)
    if not rows:
        raise InputError(f"{opened.source.where} has a header and no policies.")
    given, used = opened.terms.given, [match for match in rows if not isinstance(match, str)]
    groups: dict[Match, Group] = {}
    for match in used:
        needs = () if states_volatility(settings.keys(match)) else ("volatility",)
        groups[match] = Group(AnnuityPricer(settings.setting(match, given)), needs)
    _check_unused_rules(settings, opened.matcher, used)
    return groups, rows, given


class SoundRows(NamedTuple):
    """Those of one group in one chunk that could be read. `numbers` are their places in the book."""

    match: Match
    group: Group
    columns: dict[str, Array]
    numbers: Indices
    products: pl.Series


def sound_rows(book: Any, basis: Basis, groups: Mapping[Match, Group]) -> Iterator[SoundRows]:
    """A further pass, now that each group's setting can complete its rows."""
    first_row = 0
    with reading(book, basis) as opened:
        for chunk in opened.source.chunks:
            read, products = opened.terms.read(chunk), opened.products(chunk.frame)
            for match, rows in opened.matcher.match(chunk.frame).items():
                if (group := groups.get(match)) and (sound := group.sound(read, rows)).size:
                    yield SoundRows(
                        match, group, group.columns(read, sound), first_row + sound, products[sound]
                    )
            first_row += chunk.frame.height


def _without_cells(rows: Counter[Match]) -> Counter[Match]:
    """A status quotes its row's cells, of which a book may have millions."""
    kept: Counter[Match] = Counter()
    for match, count in rows.items():
        kept["no rule" if isinstance(match, str) else match] += count
    return kept


def _check_unused_rules(settings: Settings, matcher: Matcher, used: list[tuple[int, ...]]) -> None:
    """A fault in a rule should not wait for a book that needs it. It stands in for those of its set."""
    trial, sets = Settings(settings.basis), matcher.set_of
    others = used[0] if used else tuple(sets.index(columns) for columns in dict.fromkeys(sets))
    for number in sorted(set(range(len(sets))) - {number for match in used for number in match}):
        trial.build(sorted([number, *(other for other in others if sets[other] != sets[number])]))
