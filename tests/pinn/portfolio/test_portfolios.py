"""`pinn price` and `price(frame)`: a user's table comes back whole, with the prices of its rows."""

import gzip
import json
import resource
import signal
import subprocess
import sys
import time
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import closed_form
import pinn
from closed_form import ConstantRate, Contract, FlatCurve, InputError, Makeham, Setting
from pinn.portfolio import price_file, text
from pinn.portfolio.values import years_between
from pinn.valuation.pricer import Pricer
from tests.support.files import (
    SAVES,
    assert_refused,
    read_rows,
    sample,
    write_aligned,
    write_csv,
    write_workbook,
)
from tests.support.portfolios import HEADER, ROWS, SUMS

EXACT = ("--method", "exact", "market=constant_rate")
SETTING = Setting(
    market=ConstantRate(stock_volatility=0.2, curve=FlatCurve(rate=0.01)),
    mortality=Makeham(a=1.006349e-3, b=2.790903e-7, c=1.152292),
    contract=Contract(age=50, stock_share=0.5, bond_share=0.25),
)
TERMS = {name: [row[n] for row in ROWS] for n, name in enumerate(HEADER) if 1 < n < 7}
PRICES = closed_form.price(SETTING, **TERMS)


@pytest.fixture
def price(cli, tmp_path):
    """Price a file, or rows, by formula. Gives the finished command and the rows that it wrote."""

    def run(source, *flags):
        path = source if isinstance(source, Path) else write_csv(tmp_path / "book.csv", source)
        (output := tmp_path / "out.csv").unlink(missing_ok=True)
        result = cli("price", path, *EXACT, *flags, "-o", output)
        assert output.exists() == (result.returncode != 2)
        return result, read_rows(output) if output.exists() else []

    return run


def prices(rows):
    return [float(row["price"] or "nan") for row in rows]


@pytest.mark.parametrize("way", SAVES)
def test_a_portfolio_saved_in_any_way_gives_the_same_prices(way, price, tmp_path):
    header = ["id", "name", "FUND (EUR)", " Guarantee", "Maturity", "Age", "fee", "Count"]
    above = [
        ["Extract of 31 December, all funds"],
        [],
        ["Policy", "", "Amounts"],
        header,
        ["", "", "", "€", "years"],
    ]
    below = [[], ["Total", "", 92234.75], ["Source: the policy system"]]
    result, rows = price(SAVES[way](tmp_path, [*above, ROWS[0], [], *ROWS[1:], *below]))
    assert result.returncode == 0, result.stderr
    assert prices(rows) == PRICES.tolist()
    assert [[row["id"], row["name"]] for row in rows] == [row[:2] for row in ROWS]
    assert f"{PRICES @ [2, 1, 3]:,.2f}" in result.stdout and "left out 2 row(s)" in result.stderr


def test_parquet_aligned_text_and_gzip(price, tmp_path):
    pl.DataFrame(TERMS, strict=False).cast({"fee": pl.Float32}).write_parquet(tmp_path / "a.parquet")
    write_aligned(tmp_path / "a.txt", [row[2:] for row in (HEADER, *ROWS)])
    (tmp_path / "a.gz").write_bytes(
        gzip.compress(write_csv(tmp_path / "a.csv", [HEADER, *ROWS]).read_bytes())
    )
    for name in ("a.parquet", "a.txt", "a.gz"):
        assert prices(price(tmp_path / name)[1]) == PRICES.tolist()


def test_names_with_spaces_in_aligned_text(price, tmp_path):
    lines = ["no  name          fund   guarantee  maturity", "01  Ann Smith     100    100        5"]
    lines += ["02  Bob de Vries  1200.5 1000       7", "03  Cy            90     100        3"]
    (tmp_path / "a.txt").write_text("\n".join(lines))
    result, rows = price(tmp_path / "a.txt")
    assert result.returncode == 0
    assert [(r["name"], r["fund"]) for r in rows] == [
        ("Ann Smith", "100"),
        ("Bob de Vries", "1200.5"),
        ("Cy", "90"),
    ]


@pytest.mark.parametrize("way", ["european", "excel"])
def test_excel_and_parquet_keep_text_as_text_and_every_digit(way, cli, tmp_path):
    path = SAVES[way](tmp_path, [HEADER, *ROWS])
    expected = [[*row, value, "ok"] for row, value in zip(ROWS, PRICES, strict=True)]
    for name in ("out.xlsx", "out.parquet"):
        assert cli("price", path, *EXACT, "-o", tmp_path / name).returncode == 0
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert [list(row) for row in sheet.values] == [[*HEADER, "price", "status"], *expected]
    assert sheet["B3"].data_type == "s"
    assert [list(row) for row in pl.read_parquet(tmp_path / "out.parquet").rows()] == expected


