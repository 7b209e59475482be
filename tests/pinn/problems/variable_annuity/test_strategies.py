"""Networks for the holder who surrenders or withdraws at the best moment, and the bracket on their prices."""

import numpy as np
import pytest
import torch

from closed_form.contracts.variable_annuity import IN_PRICE
from closed_form.pricing.annuity.decisions import decisions_of
from closed_form.pricing.annuity.grid import by_grid
from closed_form.pricing.annuity.rows import annuity_rows
from pinn.dynamics.ladder import balances_from, best_worth, worth_of
from pinn.randomness import seeded
from pinn.simulation.annuity import by_simulation
from pinn.valuation.annuity_network import network_decisions, network_errors, strategy_of
from pinn.valuation.behaviour import MONEYNESS
from tests.support.annuities import BOTH, FLAT, FOLLOWING, HUMPED, annuity
from tests.support.annuity_networks import legs_of, rows_and_problem, trained
from tests.support.settings import HESTON, HULL_WHITE, TABLE

TERMS = BOTH | {"age": 70, "fee": 0.03, "volatility": 0.2, "lapse_rate": 0.03}
SURRENDER = TERMS | {"behaviour": "optimal_surrender", "surrender_charges": [0.05, 0.03, 0.01, 0]}
WITHDRAWAL = TERMS | {"behaviour": "optimal_withdrawal", "withdrawal": 22, "withdrawal_penalty": 0.06}
COLUMNS = {"fund": np.linspace(50, 170, 6), "maturity": np.linspace(5.3, 2.4, 6)}
each_choice = pytest.mark.parametrize("terms", [SURRENDER, WITHDRAWAL], ids=["surrender", "withdrawal"])


def on_grid(setting, columns=COLUMNS):
    rows = annuity_rows(setting, columns)
    return by_grid(setting, rows, np.ones(rows.fund.size)).legs


def errors_of(problem, rows, paths=256):
    size = rows.fund.size
    return network_errors(problem, rows, np.zeros(size, dtype=int), np.arange(size), paths, 0)


def bracket_of(problem, rows):
    """Of the price less the fund."""
    return legs_of(problem, rows) @ IN_PRICE + errors_of(problem, rows).bracket(4)


def assert_holds(problem, rows, setting):
    (low, high), truth = bracket_of(problem, rows), on_grid(setting) @ IN_PRICE
    assert ((low <= truth) & (truth <= high)).all()


@pytest.mark.parametrize(
    "terms",
    [
        SURRENDER,
        SURRENDER | {"ratchet": True},
        SURRENDER | {"withdrawal": 8, "dates_a_year": 2},
        SURRENDER | FOLLOWING,
        WITHDRAWAL,
        WITHDRAWAL | {"roll_up": 0.04, "maturity_guarantee": False},
        WITHDRAWAL | FOLLOWING,
    ],
)
def test_the_bracket_holds_for_any_weights(terms):
    setting = annuity(HUMPED, TABLE, **terms)
    rows, problem = rows_and_problem(setting, 0.05, **COLUMNS)
    assert_holds(problem, rows, setting)


@pytest.mark.parametrize("roll_up", [0, 0.05])
def test_the_bracket_holds_with_no_noise_to_widen_it_and_many_amounts_to_choose_from(roll_up):
    terms = WITHDRAWAL | {"withdrawal": 7, "dates_a_year": 4, "roll_up": roll_up}
    setting, columns = annuity(HUMPED, TABLE, **terms), {"fund": [0, 5], "maturity": [3.0, 2.6]}
    rows, problem = rows_and_problem(setting, 0.05, **columns)
    low, high = legs_of(problem, rows) @ IN_PRICE + errors_of(problem, rows, 128).bracket(4)
    truth = on_grid(setting, columns) @ IN_PRICE
    assert ((low <= truth) & (truth <= high)).all()
    if not roll_up:  # Nothing is then interpolated, and an empty fund gains nothing by hindsight.
        assert high[0] == pytest.approx(truth[0], abs=0.01)


