"""What a newcomer may write in a basis or a book is either understood or remarked on."""

import json
from datetime import datetime

import numpy as np
import polars as pl
import pytest

import pinn
from closed_form import InputError
from tests.support import ROOT
from tests.support.files import write_csv

KEYS = {"curve.rate": 0.03, "mortality": "none", "contract.volatility": 0.2, "contract.fee": 0.01}
BOOK = {"plan": ["1.1", "1.10"], "fund": 100, "guarantee": 100, "maturity": 1}


@pytest.fixture
def value(tmp_path_factory):
    """The policies and the run folder, of `BOOK` with these columns on `KEYS` with these keys."""

    def run(columns=None, keys=None, **parts):
        book = {name: x for name, x in (BOOK | (columns or {})).items() if x is not None}
        folder = pinn.value(
            book, {"keys": KEYS | (keys or {}), **parts}, tmp_path_factory.mktemp("run")
        ).folder
        return pl.read_csv(folder / "policies.csv"), folder

    return run


def warnings_of(folder):
    notes = json.loads((folder / "metrics.json").read_text())["notes"]
    return [note for note in notes if note.startswith("warning")]


def test_plans_that_spell_one_number_in_two_ways_keep_their_own_rules(value):
    fees = {"1.1": 0.01, "1.10": 0.03}
    rules = [{"where": {"plan": plan}, "keys": {"contract.fee": fee}} for plan, fee in fees.items()]
    assert value(rules=rules)[0]["price"].to_list() == pytest.approx(100 * np.exp([-0.01, -0.03]))


def test_an_accent_matches_however_it_is_encoded(value):
    policies, _ = value({"plan": "E\u0301pargne"}, rules=[{"where": {"plan": "\u00e9pargne"}}])
    assert policies["status"].to_list() == ["ok"]


def test_a_basis_in_python_may_hold_arrays_tuples_and_times_and_its_record_repeats_it(value, tmp_path):
    keys = {"contract.lapse_table": np.array([0.5, 0.2]), "contract.surrender_charges": (np.float64(0.1),)}
    rules = ({"where": {"plan": ("1.1", "1.10")}, "keys": keys | {"contract": {"fee": 0}}},)
    policies, folder = value(rules=rules, valuation_date=datetime(2025, 12, 31))
    assert policies["surrender_income"].to_list() == pytest.approx([5, 5])
    assert pinn.value(BOOK, folder / "basis.yaml", tmp_path).totals["surrender_income"] == pytest.approx(10)
    with pytest.raises(InputError, match="a YAML file or a dict"):
        pinn.value(BOOK, None)


def test_rules_may_give_the_guarantee_if_they_give_it_to_every_row(value):
    keys = {"contract.guarantee": 1000, "contract.maturity_guarantee": True, "curve": {"kind": "flat"}}
    policies, _ = value({"guarantee": None}, rules=[{"keys": keys}])
    assert policies["price"][0] == pytest.approx(1000 * np.exp(-0.03))
    with pytest.raises(InputError, match="no guarantee"):
        value(
            {"guarantee": None}, rules=[{"where": {"plan": "1.1"}, "keys": keys}, {"where": {"plan": "1.10"}}]
        )


@pytest.mark.parametrize(
    ("columns", "keys", "parts", "words"),
    [
        ({"lapse_rate": 0.1}, {"contract.lapse_table": [0.2]}, {}, "column for lapse_rate has no effect"),
        ({"withdrawal": 0.05}, {}, {}, "a yearly amount, not a rate"),
        ({"issue_age": 50}, {}, {}, "as if issued today"),
        ({}, {}, {"units": {"fee": "percent"}}, "unit of fee has no effect"),
    ],
)
def test_a_likely_slip_is_a_warning_at_the_top_of_the_report(columns, keys, parts, words, value):
    _, folder = value(columns, keys, **parts)
    (warning,) = warnings_of(folder)
    assert words in warning
    assert words in (folder / "report.html").read_text(encoding="utf-8").split("<h2")[0]