BAD_LINES = {
    "a,abc,100,5,60": "fund is not a number: 'abc'",
    "b,,100,5,60": "fund is empty",
    "c,-1,100,5,60": "fund must be above 0",
    "d,100,100,5,#N/A": "age is not a number: '#N/A'",
    "e,100,100,5,": "age is empty",
    "f,100,100,5": "the row has fewer cells than the header",
    "g,1,000,100,5,60": "the row has more cells than the header",
    '"h,100,100,5,60': "a quote is not closed",
    "i,inf,100,5,60": "fund is not a finite number",
    "Subtotal,900,900,45,60": "a total, not a policy",
}


def test_a_bad_row_costs_that_row_alone(price, tmp_path):
    lines = ["id,fund,guarantee,maturity,age", *(f"{bad}\nz,100,100,5,60" for bad in BAD_LINES), "last,,,,"]
    (tmp_path / "a.csv").write_text("\n".join(lines))
    result, rows = price(tmp_path / "a.csv")
    assert result.returncode == 1
    assert [row["status"] for row in rows[::2]] == [*BAD_LINES.values(), "fund is empty"]
    assert {row["price"] for row in rows[::2]} == {""} and {row["status"] for row in rows[1::2]} == {"ok"}
    assert "10 of 21" in result.stdout and f"{10 * prices(rows)[1]:,.2f}" in result.stdout


def test_one_stray_comma_does_not_set_the_decimal_mark(price):
    _, rows = price([PLAIN[0], *([f"{n},000", 1000, 5] for n in range(1, 6)), ["12,5", 1000, 5]])
    assert [row["status"] for row in rows] == ["ok"] * 5 + ["fund is not a number: '12,5'"]
    assert (
        prices(rows)[:5]
        == closed_form.price(SETTING, fund=1e3 * np.arange(1, 6), guarantee=1e3, maturity=5).tolist()
    )


def test_an_excel_error_is_no_empty_cell(price, tmp_path):
    rows = [
        ["fund", "guarantee", "maturity", "fee"],
        [90, 100, 5, "#DIV/0!"],
        [90, 100, 5, ""],
        [90, 100, 5, 0],
    ]
    result, rows = price(write_workbook(tmp_path / "a.xlsx", data=rows))
    assert [row["status"] for row in rows] == ["fee is not a number: '#DIV/0!'", "ok", "ok"]
    assert rows[1]["price"] == rows[2]["price"] and "fee is empty in 1 row" in result.stderr


