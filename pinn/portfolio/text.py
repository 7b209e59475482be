"""Stream a CSV file of any size. Regular blocks go through polars; others are cut row by row."""

import csv
import gzip
import io
import re
import zlib
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import chain, islice
from pathlib import Path
from typing import IO, cast

import polars as pl

from closed_form.errors import InputError
from closed_form.files.tabular.encoding import STRAY_BYTES, detect_encoding
from closed_form.files.tabular.limits import MAX_LINE_CHARACTERS, MEGABYTE
from closed_form.files.tabular.text import SPACES, detect_separator, lines_of
from pinn.portfolio.chunk import Chunk, Source, unique
from pinn.portfolio.header import HEADER_ROWS, count_notes, find_header, is_empty
from pinn.portfolio.layout import Layout

BLOCK_CHARACTERS = 4 * MEGABYTE
_TAIL_CHARACTERS = 1 << 16  # the last block has at least this much, so that it holds all the notes
_LINES_IN_A_CELL = 200


class _Lines:
    """The lines of a text stream, taken in blocks or one by one, with room to look ahead."""

    def __init__(self, stream: IO[str], where: str) -> None:
        self.stream, self.where, self.ahead = stream, where, ""

    def _read(self, size: int) -> str:
        try:
            text = self.stream.read(size)
            rest = self.stream.readline(MAX_LINE_CHARACTERS)
        except (OSError, EOFError, UnicodeError, zlib.error) as error:
            raise InputError(f"{self.where} is damaged ({error}). Save it again.") from None
        if len(rest) == MAX_LINE_CHARACTERS:
            raise InputError(
                f"{self.where} has a line of over {MAX_LINE_CHARACTERS:,} characters. Is it a CSV file?"
            )
        return text + rest

    def block(self) -> tuple[str, bool]:
        """Whole lines, and whether they are the last."""
        text = self.ahead + self._read(BLOCK_CHARACTERS)
        self.ahead = self._read(_TAIL_CHARACTERS)
        if len(self.ahead) < _TAIL_CHARACTERS:
            # The end is cut row by row, which is slow, so it is made a small block of its own.
            text += self.ahead
            end = text.rfind("\n", 0, -_TAIL_CHARACTERS) + 1
            text, self.ahead = (text[:end], text[end:]) if end > 2 * _TAIL_CHARACTERS else (text, "")
        return text, not self.ahead


class _Cutter:
    """Cuts lines into rows. A quote that is never closed spoils its own line and no other."""

    def __init__(self, separator: str, spaced: bool = False, width: int | None = None) -> None:
        self.separator, self.spaced, self.width = separator, spaced, width

    def rows(self, lines: deque[str], later: deque[str]) -> Iterator[tuple[list[str], str | None]]:
        """Each row that starts in `lines`, and its fault. A cell may run on into `later`."""
        while lines:
            line = lines[0].rstrip("\r\n")
            if '"' not in line:
                cells = line.split(self.separator)
                lines.popleft()
                yield [cell.lstrip(" ") for cell in cells] if self.spaced else cells, None
                continue
            taken, row = self._quoted(line, islice(chain(lines, later), _LINES_IN_A_CELL))
            for _ in range(taken):
                (lines or later).popleft()
            yield row

    def _quoted(self, line: str, lines: Iterator[str]) -> tuple[int, tuple[list[str], str | None]]:
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True, strict=True)
        try:
            cells = next(reader)
            if reader.line_num == 1 or self.width in (None, len(cells)):
                return reader.line_num, (cells, None)
        except csv.Error:
            pass
        if line.count('"') % 2 == 0 and len(line) < csv.field_size_limit():
            return 1, (next(csv.reader([line], delimiter=self.separator, skipinitialspace=True)), None)
        return 1, (line.split(self.separator), "a quote is not closed")


