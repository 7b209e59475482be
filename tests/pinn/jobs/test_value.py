"""`pinn value` and `pinn.value`, as a user runs them."""

import json
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import polars as pl
import pytest
import yaml

import pinn
from closed_form import LifeTable
from closed_form.contracts.variable_annuity import LEGS
from tests.support import ROOT
from tests.support.annuities import BOTH, annuity, valued
from tests.support.files import SAVES, assert_refused, sample, write_csv
from tests.support.lifelib import BOOK, lifelib_basis
from tests.support.settings import reference

EXAMPLE = (ROOT / "examples/book.csv", "--basis", ROOT / "examples/basis.yaml")
BASIS = """\
columns: {fund: Account value}
keys:
  curve: flat
  curve.rate: 3e-2
  mortality: makeham
  contract.volatility: 0.2
  contract.death_guarantee: yes
  contract.maturity_guarantee: true
rules:
  - where: {plan: [N, 007]}
    keys: {contract.fee: 0.01}
  - where: {Plan: step}
    keys: {contract.fee: 0.01, contract.ratchet: true}
"""
ROWS = [
    ["plan", "Account value", "guarantee", "age", "maturity", "count"],
    ["N", 100, 100, 60, 10, 2],
    [" Step", 101, 100, 60, 0.02, 1.5],
    ["7", 100, 100, 60, 10, 1],
]
# The reference values of these three rows.
PRICES = [reference("variable_annuity")["values"][n]["price"] for n in (0, 5, 0)]


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


