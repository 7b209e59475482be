"""The holder's best strategy on the grid, against other programs, brute force and what must hold."""

import numpy as np
import pytest

from closed_form import Makeham
from closed_form.contracts.variable_annuity import LEGS
from closed_form.pricing.annuity import grid
from closed_form.pricing.annuity.decisions import decisions_of
from closed_form.pricing.annuity.flows import FLOWS, extrapolated
from closed_form.pricing.annuity.rows import annuity_rows
from tests.support.annuities import (
    BOTH,
    BY_YEAR,
    FOLLOWING,
    annuity,
    of_reference,
    random_annuity,
    valued,
    with_a_choice,
)
from tests.support.brute_force import brute_force
from tests.support.settings import LAW, reference

REFERENCE = reference("variable_annuity")
TOLERANCE = REFERENCE["tolerance"]
OF_A_LEG = TOLERANCE["price and legs, share of the larger of fund and guarantee"]
OF_A_WITHDRAWAL = TOLERANCE["optimal_withdrawal price, the same"]
CHOICES = ["optimal_surrender", "optimal_withdrawal"]
SURRENDER = {"behaviour": "optimal_surrender"}
WITHDRAWAL = {"behaviour": "optimal_withdrawal", "withdrawal": 22, "withdrawal_penalty": 0.06}
PRESENT_VALUES = [FLOWS.index(f"{leg}_pv") for leg in LEGS]


def optimal(cases):
    return [case for case in cases if "behaviour" in case]


def legs(found):
    return np.column_stack([found[leg] for leg in LEGS])


def changed(case, **terms):
    return case.replace(contract=case.contract.replace(**terms))


def short(number):
    """A random contract with at most five dates left."""
    case = random_annuity(number)
    return changed(case, maturity=min(case.contract.maturity, 4.3 / case.contract.dates_a_year))


@pytest.mark.parametrize("case", optimal(REFERENCE["values"]))
def test_the_grid_gives_the_reference_prices(case):
    found, _ = valued(of_reference(case))
    tolerance = OF_A_WITHDRAWAL if case["behaviour"] == "optimal_withdrawal" else OF_A_LEG
    assert found["method"][0] == "grid"
    assert found["price"][0] == pytest.approx(
        case["price"], abs=tolerance * max(case["fund"], case["guarantee"])
    )


@pytest.mark.parametrize("case", optimal(REFERENCE["fair_fees"]["cases"]))
def test_the_fair_fees_are_the_references(case):
    found, _ = valued(of_reference(case), fair_fee=True)
    assert found["fair_fee"][0] == pytest.approx(
        case["fair_fee"], abs=TOLERANCE["optimal_withdrawal fair_fee"]
    )


@pytest.mark.parametrize(
    "more",
    [
        SURRENDER | FOLLOWING | {"roll_up": 0.02, "dates_a_year": 2, "maturity": 2, "fee": 0.08},
        SURRENDER | {"ratchet": True, "fee": 0.16},
        WITHDRAWAL | SURRENDER,
        WITHDRAWAL,
        WITHDRAWAL | {"maturity_guarantee": False},
        WITHDRAWAL | {"roll_up": 0.05},
        WITHDRAWAL | FOLLOWING,
    ],
)
def test_price_and_legs_are_those_of_brute_force(more):
    terms = {"age": 80, "maturity": 3, "volatility": 0.2, "fee": 0.04, **BOTH, **BY_YEAR, "duration": 1}
    case, funds = annuity(**terms | more), [0, 40, 75, 100, 130]
    found, tried = valued(case, columns={"fund": funds})[0], brute_force(case, top=300)
    static = valued(changed(case, behaviour="static"), columns={"fund": funds})[0]
    assert (found["price"] - static["price"]).max() > 0.5
    # Brute force puts a boundary up to 0.25 off. There a leg jumps by up to 10, at a density of up to 0.02.
    for name, tolerance in ({"price": 100 * OF_A_WITHDRAWAL} | dict.fromkeys(LEGS, 0.05)).items():
        np.testing.assert_allclose(found[name], np.interp(funds, tried["fund"], tried[name]), atol=tolerance)


