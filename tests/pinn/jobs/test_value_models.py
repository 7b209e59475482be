"""One network, trained once, under shocks, on another book and basis, and in a year's scenarios."""

import shutil

import numpy as np
import polars as pl
import pytest

import pinn
from closed_form import InputError
from closed_form.pricing.annuity.shock import Shock
from pinn.valuation.accuracy import until_accurate
from pinn.valuation.annuity import AnnuityPricer
from pinn.valuation.annuity_methods import AMOUNTS, Request
from pinn.valuation.families import Census
from tests.support.annuities import BOTH, annuity
from tests.support.books import KEYS, MIXED, metrics, notes, ratchets

BOOK = ratchets(200)
SHOCKS = {
    "equity": {"fund": -0.39},
    "twist": {"rate": [[1, 0.015], [4, -0.01]]},
    "all": {"volatility": 0.05, "mortality": 0.15, "lapse": 0.5, "mass_lapse": 0.4},
}
REAL_WORLD = {"market.stock_drift": 0.06, "market.stock_volatility": 0.2, "capital.scenarios": 2000}


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    return pinn.value(BOOK, {"keys": KEYS}, folder, method="network", keys={"trainer.max_steps": 96})


def assert_covered(found, errors, exact):
    for name in AMOUNTS:
        assert abs(found[name] - exact[name]) <= 4 * errors[name] + 1e-6 * BOOK["fund"].sum(), name


def test_shocked_totals_are_the_grids_even_where_rows_leave_the_ranges(first, valuation):
    found, exact = (
        valuation(BOOK, shocks=SHOCKS, models=first.folder),
        valuation(BOOK, shocks=SHOCKS, method="grid"),
    )
    for name, shock in found.shocks.items():
        for part in ("totals", "change"):
            assert_covered(shock[part], shock[f"{part}_se"], exact.shocks[name][part])
        assert shock["totals"] == pytest.approx(exact.shocks[name]["totals"], rel=1e-3, abs=1)
    assert 0 < found.shocks["equity"]["rows_outside_networks"] < len(BOOK)
    assert found.shocks["all"]["rows_outside_networks"] == 0
    assert "shock 'equity' takes" in notes(found)
    assert not (found.folder / "networks").exists()


def test_next_quarter_on_another_basis_reaches_the_accuracy_and_checks_each_policy(first, valuation):
    later = BOOK[:40].with_columns(pl.col("age") + 0.25, pl.col("maturity") - 0.25, duration=0.25)
    later[0, "fund"] = 900.0
    keys = KEYS | {
        "curve.rate": 0.04,
        "mortality": "makeham",
        "contract.lapse_table": [0.1],
        "accuracy": 1e-4,
    }
    found, exact = (
        valuation(later, keys | {"paths": 64}, models=first.folder, check=True),
        valuation(later, keys),
    )
    assert_covered(found.totals, found.totals_se, exact.totals)
    assert found.totals_se["maturity_cost"] <= 1e-4 * found.totals["maturity_cost"]
    policies, on_grid = (pl.read_csv(one.folder / "policies.csv") for one in (found, exact))
    assert policies["method"].to_list() == ["grid"] + ["network"] * 39
    missed = (on_grid["price"] - policies["price"] - policies["error"]).abs()
    assert (missed < 4 * policies["error_se"] + 1e-4).mean() >= 0.95
    for words in (
        "uncorrected, and off by about",
        "--check",
        "1 row(s) lie outside",
        "reach accuracy=0.0001",
    ):
        assert words in notes(found)


def test_it_says_when_training_would_be_quicker(first, valuation, monkeypatch):
    monkeypatch.setattr("pinn.valuation.corrections.TRAINING", 1.0)  # so that little time is spent in vain
    found = valuation(BOOK[:3], KEYS | {"curve.rate": 0.15, "accuracy": 1e-6}, models=first.folder)
    assert "training would be quicker" in notes(found)


