"""Shocks and hedge figures by the formula, the grid and simulation."""

import os
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
import yaml
from scipy.integrate import quad
from scipy.stats import norm

from closed_form import NelsonSiegel
from closed_form.basis.shifted_curve import ShiftedCurve
from closed_form.contracts.variable_annuity import LEGS
from tests.support.books import KEYS, MIXED, notes
from tests.support.files import assert_refused

PUT = {"curve.rate": 0.03, "mortality": "none", "contract.maturity_guarantee": True}
ONE = {"fund": [90.0], "guarantee": [100.0], "maturity": [7.0], "volatility": [0.2]}


def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path):
    pl.DataFrame(ONE).write_csv(tmp_path / "book.csv")
    (tmp_path / "basis.yaml").write_text(yaml.safe_dump({"keys": PUT, "shocks": {"é": {"fund": -0.1}}}))
    command = [sys.executable, "-m", "pinn", "value", "book.csv", "--basis", "basis.yaml"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert rb"\xe9" in subprocess.check_output(command, cwd=tmp_path, env=environment)


def test_each_shock_gives_the_totals_of_a_basis_that_is_changed_by_hand(valuation):
    by_hand = {
        "fund": (-0.39, MIXED.with_columns(pl.col("fund") * 0.61), {}),
        "volatility": (0.05, MIXED.with_columns(pl.col("volatility") + 0.05), {}),
        "rate": (-0.01, MIXED, {"curve.rate": 0.02}),
        "mortality": (-0.2, MIXED, {"mortality.factor": [0.64, 0.88]}),
        "lapse": (0.5, MIXED, {"contract.lapse_table": [0.045, 0.15, 0.075]}),
    }
    found = valuation(shocks={name: {name: size} for name, (size, _, _) in by_hand.items()})
    for name, (_, book, keys) in by_hand.items():
        shock, expected = found.shocks[name], valuation(book, KEYS | keys).totals
        assert shock["totals"] == pytest.approx(expected, rel=1e-8)
        assert shock["change"] == pytest.approx(
            {x: expected[x] - found.totals[x] for x in expected}, abs=1e-5
        )
        assert not any(shock["totals_se"].values())


def test_a_lapse_shock_moves_a_lapse_rate_and_one_with_nothing_to_move_says_so(valuation):
    shocks = {"up": {"lapse": 0.5}, "deaths": {"mortality": 0.15}}
    found = valuation(ONE, PUT | {"contract.lapse_rate": 0.04}, shocks)
    expected = found.totals["maturity_cost"] * np.exp(-0.02 * 7)
    assert found.shocks["up"]["totals"]["maturity_cost"] == pytest.approx(expected)
    assert "shock 'deaths' changes no total" in notes(found)


@pytest.mark.parametrize("market", ["black_scholes", "constant_rate", "hull_white"])
def test_a_put_feels_only_the_shift_at_its_own_maturity(market, valuation):
    keys = PUT | {"market": market}
    found = valuation(ONE, keys, {"twist": {"rate": [[10, -0.02], [2, 0.02]]}})
    expected = valuation(ONE, keys | {"curve.rate": 0.03 - 0.005}).totals
    assert found.shocks["twist"]["totals"] == pytest.approx(expected)


def test_a_shifted_curves_forward_rate_integrates_to_its_zero_rate():
    base = NelsonSiegel(level=0.04, slope=-0.03, curvature=0.01, decay=0.5)
    curve = ShiftedCurve(base=base, shifts=[(1, 0.01), (4, -0.02), (9, 0.005)])
    for time in (0.5, 3.0, 12.0):
        integral = quad(curve.forward, 0, time, points=[x for x in (1, 4, 9) if x < time] or None)[0]
        assert integral == pytest.approx(curve.integrated_forward(time))


def test_a_mass_lapse_pays_the_fund_less_this_years_charge_after_any_other_change(valuation):
    shocks = {"mass": {"mass_lapse": 0.4}, "fall": {"fund": -0.5}, "both": {"fund": -0.5, "mass_lapse": 0.4}}
    found = valuation(shocks=shocks)
    charges = (MIXED["count"] * MIXED["fund"]).dot(pl.Series([0.06, 0.04, 0.02, 0]))
    for name, before, fund in (("mass", found.totals, 1), ("both", found.shocks["fall"]["totals"], 0.5)):
        after = found.shocks[name]["totals"]
        assert after["net_liability"] == pytest.approx(0.6 * before["net_liability"])
        assert after["price"] == pytest.approx(
            0.6 * before["price"] + 0.4 * (before["fund"] - fund * charges)
        )


def test_simulated_changes_share_their_paths_and_have_honest_standard_errors(valuation):
    shocks = {"rates": {"rate": 0.002}, "all": {"mass_lapse": 1}}
    exact = valuation(shocks=shocks).shocks["rates"]["change"]["net_liability"]
    runs = [
        valuation(shocks=shocks, method="monte-carlo", keys=KEYS | {"paths": 512, "seed": n})
        for n in range(12)
    ]
    changes, errors = (
        np.array([run.shocks["rates"][part]["net_liability"] for run in runs])
        for part in ("change", "change_se")
    )
    assert 0.4 < np.sqrt(np.mean(((changes - exact) / errors) ** 2)) < 1.8
    assert errors.max() < runs[0].totals_se["net_liability"] / 10
    assert runs[0].shocks["all"]["totals"]["net_liability"] == pytest.approx(0, abs=1e-9)
    assert runs[0].shocks["all"]["totals_se"]["net_liability"] == pytest.approx(0, abs=1e-9)


def test_holders_with_a_choice_choose_anew_under_a_shock(valuation):
    keys, book = KEYS | {"contract.behaviour": "optimal_surrender"}, MIXED[:1]
    found = valuation(book, keys, {"rates": {"rate": 0.02}})
    assert found.shocks["rates"]["totals"] == pytest.approx(
        valuation(book, keys | {"curve.rate": 0.05}).totals
    )


def test_the_hedge_figures_of_a_put_are_blacks(valuation):
    hedge = valuation(ONE, PUT, greeks=True).hedge
    strike, deviation = 100 * np.exp(-0.03 * 7), 0.2 * 7**0.5
    high = np.log(90 / strike) / deviation + deviation / 2
    assert hedge["delta"]["change"]["net_liability"] == pytest.approx(-0.9 * norm.cdf(-high), rel=1e-4)
    assert hedge["delta"]["change"]["price"] == pytest.approx(0.9 * norm.cdf(high), rel=1e-4)
    assert hedge["vega"]["change"]["price"] == pytest.approx(0.9 * norm.pdf(high) * 7**0.5, rel=1e-4)
    rho = -7e-4 * strike * norm.cdf(deviation - high)
    by_maturity = {maturity: own["change"]["net_liability"] for maturity, own in hedge["rho"].items()}
    expected = {"1": 0, "2": 0, "5": 0.6 * rho, "10": 0.4 * rho, "20": 0, "30": 0}
    assert by_maturity == pytest.approx(expected, rel=1e-3, abs=1e-9)


def test_the_books_delta_and_rhos_add_up_to_those_of_its_policies(valuation):
    found = valuation(keys=KEYS | {"key_maturities": [1, 3]}, greeks=True)
    policies = pl.read_csv(found.folder / "policies.csv")
    delta = (policies["count"] * policies["fund"]).dot(policies["delta"]) / 100
    assert found.hedge["delta"]["change"]["price"] == pytest.approx(delta, rel=1e-3)
    rhos = sum(own["change"]["price"] for own in found.hedge["rho"].values())
    assert rhos == pytest.approx(policies["count"].dot(policies["rho"]) / 1e4, rel=2e-3)


@pytest.fixture
def command(cli, tmp_path):
    def run(shocks, *arguments):
        MIXED.write_csv(tmp_path / "book.csv")
        (tmp_path / "basis.yaml").write_text(yaml.safe_dump({"keys": KEYS}) + f"shocks:\n  {shocks}\n")
        files = tmp_path / "book.csv", "--basis", tmp_path / "basis.yaml", f"run_dir={tmp_path / 'run'}"
        return cli("value", *files, *arguments)

    return run


@pytest.mark.parametrize(
    ("shock", "words"),
    [
        ("{equity: -0.39}", "equity: no such shock"),
        ("{lapses: 0.5}", "did you mean lapse"),
        ("{}", "it is empty"),
        ("-0.39", "must hold pairs"),
        ("{fund: -1.2}", "fund: must be greater than or equal to -1"),
        ("{fund: 39}", "per cent"),
        ("{fund: -39%}", "fund: must be a valid number"),
        ("{fund: yes}", "fund: must be a valid number"),
        ("{volatility: -0.12}", "row 3 a volatility of -0.02"),
        ("{mortality: -1.5}", "mortality"),
        ("{lapse: -2}", "lapse"),
        ("{mass_lapse: 40}", "mass_lapse"),
        ("{rate: 1}", "per cent"),
        ("{rate: [1, 0.01]}", "pairs [maturity, shift]"),
        ("{rate: [[1, 0.01], [1, 0.02]]}", "each maturity once"),
    ],
)
def test_an_impossible_shock_is_refused_by_name_before_any_work(shock, words, command, tmp_path):
    assert_refused(command(f"crash: {shock}"), "basis.yaml, line", "shock 'crash'", words)
    assert not (tmp_path / "run").exists()


def test_a_chance_of_a_lapse_above_one_is_refused_and_not_clipped(command):
    done = command("up: {lapse: 0.5}", "contract.lapse_table=[0.1,0.8]")
    assert_refused(done, "shock 'up'", "1.2 in policy year 2")


def test_a_shocks_name_stays_text_on_the_page(command, tmp_path, browser_page):
    name = r"<b>$\x$</b> =1"
    done = command(f"'{name}': {{fund: -0.2}}", "--greeks", "key_maturities=[5]")
    assert done.returncode == 0
    assert name in done.stdout
    page = browser_page(tmp_path / "run/report.html")
    assert name in page.inner_text("section:has(h2:text-is('Shocks'))")
    assert "Rho at 5 years" in page.inner_text("section:has(h2:text-is('Hedge figures'))")
    assert all(leg.replace("_", " ").capitalize() in page.inner_text("body") for leg in LEGS)
