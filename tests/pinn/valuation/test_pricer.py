"""Prices, statuses and greeks of a trained model."""

import numpy as np
import pytest
from scipy.stats import norm

import pinn
from closed_form import InputError, Makeham
from pinn.config.compose import compose
from pinn.config.setting import build_setting
from pinn.dynamics.policy import Policy
from pinn.reports.feynman_kac import judge
from pinn.valuation.pricer import Pricer
from pinn.valuation.rules import RowRules
from tests.support.settings import CONSTANT_RATE, HESTON, HULL_WHITE, setting

SMALL = ("trainer.max_steps=300", "sampling.points_per_step=256", "network.width=24", "test_rows=10")
BRISK = (
    "network.depth=2",
    "trainer.max_steps=500",
    "optimizer.learning_rate=0.03",
    "optimizer.betas=[0.9,0.99]",
    "optimizer.decay=1",
)


@pytest.fixture(scope="module")
def model(gmab_run):
    return pinn.load(gmab_run)


def one_row(model, method="network", **columns):
    row = {"fund": 100.0, "guarantee": 100.0, "maturity": 5.0} | columns
    found = model.price_columns({name: np.array([x], dtype=float) for name, x in row.items()}, method=method)
    return found["price"][0], found["status"][0]


@pytest.mark.parametrize(
    "key",
    [
        "experiment=gmab",
        "experiment=heston",
        "experiment=volterra",
        "experiment=book",
        "market=constant_rate",
        "market=black_scholes",
    ],
)
def test_the_formula_without_torch_reads_the_same_columns_as_a_network(key):
    own = build_setting(compose("train", [key]))
    assert Pricer(own).columns == RowRules(Policy(own.market, own.contract, own.mortality), {}).columns


def test_the_network_agrees_with_the_formula_for_any_guarantee(model):
    rows = vars(judge.draw_rows(model.problem, "wide", 9000, purpose=7))
    found, exact = (model.price_columns(rows, method=method) for method in ("network", "exact"))
    assert set(found["status"]) == {"ok"}
    assert np.mean(np.abs(found["price"] / exact["price"] - 1)) < 6e-5
    large = rows | {name: 1234.5 * rows[name] for name in ("fund", "guarantee")}
    np.testing.assert_allclose(model.price_columns(large)["price"], 1234.5 * found["price"], rtol=1e-12)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"fund": 500}, "fund is outside the trained range [0.2382, 4.1415] times the guarantee"),
        ({"maturity": 11}, "maturity is outside the trained range [0, 10]"),
        ({"short_rate": 0.2}, "short_rate is outside the trained range [0, 0.08]"),
        ({"stock_share": 1.5}, "stock_share is outside"),
        ({"age": 60}, "age is fixed at 50"),
        ({"fee": 0.01}, "fee is fixed at 0"),
        ({"cap": 150}, "cap is given"),
        ({"variance": 0.09}, "variance is not a state"),
        ({"time": 6}, "maturity is before time"),
        ({"fund": -1}, "fund must be above 0"),
        ({"fund": np.inf}, "fund is not a finite number"),
    ],
)
def test_a_row_that_the_model_was_not_trained_on_gets_a_reason(model, columns, words):
    price, status = one_row(model, **columns)
    assert np.isnan(price)
    assert words in status


@pytest.mark.parametrize(
    "columns",
    [{"fund": 414.15}, {"fund": 23.82}, {"maturity": 10}, {"age": 50, "fee": 0}, {"short_rate": np.nan}],
)
def test_the_ends_of_a_range_and_the_fixed_values_are_priced(model, columns):
    assert one_row(model, **columns) == (pytest.approx(one_row(model, "exact", **columns)[0], rel=1e-3), "ok")


def test_a_formula_knows_no_trained_range(model):
    assert one_row(model, "exact", fund=900, age=70, fee=0.01, maturity=20)[1] == "ok"
    for method in ("exact", "monte-carlo"):
        assert "in years" in one_row(model, method, maturity=20301231)[1]


