"""The one-year loss."""

import numpy as np
import polars as pl
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import pinn
from closed_form import InputError
from pinn.valuation.capital.tail import tail_of
from tests.support.books import KEYS, MIXED, notes

REAL_WORLD = {"market.stock_drift": 0.07, "market.stock_volatility": 0.25}
PUT = {"curve.rate": 0.03, "mortality": "none", "contract.maturity_guarantee": True} | REAL_WORLD
FEW = {"capital.scenarios": 2000}


def put(fund, years):
    if years <= 0:
        return max(100 - fund, 0)
    strike, deviation = 100 * np.exp(-0.03 * years), 0.15 * years**0.5
    high = np.log(fund / strike) / deviation + deviation / 2
    return strike * norm.cdf(deviation - high) - fund * norm.cdf(-high)


@pytest.mark.parametrize("maturity", [10, 1.05, 1])
def test_the_capital_of_one_maturity_guarantee_is_that_of_the_formula(maturity, valuation):
    def loss(normal):
        drift = 0.03 + 0.15 / 0.25 * (0.07 - 0.03)
        fund = 100 * np.exp(drift - 0.15**2 / 2 + 0.15 * normal)
        return np.exp(-0.03 - 0.05) * put(fund, maturity - 1) - np.exp(-0.05) * put(100, maturity)

    # Lapses take the same share of both values, but for the year that has passed.
    staying, quantile = np.exp(-0.05 * (maturity - 1)), norm.ppf(0.005)
    book = {"fund": [100], "guarantee": [100], "maturity": [maturity], "volatility": [0.15], "count": [2]}
    found = valuation(book, PUT | {"contract.lapse_rate": 0.05}, capital=True)
    shortfall = quad(lambda normal: loss(normal) * norm.pdf(normal), -9, quantile)[0] / 0.005
    for name, exact in (("value_at_risk", loss(quantile)), ("expected_shortfall", shortfall)):
        assert found.capital[name] == pytest.approx(2 * staying * exact, rel=0.01)
        assert abs(found.capital[name] - 2 * staying * exact) < 4 * found.capital[f"{name}_se"]
    assert "has no effect" not in notes(found)


def test_with_no_risk_premium_the_mean_loss_is_nil_whatever_happens_in_the_year(valuation):
    book = pl.concat(
        [MIXED, MIXED.with_columns(maturity=0.6), MIXED[2:].with_columns(maturity=1.3)],
        how="vertical_relaxed",
    )
    keys = KEYS | REAL_WORLD | {"market.stock_drift": 0.03, "contract.dates_a_year": 2}
    keys |= {"contract.lapse_factors": [[0.6, 0.3], [1.4, 1.6]], "contract.roll_up": 0.02}
    capital = valuation(book, keys, capital=True).capital
    assert abs(capital["mean_loss"]) < 0.005 * capital["value_at_risk"]
    assert all(check["loss"] == pytest.approx(check["checked"], rel=0.005) for check in capital["checks"])


@pytest.mark.parametrize(
    "terms",
    [
        {"behaviour": "optimal_surrender", "surrender_charge": 0.01},
        {"behaviour": "optimal_surrender", "ratchet": True, "dates_a_year": 2},
        {"behaviour": "optimal_surrender", "withdrawal": 10, "dates_a_year": 2},
        {"behaviour": "optimal_withdrawal", "withdrawal": 15, "withdrawal_penalty": 0.02},
        {
            "behaviour": "optimal_withdrawal",
            "withdrawal": 15,
            "withdrawal_penalty": 0.02,
            "maturity_guarantee": False,
        },
    ],
)
def test_with_no_risk_premium_the_mean_loss_is_nil_for_holders_who_choose_too(terms, valuation):
    book = {"fund": [200, 120, 70, 70], "guarantee": 100, "maturity": [5, 4.5, 4.3, 0.8], "volatility": 0.18}
    keys = PUT | {"market.stock_drift": 0.03, "contract.fee": 0.03}
    capital = valuation(book, keys | {f"contract.{x}": terms[x] for x in terms}, capital=True).capital
    assert abs(capital["mean_loss"]) < 0.005 * capital["value_at_risk"]


