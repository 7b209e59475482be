"""From a chunk of a user's rows to the columns that a pricer takes."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
import polars as pl

from closed_form.basis.tabular.cells import (
    DECIMAL_MARKS,
    Cell,
    decimal_mark,
    is_number,
    listing,
    quoted,
    words_of,
)
from closed_form.basis.tabular.dates import date_order, is_date, parse_date
from closed_form.errors import InputError
from closed_form.record import Array
from pinn.portfolio.chunk import Chunk, Source, unique
from pinn.portfolio.header import TOTAL
from pinn.portfolio.layout import DATES, DIVISORS, REQUIRED, Layout, split_unit
from pinn.portfolio.values import as_text, numbers, years_to

# A default would price another person's policy.
_NEVER_EMPTY = (*REQUIRED, "age")
# As decimals, typical values above these are not credible.
_LARGEST = {"fee": 0.2, "roll_up": 0.2, "short_rate": 0.3, "lapse_rate": 1.0, "surrender_charge": 1.0}
_LARGEST |= dict.fromkeys(("stock_share", "bond_share", "mortality_bond_share"), 3.0)
_SAMPLE = 2000


@dataclass(frozen=True)
class Terms:
    """A chunk as numbers: NaN where a default applies."""

    columns: dict[str, Array]
    faults: dict[int, str]
    #: The figures as written, by the name of their text column, for the formats that have number cells.
    written: dict[str, Array]


class TermReader:
    """Reads the chunks of one portfolio. What it settles in one chunk holds for all that follow."""

    def __init__(self, source: Source, layout: Layout, terms: Sequence[str]) -> None:
        self.source, self.layout = source, layout
        self.places = layout.locate(terms, source.labels, source.where)
        self.names = {term: unique(source.labels)[place] for term, place in self.places.items()}
        self.defaulted: dict[str, int] = {}
        self._marks: dict[str, str] = {}
        self._units = dict(layout.unit)
        self._dated: dict[str, bool] = {}
        self._order = layout.date_order
        self._constants = dict(self._constant(term, str(value)) for term, value in layout.set.items())
        self._describe(terms)

    def _note(self, note: str) -> None:
        if note not in self.source.notes:
            self.source.notes.append(note)

    def _describe(self, terms: Sequence[str]) -> None:
        read = [term if name == term else f"{term} from {quoted(name)}" for term, name in self.names.items()]
        self._note(f"read {', '.join(read) or 'no column'}; terms that are not given take their defaults")
        absent = [term for term in terms if term not in (*self.places, *self.layout.set, *self.layout.map)]
        for name in unique(self.source.labels):
            words = words_of(name).replace(" ", "_")
            close = difflib.get_close_matches(words, absent, 1, 0.8)
            close = close or [term for term in absent if f"_{term}_" in f"_{words}_"]
            if close and name not in self.names.values():
                self._note(f"did not read {quoted(name)}; if it is the {close[0]}, say so with --map")

    def _constant(self, term: str, text: str) -> tuple[str, float]:
        cell = pl.Series([text])
        if term in DATES or (term in DATES.values() and is_date(text)):
            order = self._order or date_order([text], f"--set {term}")
            (value,), _ = self._years(term, cell, order)
        else:
            point = DECIMAL_MARKS.get(self.layout.decimal or "", ".")
            (value,), _ = numbers(cell, "." if "." in text and "," not in text else point)
            value /= DIVISORS[self._units.get(term, "decimal")]
        if np.isnan(value):
            raise InputError(
                f"--set {term}: {quoted(text)} is not a {'date' if term in DATES else 'number'}."
            )
        return DATES.get(term, term), value

    def read(self, chunk: Chunk) -> Terms:
        frame, faults, written = chunk.frame, dict(chunk.faults), {}
        columns = {term: np.full(frame.height, value) for term, value in self._constants.items()}
        if self.source.separator is not None or chunk.frame.dtypes[:1] == [pl.String]:
            subtotals = as_text(frame.to_series(0)).str.contains(rf"(?i)^\s*{TOTAL}:?\s*$").arg_true()
            faults = dict.fromkeys(subtotals.to_list(), "a total, not a policy") | faults
        for term, name in self.names.items():
            column, target = frame.get_column(name), DATES.get(term, term)
            if dated := self._holds_dates(term, column):
                values, wrong = self._years(term, column, self._date_order(frame))
            else:
                values, wrong = numbers(column, self._mark(term, chunk))
                if name in chunk.stored:
                    is_stored = chunk.stored[name].is_not_null().to_numpy()
                    values = np.where(is_stored, chunk.stored[name].to_numpy(), values)
                    wrong = wrong[~is_stored[wrong]]
                if column.dtype == pl.String:
                    written[name] = values
                values = self._in_unit(term, column, values)
            for row, cell in zip(wrong.tolist(), as_text(column.gather(wrong)), strict=True):
                faults.setdefault(row, f"{term} is not a {'date' if dated else 'number'}: {quoted(cell)}")
            empty = np.isnan(values)
            if target in _NEVER_EMPTY:
                for row in np.flatnonzero(empty).tolist():
                    faults.setdefault(row, f"{term} is empty")
            elif count := int(empty.sum()) - len(wrong):
                self.defaulted[term] = self.defaulted.get(term, 0) + count
            columns[target] = values
        count = columns["count"] = np.where(
            np.isnan(c := columns.get("count", np.ones(frame.height))), 1.0, c
        )
        for row in np.flatnonzero((count < 0) | np.isinf(count)).tolist():
            faults.setdefault(row, "count must be a finite number, 0 or more")
        return Terms(columns, faults, written)

    def _holds_dates(self, term: str, column: pl.Series) -> bool:
        if term not in DATES.values():
            return term in DATES
        if term not in self._dated and (cells := as_text(column.drop_nulls().head(200)).to_list()):
            # No age or term in years is as large as a spreadsheet's day number.
            serial = self.layout.valuation_date is not None
            dates = sum(is_date(cell) or parse_date(cell, serial=serial) is not None for cell in cells)
            self._dated[term] = dates > len(cells) / 2
        return self._dated.get(term, False)

    def _date_order(self, frame: pl.DataFrame) -> str:
        if self._order is None:
            dated = [
                frame.get_column(n)
                for t, n in self.names.items()
                if self._holds_dates(t, frame.get_column(n))
            ]
            text = pl.concat([as_text(column) for column in dated])
            cells = text.filter(text.str.contains(r"^\s*\d\d?[-/] ?\d\d?[-/]")).unique(maintain_order=True)
            if cells.is_empty():
                return "dmy"
            self._order = date_order(cells.to_list(), self.source.where)
            self._note(f"read dates with the {'day' if self._order == 'dmy' else 'month'} first")
        return self._order

    def _years(self, term: str, column: pl.Series, order: str) -> tuple[Array, np.ndarray]:
        today = self.layout.valuation_date
        if today is None:
            raise InputError(
                f"{self.source.where}: {term} is given as a date. Add --valuation-date YYYY-MM-DD."
            )
        born = DATES.get(term, term) == "age"
        parse = partial(parse_date, order=order, serial=True, latest=today.year + (0 if born else 80))
        years, wrong = years_to(column, today, parse)
        return 0.0 - years if born else years, wrong

    def _mark(self, term: str, chunk: Chunk) -> str:
        if self.layout.decimal:
            return DECIMAL_MARKS[self.layout.decimal]
        if term not in self._marks:
            if not (cells := _marked(chunk, self.names[term])):
                return "."
            others = chain.from_iterable(_marked(chunk, name) for name in self.names.values())
            where = f"{self.source.where}, column {quoted(self.names[term])}"
            self._marks[term], note = decimal_mark(cells, others, self.source.separator, where)
            if note:
                self._note(note)
        return self._marks[term]

    def _in_unit(self, term: str, column: pl.Series, values: Array) -> Array:
        if term not in self._units and len(sizes := np.abs(values[np.isfinite(values) & (values != 0)])):
            self._units[term] = self._unit(term, column, np.median(sizes) > _LARGEST.get(term, np.inf))
        divisor = DIVISORS[self._units.get(term, "decimal")]
        if divisor == 1:
            return values
        signed = as_text(column).str.contains("[%‰]").fill_null(False).to_numpy()
        return np.where(signed, values, values / divisor)

    def _unit(self, term: str, column: pl.Series, large: bool) -> str:
        place = self.places[term]
        unit = split_unit(self.source.labels[place])[1] or (
            self.source.units[place] if self.source.units else ""
        )
        if unit == "percent" and not large and self.source.separator is None and column.dtype.is_numeric():
            # A spreadsheet shows 1.5% and stores 0.015, whatever the header says.
            raise InputError(
                f"{self.source.where}: {listing([self.names[term]])} is headed per cent, but its numbers may "
                f"be decimals. Say which with --unit {term}=percent or --unit {term}=decimal."
            )
        if unit:
            self._note(f"read {term} in {unit}, as its header says; --unit {term}=... overrides it")
        elif large:
            self._note(f"{term} is very large for a decimal; if it is in per cent, add --unit {term}=percent")
        return unit or "decimal"


def _marked(chunk: Chunk, name: str) -> list[Cell]:
    """Some of the numbers in a text column that have a point or a comma."""
    column = chunk.frame.get_column(name)
    if column.dtype != pl.String:
        return []
    if name in chunk.stored:
        column = column.filter(chunk.stored[name].is_null())
    cells = column.filter(column.str.contains("[.,]")).unique(maintain_order=True).head(_SAMPLE)
    return [cell for cell in cells if is_number(cell)]
