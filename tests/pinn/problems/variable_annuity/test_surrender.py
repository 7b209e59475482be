"""A network for the holder who surrenders at the best date, and the bracket on its price."""

import json

import numpy as np
import polars as pl
import pytest

import pinn
from closed_form import InputError
from closed_form.contracts.variable_annuity import IN_PRICE
from closed_form.pricing.annuity.grid import by_grid
from closed_form.pricing.annuity.rows import annuity_rows
from pinn.simulation.annuity import by_simulation
from pinn.valuation.annuity_network import network_decisions, network_errors, strategy_of
from pinn.valuation.behaviour import MONEYNESS
from tests.support.annuities import BOTH, FLAT, FOLLOWING, HUMPED, annuity
from tests.support.annuity_networks import legs_of, rows_and_problem, trained
from tests.support.settings import HESTON, HULL_WHITE, TABLE

TERMS = BOTH | {"behaviour": "optimal_surrender", "age": 70, "fee": 0.03, "volatility": 0.2}
TERMS |= {"surrender_charges": [0.05, 0.03, 0.01, 0], "lapse_rate": 0.03}
COLUMNS = {"fund": np.linspace(50, 170, 12), "maturity": np.linspace(7.3, 2.4, 12)}


def on_grid(setting):
    return by_grid(setting, annuity_rows(setting, COLUMNS), np.ones(12)).legs @ IN_PRICE


def errors_of(problem, rows, paths=256):
    size = rows.fund.size
    return network_errors(problem, rows, np.zeros(size, dtype=int), np.arange(size), paths, 0)


def bracket_of(problem, rows):
    """Of the price less the fund."""
    return legs_of(problem, rows) @ IN_PRICE + errors_of(problem, rows).bracket(4)


@pytest.mark.parametrize("riders", [{}, {"ratchet": True}, {"withdrawal": 8, "dates_a_year": 2}, FOLLOWING])
def test_the_bracket_holds_for_any_weights(riders):
    setting = annuity(HUMPED, TABLE, **TERMS, **riders)
    rows, problem = rows_and_problem(setting, 0.05, **COLUMNS)
    low, high = bracket_of(problem, rows)
    assert ((low <= (truth := on_grid(setting))) & (truth <= high)).all()


@pytest.mark.parametrize("market", [FLAT, HULL_WHITE])
def test_any_weights_still_solve_the_equation_between_dates(market):
    rows, problem = rows_and_problem(annuity(market, TABLE, **TERMS), 0.1, **COLUMNS)
    assert problem.residual_at(problem.point(rows)).abs().max() < 1e-6


def test_training_narrows_the_bracket_and_finds_a_boundary():
    setting = annuity(HUMPED, TABLE, **TERMS)
    rows, problem = rows_and_problem(setting, **COLUMNS)
    before, after = (np.ptp(bracket_of(trained(problem, steps), rows), axis=0).mean() for steps in (0, 300))
    assert after < before / 4
    static = on_grid(annuity(HUMPED, TABLE, **TERMS | {"behaviour": "static"}))
    missed = np.abs(legs_of(problem, rows) @ IN_PRICE - on_grid(setting)).mean()
    assert missed < (on_grid(setting) - static).mean() / 30
    leaves = network_decisions(problem, rows.take([0]), np.zeros(1, dtype=int), MONEYNESS).surrenders
    assert leaves[-1, MONEYNESS > 1.6].all()
    assert not leaves[:, MONEYNESS < 0.7].any()


@pytest.mark.parametrize(
    "quiet",
    [
        HULL_WHITE.replace(curve=FLAT.curve, rate_volatility=1e-6),
        HESTON.replace(
            curve=FLAT.curve, rate_volatility=0.0, variance_volatility=1e-4, variance=HESTON.variance_level
        ),
    ],
)
def test_with_the_noise_turned_down_the_other_markets_bracket_the_grids_value(quiet):
    rows, problem = rows_and_problem(annuity(quiet, TABLE, **TERMS), **COLUMNS)
    low, high = bracket_of(problem, rows)
    assert ((low <= (truth := on_grid(annuity(FLAT, TABLE, **TERMS)))) & (truth <= high)).all()


def test_the_lower_bound_is_what_plain_paths_get_by_following_the_network():
    setting = annuity(HULL_WHITE, TABLE, **TERMS)
    rows, problem = rows_and_problem(setting, 0.05, fund=[115], maturity=3.5)
    followed = by_simulation(
        setting, rows, np.ones(1), np.arange(1), 8000, 0, strategy=strategy_of(problem, 0)
    )
    errors = errors_of(problem, rows, 2048)
    noise = np.sqrt(np.diag((followed.covariance + errors.covariance)[0]))
    assert (np.abs(legs_of(problem, rows) + errors.legs - followed.legs) <= 4 * noise + 1e-9).all()
    assert followed.flows[3, 0] < 0.7


BOOK = {
    "fund": [90, 120, 100],
    "guarantee": 100,
    "maturity": [4, 5, 3],
    "plan": ["leaves", "leaves", "stays"],
}
KEYS = {"curve.rate": 0.03, "mortality": "none", "contract.volatility": 0.2, "contract.fee": 0.03}
KEYS |= {"contract.maturity_guarantee": True}
RULES = [
    {"where": {"plan": "leaves"}, "keys": {"contract.behaviour": "optimal_surrender"}},
    {"where": {"plan": "stays"}},
]


def test_the_cost_of_behaviour_is_the_optimal_value_less_the_static(tmp_path, browser_page):
    optimal = pinn.value(BOOK, {"keys": KEYS, "rules": RULES}, tmp_path / "optimal")
    static = pinn.value(BOOK, {"keys": KEYS}, tmp_path / "static")
    cost = json.loads((optimal.folder / "metrics.json").read_text())["cost_of_behaviour"]["optimal_surrender"]
    for name in ("price", "net_liability"):
        assert cost[name] == pytest.approx(optimal.totals[name] - static.totals[name])
    assert cost["price"] > 1
    assert "The strategy of row 1" in browser_page(optimal.folder / "report.html").inner_text("body")


def test_where_there_is_no_grid_auto_trains_a_network_for_the_choice(tmp_path):
    basis = {"keys": KEYS | {"market": "hull_white", "trainer.max_steps": 96}, "rules": RULES}
    found = pinn.value(BOOK, basis, tmp_path, check=True)
    policies, flows = pl.read_csv(tmp_path / "policies.csv"), pl.read_csv(tmp_path / "cash_flows.csv")
    static = pinn.value(BOOK, {"keys": basis["keys"]}, tmp_path / "static").folder / "policies.csv"
    assert policies["method"].to_list() == ["network", "network", "exact"]
    assert (policies["price_low"] >= pl.read_csv(static)["price"] - 1e-9).all()
    assert (policies["price_low"] <= policies["price_high"]).all()
    assert flows["fee_income_pv"].sum() == pytest.approx(found.totals["fee_income"])
    assert flows["in_force"][2] < 2.6
    with pytest.raises(InputError, match="--fair-fee with a choice needs the grid"):
        pinn.value(BOOK, basis, tmp_path / "fair", fair_fee=True)