def test_hedge_figures_and_capital_are_the_grids(first, valuation):
    keys, book = KEYS | REAL_WORLD | {"key_maturities": [3]}, BOOK[:20]
    found = valuation(book, keys, models=first.folder, greeks=True, capital=True)
    exact = valuation(book, keys, greeks=True, capital=True)
    figures = ([x["delta"], x["vega"], x["rho"]["3"]] for x in (found.hedge, exact.hedge))
    for own, other in zip(*figures, strict=True):
        size = abs(other["change"]["price"])
        assert (
            abs(own["change"]["price"] - other["change"]["price"])
            < 4 * own["change_se"]["price"] + 1e-4 * size
        )
    for name in ("value_at_risk", "expected_shortfall"):
        error = np.hypot(*(one.capital[f"{name}_se_from"]["valuation"] for one in (found, exact)))
        assert abs(found.capital[name] - exact.capital[name]) < 4 * error < 0.01 * exact.capital[name]


def test_a_run_that_cannot_serve_is_refused_before_any_work(first, valuation, tmp_path):
    book = MIXED.with_columns(product=pl.Series(["Plain", "StepUp", "Both", "Drawdown"]))
    damaged = shutil.copytree(first.folder, tmp_path / "damaged")
    next(damaged.glob("networks/*/model.pt")).write_bytes(b"no model")
    for words, options in {
        "no network for the product 'Drawdown'": {"book": book[[0, 1, 3]]},
        "'StepUp'.*this market has a random rate": {"keys": KEYS | {"market": "hull_white"}},
        "--method grid does not use": {"method": "grid"},
        "is no folder": {"models": tmp_path / "absent"},
        "holds no networks": {"models": tmp_path},
        "is damaged": {"models": damaged},
    }.items():
        with pytest.raises(InputError, match=words):
            valuation(**{"book": BOOK, "models": first.folder} | options)
    assert list(tmp_path.iterdir()) == [damaged]


def test_a_family_that_the_run_left_to_the_grid_goes_there_again(first, valuation, tmp_path):
    copy = shutil.copytree(first.folder, tmp_path / "copy")
    (copy / "metrics.json").write_text('{"families": ["ratchet", "withdrawal"]}')
    assert metrics(first)["families"] == ["ratchet"]
    assert metrics(valuation(MIXED[[0, 3]], models=copy))["methods"] == {"exact": 1, "grid": 1}


def test_shocks_widen_a_networks_ranges_and_add_their_own_plans():
    census = Census(Request("network"), 2, [Shock(fund=-0.5, volatility=0.1), Shock(lapse=1, rate=0.02)])
    pricer = AnnuityPricer(annuity(ratchet=True, maturity=5, lapse_table=[0.1], **BOTH))
    census.add((), pricer, {"fund": np.array([90.0, 110.0])})
    (family,) = census.families()
    assert [plan.contract.lapse_table for plan in family.plans] == [(0.1,), (0.2,)]
    _, fallen, lapsing = family.cells
    assert (fallen.plan, lapsing.plan) == (0, 1)
    assert fallen.spans["fund"][0] < 0.45
    assert fallen.spans["volatility"][-1] == pytest.approx(0.3)
    assert lapsing.spans["rate_gap"][0] < 0.02 < lapsing.spans["rate_gap"][-1]


def test_effort_goes_where_it_buys_most_and_stops_where_it_is_in_vain():
    class Estimate:
        def __init__(self, variance, effort):
            self.variance, self.seconds = np.array([variance / effort]), effort

    estimators = [lambda effort: Estimate(100.0, effort), lambda effort: Estimate(0.01, effort)]
    (noisy, quiet), too_slow = until_accurate(estimators, 1.0, np.ones(1), 1000)
    assert not too_slow
    assert noisy.variance + quiet.variance <= 1
    assert noisy.seconds >= 50 * quiet.seconds
    found, too_slow = until_accurate(estimators, 1.0, np.ones(1), 50)
    assert too_slow
    assert sum(one.seconds for one in found) < 50
