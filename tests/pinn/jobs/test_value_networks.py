"""A book valued by networks that real processes train."""

import json
import subprocess
import sys
import time

import numpy as np
import polars as pl
import pytest
import yaml
from filelock import FileLock

import pinn
from closed_form.contracts.variable_annuity import LEGS
from closed_form.policies import Policies
from pinn.jobs.value.networks import DIVERGED
from pinn.valuation.annuity import AnnuityPricer
from pinn.valuation.annuity_methods import Request
from pinn.valuation.families import Census
from pinn.valuation.samples import sample_of
from tests.support.annuities import BOTH, FLAT, annuity
from tests.support.settings import HULL_WHITE

ROWS, STEPS = 1200, 144
KEYS = {"curve.rate": 0.03, "mortality": "table", "contract.fee": 0.015, "contract.lapse_table": [0.03, 0.1]}
KEYS |= {f"contract.{name}": True for name in BOTH}
RULES = [{"where": {"sex": sex}, "keys": {"mortality.factor": x}} for sex, x in (("F", 0.7), ("M", 1.2))]
#: The first rows. They are far from the rest, or on an edge of the contract.
ODD = [
    {"volatility": 0.6, "ratchet": 1, "withdrawal": 0},
    {"guarantee": 0, "ratchet": 0, "withdrawal": 10},
    {"fund": 0, "ratchet": 0, "withdrawal": 10},
    {"maturity": 3, "ratchet": 1, "withdrawal": 0},
    {"maturity": 3 + 1 / 365, "ratchet": 1, "withdrawal": 0, "fund": 130},
]


def book_of(rows):
    random = np.random.default_rng(0)
    spans = {
        "fund": (2, 150),
        "age": (55, 75),
        "maturity": (0.5, 5),
        "volatility": (0.1, 0.2),
        "count": (1, 9),
    }
    columns = {name: random.uniform(*span, rows) for name, span in spans.items()}
    ratchet = np.arange(rows) % 12 > 0
    columns |= {"ratchet": 1.0 * ratchet, "withdrawal": 10.0 * ~ratchet, "guarantee": np.full(rows, 100.0)}
    for row, terms in enumerate(ODD[:rows]):
        for name, value in terms.items():
            columns[name][row] = value
    return pl.DataFrame(columns | {"sex": random.choice(["F", "M"], rows)})


def results(folder):
    return pl.read_csv(folder / "policies.csv"), json.loads((folder / "metrics.json").read_text())


@pytest.fixture(scope="module")
def run(tmp_path_factory, cli_process):
    """It is killed once it has a network, and then started again."""
    home = tmp_path_factory.mktemp("book")
    book_of(ROWS).write_csv(home / "book.csv")
    (home / "basis.yaml").write_text(yaml.safe_dump({"keys": KEYS, "rules": RULES}))
    arguments = ["value", home / "book.csv", "--basis", home / "basis.yaml", "--method=network", "--check"]
    arguments += ["--paths=32", f"trainer.max_steps={STEPS}", f"run_dir={home / 'run'}"]
    with subprocess.Popen([sys.executable, "-m", "pinn", *arguments]) as first:
        while first.poll() is None and not (kept := list(home.glob("run/networks/*/model.pt"))):
            time.sleep(0.05)
        first.kill()
    written = kept[0].stat().st_mtime_ns
    with FileLock(home / "run/.lock", timeout=0):
        assert not (home / "run/metrics.json").exists()
    done = cli_process(*arguments)
    assert done.returncode == 0, done.stderr
    assert "carried on with" in done.stderr
    assert kept[0].stat().st_mtime_ns == written
    pinn.value(home / "book.csv", home / "basis.yaml", home / "grid", method="grid")
    return home


def test_two_networks_serve_all_groups_but_for_the_rows_far_from_the_rest(run):
    (policies, metrics), (exact, _) = results(run / "run"), results(run / "grid")
    assert sorted(name.split("-")[0] for name in metrics["networks"]) == ["ratchet", "withdrawal"]
    assert policies["method"].to_list() == ["grid"] * 2 + ["network"] * (ROWS - 2)
    missed = (policies.select(LEGS) - exact.select(LEGS)).to_numpy()
    assert np.abs(missed).mean() < 0.01
    assert np.abs(missed[: len(ODD)]).max() < 0.1


def test_each_policys_error_bar_covers_its_true_error(run):
    policies, exact = results(run / "run")[0], results(run / "grid")[0]
    missed = (exact["price"] - policies["price"] - policies["error"]).abs()
    assert (missed < 4 * policies["error_se"] + 1e-4).mean() >= 0.99


