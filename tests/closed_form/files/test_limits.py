"""Any bytes give a result or a refusal, and a file beyond a limit is refused unread."""

import contextlib
import gzip
import random
import subprocess
import sys
import zipfile
from datetime import date

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from closed_form import InputError
from closed_form.basis.readers import read_curve, read_life_table
from closed_form.files.tabular import limits, sheets, workbook
from closed_form.files.tabular.cells import parse_number
from pinn.portfolio import Layout, price_file
from tests.support.curve_layouts import LAYOUTS as CURVES
from tests.support.files import SAVES, assert_refused, write_aligned, write_csv, write_workbook
from tests.support.portfolios import HEADER, ROWS, SUMS
from tests.support.table_layouts import LAYOUTS as TABLES
from tests.support.xtbml import xtbml

WORDS = [
    "",
    " ",
    "age",
    "qx",
    "lx",
    "tenor",
    "rate",
    "par",
    "DF",
    "fund",
    "guarantee",
    "maturity",
    "dob",
    "Male",
    "%",
]
WORDS += [
    "110+",
    "1-4",
    "6M",
    "1e308",
    "-1",
    "1,5",
    "1.000",
    "nan",
    '"',
    "\0",
    "01/02/2020",
    "Total",
    "٣",
    "Row\\Column",
]
CELLS = [*WORDS, 0, 1, 2, 3, 5, 0.5, 0.01, 2020, 1e5, 1e-320]
SEEDS = [rows[:16] for _, rows in (*TABLES.values(), *CURVES.values())] + [[HEADER, *ROWS]] * 12


def read_in_every_way(path):
    layout = Layout(valuation_date=date(2020, 1, 1))
    for read in (read_life_table, read_curve, lambda p: price_file(SUMS, p, p.with_name("out.csv"), layout)):
        with contextlib.suppress(InputError):
            read(path)


def damaged_rows(rng):
    rows = [list(row) for row in rng.choice(SEEDS)]
    for _ in range(rng.randrange(1, 6)):
        row, action = rng.choice(rows), rng.random()
        if action < 0.7:
            start = rng.randrange(len(row) + 1)
            row[start : start + (action < 0.55)] = [rng.choice(CELLS)] * (action > 0.1)
        elif action < 0.85:
            rows.insert(rng.randrange(len(rows)), rng.choices(CELLS, k=rng.randrange(5)))
        else:
            del rows[rng.randrange(len(rows)) + 1 :]
    return rows


def damaged_bytes(rng, folder):
    path, rows = folder / "seed", rng.choice(SEEDS)
    kind = rng.choice(["xml", "parquet", "gzip", *SAVES])
    if kind == "parquet":
        pl.DataFrame(
            {"age": [1, 2], "qx": [0.1, 0.2], "fund": 1, "guarantee": 1, "maturity": 1}
        ).write_parquet(path)
    elif kind in SAVES:
        path = SAVES[kind](folder, rows)
    else:
        path.write_bytes(
            xtbml().encode() if kind == "xml" else gzip.compress(write_csv(path, rows).read_bytes(), mtime=0)
        )
    data = bytearray(path.read_bytes())
    for _ in range(rng.randrange(1, 4)):
        start = rng.randrange(len(data) + 1)
        data[start : start + rng.choice([0, 1, 1, 9, 10**6])] = rng.randbytes(rng.randrange(3))
    path.write_bytes(data)
    return path


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(4))
def test_damaged_files_give_a_result_or_a_refusal(seed, tmp_path):
    rng = random.Random(seed)
    for _ in range(25):
        read_in_every_way(write_csv(tmp_path / "a", damaged_rows(rng), rng.choice(",;\t ")))
        read_in_every_way(write_aligned(tmp_path / "a", damaged_rows(rng)))
        read_in_every_way(damaged_bytes(rng, tmp_path))


@settings(max_examples=60)
@given(
    st.sampled_from([b"", b"PAR1", b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"\xff\xfe", b"<?xml"]),
    st.binary(),
)
def test_any_bytes_give_a_result_or_a_refusal(tmp_path_factory, start, rest):
    (path := tmp_path_factory.getbasetemp() / "bytes").write_bytes(start + rest)
    read_in_every_way(path)


@given(st.decimals(-(10**12), 10**12, places=3), st.sampled_from([",.", ".,", " ,", "'.", "\u202f,"]))
def test_a_number_is_read_back_in_any_notation(number, marks):
    written = f"{number:,}".translate(str.maketrans(",.", marks))
    assert parse_number(written, marks[1]) == float(number)


def test_files_beyond_the_limits_are_refused(cli, tmp_path, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as stream:
        stream.write(b"age,qx\n" * 1000)
        stream.truncate(limits.MAX_FILE_BYTES + 1)
    assert_refused(cli("table", tmp_path / "big.csv"), "limit is 64 MB")

    small = write_workbook(tmp_path / "a.xlsx", data=[["age", "qx"], [1, 0.1]])
    with zipfile.ZipFile(small) as source, zipfile.ZipFile(tmp_path / "far.xlsx", "w") as far:
        for name in source.namelist():
            far.writestr(name, source.read(name).replace(b'r="B2"', b'r="XFD1048576"'))
    assert_refused(cli("table", tmp_path / "far.xlsx"), "cells")

    (tmp_path / "a.gz").write_bytes(gzip.compress(b"1,2\n" * 1000))
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1000)
    monkeypatch.setattr(sheets, "MAX_FILE_BYTES", 1000)
    for name in ("a.xlsx", "a.gz"):
        assert_refused(cli("curve", tmp_path / name), "unpacks", "limit")


def test_reading_a_table_or_a_curve_loads_no_torch(tmp_path):
    table, curve = (
        write_csv(tmp_path / n, rows[1]) for n, rows in (("t", TABLES["plain"]), ("c", CURVES["decimals"]))
    )
    script = (
        "import sys; from pinn.cli.main import main; "
        "main(['table', sys.argv[1]]); main(['curve', sys.argv[2]]); "
        "assert not {'torch', 'hydra', 'polars'} & sys.modules.keys()"
    )
    result = subprocess.run([sys.executable, "-c", script, table, curve], capture_output=True, text=True)
    assert result.returncode == 0 and "age,qx" in result.stdout and "maturity," in result.stdout


def test_a_zero_byte_may_pad_a_number_but_not_stand_for_a_digit():
    assert parse_number("87056.28\0\0 ") == 87056.28
    assert parse_number("87\x0056.28") is parse_number("\x007056.28") is None