def test_a_withdrawal_for_life_outlasts_the_select_rates_only_with_the_ultimate_ones(value, tmp_path):
    select = [[age, 0.1, 0.2, 0.3] for age in range(58, 64)]
    write_csv(tmp_path / "select.csv", [["issue age", 1, 2, 3], *select])
    write_csv(tmp_path / "late.csv", [["age", "qx"], *([age, 0.5] for age in range(58, 65)), [65, 1]])
    columns = {"fund": 0, "age": 60, "maturity": None, "lifetime_withdrawal": 0.1}
    keys = {"mortality": "file", "mortality.path": tmp_path / "select.csv", "mortality.select": True}
    payments = 10 * np.cumprod([0.9, 0.8, 0.7, 0.5, 0.5]) * np.exp(-0.03 * np.arange(1, 6))

    policies, folder = value(columns, keys)
    assert policies["price"][0] == pytest.approx(payments[:3].sum())
    assert "stop where the life table ends" in warnings_of(folder)[0]
    policies, folder = value(columns, keys | {"mortality.ultimate": {"path": tmp_path / "late.csv"}})
    assert policies["price"][0] == pytest.approx(payments.sum())
    assert not warnings_of(folder)
    assert "late.csv" in (folder / "basis.yaml").read_text().split("checksums")[1]


def test_a_report_with_no_valued_row_states_no_net_liability(value):
    _, folder = value({"maturity": -1})
    assert "The net liability is 0" not in (folder / "report.html").read_text(encoding="utf-8")


def test_rules_may_give_each_row_the_behaviour_that_its_column_names(value):
    behaviours = ["static", "optimal_surrender"]
    rules = [{"where": {"behaviour": one}, "keys": {"contract.behaviour": one}} for one in behaviours]
    policies, _ = value({"behaviour": behaviours, "maturity": 3}, rules=rules)
    assert policies["price"].to_list() == pytest.approx(100 * np.exp([-0.03, -0.01]), rel=1e-5)


@pytest.mark.parametrize("method", ["auto", "monte-carlo"])
def test_a_guarantee_that_is_used_up_leaves_the_fees_or_starts_again_at_a_ratchet(value, method):
    columns = {"plan": None, "fund": [100, 0, 100], "guarantee": 0, "maturity": 2, "ratchet": [0, 0, 1]}
    keys = {"contract.maturity_guarantee": True, "contract.withdrawal": 1e-3}
    found = pinn.value(
        BOOK | columns | {"plan": "A"}, {"keys": KEYS | keys}, value()[1] / "again", method=method
    )
    policies, one_year = pl.read_csv(found.folder / "policies.csv"), value(keys=keys)[0]["price"][0]
    expected = [100 * np.exp(-0.02), 0, np.exp(-0.01) * one_year]
    assert policies["price"].to_list() == pytest.approx(expected, abs=0.003 if method == "auto" else 0.3)


def test_the_terminal_states_no_net_liability_of_no_rows(cli, tmp_path):
    book = write_csv(tmp_path / "book.csv", [["fund", "guarantee", "maturity", "stock_share"], [1, 1, -1, 1]])
    done = cli("value", book, "--basis", ROOT / "examples/ratchets.yaml", f"run_dir={tmp_path / 'run'}")
    assert done.returncode == 1
    assert done.stdout.startswith("0 of 1 rows are valued, so there is no net liability.")


def test_a_check_tells_its_largest_error(cli, tmp_path):
    example = ROOT / "examples/gmab.csv", "--basis", ROOT / "examples/ratchets.yaml"
    told = cli("value", *example, "--check", f"run_dir={tmp_path / 'run'}").stdout
    rows = pl.read_csv(tmp_path / "run/policies.csv")
    worst = (rows["error"].abs() / np.maximum(rows["fund"], rows["guarantee"])).max()
    assert f"found in a price is {worst:.2g} of" in told


def test_a_key_leaves_out_the_shocks_and_can_give_none(tmp_path):
    basis = {"keys": KEYS, "shocks": {"equity": {"fund": -0.3}}}
    assert pinn.value(BOOK, basis, tmp_path / "with").shocks
    assert not pinn.value(BOOK, basis, tmp_path / "without", keys={"shocks": None}).shocks
    with pytest.raises(InputError, match="write them in the basis"):
        pinn.value(BOOK, basis, tmp_path / "named", keys={"shocks": "equity"})
