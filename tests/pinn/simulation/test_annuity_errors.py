"""A network's legs and their estimated errors add up to the true legs, for any weights."""

import numpy as np
import pytest

from closed_form.contracts.variable_annuity import LEGS
from closed_form.pricing.annuity.grid import by_grid
from tests.support.annuities import BOTH, BY_YEAR, FOLLOWING, annuity, random_annuity, valued
from tests.support.annuity_networks import errors_of, legs_of, rows_and_problem
from tests.support.settings import HESTON, HULL_WHITE, TABLE

FUNDS = [0, 30, 70, 90, 100, 110, 130, 180]


def test_error_bars_hold_for_every_mix_of_riders():
    scores, shown = [], []
    for number in range(12):
        setting = random_annuity(number, longest=4)
        rows, problem = rows_and_problem(setting, 0.05, fund=FUNDS)
        true_errors = by_grid(setting, rows, np.ones(len(FUNDS))).legs - legs_of(problem, rows)
        errors, noise = errors_of(problem, rows, 128)
        noise = np.hypot(noise, 1e-4)  # The grid's own error.
        scores.append((errors - true_errors) / noise)
        shown.append(true_errors / noise)
    assert np.mean(np.abs(scores) < 4) >= 0.99
    assert np.mean(np.abs(shown) > 8) > 0.2


@pytest.mark.parametrize(
    ("market", "terms"),
    [
        (HULL_WHITE, {"ratchet": True, "bond_share": 0.3}),
        (HULL_WHITE, {"lifetime_withdrawal": 0.2, **FOLLOWING}),
        (HESTON, {"ratchet": True, "withdrawal": 15}),
    ],
)
def test_where_there_is_no_grid_they_agree_with_plain_simulation(market, terms):
    setting = annuity(market, TABLE, **BOTH, **BY_YEAR, **terms, age=80, maturity=3.4, fee=0.02, fund=85)
    rows, problem = rows_and_problem(setting, 0.3)
    simulated = valued(setting, "monte-carlo", paths=40_000)[0]
    truth, spread = (np.column_stack([simulated[leg + end] for leg in LEGS]) for end in ("", "_se"))
    errors, noise = errors_of(problem, rows, 2048)
    allowed = 4 * np.hypot(noise, spread) + 1e-9
    assert (np.abs(legs_of(problem, rows) + errors - truth) < allowed).all()
    assert (np.abs(errors) > 2 * allowed).any()


def test_a_rows_paths_do_not_depend_on_the_other_rows():
    setting = annuity(HULL_WHITE, TABLE, **BOTH, **FOLLOWING, lapse_rate=0.05, ratchet=True)
    rows, problem = rows_and_problem(setting, 0.05, fund=[80, 100, 120], maturity=[1.5, 4, 2.2])
    alone = errors_of(problem, rows.take([2]), 32, np.array([2]))[0]
    np.testing.assert_allclose(errors_of(problem, rows, 32)[0][2:], alone, atol=1e-9)
