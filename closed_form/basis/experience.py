"""Read deaths and exposures by single age and calendar year, and check that the two belong together.

A file has a row for each year and age, as the Human Mortality Database's 1x1 files do, or a row for
each age and a column for each year.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from closed_form.basis.tabular import AGES, Column, Table, read_tables, sex_of
from closed_form.basis.tabular.axes import age_span
from closed_form.basis.tabular.cells import (
    Cell,
    check_option,
    listing,
    parse_number,
    quoted,
    text_of,
    words_of,
)
from closed_form.errors import InputError
from closed_form.record import Array

__all__ = ["Experience", "read_experience"]

_SEXES = ("female", "male", "total")
_NAMES = {"deaths": ("deaths", "death", "dx"), "exposures": ("exposures", "exposure", "person years")}
_YEAR_NAMES = ("year", "calendar year", "period", "année", "jaar", "jahr", "anno", "año")
# The database's title line, such as "Belgium, Exposure to risk (period 1x1)".
_TITLE = re.compile(
    r"(?P<place>.*?) ?\b(?P<what>death rates|deaths|exposure to risk|population size|life tables)"
    r" (?:(?P<cohort>cohort)|period|lexis|1 year|abridged)\b"
)


@dataclass(frozen=True)
class Experience:
    """Deaths and person-years lived, each of shape (ages, years). An open last age counts as one age."""

    deaths: Array
    exposures: Array
    first_age: int
    first_year: int
    #: What was assumed while reading.
    notes: tuple[str, ...] = ()


def read_experience(
    deaths_path: str | Path,
    exposures_path: str | Path,
    *,
    sex: str | None = None,
    from_age: int | None = None,
    from_year: int | None = None,
    to_year: int | None = None,
    decimal: str | None = None,
) -> Experience:
    """Both files must hold the same ages and years, without gaps, within the limits given.

    They may be one file with columns named deaths and exposures. `sex` is female, male or total.
    """
    check_option("sex", sex, _SEXES)
    paths = {"deaths": deaths_path, "exposures": exposures_path}
    tables = {what: _tables(path, decimal) for what, path in paths.items()}
    places = [_place(found[0], what) for what, found in tables.items()]
    if all(places) and places[0] != places[1]:
        raise InputError(
            f"deaths and exposures do not match: {deaths_path} is for {quoted(places[0].title())} and "
            f"{exposures_path} for {quoted(places[1].title())}. Give the two files of one population."
        )
    window = from_age or 0, from_year or -np.inf, np.inf if to_year is None else to_year
    deaths, exposures = (_counts(found, what, sex, *window) for what, found in tables.items())
    for axis, noun, way_out in (
        (0, "ages", "Give files with the same ages."),
        (1, "years", "Give files with the same years, or set --from-year and --to-year."),
    ):
        first, second = (_span(counts, axis) for counts in (deaths, exposures))
        if first != second:
            raise InputError(
                f"deaths and exposures do not match: {deaths_path} has {noun} {first[0]} to {first[-1]} "
                f"and {exposures_path} {second[0]} to {second[-1]}. {way_out}"
            )
    ages, years = _span(deaths, 0), _span(deaths, 1)
    for noun, asked, held in (("age", from_age, ages), ("year", from_year, years), ("year", to_year, years)):
        if asked is not None and asked not in held:
            raise InputError(
                f"{deaths_path} has no {noun} {asked}; the nearest is {np.clip(asked, held[0], held[-1])}."
            )
    notes = tuple(note for found in tables.values() for table in found for note in table.notes)
    return Experience(_grid(deaths, deaths_path), _grid(exposures, exposures_path), ages[0], years[0], notes)


def _tables(path: str | Path, decimal: str | None) -> list[Table]:
    tables = read_tables(path, AGES, decimal=decimal)
    if not tables:
        raise InputError(f"{path} holds no table by age. Give a file with the columns Year, Age and counts.")
    return tables


def _place(table: Table, what: str) -> str:
    """The population that the title names, if any; refuses a title that names another kind of file."""
    title = _TITLE.match(words_of(" ".join(table.titles)))
    if title is None:
        return ""
    wanted = "deaths" if what == "deaths" else "exposure to risk"
    if title["what"] != wanted or title["cohort"]:
        raise InputError(
            f"{table.where} is given as the {what}, but its title says {'cohort ' * bool(title['cohort'])}"
            f"{title['what']}. Give the period file {what.title()}_1x1.txt there."
        )
    return title["place"]


def _counts(
    tables: list[Table], what: str, sex: str | None, from_age: int, from_year: float, to_year: float
) -> dict[tuple[int, int], float]:
    """The count of each age and year in the window."""
    counts: dict[tuple[int, int], float] = {}
    for table in tables:
        rows = _rows_of_sex(table, sex)
        for column, years in _series(table, what, sex):
            for index, value in zip(rows, table.numbers(column, rows), strict=True):
                age, year, at = _age(table, index), years[index], table.at(table.rows[index])
                if age < from_age or not from_year <= year <= to_year:
                    continue
                if (age, year) in counts:
                    raise InputError(
                        f"{at}: age {age} in {year} comes twice. Keep one row for each age and year."
                    )
                if not value >= 0:
                    fault = "negative" if value < 0 else "missing"
                    raise InputError(
                        f"{at}: the {what} at age {age} in {year} are {fault}. "
                        "Correct the cell, or leave the year out with --from-year or --to-year."
                    )
                counts[age, year] = value
    if not counts:
        raise InputError(
            f"{tables[0].where} has no {what} for this choice. "
            "Check --sex, --from-age, --from-year and --to-year."
        )
    return counts


def _rows_of_sex(table: Table, sex: str | None) -> list[int]:
    column = table.column("sex", "gender")
    if column is None:
        return list(range(len(table.rows)))
    labels = [sex_of(cell) or words_of(cell) for cell in column.cells]
    if sex is None and len(set(labels)) > 1:
        raise InputError(f"{table.where} holds several sexes. Choose with --sex: {listing(labels)}.")
    return [index for index, label in enumerate(labels) if sex is None or label == sex]


def _series(table: Table, what: str, sex: str | None) -> Iterator[tuple[Column, list[int]]]:
    """Each column of counts, with the year of each of its rows."""
    calendar = table.column(*_YEAR_NAMES)
    if calendar is None or calendar is table.key:
        by_year = [(column, year) for column in table.columns if (year := _year(column.name))]
        if not by_year:
            raise InputError(
                f"{table.where} has no column named Year, and no years as headers. "
                f"Give {what} by single age and year."
            )
        yield from ((column, [year] * len(table.rows)) for column, year in by_year)
        return
    years = [_year(cell) for cell in calendar.cells]
    if not all(years):
        index = years.index(0)
        raise InputError(
            f"{table.at(table.rows[index])}: {quoted(calendar.cells[index])} is not a calendar year. "
            "Give single years, as in the 1x1 files."
        )
    yield _column(table, what, sex), years


def _column(table: Table, what: str, sex: str | None) -> Column:
    if named := table.column(*_NAMES[what]):
        return named
    named_by_sex = [(name, column) for column in table.columns if (name := sex_of(column.name))]
    by_sex = dict(named_by_sex)
    if len(by_sex) < len(named_by_sex):
        raise InputError(f"{table.where} has several columns for one sex. Keep only those of the {what}.")
    if not by_sex:
        raise InputError(
            f"{table.where} has no column named {what}, female, male or total; "
            f"its columns are {listing(column.name for column in table.columns)}."
        )
    if sex not in by_sex and (sex or len(by_sex) > 1):
        raise InputError(f"{table.where} holds {what} by sex. Choose with --sex: {listing(by_sex)}.")
    return by_sex[sex or next(iter(by_sex))]


def _year(cell: Cell) -> int:
    """The calendar year in a cell, or 0. A spreadsheet may have given it a thousands mark."""
    text = text_of(cell)
    readings = (parse_number(text, mark) for mark in ".,")
    return next((int(year) for year in readings if year and year.is_integer() and 1500 <= year <= 2500), 0)


def _age(table: Table, index: int) -> int:
    cell = table.key.cells[index]
    age, last = age_span(cell) or (0, None)
    if last is not None and age + 1 < last < np.inf:
        raise InputError(
            f"{table.at(table.rows[index])}: {quoted(cell)} is a group of ages. "
            "Give single ages, as in the 1x1 files."
        )
    return age


def _span(counts: dict[tuple[int, int], float], axis: int) -> range:
    held = {key[axis] for key in counts}
    return range(min(held), max(held) + 1)


def _grid(counts: dict[tuple[int, int], float], path: str | Path) -> Array:
    years = _span(counts, 1)
    try:
        return np.array([[counts[age, year] for year in years] for age in _span(counts, 0)])
    except KeyError as gap:
        age, year = gap.args[0]
        raise InputError(
            f"{path} has no row for age {age} in {year}. Ages and years must have no gaps."
        ) from None
