"""Price a table in memory, or a file chunk by chunk. Every row and column comes back, in order."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import polars as pl

from closed_form.cores import in_background
from closed_form.errors import InputError
from closed_form.limits import insist
from closed_form.record import Array
from pinn.portfolio.chunk import CHUNK_ROWS, Chunk, Source, slices
from pinn.portfolio.frames import as_polars, columns_of, is_pandas
from pinn.portfolio.layout import DATES, REQUIRED, Layout
from pinn.portfolio.sources import open_portfolio
from pinn.portfolio.terms import TermReader, Terms, label_places, unread_notes
from pinn.portfolio.totals import Totals
from pinn.portfolio.writers import FORMATS, Write, check_output, open_output

_SIMULATED_ROWS = 256  # between two moves of the progress bar


class Prices(Protocol):
    @property
    def columns(self) -> Sequence[str]: ...

    @property
    def price_columns(self) -> Callable[..., Mapping[str, np.ndarray]]: ...


def terms_of(pricer: Prices) -> list[str]:
    """The names that a portfolio's columns may have."""
    return list(
        dict.fromkeys([*pricer.columns, "count", *(name for name in DATES if DATES[name] in pricer.columns)])
    )


def _required(pricer: Prices) -> Sequence[str]:
    return getattr(getattr(pricer, "rules", None), "required", REQUIRED)


def log_note(note: str) -> None:
    logging.getLogger("pinn").log(logging.WARNING if note.startswith("warning") else logging.INFO, note)


def price_file(
    pricer: Prices,
    path: str | Path,
    output: str | Path | None,
    layout: Layout | None = None,
    *,
    progress: Callable[[float, int], None] = lambda share, rows: None,
    tell: Callable[[str], None] = log_note,
    **options: Any,
) -> Totals:
    """Price a CSV, Excel or Parquet file into another, in constant memory. `options` go to the pricer.

    `tell` gets each note on what was assumed, before the rows that it concerns are written.
    """
    path, target = Path(path), None if output is None else Path(output)
    layout, terms, totals = layout or Layout(), terms_of(pricer), Totals()
    layout.check(terms)
    if target is not None:
        check_output(target, tuple(FORMATS), [path])
    with open_portfolio(path, layout, terms) as source:
        reader = TermReader(source, layout, terms, _required(pricer))
        totals.given = reader.given
        # While one chunk is priced, the one before is written and the next is read.
        with open_output(target) as write, in_background() as start:
            ahead = replace(source, chunks=_read_ahead(source.chunks, start))
            written: Callable[[], dict[str, str]] = dict
            for chunk, read, results in _priced(pricer, ahead, reader, options, progress):
                totals.add(read.columns, results)
                written()
                totals.note(source.notes if totals.rows else [], tell)
                written = start(partial(write_back, write, target, chunk, read, results))
            renamed = written()
            if not totals.rows:
                raise InputError(f"{source.where} has a header and no policies.")
    source.notes.extend(closing_notes(reader, renamed, getattr(pricer, "rules", None)))
    totals.note(source.notes, tell)
    return totals


def _read_ahead(chunks: Iterator[Chunk], start: Callable[..., Any]) -> Iterator[Chunk]:
    coming = start(partial(next, chunks, None))
    while (chunk := coming()) is not None:
        coming = start(partial(next, chunks, None))
        yield chunk


def write_back(
    write: Write, target: Path | None, chunk: Chunk, read: Terms, results: pl.DataFrame
) -> dict[str, str]:
    """The user's rows with their results. Returns the new names of the columns that had to make room."""
    renamed = _make_room(chunk.frame.columns, results.columns)
    stored = {name: column.to_numpy() for name, column in chunk.stored.items()}
    # Only a sheet can keep number cells in a column of text.
    numbers = (stored if target and target.suffix.lower() == ".xlsx" else {}) | read.written
    write(
        chunk.frame.rename(renamed).hstack(results),
        {renamed.get(name, name): values for name, values in numbers.items()},
    )
    return renamed