def test_a_fund_of_bonds_has_enough_nodes_for_its_sharp_bend(valuation):
    book = {"fund": [75], "guarantee": [100], "maturity": [10], "volatility": [0], "bond_share": [1]}
    capital = valuation(
        book, PUT | FEW | {"market": "hull_white", "contract.fee": 0.002}, capital=True
    ).capital
    assert all(check["loss"] == pytest.approx(check["checked"], abs=0.05) for check in capital["checks"])


def test_under_a_random_rate_simulation_and_the_formula_agree(valuation):
    keys, book = KEYS | REAL_WORLD | FEW | {"market": "hull_white"}, MIXED[:1].with_columns(maturity=2.5)
    exact = valuation(book, keys, capital=True).capital
    found = valuation(book, keys | {"paths": 2000}, method="monte-carlo", capital=True).capital
    for name in ("value_at_risk", "expected_shortfall"):
        assert abs(found[name] - exact[name]) < 4 * found[f"{name}_se_from"]["valuation"] < 0.1 * exact[name]


def test_a_sample_of_a_large_book_has_a_standard_error_that_covers_the_whole(valuation):
    random = np.random.default_rng(0)
    book = {"fund": random.uniform(60, 140, 300), "maturity": random.uniform(0.2, 3, 300)}
    keys = PUT | FEW | {"contract.guarantee": 100, "contract.volatility": 0.15}
    whole, part = (valuation(book, keys | {"capital.policies": n}, capital=True).capital for n in (300, 100))
    assert (whole["rows"], whole["value_at_risk_se_from"]["policies"], part["rows"]) == (300, 0, 100)
    error = part["value_at_risk_se_from"]["policies"]
    assert abs(part["value_at_risk"] - whole["value_at_risk"]) < 4 * error
    assert error < whole["value_at_risk"] / 100**0.5  # The losses scatter by less than their mean.


@pytest.mark.parametrize("stratified", [1.0, 0.8, 0.0])
def test_the_sampling_error_of_the_tail_is_the_scatter_of_its_estimates(stratified):
    random, size = np.random.default_rng(0), 10_000
    strata = norm.ppf((np.arange(size) + random.random((200, size))) / size)
    losses = stratified * strata + (1 - stratified**2) ** 0.5 * random.standard_normal(strata.shape)
    measures, variances = np.array([tail_of(own) for own in losses]).transpose(1, 0, 2)
    exact = norm.ppf(0.995), norm.pdf(norm.ppf(0.995)) / 0.005
    np.testing.assert_allclose(measures.mean(axis=0), exact, rtol=0.005)
    ratio = np.sqrt(variances.mean(axis=0)) / measures.std(axis=0)
    assert ((ratio > 0.75) & (ratio < 2)).all()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "add market.stock_drift and market.stock_volatility"),
        ({"market": "hull_white", "market.stock_volatility": 0.2}, "add market.stock_drift$"),
        ({"market.stock_drift": 0.06}, "add market.stock_volatility"),
        ({"market": "heston_hull_white", "market.stock_drift": 0.06}, "add market.variance_level"),
        (REAL_WORLD | {"market.stock_volatility": 0}, "must be above 0"),
        (REAL_WORLD | {"market": "four_factor"}, "four_factor, which has random mortality"),
        (REAL_WORLD | {"capital.scenarios": 100}, "capital.scenarios"),
    ],
)
def test_capital_takes_no_default_for_the_real_world(keys, words, valuation, tmp_path):
    with pytest.raises(InputError, match=words):
        valuation(keys=KEYS | keys, capital=True)
    assert not list(tmp_path.iterdir())


def test_the_page_draws_the_distribution_and_says_what_holders_do(tmp_path, browser_page):
    keys = KEYS | REAL_WORLD | FEW | {"contract.behaviour": "optimal_surrender"}
    found = pinn.value(MIXED[:1], {"keys": keys}, tmp_path, capital=True)
    section = browser_page(tmp_path / "report.html").locator("section:has(h2:text-is('Capital'))")
    assert f"{found.capital['value_at_risk']:,.4f}" in section.inner_text()
    assert "best strategy" in section.inner_text()
    assert section.locator("img").count() == 1