@pytest.mark.parametrize(
    ("more", "term"),
    [(SURRENDER, "surrender_charge"), (WITHDRAWAL, "withdrawal_penalty")],
)
def test_the_surrender_income_is_what_a_higher_charge_takes_from_the_price(more, term):
    """The best strategy does not change the price to first order, so a leg follows from prices alone."""
    case = annuity(maturity=5.4, fee=0.03, death_guarantee=True, **more)
    case = changed(case, maturity_guarantee=term == "surrender_charge")
    found, _ = valued(case, columns={term: [0.0399, 0.04, 0.0401]})
    slope = (found["price"][0] - found["price"][2]) / 0.0002
    assert found["surrender_income"][1] > 1
    assert found["surrender_income"][1] == pytest.approx(0.04 * slope, abs=100 * OF_A_LEG)


@pytest.mark.parametrize("behaviour", CHOICES)
@pytest.mark.parametrize("number", range(12))
def test_a_choice_never_lowers_the_price_and_its_flows_add_up(number, behaviour):
    case, count = with_a_choice(short(number), behaviour), np.array([1.0, 3.0, 2.0, 0.5])
    columns = {"fund": [0, 30, case.contract.fund, 170]}
    found, flows = valued(case, count=count, columns=columns)
    static, _ = valued(changed(case, behaviour="static"), "grid", columns=columns)
    assert np.all(found["price"] > static["price"] - 100 * OF_A_LEG)
    np.testing.assert_allclose(flows[:, PRESENT_VALUES].sum(0), count @ legs(found), rtol=1e-8, atol=1e-6)
    assert np.all(np.diff(flows[:, 0]) <= 1e-6)


def test_nor_does_it_where_a_quiet_fund_leaves_kinks_between_the_rungs():
    case = annuity(maturity=2.6, volatility=0.005, fee=0.01, roll_up=0.02, **BOTH, **WITHDRAWAL)
    case, columns = changed(case, withdrawal_penalty=1), {"fund": np.arange(60, 130, 2)}
    found, static = (valued(x, columns=columns)[0] for x in (case, changed(case, behaviour="static")))
    assert np.all(found["price"] > static["price"] - 100 * OF_A_LEG)


@pytest.mark.parametrize("number", range(12))
def test_with_a_charge_of_100_per_cent_nobody_chooses_to_leave(number):
    case = changed(short(number), surrender_charges=[1])
    (static, static_flows), (found, flows) = (valued(x, "grid") for x in (case, changed(case, **SURRENDER)))
    np.testing.assert_allclose(legs(found), legs(static), atol=100 * OF_A_LEG)
    np.testing.assert_allclose(flows, static_flows, atol=100 * OF_A_LEG)


@pytest.mark.parametrize(
    "more",
    [SURRENDER, SURRENDER | {"ratchet": True, "fee": 0.06}, WITHDRAWAL, WITHDRAWAL | {"roll_up": 0.04}],
)
def test_the_legs_are_those_of_a_finer_grid_wherever_the_boundary_falls(more):
    case = annuity(**{"maturity": 3.4, "fee": 0.03, "surrender_charge": 0.02, **BOTH} | more)
    fees, withdrawal = case.contract.fee + np.linspace(0, 0.01, 4), case.contract.withdrawal / 100
    rows = annuity_rows(case, {"fund": 1.1, "guarantee": 1, "withdrawal": withdrawal, "fee": fees})
    coarse, fine, finest = (grid.solved(case, rows, np.ones(4), np.arange(4), k) for k in (1, 2, 4))
    np.testing.assert_allclose(
        extrapolated(coarse, fine).legs, extrapolated(fine, finest).legs, atol=OF_A_LEG
    )


@pytest.mark.parametrize("more", [SURRENDER, WITHDRAWAL])
def test_greeks_are_smooth_while_the_boundary_passes_the_nodes(more):
    case = annuity(maturity=3.4, fund=110, surrender_charge=0.02, **BOTH, **more)
    fees = np.linspace(0.03, 0.036, 12)
    found, _ = valued(case, columns={"fee": fees}, greeks=True)
    for greek in ("delta", "gamma", "rho", "theta"):
        smooth = np.polynomial.Polynomial.fit(fees, found[greek], 3)(fees)
        np.testing.assert_allclose(found[greek], smooth, atol=1e-3 * np.abs(smooth).max())


