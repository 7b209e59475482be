"""From a chunk of a user's rows to the columns that a pricer takes."""

import difflib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from closed_form.contracts import SWITCHES
from closed_form.errors import InputError
from closed_form.files.tabular.cells import quoted, words_of
from closed_form.files.tabular.dates import date_order, is_date, parse_date
from closed_form.policies import fill
from closed_form.record import Array
from pinn.portfolio.chunk import Chunk, Source, unique
from pinn.portfolio.header import TOTAL
from pinn.portfolio.layout import DATES, DIVISORS, NEVER_EMPTY, REQUIRED, Layout
from pinn.portfolio.notation import Notation
from pinn.portfolio.values import as_text, numbers, switches, years_to

# A column with one of these words in its name may name each row's contract.
_DECISIVE = ("contract", "kind", "behaviour", "behavior")
_PRODUCT_WORDS = {"product", "benefit", "rider", "plan", "type", *_DECISIVE}


@dataclass(frozen=True)
class Terms:
    """A chunk as numbers: NaN where a default applies."""

    columns: dict[str, Array]
    faults: dict[int, str]
    #: The figures as written, by the name of their text column, for the formats that have number cells.
    written: dict[str, Array]


class TermReader:
    """Reads the chunks of one portfolio."""

    def __init__(
        self,
        source: Source,
        layout: Layout,
        terms: Sequence[str],
        required: Sequence[str] = REQUIRED,
        also_read: Sequence[str] = (),
    ) -> None:
        """`also_read` are the columns that count in another way, and so are not listed as unread."""
        self.source, self.layout, self.required, self.also_read = source, layout, required, also_read
        self.notation = Notation(source, layout, layout.locate(terms, source.labels, source.where, required))
        self.names = self.notation.names
        #: How many empty cells of each term took its default.
        self.defaulted: Counter[str] = Counter()
        self._read_dates = False
        self.constants = dict(self._constant(term, str(value)) for term, value in layout.set.items())
        self._describe(terms)

    def _describe(self, terms: Sequence[str]) -> None:
        read = [term if name == term else f"{term} from {quoted(name)}" for term, name in self.names.items()]
        read += [f"{term}={value:g} from --set" for term, value in self.constants.items()]
        absent = [term for term in terms if term not in (*self.names, *self.layout.set, *self.layout.map)]
        unread = [
            name for name in unique(self.source.labels) if name not in (*self.names.values(), *self.also_read)
        ]
        self.source.notes.extend([f"read {', '.join(read)}", *unread_notes(unread, absent)])

    def closing_notes(self, rules: Any) -> list[str]:
        """Once all is read: the defaults that empty cells took, and the flags that met nothing."""
        notes = []
        for term, rows in self.defaulted.items():
            value = ", 1" if term == "count" else f", {rules.default(term, self.given)}" if rules else ""
            notes.append(f"{term} is empty in {rows:,} row(s), which take its default{value}")
        for term in self.layout.unit:
            if term not in (*self.names, *self.constants):
                notes.append(f"--unit {term} has no effect here; no column or --set gives {term}.")
        dated = {"--valuation-date": self.layout.valuation_date, "--date-order": self.layout.date_order}
        unused = [flag for flag, value in dated.items() if value and not self._read_dates]
        return notes + [f"{flag} has no effect here; no term is given as a date." for flag in unused]

    @property
    def given(self) -> list[str]:
        """The terms that a column or a constant gives."""
        return [*(DATES.get(term, term) for term in self.names), *self.constants]

    def _constant(self, term: str, text: str) -> tuple[str, float]:
        cell = pl.Series([text])
        if term in DATES or (term in DATES.values() and is_date(text)):
            order = self.layout.date_order or date_order([text], f"--set {term}")
            (value,), _ = self._years(term, cell, order)
        elif term in SWITCHES:
            (value,), _ = switches(cell)
        else:
            (value,), _ = numbers(cell, "," if self.layout.decimal == "comma" and "," in text else ".")
            value /= DIVISORS[self.layout.unit.get(term, "decimal")]
        if np.isnan(value):
            raise InputError(f"--set {term}: {quoted(text)} is not {_a_value_of(term, term in DATES)}.")
        return DATES.get(term, term), value

    def read(self, chunk: Chunk) -> Terms:
        frame = chunk.frame
        columns = {term: np.full(frame.height, value) for term, value in self.constants.items()}
        read = Terms(columns, dict(chunk.faults), {})
        if frame.dtypes[:1] == [pl.String]:
            for row in frame.to_series(0).str.contains(rf"(?i)^\s*{TOTAL}:?\s*$").arg_true():
                read.faults.setdefault(row, "a total, not a policy")
        for term in self.names:
            self._read_term(term, chunk, read)
        fill(columns, "count", np.ones(frame.height))
        for row in np.flatnonzero((columns["count"] < 0) | np.isinf(columns["count"])).tolist():
            read.faults.setdefault(row, "count must be a finite number, 0 or more")
        return read

    def refuse_labels(self, chunk: Chunk, read: Terms, wrong: Mapping[str, str], among: Any = None) -> None:
        """Refuse the rows whose column `contract`, `kind` or `behaviour` holds a `wrong` word.

        With `among`, only the rows with those numbers are looked at.
        Another column, such as `product`, may name only a part of the contract, so it earns a warning.
        """
        for place in label_places(self.source.labels):
            if (column := chunk.frame.to_series(place)).dtype not in (pl.String, pl.Categorical, pl.Enum):
                continue
            words = as_text(column).str.strip_chars().str.to_lowercase()
            words, label = words.str.replace_all(r"[\s+&/,-]+", "_"), self.source.labels[place]
            rows = words.is_in(list(wrong)).arg_true()
            rows = rows if among is None else rows.filter(np.isin(rows.to_numpy(), among))
            if words_of(label) in _DECISIVE:
                for row in rows:
                    read.faults.setdefault(row, wrong[words[row]])
            else:
                self.source.notes.extend(
                    f"warning: {quoted(label)} changes no price; where it says {word}, {wrong[word]}"
                    for word in words.gather(rows).unique().sort()
                )

    def _read_term(self, term: str, chunk: Chunk, read: Terms) -> None:
        name, target = self.names[term], DATES.get(term, term)
        column = chunk.frame[name]
        if dated := self.notation.holds_dates(term, chunk.frame):
            values, wrong = self._years(term, column, self.notation.date_order(chunk.frame))
        elif term in SWITCHES:
            values, wrong = switches(column)
        else:
            values, wrong = numbers(column, self.notation.decimal_mark(term, chunk))
            if name in chunk.stored:
                is_stored = chunk.stored[name].is_not_null().to_numpy()
                values = np.where(is_stored, chunk.stored[name].to_numpy(), values)
                wrong = wrong[~is_stored[wrong]]
            if column.dtype == pl.String:
                read.written[name] = values
            values = self.notation.in_natural_unit(term, column, values)
        for row, cell in zip(wrong.tolist(), as_text(column.gather(wrong)), strict=True):
            read.faults.setdefault(row, f"{term} is not {_a_value_of(term, dated)}: {quoted(cell)}")
        empty = np.flatnonzero(np.isnan(values))
        if target in NEVER_EMPTY and (target != "maturity" or target in self.required):
            for row in empty.tolist():
                read.faults.setdefault(row, f"{term} is empty")
        elif len(empty) > len(wrong):
            self.defaulted[term] += len(empty) - len(wrong)
        read.columns[target] = values

    def _years(self, term: str, column: pl.Series, order: str) -> tuple[Array, np.ndarray]:
        today, self._read_dates = self.layout.valuation_date, True
        if today is None:
            raise InputError(
                f"{self.source.where}: {term} is given as a date. Add --valuation-date YYYY-MM-DD."
            )
        past = DATES.get(term, term) != "maturity"
        latest = today.year + (0 if past else 80)
        parse = partial(parse_date, order=order, serial=True, latest=latest, epoch=self.source.epoch)
        years, wrong = years_to(column, today, parse)
        return 0.0 - years if past else years, wrong