@given(
    st.lists(
        st.sampled_from([*BAD_LINES, "", '"x\ny",1,1,1,1', '"a,b",2,1,1,1', 'a"b,"",1,1,1']), max_size=6
    ),
    st.randoms(),
)
def test_the_size_of_a_block_changes_nothing(tmp_path_factory, odd, random):
    lines = [*odd, *(f"{n},{100 + n},100,5,60" for n in range(60))]
    random.shuffle(lines)
    path = tmp_path_factory.mktemp("blocks") / "a.csv"
    path.write_bytes(
        random.choice(["\n", "\r\n"]).join(["id,fund,guarantee,maturity,age", *lines, "z,1,1,1,1"]).encode()
    )
    price_file(SUMS, path, path.with_name("whole.csv"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK_CHARACTERS", 150)
        patch.setattr(text, "_TAIL_CHARACTERS", 40)
        price_file(SUMS, path, path.with_name("blocks.csv"))
    assert path.with_name("blocks.csv").read_bytes() == path.with_name("whole.csv").read_bytes()


def test_map_set_units_and_dates(price):
    rows = [
        ["Wert", "Ende", "DOB", "Fee (%)", "status", "time"],
        ["1,234.50", "31/12/2030", "31/12/60", 1.5, "live", "9:30"],
    ]
    flags = ["--map", "fund=wert,maturity=Ende", "--map", "time=", "--set", "guarantee=1000"]
    assert_refused(price(rows, *flags)[0], "--valuation-date")
    _, (row,) = price(rows, *flags, "--valuation-date", "2020-12-31")
    assert (float(row["price"]), row["status"], row["input_status"]) == (PRICES[0], "ok", "live")


@given(st.dates(date(1900, 1, 1), date(2100, 1, 1)), st.integers(0, 40_000))
def test_years_between_dates_follow_the_days(start, days):
    end = date.fromordinal(start.toordinal() + days)
    assert (
        years_between(start, end) == -years_between(end, start) == pytest.approx(days / 365.2425, abs=0.006)
    )


PLAIN = [["fund", "guarantee", "maturity"], [100, 100, 5]]


@pytest.mark.parametrize(
    ("rows", "flags", "words"),
    [
        ([["fund", "Sum assured", "maturity"], [1, 1, 1]], [], ["guarantee", "Sum assured", "--map"]),
        ([["fund", "Fund", "guarantee", "maturity"], [1, 2, 1, 1]], [], ["2 columns for fund"]),
        (PLAIN[:1], [], ["no policies"]),
        (PLAIN, ["--map", "fund=value"], ["'value'"]),
        (PLAIN, ["--map", "value=fund"], ["--map fund=value"]),
        (PLAIN, ["--set", "fees=0.01"], ["Did you mean fee"]),
        (PLAIN, ["--set", "fee=much"], ["not a number"]),
        (PLAIN, ["--set", "fund=1"], ["override"]),
        (PLAIN, ["--sheet", "A"], ["no sheets"]),
        (PLAIN, ["--check"], ["network"]),
        (PLAIN, ["--paths", "100"], ["monte-carlo"]),
        (PLAIN, ["--model", "x"], ["--model"]),
        (PLAIN, ["market.stock_volatilty=0.1"], ["stock_volatility"]),
        (PLAIN, ["contract.lapse_sensitivity=2"], ["no formula", "monte-carlo"]),
        (
            [["fund", "guarantee", "maturity_date"], [1, 1, "01/02/2030"]],
            ["--valuation-date", "2020-12-31"],
            ["--date-order dmy", "--date-order mdy"],
        ),
    ],
)
def test_refusals_name_the_way_out_and_write_nothing(rows, flags, words, price):
    assert_refused(price(rows, *flags)[0], *words)


def test_ambiguous_files_are_refused_until_a_flag_settles_them(price, tmp_path):
    rows = [["fund", "guarantee", "maturity", "fee (%)"], [100, 100, 5, 0.015]]
    for path, flags in (
        (write_csv(tmp_path / "a.csv", [PLAIN[0], ["100.000", "90.000", 5]], ";"), ["--decimal", "comma"]),
        (write_workbook(tmp_path / "a.xlsx", A=PLAIN, B=PLAIN), ["--sheet", "B"]),
        (write_workbook(tmp_path / "b.xlsx", A=rows), ["--unit", "fee=decimal"]),
    ):
        assert_refused(price(path)[0], *flags)
        assert price(path, *flags)[0].returncode == 0


def test_inputs_and_unusable_outputs_are_refused(cli, tmp_path):
    book, curve = write_csv(tmp_path / "a.csv", PLAIN), write_csv(tmp_path / "c.csv", [[1, 0.01], [2, 0.02]])
    (tmp_path / "link.csv").symlink_to(book)
    for name, word in (
        ("a.csv", "input"),
        ("link.csv", "input"),
        ("c.csv", "input"),
        ("a.pdf", ".xlsx"),
        ("no/a.csv", "folder"),
    ):
        assert_refused(
            cli("price", book, *EXACT[:2], "curve=file", f"curve.path={curve}", "-o", tmp_path / name), word
        )
    assert_refused(cli("price", book, "--model", tmp_path), str(tmp_path))
    assert_refused(cli("price", book), "--model", "--method exact")


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGHUP])
def test_a_stopped_run_leaves_the_old_output_and_nothing_else(tmp_path, stop):
    book, output = write_csv(tmp_path / "a.csv", [PLAIN[0], *[PLAIN[1]] * 50_000]), tmp_path / "out.parquet"
    output.write_text("old")
    command = [sys.executable, "-m", "pinn", "price", book, "--method", "monte-carlo", "-o", output]
    not_ignored = partial(signal.signal, stop, signal.SIG_DFL)  # The tests may run under nohup.
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=not_ignored) as process:
        while len([*tmp_path.iterdir()]) < 4 and process.poll() is None:
            time.sleep(0.05)
        time.sleep(0.2)
        process.send_signal(stop)
        assert "interrupted" in process.communicate()[1] and process.returncode == 1
    assert sorted(tmp_path.iterdir()) == [book, output] and output.read_text() == "old"