def open_text(
    path: Path, packed: bool, layout: Layout, terms: Sequence[str], files: ExitStack
) -> Source | None:
    """The portfolio in a CSV file, or None if spaces part its columns."""
    raw = files.enter_context(path.open("rb"))
    binary = cast(IO[bytes], files.enter_context(gzip.GzipFile(fileobj=raw)) if packed else raw)
    try:
        encoding = detect_encoding(binary.read(4 * MEGABYTE), str(path))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is damaged ({error}). Save it again.") from None
    binary.seek(0)
    source = _Lines(
        files.enter_context(io.TextIOWrapper(binary, encoding, STRAY_BYTES, newline="")), str(path)
    )
    text, last = source.block()
    lines = lines_of(text)
    guess = detect_separator(lines)

    # The names that we look for tell the separator better than any count of cells.
    readings = []
    for separator in dict.fromkeys(mark for mark in (guess, *",;\t|") if mark != SPACES):
        pending, rows, ends = deque(lines[: 10 * HEADER_ROWS]), [], [0]
        start = len(pending)
        for cells, _ in islice(_Cutter(separator).rows(pending, deque()), HEADER_ROWS + 1):
            rows.append(cells)
            ends.append(start - len(pending))
        readings.append((find_header(rows, layout, terms), separator, rows, ends))
        if readings[-1][0].merit[0] == 3:
            break
    header, separator, rows, ends = max(readings, key=lambda reading: reading[0].merit)
    if guess == SPACES and (header.merit[1] < 2 or (separator == "\t" and len(header.labels) < 2)):
        return None

    body = [row for row in rows[header.end :] if len(row) == len(header.labels)]
    kept = [n for n, label in enumerate(header.labels) if label or any(row[n].strip() for row in body)]
    labels = [header.labels[n] for n in kept]
    spaced = header.end > 0 and f"{separator} " in lines[ends[header.end] - 1]
    cutter, notes = _Cutter(separator, spaced, len(header.labels)), list[str]()
    size, text = max(path.stat().st_size, 1), "".join(lines[ends[header.end] :])

    def chunks(text: str, last: bool) -> Iterator[Chunk]:
        names = unique(labels)
        while True:
            frame, faults = None if last else _regular(text, cutter, kept, names), dict[int, str]()
            if frame is None:
                later = deque(lines_of(source.ahead))
                cut = list(cutter.rows(deque(lines_of(text)), later))
                source.ahead = "".join(later)
                if last:
                    del cut[len(cut) - count_notes([cells for cells, _ in cut], notes) :]
                frame, faults = _irregular(cut, cutter, kept, names)
            yield Chunk(frame, faults, progress=1.0 if last else raw.tell() / size)
            if last:
                return
            text, last = source.block()

    units = [header.units[n] if n < len(header.units) else "" for n in kept]
    return Source(str(path), labels, chunks(text, last), units, separator, notes)


def _regular(text: str, cutter: _Cutter, kept: list[int], names: list[str]) -> pl.DataFrame | None:
    """The block, if each line is one full row that polars and `_Cutter` would cut alike."""
    mark = re.escape(cutter.separator) if cutter.separator != "\t" else r"\t"
    space = " " if cutter.spaced or '"' in text else ""
    cell = rf'(?:"(?:[^"\r]|"")*"|[^"\r{mark}{space}][^"\r{mark}]*|)'
    if len(kept) > 500:
        return None
    used = {*kept}
    pattern = mark.join(cell if n in used else "" for n in range(cutter.width or 0))
    lines = pl.Series([text.removesuffix("\n")]).str.split("\n")[0]
    if not (lines.str.contains(rf"^{pattern}\r?$") & lines.str.contains(rf'[^\s"{mark}]')).all():
        return None
    schema = {str(n): pl.String for n in range(cutter.width or 0)}
    frame = pl.read_csv(text.encode(), has_header=False, separator=cutter.separator, schema=schema)
    return pl.DataFrame(
        {name: frame.to_series(n).replace("", None) for name, n in zip(names, kept, strict=True)}
    )


def _irregular(
    cut: list[tuple[list[str], str | None]], cutter: _Cutter, kept: list[int], names: list[str]
) -> tuple[pl.DataFrame, dict[int, str]]:
    """Rows of any length. Surplus cells are kept in the last column, and cost the row its price."""
    rows: list[list[str]] = []
    faults, width = {}, kept[-1] + 1 if kept else 0
    unnamed = [n for n in range(width) if n not in kept]
    for cells, fault in cut:
        if not (cells and cells[0].isalnum()) and is_empty(cells):
            continue
        if len(cells) != width or unnamed:
            surplus = [
                cell
                for cell in (*(cells[n] for n in unnamed if n < len(cells)), *cells[width:])
                if cell.strip()
            ]
            if surplus or len(cells) < width:
                fault = fault or f"the row has {'more' if surplus else 'fewer'} cells than the header"
            cells = [*cells, *[""] * width][:width]
            cells[-1] = cutter.separator.join([cells[-1], *surplus])
        if fault:
            faults[len(rows)] = fault
        rows.append(cells)
    columns = {name: [row[n] or None for row in rows] for name, n in zip(names, kept, strict=True)}
    return pl.DataFrame(columns, schema=dict.fromkeys(names, pl.String)), faults
