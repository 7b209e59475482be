"""The statuses, greeks and fair fees of variable annuities, and `pinn price` on them."""

import numpy as np
import pytest
from scipy.stats import norm

from closed_form import InputError, Makeham, price
from pinn import FeynmanKac
from tests.support.annuities import BOTH, BY_YEAR, FLAT, HUMPED, annuity, valued
from tests.support.files import assert_refused, read_rows, write_csv
from tests.support.settings import HULL_WHITE, reference


@pytest.mark.parametrize("method", ["exact", "grid"])
def test_the_greeks_of_a_maturity_guarantee_are_black_and_scholess(method):
    fund, years = np.array([70.0, 100.0, 140.0]), 2.5
    case = annuity(mortality=Makeham(), maturity=years, maturity_guarantee=True)
    found, _ = valued(case, method, columns={"fund": fund}, greeks=True)
    deviation, bond = 0.2 * years**0.5, 100 * np.exp(-0.03 * years)
    d = np.log(fund / bond) / deviation + deviation / 2
    gamma, owed = norm.pdf(d) / (fund * deviation), bond * norm.cdf(deviation - d)
    theta = 0.03 * owed - 0.02 * fund**2 * gamma
    for name, true in {"delta": norm.cdf(d), "gamma": gamma, "rho": -years * owed, "theta": theta}.items():
        np.testing.assert_allclose(found[name], true, rtol=1e-3, err_msg=name)


def test_at_the_fair_fee_the_net_liability_is_the_surrender_income():
    case = annuity(maturity=8.6, fee=0.015, rider_fee=0.004, ratchet=True, **BOTH, **BY_YEAR)
    columns = {
        "fund": [100, 130, 20, 100],
        "death_guarantee": [1, 1, 1, 0],
        "maturity_guarantee": [1, 1, 1, 0],
    }
    fair = valued(case, columns=columns, fair_fee=True)[0]["fair_fee"]
    assert np.isnan(fair[2])  # The guarantee is worth more than the whole fund.
    assert fair[3] < 0  # There is no rider, and the charges are income.
    found, _ = valued(case, columns={"fund": [100, 130], "fee": 0.011 + fair[:2], "rider_fee": fair[:2]})
    np.testing.assert_allclose(found["net_liability"], found["surrender_income"], atol=1e-4)


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("maturity", 0, "has matured"),
        ("maturity", np.nan, "maturity is empty"),
        ("rider_fee", 0.03, "rider_fee is above fee"),
        ("lifetime_withdrawal", 0.05, "contradict"),
        ("dates_a_year", 3, "1, 2, 4 or 12"),
        ("volatility", 20, "per cent"),
        ("fund", -1, "must not be negative"),
        ("term", 9, "contradicts"),
        ("ratchet", 2, "true or false"),
        ("guarantee", 1e308, "not finite"),
    ],
)
def test_a_bad_row_costs_that_row_alone(column, value, words):
    good = {"maturity": 5, "rider_fee": 0.01, "lifetime_withdrawal": 0, "dates_a_year": 1, "volatility": 0.2}
    good |= {"fund": 100, "term": 5, "ratchet": 0, "guarantee": 100}
    columns = {name: [x, x] for name, x in good.items() if name != "term" or column == name}
    columns[column][1] = value
    case = annuity(fee=0.02, withdrawal=5, roll_up=0.2, **BOTH)
    found, flows = valued(case, columns=columns, greeks=True, fair_fee=True)
    alone, own_flows = valued(case, columns={name: x[:1] for name, x in columns.items()})
    assert found["status"][0] == "ok"
    assert words in found["status"][1]
    np.testing.assert_allclose(found["price"], [alone["price"][0], np.nan])
    np.testing.assert_allclose(flows, own_flows)


def test_auto_takes_the_first_method_that_serves_each_row():
    columns = {"ratchet": [0, 1]}
    for market, second in ((FLAT, "grid"), (HULL_WHITE, "monte-carlo")):
        case = annuity(market, maturity=2, **BOTH)
        assert valued(case, columns=columns, paths=16)[0]["method"].tolist() == ["exact", second]
        assert f"use --method {second}" in valued(case, "exact", columns=columns)[0]["status"][1]


def test_what_cannot_value_it_says_what_can():
    case = annuity(maturity=2)
    for method in (lambda: price(case), lambda: FeynmanKac.of(case)):
        with pytest.raises(InputError, match="pinn value"):
            method()


def test_pinn_price_takes_the_contract_and_its_switches(cli, tmp_path):
    case = reference("variable_annuity")["values"][3]
    header = ["fund", "guarantee", "maturity", "age", "ratchet", "behaviour"]
    rows = [[100, 100, 10, 60, switch, "static"] for switch in ("TRUE", "yes", 1, "No", "perhaps")]
    write_csv(book := tmp_path / "book.csv", [header, *rows, [100, 100, 10, 60, 1, "optimal_surrender"]])
    keys = ["contract=variable_annuity", "contract.maturity_guarantee=true", "contract.fee=0.01"]
    assert cli("price", book, "--method", "grid", *keys, "-o", tmp_path / "out.csv").returncode == 1
    *ratchets, plain, unclear, optimal = read_rows(tmp_path / "out.csv")
    for row in ratchets:
        assert float(row["maturity_cost"]) == pytest.approx(case["maturity_cost"], abs=3e-3)
    assert float(plain["price"]) < case["price"] - 10
    assert (unclear["status"], optimal["status"]) == (
        "ratchet is not true or false: 'perhaps'",
        "contract.behaviour is static here, and no column can change it",
    )
    assert_refused(
        cli("price", book, "--method", "exact", *keys, "contract.withdrawal=5"), "grid or monte-carlo"
    )
    assert_refused(cli("price", book, "--method", "grid", *keys, "market=hull_white"), "exact or monte-carlo")
    assert_refused(cli("price", book, "--method", "grid"), "variable_annuity")


def test_theta_follows_a_curve_that_has_no_noise():
    setting = annuity(HUMPED, maturity=6, maturity_guarantee=True)
    now, soon = valued(setting, columns={"time": [0, 1e-5]})[0]["price"]
    assert valued(setting, greeks=True)[0]["theta"][0] == pytest.approx((soon - now) / 1e-5, rel=1e-3)
