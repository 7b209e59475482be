"""What holds of a variable annuity's network whatever its weights, and that training finds good ones."""

import numpy as np
import pytest
import torch

from closed_form import LifeTable
from closed_form.basis.select_table import SelectTable
from closed_form.pricing.annuity.formula import by_formula
from closed_form.pricing.annuity.grid import by_grid
from pinn.problems.variable_annuity.cells import Cell
from pinn.problems.variable_annuity.problem import AnnuityProblem
from pinn.valuation.annuity_network import network_legs
from tests.support.annuities import BOTH, BY_YEAR, FLAT, FOLLOWING, HUMPED, annuity
from tests.support.annuity_networks import legs_of, rows_and_problem, trained
from tests.support.other_device import DEVICE, OtherDevice
from tests.support.settings import HULL_WHITE, LAW, TABLE

RIDERS = [
    {"ratchet": True, "roll_up": 0.03},
    {"withdrawal": 12, "dates_a_year": 4},
    {"lifetime_withdrawal": 0.06, "ratchet": True},
    {"withdrawal": 9, "ratchet": True, "dates_a_year": 2},
]
TERMS = BOTH | BY_YEAR | {"age": 71.3, "fee": 0.02, "volatility": 0.18}
FUNDS = [0, 4, 55, 100, 190]


def exact_legs(setting, rows):
    return by_grid(setting, rows, np.ones(rows.fund.size)).legs


@pytest.mark.parametrize("riders", RIDERS)
@pytest.mark.parametrize("market", [HUMPED, HULL_WHITE])
def test_in_a_gaussian_market_any_weights_solve_the_equation_between_dates(market, riders):
    setting = annuity(market, TABLE, **TERMS, **riders, bond_share=0.3, bond_maturity=14)
    rows, problem = rows_and_problem(setting, 0.1, fund=FUNDS, maturity=8.2, short_rate=0.045)
    assert problem.residual_at(problem.point(rows)).abs().max() < 1e-6


def test_lapses_that_follow_the_fund_leave_a_residual():
    rows, problem = rows_and_problem(annuity(**TERMS, **FOLLOWING), fund=FUNDS, maturity=8.2)
    assert problem.residual_at(problem.point(rows)).abs().max() > 1e-3


@pytest.mark.parametrize("riders", RIDERS)
def test_with_one_date_left_any_weights_give_the_true_legs(riders):
    setting = annuity(HUMPED, TABLE, **TERMS, **riders, withdrawal_penalty=0.1)
    rows, problem = rows_and_problem(setting, 0.3, fund=FUNDS, maturity=[0.25, 0.2, 0.1, 1 / 365, 0.25])
    np.testing.assert_allclose(legs_of(problem, rows), exact_legs(setting, rows), atol=3e-4)


def test_so_it_is_under_hull_white_with_bonds_in_the_fund():
    setting = annuity(HULL_WHITE, TABLE, **TERMS, bond_share=0.4, bond_maturity=9)
    rows, problem = rows_and_problem(setting, 0.3, fund=FUNDS, maturity=1, short_rate=0.06)
    np.testing.assert_allclose(legs_of(problem, rows), by_formula(setting, rows, np.ones(5)).legs, atol=3e-4)


@pytest.mark.parametrize("riders", RIDERS)
def test_legs_scale_with_the_money_and_a_switch_turns_only_its_own_leg_off(riders):
    setting = annuity(HUMPED, TABLE, **TERMS, **riders)
    rows, problem = rows_and_problem(setting, 0.03, fund=FUNDS, maturity=6.5)
    legs = legs_of(problem, rows)
    for name in ("fund", "guarantee", "withdrawal"):
        setattr(rows, name, 1e6 * getattr(rows, name))
    rows.death_guarantee = 0 * rows.death_guarantee
    np.testing.assert_allclose(legs_of(problem, rows) / 1e6, legs * [0, 1, 1, 1, 1], atol=1e-7)


@pytest.mark.parametrize("riders", RIDERS)
def test_a_rows_legs_do_not_depend_on_the_other_rows(riders):
    setting = annuity(HUMPED, TABLE, **TERMS, **riders, **FOLLOWING)
    rows, problem = rows_and_problem(setting, 0.03, fund=90, maturity=[2.5, 19])
    np.testing.assert_allclose(legs_of(problem, rows)[:1], legs_of(problem, rows.take([0])), atol=1e-9)


@pytest.mark.parametrize("terms", [RIDERS[0], RIDERS[1], RIDERS[0] | FOLLOWING])
def test_training_cuts_the_error_of_the_guess_and_sees_no_price(terms):
    setting = annuity(HUMPED, TABLE, **TERMS, **terms)
    random = np.random.default_rng(0)
    columns = {"fund": random.uniform(50, 150, 40), "maturity": random.uniform(1, 8, 40)}
    rows, problem = rows_and_problem(setting, **columns)
    truth = exact_legs(setting, rows)
    before, after = (np.abs(legs_of(trained(problem, steps), rows) - truth).mean() for steps in (0, 240))
    assert after < before / 3


def test_one_network_values_each_plan_by_its_own_tables():
    younger = LifeTable.from_law(LAW.replace(b=LAW.b / 3))
    select = SelectTable.of(TABLE, lambda age: younger if age == 69 else TABLE)
    plans = [
        annuity(FLAT, TABLE, **TERMS, **RIDERS[0]),
        annuity(FLAT, select, **TERMS | {"lapse_table": [0.1], "mortality_factor": [2]}, **RIDERS[0]),
    ]
    alone = [rows_and_problem(plan, fund=FUNDS, maturity=5.5) for plan in plans]
    cells = [Cell(number, 1, problem.cells[0].spans) for number, (_, problem) in enumerate(alone)]
    stored = AnnuityProblem(plans, cells).describe()
    together = AnnuityProblem.from_description(stored).double()
    assert together.describe() == stored
    for number, (rows, problem) in enumerate(alone):
        np.testing.assert_allclose(
            network_legs(together, rows, np.full(5, number)), legs_of(problem, rows), atol=1e-9
        )
    assert np.abs(legs_of(*alone[1][::-1]) - exact_legs(plans[1], alone[1][0]))[:, 0].max() < 0.05


def test_drawing_and_valuing_stay_on_the_device():
    setting = annuity(HULL_WHITE, TABLE, **TERMS, **RIDERS[2], **FOLLOWING)
    rows, problem = rows_and_problem(setting, 0.03, fund=FUNDS, maturity=3.5)
    expected = legs_of(problem, rows)
    with OtherDevice():
        np.testing.assert_allclose(legs_of(problem.to(DEVICE), rows), expected, atol=1e-9)
        losses = problem.losses(problem.draw(torch.Generator().manual_seed(0), 0.0))
        assert {loss.device for loss in losses.values()} == {DEVICE}