@pytest.mark.parametrize("name", ["out.csv", "out.parquet", "out.xlsx"])
def test_a_full_disk_is_named_in_one_line_and_leaves_no_file(tmp_path, name):
    book = write_csv(tmp_path / "a.csv", [PLAIN[0], *[[100 + row, 100, 5] for row in range(3000)]])

    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))

    command = [sys.executable, "-B", "-m", "pinn", "price", book, *EXACT, "-o", tmp_path / name]
    done = subprocess.run(command, preexec_fn=no_room, capture_output=True, text=True)
    assert done.returncode == 1 and "File too large" in done.stderr and "Traceback" not in done.stderr
    assert list(tmp_path.iterdir()) == [book]


def test_monte_carlo_is_seeded_and_a_bad_row_moves_no_other(price):
    flags = ("--method", "monte-carlo", "--paths", 200)
    # A row of so different a term shares no batch with the next, which is therefore rounded alike.
    book = [PLAIN[0], [100, 100, 12], PLAIN[1]]
    _, first = price(book, *flags)
    _, second = price([PLAIN[0], ["x", 1, 1], PLAIN[1]], *flags)
    _, third = price(book, *flags, "--seed", 1)
    assert first[1] == second[1] != third[1]
    exact = prices(price(PLAIN)[1])[0]
    assert abs(float(first[1]["price"]) - exact) < 4 * float(first[1]["price_se"])


def test_a_model_prices_a_file_as_it_does_a_frame(cli, gmab_run, tmp_path):
    book = write_csv(
        tmp_path / "a.csv", [[*PLAIN[0], "fee"], [90, 100, 5, 0], [900, 100, 5, 0], [90, 100, 5, 0.01]]
    )
    result = cli(
        "price", book, "--model", gmab_run, "--greeks", "--check", "--paths", 32, "-o", tmp_path / "o.csv"
    )
    written = pl.read_csv(tmp_path / "o.csv")
    assert written.columns[4:] == ["price", "status", "delta", "gamma", "rho", "theta", "error", "error_se"]
    assert written.equals(pinn.load(gmab_run).price(pl.read_csv(book), greeks=True, check=True, paths=32))
    assert [status.split(" is ")[0] for status in written["status"]] == ["ok", "fund", "fee"]
    assert result.returncode == 1 and "trained range" in result.stderr and "total error" in result.stdout


def test_each_kind_of_table_comes_back_as_that_kind():
    pricer, columns = Pricer(SETTING), {"id": ["a", "b", "c"], **TERMS}
    frame = pd.DataFrame(columns, index=[7, 7, 3]).astype({"maturity": "Float64", "guarantee": object})
    for table in (columns, pl.DataFrame(columns, strict=False), frame):
        priced = pricer.price(table, method="exact")
        assert type(priced) is type(table) and "price" not in table
        assert list(priced["price"]) == PRICES.tolist() and list(priced["id"]) == ["a", "b", "c"]
    frame.iloc[1, 3] = pd.NA
    assert pricer.price(frame, method="exact")["status"].to_dict() == {7: "maturity is empty", 3: "ok"}
    assert pricer.price(frame[:0], method="exact").shape == (0, 8)
    assert (
        len(pricer.price({"fund": [90, 110], "guarantee": 100, "maturity": 5}, method="exact")["price"]) == 2
    )
    for wrong in (
        {"fund": [1], "maturity": [1]},
        {"fund": [1, 2], "guarantee": [1, 2, 3], "maturity": 1},
        [1],
    ):
        with pytest.raises(InputError):
            pricer.price(wrong, method="exact")


def test_lifelib_model_points_give_its_published_guarantee_costs(price):
    name = "lifelib_model_point_moneyness.xlsx"
    _, rows = price(
        sample(name),
        *(
            "curve.rate=0.02",
            "market.stock_volatility=0.03",
            "mortality=none",
            "--set",
            "stock_share=1,bond_share=0",
        ),
        *("--map", "fund=premium_pp,guarantee=sum_assured,maturity=policy_term,count=policy_count"),
    )
    costs = [100 * (float(row["price"]) - float(row["premium_pp"])) for row in rows]
    published = json.loads(sample("expected.json").read_text(encoding="utf-8"))[name]["published"]
    np.testing.assert_allclose(costs, published["black_scholes"], rtol=1e-6)


def test_the_formula_loads_no_torch(tmp_path):
    book = write_csv(tmp_path / "book.csv", [HEADER, *ROWS])
    script = (
        "import sys, pinn.cli.main as m; assert m.main(sys.argv[1:]) == 0; assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, "price", book, "--method=exact", "--greeks"], check=True)
