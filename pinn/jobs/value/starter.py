"""A commented basis to start from, with the columns that were recognised in a book."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from closed_form import InputError
from closed_form.files.tabular.cells import words_of
from pinn.config.basis import BOOK_KEYS, read_basis
from pinn.files import write_text
from pinn.jobs.value.reading import TERMS, as_in_a_basis, open_book
from pinn.portfolio.chunk import unique
from pinn.portfolio.layout import split_unit
from pinn.portfolio.values import as_text

#: What insurers call a term, as words in lower case.
OTHER_NAMES = {
    "fund": r"(account|fund|policy|cash) (value|balance)|av|av pp( init)?|fv|units? value",
    "guarantee": r"sum (assured|insured)|benefit base|guarantee[d]? (amount|value|base|benefit)|gb ?amt|gv",
    "count": r"(policy|pol) count|(number|num|no) (of )?(policies|pols)|policies|weight",
    "issue_date": r"(entry|start|inception|commencement|effective) date|date of (issue|entry)",
    "issue_age": r"age at (entry|issue)|entry age",
    "age": r"(attained|current) age",
    "birth_date": r"birthday|born",
    "term": r"(policy|contract) term|term (years|yrs)",
    "maturity": r"(remaining|outstanding) term|(years|time) to maturity|ttm",
    "maturity_date": r"(end|mat) date",
    "fee": r"(annual |management |total )?(fee|charge)( rate)?|amc|m e fee",
    "volatility": r"(fund )?vol|fund volatility|sigma",
}
KEYS = """\
keys:  # for every row; the command line overrides them. Paths start at this file.
  # The curve. `pinn curve FILE` shows how a file is read.
  # curve: file
  # curve.path: curve.xlsx
  # Or one continuous rate:
  # curve: flat
  # curve.rate: 0.03

  # The life table. `pinn table FILE` shows how a file is read.
  # mortality: file
  # mortality.path: table.xlsx
  # mortality.select: true  # each row takes the select rates for its age at issue
  # mortality.ultimate: {sheet: NAME, column: NAME}  # if the rates after those stand apart
  # mortality.factor: 0.9  # or a list by policy year

  # The terms. A column of the same name wins. Rates are decimals, and riders are off unless given.
  # contract.volatility: 0.15  # the fund's; it has no default
  # contract.fee: 0.01
  # contract.death_guarantee: true
  # contract.maturity_guarantee: true
  # contract.roll_up: 0.02
  # contract.ratchet: true
  # contract.withdrawal: 5000  # a yearly amount
  # contract.lifetime_withdrawal: 0.05  # a yearly share of the guarantee
  # contract.lapse_table: [0.03, 0.04, 0.2, 0.1]  # or {path: FILE, sheet: NAME, column: NAME}
  # contract.lapse_factors: [[0.6, 0.3], [1, 1], [1.4, 1.6]]  # pairs [fund / guarantee, factor]
  # contract.surrender_charges: [0.05, 0.03, 0]"""
SHOCKS = """\
# Each shock gets its own totals. It may change fund, volatility, rate, mortality, lapse and mass_lapse.
# shocks:
#   equity: {fund: -0.39}
#   rates down: {rate: -0.01}"""
MOST_VALUES, MOST_RULE_COLUMNS = 8, 4


def write_starter(book: Path, overrides: Mapping[str, Any]) -> Path:
    """Into the `run_dir`, or else the present folder. No file is overwritten."""
    basis = read_basis({}, overrides)
    keys = {key: given.value for key, given in basis.overrides.items()}
    folder = Path(keys.pop("run_dir", None) or "")
    if (path := folder / f"{book.stem}.basis.yaml").exists():
        raise InputError(f"{path} is there already; give it with --basis, or remove it to start again")
    try:
        with open_book(book, layout := basis.layout()) as source:
            frame = next(source.chunks).frame
    except InputError as error:
        raise InputError(as_in_a_basis(str(error))) from None
    names = unique(source.labels)
    named = {term: names[places[0]] for term in TERMS if (places := layout.matches(term, source.labels))}
    guessed = _guesses([name for name in names if name not in named.values()], named)
    rest = [name for name in names if name not in (*named.values(), *guessed.values())]
    lines = [
        f"# A basis for {_text(book.name)}. Give the curve, the mortality and the volatility below, and run",
        "#   pinn value BOOK --basis THIS_FILE",
        "",
        *(f"{key}: {_text(basis.book[key].value)}" for key in BOOK_KEYS if key in basis.book),
        *["# valuation_date: 2025-12-31  # needed where the book has dates"]
        * ("valuation_date" not in basis.book),
        "",
        "columns:  # term: the book's column",
        *(f"  {term}: {_text(name)}" for term, name in named.items()),
        *(f"  {term}: {_text(name)}  # a guess from its name: check it" for term, name in guessed.items()),
        *(f"  # {term}: COLUMN" for term in _missing({*named, *guessed})),
        *[f"  # Not read: {', '.join(map(_text, rest))}"] * bool(rest),
        "",
        KEYS,
        *(f"  {key}: {_text(value)}" for key, value in keys.items()),
        "",
        "# Keys for some rows. All rules that match apply, in order. Rules on the same columns form a set,",
        "# and a row that matches none of a set gets no value.",
        "# rules:",
        *(list(_rules(frame, rest)) or ["#   - where: {product: A}", "#     keys: {contract.fee: 0.01}"]),
        "",
        SHOCKS,
    ]
    folder.mkdir(parents=True, exist_ok=True)
    write_text(path, "\n".join(lines) + "\n")
    return path


def _text(value: Any) -> str:
    """On one line, and quoted unless it is a plain word."""
    plain = (
        isinstance(value, str)
        and re.fullmatch(r"[A-Za-z]\w*", value)
        and value.lower() not in ("true", "false", "yes", "no", "null")
    )
    return value if plain else re.sub("[\x7f-\x9f\u2028\u2029]", " ", json.dumps(value, ensure_ascii=False))


def _guesses(names: list[str], named: Mapping[str, str]) -> dict[str, str]:
    guessed = {}
    for term, pattern in OTHER_NAMES.items():
        fitting = [name for name in names if re.fullmatch(pattern, words_of(split_unit(name)[0]))]
        if len(fitting) == 1 and term not in named:
            guessed[term] = fitting[0]
    return guessed


def _missing(found: set[str]) -> list[str]:
    choices = (
        ["fund"],
        ["guarantee"],
        ["age", "issue_age", "birth_date"],
        ["maturity", "term", "maturity_date"],
    )
    return [terms[0] for terms in choices if not found & {*terms}]


def _rules(frame: pl.DataFrame, names: list[str]) -> Iterator[str]:
    """For the columns of a few words each, such as the product and the sex."""
    columns = {
        name: as_text(frame[name]).drop_nulls().unique(maintain_order=True).to_list() for name in names
    }
    few = {
        name: values
        for name, values in columns.items()
        if 1 < len(values) <= min(MOST_VALUES, len(frame) - 1)
        and all(re.search(r"[^\W\d]", x) for x in values)
    }
    for name in list(few)[:MOST_RULE_COLUMNS]:
        for value in few[name]:
            yield from (f"#   - where: {{{_text(name)}: {_text(value)}}}", "#     keys: {}")