def test_the_formulas_greeks_are_black_and_scholess():
    fund, term, sigma, r = np.array([70.0, 100.0, 130.0]), np.array([4.0, 0.05, 1.0]), 0.2, 0.01
    pricer = Pricer(setting(CONSTANT_RATE, Makeham()))
    found = pricer.price_columns({"fund": fund, "maturity": term}, method="exact", greeks=True)
    deviation, bond = sigma * np.sqrt(term), 100 * np.exp(-r * term)
    d = np.log(fund / bond) / deviation + deviation / 2
    expected = {
        "delta": norm.cdf(d),
        "gamma": norm.pdf(d) / (fund * deviation),
        "rho": -term * bond * norm.cdf(deviation - d),
        "theta": r * bond * norm.cdf(deviation - d) - fund * norm.pdf(d) * deviation / (2 * term),
    }
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, rtol=1e-5)


def test_the_networks_greeks_are_its_own_derivatives_and_near_the_formulas(model):
    rows = judge.draw_rows(model.problem, "wide", 500, purpose=7)
    rows = vars(rows.take((rows.maturity - rows.time > 0.25) & (rows.time > 0.01)))
    found, exact = (model.price_columns(rows, method=method, greeks=True) for method in ("network", "exact"))
    assert np.mean(np.abs(found["delta"] - exact["delta"])) < 1e-3
    for greek, column, of in [
        ("delta", "fund", "price"),
        ("gamma", "fund", "delta"),
        ("rho", "short_rate", "price"),
        ("theta", "time", "price"),
    ]:
        up, down = (
            model.price_columns(rows | {column: rows[column] + h}, greeks=True)[of] for h in (1e-6, -1e-6)
        )
        np.testing.assert_allclose(found[greek], (up - down) / 2e-6, rtol=1e-4, atol=1e-6)
        assert np.mean(np.abs(found[greek] - exact[greek])) < 0.02 * np.mean(np.abs(exact[greek]))


@pytest.mark.parametrize(
    "overrides",
    [
        ("experiment=book", *BRISK),
        ("experiment=heston",),
        ("experiment=lapse", "contract.lapse_sensitivity=0"),
        (
            "experiment=book",
            "contract=gmib",
            "market=constant_rate",
            "domain.maturity=[0,10]",
            # With few stocks the fund has next to no noise here, and its kinks take long to learn.
            "trainer.max_steps=2000",
            "optimizer.learning_rate=0.02",
            "network.depth=2",
        ),
        ("contract=gmdb", "contract.cap=200"),
    ],
    ids=" ".join,
)
def test_training_on_the_residual_alone_approaches_the_formula(trained, overrides):
    model = pinn.load(trained(*SMALL, *overrides))
    rows = judge.draw_rows(model.problem, "today", 300, purpose=7)
    tested = judge.judged(model.problem, rows)
    assert set(model.price_columns(vars(rows))["status"]) == {"ok"}
    assert tested.errors().mean() < tested.errors(judge.prior_prices(model.problem, rows)).mean() / 3


def test_where_lapses_follow_the_fund_the_checked_price_agrees_with_plain_simulation(trained):
    model = pinn.load(trained("experiment=lapse", *SMALL))
    rows = {"fund": np.array([60.0, 100.0, 150.0]), "maturity": np.array([12.0, 8.0, 3.0])}
    checked = model.price_columns(rows, check=True)
    plain = model.price_columns(rows, method="monte-carlo", paths=8000)
    assert np.all(np.abs(checked["price"] + checked["error"] - plain["price"]) < 4 * plain["price_se"])
    with pytest.raises(InputError, match=r"lapses depend on the fund.*network.*monte-carlo"):
        model.price_columns(rows, method="exact")


def test_a_method_that_cannot_serve_is_refused():
    with pytest.raises(InputError, match="correlated"):
        Pricer(setting(HESTON.replace(stock_rate_correlation=0.3))).check_method("exact")
    with pytest.raises(InputError, match="--model"):
        Pricer(setting(HULL_WHITE)).check_method("network")
