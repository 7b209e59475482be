"""Write priced chunks as CSV, Parquet or Excel. A file appears only once it is whole."""

import io
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

import numpy as np
import polars as pl

from closed_form.errors import InputError
from closed_form.record import Array
from pinn.files import atomic
from pinn.portfolio.values import as_text

EXCEL_ROWS, EXCEL_COLUMNS, EXCEL_CHARACTERS = 1_048_576, 16_384, 32_767

#: Takes a chunk and, for some of its text columns, the number in each cell (NaN where there is none).
Write = Callable[[pl.DataFrame, Mapping[str, Array]], None]


def check_output(path: Path, suffixes: tuple[str, ...], inputs: list[Path]) -> None:
    """Refuse, before any work, a file that cannot or must not be written."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"-o {path}: the name must end in {' or '.join(suffixes)}.")
    if not path.parent.is_dir():
        raise InputError(f"-o {path}: the folder {path.parent} does not exist. Create it first.")
    if path.exists() and not path.is_file():
        raise InputError(f"-o {path} is not a regular file. Choose another name.")
    if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
        raise InputError(f"-o {path} is an input, which is never overwritten. Choose another name.")


@contextmanager
def open_output(path: Path | None) -> Iterator[Write]:
    """The suffix chooses the format. With no path, CSV goes to standard output."""
    if path is None:
        yield _csv_to(sys.stdout.buffer)
        sys.stdout.buffer.flush()
        return
    with atomic(path.resolve()) as temporary:
        try:
            temporary.touch()
        except OSError as error:
            raise InputError(
                f"-o {path}: cannot write there ({error.strerror}). Choose another place."
            ) from None
        with FORMATS[path.suffix.lower()](temporary) as write:
            yield write


def _csv_to(stream: IO[bytes]) -> Write:
    first = True

    def write(frame: pl.DataFrame, numbers: Mapping[str, Array]) -> None:
        nonlocal first
        spelt = [as_text(c) for c in frame if c.dtype.is_nested() or c.dtype in (pl.Binary, pl.Duration)]
        frame.with_columns(spelt).write_csv(text := io.BytesIO(), include_header=first)
        stream.write(text.getbuffer())
        first = False

    return write


@contextmanager
def _csv(path: Path) -> Iterator[Write]:
    with path.open("wb") as stream:
        yield _csv_to(stream)


@contextmanager
def _parquet(path: Path) -> Iterator[Write]:
    """polars cannot append to a Parquet file, so the chunks wait on disk and are then joined in a stream."""
    with TemporaryDirectory(prefix=path.name, dir=path.parent) as folder:
        parts: list[Path] = []

        def write(frame: pl.DataFrame, numbers: Mapping[str, Array]) -> None:
            typed = [pl.Series(name, values, nan_to_null=True) for name, values in numbers.items()]
            parts.append(Path(folder, f"{len(parts)}.parquet"))
            with _as_disk_errors():
                frame.with_columns(typed).write_parquet(parts[-1], compression="lz4", statistics=False)

        yield write
        with path.open("wb") as stream, _as_disk_errors():
            pl.scan_parquet(parts, glob=False, hive_partitioning=False).sink_parquet(stream)


@contextmanager
def _as_disk_errors() -> Iterator[None]:
    """polars reports a full disk as a fault in the Parquet file."""
    try:
        yield
    except pl.exceptions.ComputeError as error:
        _, is_of_disk, cause = str(error).partition("underlying IO error: ")
        if is_of_disk:
            raise OSError(cause) from None
        raise


class _AllDigits(float):
    """XlsxWriter prints 16 digits, and a float64 may need 17."""

    def __format__(self, _: str) -> str:
        return float.__repr__(self)


@contextmanager
def _excel(path: Path) -> Iterator[Write]:
    from xlsxwriter import Workbook

    with TemporaryDirectory(prefix=path.name, dir=path.parent) as folder:
        options = {"constant_memory": True, "tmpdir": folder, "remove_timezone": True, "use_zip64": True}
        book = Workbook(path, options)
        sheet, row = book.add_worksheet("prices"), 0
        bold = book.add_format({"bold": True})
        day, moment = (book.add_format({"num_format": f"yyyy-mm-dd{clock}"}) for clock in ("", " hh:mm:ss"))

        def put(column: int, cell: Any, style: Any = None) -> None:
            if isinstance(cell, bool):
                sheet.write_boolean(row, column, cell)
            elif isinstance(cell, float | int | Decimal) and _fits_a_number_cell(cell):
                sheet.write_number(row, column, cell if isinstance(cell, int) else _AllDigits(cell))
            elif isinstance(cell, date) and cell.year > 1900:
                sheet.write_datetime(row, column, cell, moment if isinstance(cell, datetime) else day)
            elif len(text := str(cell)) > EXCEL_CHARACTERS:
                raise InputError(f"row {row} has a cell too long for Excel. Write .csv or .parquet.")
            elif text.startswith("<r>"):  # XlsxWriter would take it for its own markup
                sheet.write_rich_string(row, column, text[0], text[1], text[2:])
            else:  # never `write`, which makes formulas and links of text
                sheet.write_string(row, column, text, style)

        def write(frame: pl.DataFrame, numbers: Mapping[str, Array]) -> None:
            nonlocal row
            if max(row, 1) + frame.height > EXCEL_ROWS or frame.width > EXCEL_COLUMNS:
                raise InputError(
                    f"a sheet holds {EXCEL_ROWS - 1:,} rows of {EXCEL_COLUMNS:,} columns, and the portfolio "
                    "is larger. Write .csv or .parquet."
                )
            if row == 0:
                sheet.freeze_panes(1, 0)
                for place, name in enumerate(frame.columns):
                    sheet.set_column(place, place, min(max(len(name) + 2, 13), 40))
                    put(place, name, bold)
                row = 1
            columns = {column.name: column.to_list() for column in frame}
            for name, values in numbers.items():
                for place in np.flatnonzero(np.isfinite(values)).tolist():
                    columns[name][place] = values.item(place)
            for cells in zip(*columns.values(), strict=True):
                for place, cell in enumerate(cells):
                    if cell is not None:
                        put(place, cell)
                row += 1

        try:
            yield write
        except BaseException:
            sheet.row_data_fh.close()
            raise
        book.close()


def _fits_a_number_cell(number: float | Decimal) -> bool:
    """Excel shows 15 digits, so a longer whole number is an identifier that it would spoil."""
    return math.isfinite(number) if isinstance(number, float) else abs(number) < 10**15


FORMATS: dict[str, Callable[[Path], AbstractContextManager[Write]]] = {
    ".csv": _csv,
    ".xlsx": _excel,
    ".parquet": _parquet,
}
