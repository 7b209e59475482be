"""What one cell says: its words, or its number in any common notation."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache

from closed_form.errors import InputError

#: Text as it stands in the file, or a number that a workbook or Parquet file stores as one.
Cell = str | float

DECIMAL_MARKS = {"point": ".", "comma": ","}
#: Powers of ten that turn a figure in each unit into a decimal.
UNITS = {"decimal": 0, "percent": -2, "permille": -3}

_BLANKS = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "nd", "n.d.", "--", "..", "...", *"-.:/x"]
)
# "#REF!", "#DIV/0!" and their kin in any language, LibreOffice's "Err:502", and a column too narrow.
_ERROR = re.compile(r"#\S{2,14}[!?]|#N/?[VBD]|Err:[0-9]{3}|#{3,}")
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")
# A zero byte after the text is padding. Anywhere else it is damage, and may stand where a digit stood.
_PUNCTUATION = _DASHES | {0x2019: "'", 0x2018: "'", 0: "\ufffd", 0xFEFF: None, 0x200B: None}
_CURRENCY = r"(?:[$€£¥]|EUR|USD|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|PLN)"
_DRESSED = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?(?:{_CURRENCY} ?)?(?P<inner>-)?"
    r"(?P<digits>[0-9.,](?:[0-9.,' ]{0,60}[0-9.,])?)(?P<exponent>[eE][-+]?[0-9]{1,3})?"
    rf" ?(?:(?P<unit>[%‰])|{_CURRENCY})?(?P<trailing>-)?(?(open)\))"
)
_DIGITS = {
    point: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?P<mark>[{other}' ])(?:[0-9]{{2,3}}(?P=mark))*[0-9]{{3}})"
        rf"(?:[{point}][0-9]*)?"
    )
    for point, other in (".,", ",.")
}


def text_of(cell: Cell) -> str:
    """The cell as a user would type it: 2018.0 is "2018", and typographic forms are plain."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e16 else repr(cell)
    if not cell.isascii() or "\0" in cell:
        cell = unicodedata.normalize("NFKC", cell.rstrip("\0 \t")).translate(_PUNCTUATION)
    return " ".join(cell.split())


@lru_cache(maxsize=1 << 14)
def words_of(cell: Cell) -> str:
    """Lower-case words without accents or punctuation: "Età (x)" is "eta x"."""
    text = unicodedata.normalize("NFKD", text_of(cell).casefold())
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+|[%‰]", text))


def same_label(first: Cell, second: Cell) -> bool:
    """Whether two labels differ only in case, accents, spacing and punctuation."""
    return words_of(first).replace(" ", "") == words_of(second).replace(" ", "") != ""


def is_blank(cell: Cell) -> bool:
    """Whether the cell is empty or holds a publisher's mark for a missing value."""
    return math.isnan(cell) if isinstance(cell, float) else text_of(cell).lower() in _BLANKS


def is_error(cell: Cell) -> bool:
    """Whether the cell holds what a spreadsheet shows for a formula that failed."""
    return isinstance(cell, str) and bool(_ERROR.fullmatch(cell))


def has_failed(cell: Cell) -> bool:
    """As `is_error`, but "#N/A" counts too. Where a figure should be, that is a blank."""
    return is_error(cell) or cell == "#N/A"


def shift(value: float, power: int) -> float:
    """value x 10^power, rounded once, so that 2.68543 per mille is exactly 0.00268543."""
    return float(Decimal(repr(float(value))).scaleb(power)) if power else float(value)


@lru_cache(maxsize=1 << 16)
def parse_number(cell: Cell, point: str = ".") -> float | None:
    """The finite number in a cell whose decimal mark is `point`, or None.

    Takes thousands marks, currency signs, accountants' negatives, "%" and "‰".
    """
    if isinstance(cell, float):
        return cell if math.isfinite(cell) else None
    parts = _DRESSED.fullmatch(text_of(cell))
    if parts is None or not _DIGITS[point].fullmatch(parts["digits"]):
        return None
    digits = re.sub(rf"[^0-9{point}]", "", parts["digits"]).replace(",", ".")
    minuses = sum(map(bool, (parts["open"], parts["sign"] == "-", parts["inner"], parts["trailing"])))
    if digits == "." or minuses > 1:
        return None
    value = float(digits + (parts["exponent"] or ""))
    if not math.isfinite(value):
        return None
    return shift(-value if minuses else value, {"%": -2, "‰": -3, None: 0}[parts["unit"]])


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def shown_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark that most cells prove ("0,5" or "1,234.5", but not "1,234"), or None."""
    lead = undecided = 0
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            as_point, as_comma = (parse_number(cell, mark) is not None for mark in ".,")
            lead += as_point - as_comma
            undecided += as_point and as_comma
    # One slip of the finger must not divide a whole column by a thousand.
    if lead == 0 or (abs(lead) == 1 and undecided > 3):
        return None
    return "." if lead > 0 else ","


def decimal_mark(
    cells: list[Cell], neighbours: Iterable[Cell], separator: str | None, where: str
) -> tuple[str, str | None]:
    """The decimal mark of a column, and a note if it had to be assumed.

    The column's own cells decide, then its neighbours, then the custom that goes with the
    separator. A column of cells such as "100.000" that none of them settles is refused.
    """
    custom = "," if separator == ";" else "."
    if mark := shown_mark(cells) or shown_mark(neighbours):
        return mark, None
    open_cells = [text_of(c) for c in cells if parse_number(c, ".") != parse_number(c, ",")]
    if not open_cells:
        return custom, None
    example = open_cells[0]
    if separator == "," and "," not in example:
        return ".", None
    round_thousands = any(re.search(r"[.,]000\b", text) for text in open_cells)
    if separator == "," or (custom in example and not round_thousands):
        value = text_of(parse_number(example, custom) or 0.0)
        return custom, f"{where}: read '{example}' as {value}; --decimal sets the decimal mark"
    readings = [text_of(parse_number(example, mark) or 0.0) for mark in ".,"]
    raise InputError(
        f"{where}: '{example}' is {readings[0]} or {readings[1]}. "
        "Name the decimal mark with --decimal point or --decimal comma."
    )


def quoted(cell: Cell, limit: int = 60) -> str:
    """A cell for a one-line message: short, and free of control characters."""
    text = "".join(letter for letter in text_of(cell)[: limit + 1] if letter.isprintable())
    return f"'{text}'" if len(text) <= limit else f"'{text[: limit - 3]}...'"


def listing(labels: Iterable[str], limit: int = 24) -> str:
    """Distinct labels for a message; a long list keeps its two ends."""
    names = [quoted(label) for label in dict.fromkeys(labels)]
    if len(names) > limit:
        names = [*names[: limit - 4], f"... ({len(names)} in all) ...", *names[-3:]]
    return ", ".join(names)


def check_option(flag: str, value: str | None, choices: Iterable[str]) -> None:
    """Refuse a value that is not among the choices of its flag."""
    if value is not None and value not in tuple(choices):
        raise InputError(f"--{flag} cannot be {quoted(str(value))}. Choose {listing(choices)}.")
