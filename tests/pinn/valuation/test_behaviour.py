"""What the commands make of a holder's choice, and what they refuse."""

import numpy as np
import pytest

from closed_form.contracts import events
from closed_form.contracts.variable_annuity import LEGS, VariableAnnuity
from tests.support.annuities import annuity, valued
from tests.support.files import assert_refused, read_rows, write_csv
from tests.support.settings import HULL_WHITE

HEADER = ["fund", "guarantee", "maturity", "age", "volatility"]
SURRENDER, WITHDRAWAL = (f"contract.behaviour=optimal_{name}" for name in ("surrender", "withdrawal"))


@pytest.fixture
def price(cli, tmp_path):
    write_csv(book := tmp_path / "book.csv", [HEADER, [100, 100, 3, 60, 0.2]])
    return lambda method, *keys: cli("price", book, "--method", method, "contract=variable_annuity", *keys)


def test_what_a_choice_pays_is_what_leaves_the_fund_plus_the_cost_less_the_income():
    fund, taken = np.meshgrid([0.0, 15, 200], [0.0, 5, 10, 30, 80])
    left, guarantee, cost, income, received = events.take(fund, 80, taken, 10, 0.1)
    np.testing.assert_allclose(received, fund - left + cost - income)
    np.testing.assert_allclose(received[:, 0], [0, 5, 10, 28, 73])
    np.testing.assert_allclose(guarantee, 80 - taken)
    assert events.surrender(200, 0.05) == pytest.approx((10, 190))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["monte-carlo", SURRENDER], ["needs a strategy", "use --method grid or network"]),
        (["exact", SURRENDER], ["optimal_surrender has no formula", "use --method grid"]),
        (["grid", SURRENDER, "market=hull_white"], ["market=hull_white", "use --method network"]),
        (["grid", SURRENDER, "market=four_factor"], ["no method", "needs a strategy", "market=four_factor"]),
        (["grid", WITHDRAWAL], ["optimal_withdrawal needs a withdrawal"]),
        (
            ["grid", WITHDRAWAL, "contract.withdrawal=5", "contract.ratchet=true"],
            ["optimal_withdrawal", "ratchet"],
        ),
        (["grid", WITHDRAWAL, "contract.withdrawal_penalty=1.5"], ["withdrawal_penalty"]),
        (["grid", "contract.behaviour=best"], ["behaviour", "optimal_surrender"]),
    ],
)
def test_what_can_serve_no_row_is_refused_at_once(price, arguments, words):
    assert_refused(price(*arguments), *words)


def test_a_row_that_cannot_have_the_choice_gets_a_status():
    case = annuity(maturity=2, behaviour="optimal_withdrawal")
    columns = {"withdrawal": [9, 0, 9, 9], "ratchet": [0, 0, 1, 0], "withdrawal_penalty": [0, 0, 0, -0.1]}
    statuses = valued(case, columns=columns)[0]["status"]
    for status, words in zip(
        statuses, ["ok", "needs a withdrawal", "ratchet", "withdrawal_penalty"], strict=True
    ):
        assert words in status


@pytest.mark.parametrize("method", ["auto", "exact", "grid", "monte-carlo"])
def test_no_method_gives_the_static_value_for_a_choice_in_a_market_with_no_grid(method):
    found, flows = valued(annuity(HULL_WHITE, maturity=2, behaviour="optimal_surrender"), method)
    assert "network" in found["status"][0]
    assert np.isnan(found["price"][0])
    assert not flows.any()


def test_a_surrender_puts_charges_and_dates_to_work():
    terms = {"surrender_charge", "surrender_charges", "dates_a_year"}
    assert terms <= VariableAnnuity().idle_terms().keys()
    assert not terms & VariableAnnuity(behaviour="optimal_surrender").idle_terms().keys()


def test_pinn_value_gives_legs_greeks_and_fair_fees_and_reads_a_column_of_behaviours(cli, tmp_path):
    rows = [[100, 100, 3, 60, 0.2, word] for word in ("Optimal surrender", "optimal", "static")]
    write_csv(book := tmp_path / "book.csv", [[*HEADER, "behaviour"], *rows])
    (basis := tmp_path / "basis.yaml").write_text("keys: {curve: flat, curve.rate: 0.03, mortality: none}")
    keys = [SURRENDER, "contract.maturity_guarantee=true", "contract.fee=0.03", f"run_dir={tmp_path / 'run'}"]
    assert cli("value", book, "--basis", basis, *keys, "--greeks", "--fair-fee").returncode == 1
    named, unnamed, static = read_rows(tmp_path / "run" / "policies.csv")
    assert (named["method"], unnamed["method"]) == ("grid", "grid")
    assert all(np.isfinite(float(named[name])) for name in (*LEGS, "delta", "gamma", "rho", "fair_fee"))
    assert "contract.behaviour is optimal_surrender" in static["status"]
