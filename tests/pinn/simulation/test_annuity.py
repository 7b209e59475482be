"""Monte Carlo for the variable annuity, against the grid and the formulas."""

import numpy as np
import pytest

from closed_form import price
from closed_form.contracts.variable_annuity import LEGS
from pinn.valuation.annuity_methods import AMOUNTS
from tests.support.annuities import BOTH, BY_YEAR, annuity, random_annuity, valued
from tests.support.settings import HESTON, HULL_WHITE, TABLE, four_factor, setting
from tests.support.volterra_cases import SECTION_5_3, market_of

# The grid's own tolerance, on amounts of about 100.
GRID_ERROR = 3e-3


def assert_within_four_errors(simulated, true, slack):
    for name in AMOUNTS:
        assert np.all(np.abs(simulated[name] - true[name]) <= 4 * simulated[f"{name}_se"] + slack), name


@pytest.mark.parametrize("number", range(24))
def test_simulation_agrees_with_the_grid_on_every_mix_of_riders(number):
    case = random_annuity(number, longest=6)
    (simulated, flows), (true, grid_flows) = valued(case, "monte-carlo", paths=3000), valued(case, "grid")
    assert_within_four_errors(simulated, true, GRID_ERROR)
    assert simulated["price_se"] < 0.5
    np.testing.assert_allclose(flows[:, 0], grid_flows[:, 0], atol=0.01)
    np.testing.assert_allclose(flows[:, -len(LEGS) :].sum(0), [simulated[leg][0] for leg in LEGS], atol=1e-9)


@pytest.mark.parametrize("market", [HULL_WHITE, HESTON], ids=lambda market: market.kind)
def test_simulation_agrees_with_the_formula_where_more_than_the_fund_is_random(market):
    case = annuity(
        market, TABLE, age=80, maturity=4.3, volatility=0.15, bond_share=0.3, fee=0.02, **BOTH, **BY_YEAR
    )
    columns = {"fund": [80, 110], "time": [0, 1.1], "short_rate": [0.01, 0.04]}
    simulated = valued(case, "monte-carlo", columns=columns, paths=4000)[0]
    assert_within_four_errors(simulated, valued(case, "exact", columns=columns)[0], 1e-6)


@pytest.mark.parametrize(
    "market", [four_factor("stress"), market_of(SECTION_5_3)], ids=lambda market: market.kind
)
def test_under_random_mortality_it_is_the_papers_contract(market):
    terms = {"age": 75, "maturity": 3, "stock_share": 0.6, "bond_share": 0.2, "fee": 0.01, "roll_up": 0.03}
    found, _ = valued(annuity(market, TABLE, **terms, **BOTH), paths=4000)
    assert found["method"].tolist() == ["monte-carlo"]
    assert (
        abs(found["price"] - price(setting(market, TABLE, kind="gmab_gmdb", **terms)))
        < 4 * found["price_se"]
        < 1
    )


def test_the_standard_error_is_the_spread_between_rows_and_a_row_keeps_its_paths():
    case = annuity(maturity=5, ratchet=True, fee=0.02, **BOTH)
    many = valued(case, "monte-carlo", columns={"fund": [100] * 1000}, paths=400)[0]
    for name in ("price", "net_liability"):
        assert many[name].std() / np.sqrt(np.mean(many[f"{name}_se"] ** 2)) == pytest.approx(1, abs=0.12)
    others = valued(case, "monte-carlo", columns={"fund": [-1, 100, 50], "maturity": [5, 5, 9]}, paths=400)[0]
    assert others["price"][1] == pytest.approx(many["price"][1], rel=1e-9)


def test_simulated_greeks_and_fair_fees_agree_with_the_grids():
    case = annuity(maturity=4.5, ratchet=True, fee=0.02, **BOTH)
    simulated, true = (
        valued(case, method, greeks=True, fair_fee=True, paths=8000)[0] for method in ("monte-carlo", "grid")
    )
    for name in ("delta", "gamma", "rho", "theta", "fair_fee"):
        # Eight estimates give a standard error with heavy tails.
        assert abs(simulated[name] - true[name]) < 7 * simulated[f"{name}_se"] + 0.01 * abs(true[name]), name
    assert simulated["delta_se"] < 0.02