def _a_value_of(term: str, dated: bool) -> str:
    return "a date" if dated else "true or false" if term in SWITCHES else "a number"


def label_places(labels: Sequence[str]) -> list[int]:
    return [place for place, label in enumerate(labels) if _PRODUCT_WORDS & {*words_of(label).split()}]


def unread_notes(unread: Sequence[str], absent: Sequence[str]) -> list[str]:
    """Name every column that changes no result, and ask after those named like an `absent` term."""
    notes = [f"columns not read: {', '.join(map(quoted, unread))}"] if unread else []
    for name in unread:
        words = words_of(name).replace(" ", "_")
        if words in DATES and words in absent:
            notes.append(f"read {DATES[words]}, not {quoted(name)}; for the date, add --valuation-date")
        elif close := _named_like(words, absent):
            notes.append(f"did not read {quoted(name)}; if it is the {close}, say so with --map")
    return notes


def _named_like(words: str, terms: Sequence[str]) -> str | None:
    """The term that a column's name most resembles. A bare volatility is the stock's."""
    words = "stock_volatility" if words in ("volatility", "vol", "sigma") else words
    within = [term for term in terms if f"_{term}_" in f"_{words}_" and term != "stock"]
    return next(iter(difflib.get_close_matches(words, terms, 1, 0.8) or within), None)