def test_ranking_the_balances_once_finds_the_best_of_all_withdrawals():
    rows, problem = rows_and_problem(annuity(**WITHDRAWAL), maturity=4)
    top = problem.point(rows)
    top = top.replace(fund=top.fund * torch.linspace(0.1, 2, 9)[:, None])
    rungs = 100 * torch.rand(1, 1, 30, generator=seeded(0), dtype=torch.float64)
    balances = balances_from(top, rungs).sort().values
    later = 5 * torch.randn(9, 60, generator=seeded(1), dtype=torch.float64)
    ranked, each = (f(problem.annuities, top, rungs, balances, later) for f in (best_worth, worth_of))
    torch.testing.assert_close(ranked, each[:, 0].amax(-1))


@each_choice
@pytest.mark.parametrize("market", [FLAT, HULL_WHITE])
def test_any_weights_still_solve_the_equation_between_dates(terms, market):
    rows, problem = rows_and_problem(annuity(market, TABLE, **terms), 0.1, **COLUMNS)
    assert problem.residual_at(problem.point(rows)).abs().max() < 1e-6


@pytest.mark.parametrize("insured", [True, False])
def test_with_one_date_left_any_weights_give_the_legs_of_the_best_withdrawal(insured):
    setting, columns = annuity(**WITHDRAWAL | {"maturity_guarantee": insured}), COLUMNS | {"maturity": 0.8}
    rows, problem = rows_and_problem(setting, 0.1, **columns)
    np.testing.assert_allclose(legs_of(problem, rows), on_grid(setting, columns), atol=3e-3)


@each_choice
def test_training_narrows_the_bracket_and_finds_the_grids_strategy(terms):
    setting = annuity(HUMPED, TABLE, **terms)
    rows, problem = rows_and_problem(setting, **COLUMNS)
    before, after = (np.ptp(bracket_of(trained(problem, steps), rows), axis=0).mean() for steps in (0, 400))
    assert after < before / 3
    static, optimal = on_grid(annuity(HUMPED, TABLE, **terms | {"behaviour": "static"})), on_grid(setting)
    assert (
        np.abs((legs_of(problem, rows) - optimal) @ IN_PRICE).mean()
        < ((optimal - static) @ IN_PRICE).mean() / 10
    )

    learnt = network_decisions(problem, rows.take([0]), np.zeros(1, dtype=int), MONEYNESS)
    best = decisions_of(setting, rows.take([0]), MONEYNESS)
    assert (learnt.surrenders == best.surrenders).mean() > 0.9
    assert np.isclose(learnt.withdrawn, best.withdrawn, atol=0.1).mean() > 0.7


@each_choice
@pytest.mark.parametrize(
    "quiet",
    [
        HULL_WHITE.replace(curve=FLAT.curve, rate_volatility=1e-6),
        HESTON.replace(
            curve=FLAT.curve, rate_volatility=0.0, variance_volatility=1e-4, variance=HESTON.variance_level
        ),
    ],
)
def test_with_the_noise_turned_down_the_other_markets_bracket_the_grids_value(terms, quiet):
    rows, problem = rows_and_problem(annuity(quiet, TABLE, **terms), **COLUMNS)
    assert_holds(problem, rows, annuity(FLAT, TABLE, **terms))


@each_choice
def test_the_lower_bound_is_what_plain_paths_get_by_following_the_network(terms):
    setting = annuity(HULL_WHITE, TABLE, **terms)
    rows, problem = rows_and_problem(setting, 0.05, fund=[115], maturity=3.5)
    strategy = strategy_of(problem, 0)
    followed = by_simulation(setting, rows, np.ones(1), np.arange(1), 8000, 0, strategy=strategy)
    static = by_simulation(setting, rows, np.ones(1), np.arange(1), 8000, 0)
    errors = errors_of(problem, rows, 2048)
    noise = np.sqrt(np.diag((followed.covariance + errors.covariance)[0]))
    assert (np.abs(legs_of(problem, rows) + errors.legs - followed.legs) <= 4 * noise + 1e-9).all()
    assert (np.abs(static.legs - followed.legs) > 8 * noise).any()
