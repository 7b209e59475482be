"""Greeks at the edges: each is right or empty, and costs no other row anything."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pinn
from closed_form import LifeTable, Makeham
from pinn.valuation.formula_greeks import GREEKS, TOLERANCE
from pinn.valuation.pricer import Pricer
from tests.support import ROOT
from tests.support.settings import CONSTANT_RATE, HULL_WHITE, TABLE, four_factor, setting

NAN = np.nan


def greeks(case, **row):
    found = Pricer(case).price_columns({name: [x] for name, x in row.items()}, method="exact", greeks=True)
    assert found["status"].tolist() == ["ok"]
    return [found[name][0] for name in GREEKS]


def test_a_file_with_a_row_that_expires_at_its_cap_is_priced(cli, tmp_path):
    path = tmp_path / "expiring.csv"
    path.write_text("fund,guarantee,maturity,time,roll_up,cap\n100,100,5,0,0.02,200\n100,110,5,5,0.02,110\n")
    done = cli("price", path, "--method", "exact", "--greeks", "market=hull_white")
    assert (done.returncode, done.stdout.count(",ok,")) == (0, 2)


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        # The guarantee is discounted at interest and the hazard, 3%, and grows by 2%.
        ({"time": 5, "guarantee": 110, "cap": 110}, [0, 0, 0, 1.1]),
        ({"time": 5, "guarantee": 80}, [1, 0, 0, 2]),
        ({"time": 5, "guarantee": 100}, [NAN, NAN, 0, NAN]),
        ({"time": 5, "guarantee": 80, "cap": 100}, [NAN, NAN, 0, NAN]),
        ({"maturity": 0, "fund": 120}, [1, 0, 0, NAN]),
        ({"fund": 1e-9}, [0, 0, -500 * np.exp(-0.05), np.exp(-0.05)]),
    ],
    ids=str,
)
def test_the_formulas_greeks_are_right_or_empty(row, expected):
    case = setting(CONSTANT_RATE, Makeham(a=0.02), maturity=5, roll_up=0.02)
    assert_allclose(greeks(case, **row), expected, rtol=1e-5, atol=1e-6)


def test_a_smaller_step_finds_the_greeks_just_beside_the_kink_at_expiry():
    case = setting(CONSTANT_RATE, Makeham(a=0.02), maturity=5)
    assert_allclose(greeks(case, time=5, guarantee=99.99), [1, 0, 0, 2], rtol=TOLERANCE, atol=1e-6)


def test_a_nearly_empty_fund_still_moves_what_lapses_pay():
    delta, gamma, *_ = greeks(setting(CONSTANT_RATE, Makeham(), maturity=5, lapse_rate=0.1), fund=1e-9)
    assert_allclose([delta, gamma], [1 - np.exp(-0.5), 0], atol=1e-8)


@pytest.mark.parametrize("steps", [-3, -1, -2 / 3, 0, 0.1, 2 / 3, 1.5])
def test_no_difference_is_taken_across_a_kink(steps):
    case = setting(CONSTANT_RATE.replace(stock_volatility=0), Makeham(), maturity=1, roll_up=0.01)
    delta, gamma, *_ = greeks(case, fund=100 * (1 + 2e-4 * steps))
    assert_allclose([delta, gamma], [steps > 0, 0] if steps else [NAN, NAN], atol=1e-6)


def test_an_income_with_no_volatility_has_the_gamma_of_its_moving_crossing():
    """The fund overtakes the guarantee at t = log(100 / fund) / rate, so delta = maturity - t."""
    case = setting(CONSTANT_RATE.replace(stock_volatility=0), Makeham(), kind="gmib")
    delta, gamma, *_ = greeks(case, fund=96)
    assert_allclose([delta, gamma], [10 - np.log(100 / 96) / 0.01, 1 / 0.96], rtol=1e-6)


@pytest.mark.parametrize(("time", "hazard"), [(1 - 1e-6, 0.1), (1, 0.5), (2, 0.5)])
def test_theta_has_the_hazard_of_its_own_year(time, hazard):
    table = LifeTable(qx=(*-np.expm1([-0.1, -0.5]), 1.0), fractional="constant_force")
    case = setting(CONSTANT_RATE, table, age=0, maturity=2, guarantee=1e-3)
    assert greeks(case, time=time)[3] == pytest.approx(
        hazard * 100 * table.survival(time, 2 - time), rel=1e-5
    )


def test_there_is_no_theta_on_a_birthday_on_which_everybody_dies():
    case = setting(CONSTANT_RATE, TABLE, kind="gmdb", age=120, maturity=1)
    assert_allclose(greeks(case, fund=80), [0, 0, 0, NAN], atol=1e-6)


@pytest.mark.parametrize("market", [HULL_WHITE, four_factor("paper")], ids=lambda market: market.kind)
@pytest.mark.parametrize(
    "options", [{"method": "exact", "greeks": True}, {"method": "monte-carlo", "paths": 16}], ids=str
)
@pytest.mark.filterwarnings("error")
def test_a_row_that_overflows_costs_only_itself(market, options):
    pricer = Pricer(setting(market, TABLE, kind="combined", maturity=2))
    rows = {
        "fund": [90, 1.7e308, 90, 90],
        "short_rate": [0.01, 0.01, -900, 0.01],
        "lapse_rate": [0, 0, 0, 1e300],
    }
    found = pricer.price_columns(rows, **options)
    alone = pricer.price_columns({name: column[:1] for name, column in rows.items()}, **options)
    assert [status == "ok" for status in found.pop("status")] == [True, False, False, False]
    for name, column in found.items():
        assert_allclose(column, [*alone[name], NAN, NAN, NAN], rtol=1e-6)


@pytest.mark.parametrize("name", ["gmab", "paper"])
def test_at_expiry_a_network_has_the_greeks_of_the_payoff(name):
    model = pinn.load(ROOT / "tests/released/format_1" / name)
    rows = {"fund": [80, 100, 120], "guarantee": 100, "time": 5, "maturity": 5}
    found = model.price_columns(rows, greeks=True)
    assert_allclose([found[greek] for greek in GREEKS[:3]], [[0, NAN, 1], [0, NAN, 0], [0, 0, 0]], atol=1e-9)
    assert np.isnan(found["theta"]).tolist() == [False, True, False]