@pytest.mark.parametrize("dates_a_year", [1, 2, 4, 12])
def test_with_no_guarantee_all_leave_on_the_first_date_whose_year_has_no_charge(dates_a_year):
    """The third policy year runs from 1.25, so nobody has left at 1, and everybody has at 2."""
    terms = {"maturity": 4.25, "duration": 0.75, "fee": 0.02, "surrender_charges": [0.2, 0.2, 0]}
    found, flows = valued(annuity(mortality=Makeham(), dates_a_year=dates_a_year, **terms, **SURRENDER))
    assert found["price"][0] == pytest.approx(100 * np.exp(-0.02 * 1.25))
    np.testing.assert_allclose(flows[:3, FLOWS.index("in_force")], [1, 1, 0], atol=1e-6)


def test_those_who_leave_on_an_anniversary_are_not_in_force_at_it():
    _, flows = valued(annuity(maturity=3, fee=0.02, surrender_charges=[0.2, 0.2, 0], **SURRENDER))
    in_force = [1, LAW.survival(50, 1), 0]
    np.testing.assert_allclose(flows[:3, FLOWS.index("in_force")], in_force, atol=1e-6)


@pytest.mark.parametrize("more", [SURRENDER, WITHDRAWAL])
def test_a_day_before_a_date_the_price_is_that_of_the_best_option(more):
    case = annuity(mortality=Makeham(), fee=0.03, surrender_charge=0.02, **BOTH, **more)
    funds = np.array([0.0, 50, 100, 160])
    found, _ = valued(changed(case, maturity=3 + 1 / 365), columns={"fund": funds})
    taken = np.arange(0, 100, 2.0)[:, None] if more is WITHDRAWAL else np.zeros((1, 1))
    left = {"fund": np.maximum(funds - taken, 0).ravel(), "guarantee": np.repeat(100 - taken, funds.size)}
    after = valued(changed(case, maturity=3), columns=left)[0]["price"].reshape(-1, funds.size)
    staying = (after + taken - 0.06 * np.maximum(taken - 22, 0)).max(axis=0)
    ending = (
        0.98 * funds if more is SURRENDER else 100 - 0.06 * 78 + np.maximum(funds - 100, 0) * np.exp(-0.09)
    )
    # A day's fee and interest are worth up to 0.014.
    np.testing.assert_allclose(found["price"], np.maximum(staying, ending), atol=0.03)


def test_the_map_surrenders_where_the_price_after_the_date_is_below_what_leaving_pays():
    case = annuity(
        maturity=4, guarantee=50, fee=0.03, roll_up=0.02, surrender_charge=0.02, **BOTH, **SURRENDER
    )
    moneyness = np.linspace(0, 3, 61)
    decisions = decisions_of(case, annuity_rows(case, {"fund": [50.0]}), moneyness)
    np.testing.assert_allclose(decisions.time, [1, 2, 3])
    for time, guarantee, surrenders in zip(*decisions[:3], strict=True):
        funds = moneyness * guarantee
        staying = valued(case, columns={"fund": funds, "guarantee": guarantee, "time": time})[0]["price"]
        assert surrenders.any()
        np.testing.assert_array_equal(surrenders, 0.98 * funds > staying)


def test_the_map_withdraws_all_of_an_empty_fund_if_that_is_free_and_the_usual_if_it_is_dear():
    case = annuity(maturity=5, fee=0.01, **BOTH, **WITHDRAWAL)
    for penalty, withdrawn in ((0, [100, 78, 56, 34]), (0.5, [22] * 4)):
        row = annuity_rows(case, {"fund": [100.0], "withdrawal_penalty": penalty})
        np.testing.assert_allclose(decisions_of(case, row, np.zeros(1)).withdrawn[:, 0], withdrawn)