def test_totals_are_corrected_and_all_their_parts_add_up_to_them(run):
    (policies, metrics), exact = results(run / "run"), results(run / "grid")[1]["totals"]
    flows, totals = pl.read_csv(run / "run/cash_flows.csv"), metrics["totals"]
    for name in ("price", "net_liability", *LEGS):
        assert abs(totals[name] - exact[name]) <= 4 * metrics["totals_se"][name] + 1e-7 * totals["fund"]
        assert sum(band[name] for band in metrics["by_moneyness"].values()) == pytest.approx(totals[name])
    corrections = sum(network["correction"] for network in metrics["networks"].values())
    assert policies["net_liability"].dot(policies["count"]) + corrections == pytest.approx(
        totals["net_liability"]
    )
    assert [flows[f"{leg}_pv"].sum() for leg in LEGS] == pytest.approx([totals[leg] for leg in LEGS])
    on_the_grid = pl.read_csv(run / "grid/cash_flows.csv")
    for name in ("in_force", "fee_income"):
        np.testing.assert_allclose(flows[name], on_the_grid[name], rtol=0.05)
    for name in ("maturity_cost", "maturity_cost_pv"):  # These need no sample.
        np.testing.assert_allclose(flows[name], on_the_grid[name], rtol=1e-3)


def test_the_page_shows_the_networks(run, browser_page):
    text = browser_page(run / "run/report.html").inner_text("body")
    assert "with a standard error of" in text
    assert all(name in text for name in results(run / "run")[1]["networks"])


def test_a_network_that_diverges_costs_only_its_own_rows(tmp_path):
    book = book_of(6)[3:].with_columns(ratchet=pl.Series([1, 1, 0]), guarantee=pl.Series([100, 100, 0]))
    keys = {"trainer.max_steps": 48, "optimizer.learning_rate": 1e6}
    found = pinn.value(book, {"keys": KEYS}, tmp_path, method="network", keys=keys)
    policies, metrics = results(tmp_path)
    assert policies["status"].to_list() == [DIVERGED, DIVERGED, "ok"]
    assert found.totals["price"] == pytest.approx(policies["price"][2] * policies["count"][2])
    assert any("diverged" in note for note in metrics["notes"])


def test_a_poor_network_is_named_and_its_total_is_still_right(tmp_path):
    book, keys = (
        book_of(4)[3:].with_columns(maturity=12),
        KEYS | {"contract.lapse_factors": [[0.5, 0], [1, 3]]},
    )
    found = pinn.value(
        book, {"keys": keys}, tmp_path / "run", method="network", keys={"trainer.max_steps": 0}
    )
    exact = pinn.value(book, {"keys": keys}, tmp_path / "grid", check=True)
    assert abs(found.totals["price"] - exact.totals["price"]) < 4 * found.totals_se["price"]
    assert any("is poor" in note for note in results(found.folder)[1]["notes"])
    assert 0 < results(exact.folder)[0]["error_se"][0] < 1e-3


@pytest.mark.parametrize(
    ("market", "rows", "trains"), [(FLAT, 3000, 0), (FLAT, 10**5, 1), (HULL_WHITE, 3000, 1)]
)
def test_auto_trains_only_where_that_is_quicker(market, rows, trains):
    census, random = Census(Request("auto"), rows), np.random.default_rng(0)
    columns = {"fund": random.uniform(50, 150, rows), "maturity": random.uniform(1, 25, rows)}
    census.add((), AnnuityPricer(annuity(market, ratchet=True, **BOTH)), columns)
    census.add((1,), AnnuityPricer(annuity(market, **BOTH)), columns)
    assert [family.matches for family in census.families()] == [[()]] * trains


def test_a_sample_counted_over_its_chances_has_no_bias():
    sizes = np.random.default_rng(0).lognormal(0, 2, 300)
    rows = Policies(fund=sizes, guarantee=sizes, maturity=np.arange(300))
    estimates = [sample_of(rows, np.ones(300), 60, (seed, 0)).stands_for.sum() for seed in range(2000)]
    assert abs(np.mean(estimates) - 300) < 4 * np.std(estimates) / 2000**0.5


def test_a_nearly_empty_fund_gets_the_grids_greeks(tmp_path):
    book = {"fund": [0, 0.1, 2, 60, 100], "guarantee": 100, "maturity": 4, "age": 70, "withdrawal": 20}
    basis = {"keys": KEYS | {"contract.volatility": 0.2, "trainer.max_steps": 2}}
    learnt, exact = (
        results(pinn.value(book, basis, tmp_path / method, method=method, greeks=True).folder)[0][:3]
        for method in ("network", "grid")
    )
    assert learnt["method"].to_list() == ["network"] * 3
    np.testing.assert_allclose(learnt["delta", "gamma"], exact["delta", "gamma"], atol=1e-3)