@pytest.fixture
def value(cli, tmp_path, monkeypatch):
    """Run the command on these rows and this basis, into the folder `run`."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, rows=ROWS, basis=BASIS):
        shutil.rmtree(tmp_path / "run", ignore_errors=True)
        (tmp_path / "basis.yaml").write_text(basis, encoding="utf-8")
        write_csv(tmp_path / "book.csv", rows)
        return cli("value", "book.csv", "--basis", "basis.yaml", "run_dir=run", *arguments)

    return run


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return pinn.value(EXAMPLE[0], EXAMPLE[2], tmp_path_factory.mktemp("example") / "run")


def test_the_example_adds_up_and_gives_the_readmes_figure(example):
    policies, flows = (pl.read_csv(example.folder / name) for name in ("policies.csv", "cash_flows.csv"))
    assert policies.columns[:11] == pl.read_csv(EXAMPLE[0]).columns
    assert set(policies["status"]) == {"ok"}
    assert metrics(example.folder)["totals"] == example.totals
    for name in ("price", *LEGS, "net_liability"):
        assert example.totals[name] == pytest.approx((policies[name] * policies["policies"]).sum())
        for classes in ("by_product", "by_moneyness"):
            assert example.totals[name] == pytest.approx(
                sum(x[name] for x in metrics(example.folder)[classes].values())
            )
    for leg in LEGS:
        assert flows[f"{leg}_pv"].sum() == pytest.approx(example.totals[leg], rel=1e-8)
    stated = (ROOT / "README.md").read_text(encoding="utf-8").split("net liability")[1].split()[0]
    assert example.totals["net_liability"] == pytest.approx(float(stated.replace(",", "")), rel=1e-5)


def test_the_report_leads_with_the_net_liability(example, browser_page):
    page = browser_page(example.folder / "report.html")
    assert f"{example.totals['net_liability']:,.0f}" in page.inner_text(".lead")
    titles = ["Net liability and its legs", "Shocks", "By product", "By moneyness", "Cash flows by year"]
    assert page.locator("h2").all_inner_texts() == [*titles, "Assumptions as read", "Rows left out"]


def test_the_stored_basis_repeats_the_run_from_any_folder_and_notices_a_changed_file(
    cli, tmp_path, monkeypatch
):
    examples = shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(examples)
    first = cli("value", "book.csv", "--basis", "basis.yaml", "contract.rider_fee=0.001", "run_dir=first")
    monkeypatch.chdir(tmp_path)
    with (examples / "curve.csv").open("a") as curve:
        curve.write("\n")
    again = cli("value", "examples/book.csv", "--basis", "examples/first/basis.yaml", "run_dir=again")
    assert (first.returncode, again.returncode) == (0, 0)
    assert metrics(tmp_path / "again")["totals"] == pytest.approx(
        metrics(examples / "first")["totals"], rel=1e-12
    )
    assert metrics(tmp_path / "again")["shocks"]["rates down"]["change"] == pytest.approx(
        metrics(examples / "first")["shocks"]["rates down"]["change"], rel=1e-9
    )
    assert again.stderr.count("has changed") == 1
    assert_refused(cli("value", *EXAMPLE, "run_dir=again"), "never overwritten")
    assert_refused(cli("value", *EXAMPLE, f"run_dir={examples}"), "would be overwritten")


def test_lifelibs_book_from_its_own_workbooks(tmp_path):
    folder, expected = sample("lifelib_applied"), reference("variable_annuity")["lifelib"]
    found = pinn.value(folder / BOOK, lifelib_basis(folder), tmp_path)
    policies = pl.read_csv(tmp_path / "policies.csv")
    for leg in expected["points"][0]["lifelib"]:
        np.testing.assert_allclose(
            policies[leg], [point[leg] for point in expected["points"]], atol=expected["tolerance"]
        )
        theirs = 100 * sum(point["lifelib"][leg][0] for point in expected["points"])
        assert found.totals[leg] == pytest.approx(theirs, rel=0.01)


def test_a_book_saved_in_any_way_or_held_in_memory_gives_the_same_totals(tmp_path):
    (basis := tmp_path / "basis.yaml").write_text(BASIS, encoding="utf-16")
    columns = dict(zip(ROWS[0], map(list, zip(*ROWS[1:], strict=True)), strict=True))
    files = [SAVES[way](tmp_path, ROWS) for way in ("european", "unicode text", "excel, offset")]
    for number, book in enumerate([*files, pd.DataFrame(columns)]):
        found = pinn.value(
            book, basis, tmp_path / str(number), keys={"output": ("xlsx", "parquet")[number % 2]}
        )
        assert found.totals["price"] == pytest.approx(np.dot(PRICES, columns["count"]), abs=1e-3), book


def test_select_rates_dates_and_a_list_from_a_file(value, tmp_path):
    select = [
        [age, *(round(0.01 * (age - 57) + 0.02 * year, 4) for year in range(6))] for age in range(58, 64)
    ]
    write_csv(tmp_path / "select.csv", [["issue age", *range(1, 7)], *select])
    write_csv(tmp_path / "factors.csv", [["duration", "M1"], [0, 0.5], [1, 0.7], [2, 1.1]])
    header = ["plan", "Account value", "guarantee", "issue_date", "issue_age", "term"]
    rows = [header, *(["N", 90, 100, "2023-06-30", age, 5] for age in (59, 62, 70))]
    keys = [
        "mortality=file",
        "mortality.path=select.csv",
        "mortality.select=true",
        "valuation_date=2024-06-30",
    ]
    assert value(*keys, "mortality.factor={path:factors.csv,column:M1}", rows=rows).returncode == 1
    policies = pl.read_csv("run/policies.csv")
    for row, age in enumerate((59, 62)):
        factors = np.array([0.5, 0.7, 1.1, 1.1, 1.1, 1.1])
        table = LifeTable(first_age=age, qx=select[age - 58][1:])
        case = annuity(
            mortality=table,
            fund=90,
            age=age + 1,
            duration=1,
            maturity=4,
            fee=0.01,
            mortality_factor=factors.tolist(),
            **BOTH,
        )
        assert policies["death_cost"][row] == pytest.approx(valued(case)[0]["death_cost"][0])
    assert "no rates for this age at issue" in policies["status"][2]


def test_rows_left_out_keep_their_place_and_text_stays_text(value, tmp_path, browser_page):
    odd = "<script>x</script>$a_$"
    rows = [*ROWS, [odd, 50, 100, 60, 10, 3], ["N", 70, 100, 60, -1, 1], ["N", "n/a?", 100, 60, 10, 1]]
    done = value("--greeks", "--fair-fee", rows=rows)
    policies, left_out = pl.read_csv("run/policies.csv"), metrics(tmp_path / "run")["left_out"]
    assert done.returncode == 1
    assert policies["price"].to_list() == pytest.approx([*PRICES, None, None, None], abs=3e-3)
    assert policies["status"].to_list()[3:5] == [
        f"no rule matches its plan: '{odd}'",
        "the policy has matured",
    ]
    assert policies["delta"].null_count() == 3
    assert (left_out["rows"], left_out["fund"]) == (3, 220)
    assert "leave out 3 row(s), with a fund of 220" in done.stdout
    page = browser_page(tmp_path / "run/report.html")
    assert "3 row(s)" in page.inner_text(".warning")
    assert odd in page.inner_text("body")


def test_a_simulated_book_has_standard_errors_that_cover_the_grids_totals(value, tmp_path):
    assert value("--method", "monte-carlo", "--paths", "2000").returncode == 0
    found, policies = metrics(tmp_path / "run"), pl.read_csv("run/policies.csv")
    error = found["totals_se"]["price"]
    assert error == pytest.approx(np.linalg.norm(policies["price_se"] * policies["count"]))
    assert abs(found["totals"]["price"] - np.dot(PRICES, policies["count"])) < 4 * error


def test_defaults_unread_columns_and_idle_keys_are_told(value):
    done = value("contract.surrender_charge=0.1", rows=[[*row, "x"] for row in ROWS])
    for words in (
        "roll_up=0.0",
        "market=black_scholes",
        "not read: 'x'",
        "contract.surrender_charge has no effect",
    ):
        assert words in done.stderr


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("contract.ratchet", "contract.rachet", ["line 13", "did you mean contract.ratchet"]),
        ("rules:", "rule:", ["line 9", "did you mean rules"]),
        ("{Plan: step}", "{product: step}", ["line 12", "no column 'product'"]),
        ("Account value", "AV", ["line 1", "no column 'AV'"]),
        ("{fund:", "{funds:", ["line 1", "Did you mean fund"]),
        ("  curve: flat\n  curve.rate: 3e-2\n", "", ["no curve"]),
        ("  mortality: makeham\n", "", ["no mortality"]),
        ("  contract.volatility: 0.2\n", "", ["no volatility"]),
        ("volatility: 0.2", "volatility: 20", ["line 6", "per cent"]),
        ("makeham", "file\n  mortality.path: absent.csv", ["line 6", "absent.csv"]),
        (
            "ratchet: true}",
            "ratchet: true}\n  - where: {plan: unused}\n    keys: {contract.fee: 2}",
            ["line 15", "fee"],
        ),
        ("curve: flat", "curve: flat\n  curve: file", ["line 4", "twice"]),
        ("0.2", "!!python/object/apply:os.getcwd []", ["line 6", "no tags"]),
        ("0.2", "[" * 40 + "]" * 40, ["line 6", "nested"]),
        ("0.2", "[0.2", ["not YAML"]),
        ("keys:\n", "#" * 2**21 + "\nkeys:\n", ["larger than 2 MB"]),
        (
            "keys:\n",
            "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9 * bool(n)}0]\n" for n in range(9)) + "keys:\n",
            ["aliases"],
        ),
    ],
    ids=lambda given: str(given)[:20],
)
def test_a_faulty_basis_is_refused_at_its_place_before_any_work(old, new, words, value, tmp_path):
    assert_refused(value(basis=BASIS.replace(old, new, 1)), "basis.yaml", *words)
    assert not (tmp_path / "run").exists()


def test_a_missing_sheet_and_a_method_that_cannot_serve_are_refused(value, tmp_path):
    table = SAVES["excel"](tmp_path, [["age", "qx"], [0, 1]])
    basis = BASIS.replace("makeham", f"file\n  mortality.sheet: T1\n  mortality.path: {table.name}")
    assert_refused(value(basis=basis), "line 6", "T1")
    assert_refused(value("--method", "grid", "market=hull_white"), "use --method")
    assert_refused(value("--method", "exact", "contract.ratchet=true"), "grid or monte-carlo")


def test_with_no_basis_it_writes_one_to_start_from(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("value", EXAMPLE[0]).returncode == 0
    starter = tmp_path / "book.basis.yaml"
    ours = yaml.safe_load(EXAMPLE[2].read_text())["columns"]
    assert yaml.safe_load(starter.read_text())["columns"] == ours | {"withdrawal": "withdrawal"}
    assert "where: {product: Saver}" in starter.read_text()
    assert_refused(cli("value", EXAMPLE[0]), "there already")
    keys = [
        "valuation_date=2025-12-31",
        "mortality=makeham",
        "contract.volatility=0.1",
        "contract.maturity=5",
    ]
    assert_refused(cli("value", EXAMPLE[0], "--basis", starter, *keys), "no curve")
    assert cli("value", EXAMPLE[0], "--basis", starter, *keys, "curve.rate=0.02").returncode == 0


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM], ids=lambda number: number.name)
def test_a_killed_run_leaves_no_result_and_its_folder_can_be_used_again(number, cli, tmp_path):
    (tmp_path / "basis.yaml").write_text(BASIS)
    write_csv(tmp_path / "big.csv", [ROWS[0], *(["N", 90, 100, 60, 30, 1] for _ in range(200_000))])
    arguments = ["--basis", tmp_path / "basis.yaml", f"run_dir={tmp_path / 'run'}"]
    with subprocess.Popen(
        [sys.executable, "-m", "pinn", "value", tmp_path / "big.csv", *arguments]
    ) as process:
        while process.poll() is None and not list(tmp_path.glob("run/.policies*")):
            time.sleep(0.02)
        process.send_signal(number)
    assert process.returncode != 0
    assert not list(tmp_path.glob("run/[!.]*"))
    write_csv(tmp_path / "small.csv", ROWS)
    assert cli("value", tmp_path / "small.csv", *arguments).returncode == 0
    assert not list(tmp_path.glob("run/*.part"))