def closing_notes(reader: TermReader, renamed: Mapping[str, str], rules: Any = None) -> Iterator[str]:
    yield from (f"the file's column '{old}' is kept as '{new}'" for old, new in renamed.items())
    yield from reader.closing_notes(rules)


def price_frame(pricer: Prices, frame: Any, layout: Layout | None = None, **options: Any) -> Any:
    """Price a polars or pandas frame, or a dict of columns. The result is a new table of the same kind."""
    given, layout, terms = columns_of(frame), layout or Layout(), terms_of(pricer)
    layout.check(terms)
    labels = [str(name) for name, _ in given]
    places = sorted(
        {*layout.locate(terms, labels, "the table", _required(pricer)).values(), *label_places(labels)}
    )
    table = as_polars({labels[n]: given[n][1] for n in places})
    source = Source("the table", table.columns, iter([Chunk(table)]))
    reader = TermReader(source, layout, terms, _required(pricer))
    results = pl.concat(part for _, _, part in _priced(pricer, source, reader, options, lambda *_: None))
    source.notes.extend(unread_notes([label for label in labels if label not in table.columns], []))
    Totals().note([*source.notes, *reader.closing_notes(getattr(pricer, "rules", None))], log_note)
    renamed = _make_room(labels, results.columns)
    if isinstance(frame, pl.DataFrame):
        return frame.rename(renamed).hstack(results)
    added = {column.name: column.to_numpy(writable=True) for column in results}
    if is_pandas(frame):
        return frame.rename(columns=renamed).assign(**added)
    return {renamed.get(name, name): column for name, column in given} | added


def _priced(
    pricer: Prices,
    source: Source,
    reader: TermReader,
    options: Mapping[str, Any],
    progress: Callable[[float, int], None],
) -> Iterator[tuple[Chunk, Terms, pl.DataFrame]]:
    simulated = options.get("check") or options.get("method") == "monte-carlo"
    size, first_row, done = _SIMULATED_ROWS if simulated else CHUNK_ROWS, options.get("first_row", 0), 0.0
    insisted = [term for term, unit in reader.layout.unit.items() if unit == "decimal"]
    rules = getattr(pricer, "rules", None)  # A pricer of the user's own need not have any.
    if rules:
        with insist(*insisted):
            rules.check_constants(reader.constants)
        rules.check_request(options.get("method"), reader.given)
        source.notes.extend(rules.assumptions(reader.given))
    for chunk in source.chunks:
        read = reader.read(chunk)
        if rules:
            source.notes.extend(rules.doubts(read.columns))
            reader.refuse_labels(chunk, read, rules.labels)
        columns = pl.DataFrame({name: values for name, values in read.columns.items() if name != "count"})
        parts = []
        for piece in slices(Chunk(columns, read.faults, progress=chunk.progress), size, done):
            arrays = {column.name: column.to_numpy(writable=True) for column in piece.frame}
            with insist(*insisted):
                parts.append(_results(pricer, arrays, piece.faults, {**options, "first_row": first_row}))
            first_row, done = first_row + piece.frame.height, piece.progress
            progress(done, first_row)
        yield chunk, read, pl.concat(parts, rechunk=True)


def _results(
    pricer: Prices, columns: dict[str, Array], faults: dict[int, str], options: Mapping[str, Any]
) -> pl.DataFrame:
    # A bad row keeps its place, so that it does not change the random numbers of those after it.
    columns["fund"][list(faults)] = np.inf
    results = dict(pricer.price_columns(columns, **options))
    reasons = np.asarray(results.pop("status"), dtype=object)
    reasons[list(faults)] = list(faults.values())
    added = {name: pl.Series(values, dtype=pl.Float64, nan_to_null=True) for name, values in results.items()}
    return pl.DataFrame(
        {"price": added.pop("price"), "status": pl.Series(reasons.tolist(), dtype=pl.String), **added}
    )


def _make_room(names: Sequence[str], added: Sequence[str]) -> dict[str, str]:
    """New names for the user's columns that are called as ours are: `status` becomes `input_status`."""
    renamed = {}
    for name in names:
        if name in added:
            renamed[name] = f"input_{name}"
            while renamed[name] in names:
                renamed[name] = f"input_{renamed[name]}"
    return renamed
