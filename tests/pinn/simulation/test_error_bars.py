"""Monte Carlo prices and error bars, against the formulas."""

import numpy as np
import pytest
import torch

import pinn
from closed_form import price
from pinn.reports.feynman_kac import judge
from pinn.simulation.error_bars import shortfall
from pinn.simulation.paths import walk
from pinn.valuation.pricer import Pricer
from tests.support.settings import CONSTANT_RATE, HESTON, HULL_WHITE, TABLE, four_factor, setting

ROWS = {
    "fund": np.array([80.0, 100.0, 130.0]),
    "time": np.array([0.0, 1.5, 0.0]),
    "maturity": np.array([3.0, 9.0, 0.4]),
}
TERMS = {"age": 70, "stock_share": 0.7, "bond_share": 0.2, "roll_up": 0.02, "fee": 0.01, "cap": 220}
TINY = ("network.width=8", "network.depth=1", "test_rows=10")
FELLER_BROKEN = HESTON.replace(variance_volatility=0.8)


@pytest.mark.parametrize(
    ("market", "terms"),
    [
        (CONSTANT_RATE, {"kind": "gmib"}),
        (HULL_WHITE, {"kind": "gmdb"}),
        (HULL_WHITE, {"kind": "combined", "lapse_rate": 0.08, "surrender_charge": 0.05}),
        (four_factor("stress"), {"kind": "gmab_gmdb", "age": 50, "mortality_bond_share": 0.3}),
        (HESTON, {"kind": "gmab"}),
        (FELLER_BROKEN, {"kind": "gmab"}),
    ],
)
def test_simulation_agrees_with_the_formula(market, terms):
    case = setting(market, TABLE, **TERMS | terms)
    found = Pricer(case).price_columns(ROWS, method="monte-carlo", paths=8000)
    exact = price(case, **ROWS)
    assert np.all(np.abs(found["price"] - exact) < 4 * found["price_se"])
    assert np.all(found["price_se"] < 0.02 * exact)


def test_a_rows_paths_depend_on_the_seed_and_its_number_alone():
    pricer = Pricer(setting(HULL_WHITE, **TERMS))

    def simulated(rows, **options):
        return pricer.price_columns(rows, method="monte-carlo", paths=64, **options)["price"]

    same = {"fund": np.full(3, 100.0)}
    assert len(set(simulated(same))) == 3
    assert not np.any(simulated(same) == simulated(same, seed=1))
    later = {name: column[1:] for name, column in ROWS.items()}
    np.testing.assert_allclose(simulated(later, first_row=1), simulated(ROWS)[1:], rtol=1e-12)


def test_the_standard_error_is_the_spread_between_rows():
    case = setting(HULL_WHITE, **TERMS, kind="combined", maturity=4)
    found = Pricer(case).price_columns({"fund": np.full(1000, 100.0)}, method="monte-carlo", paths=128)
    assert 0.8 < found["price"].std() / found["price_se"].mean() < 1.15


def test_the_bias_of_paths_falls_at_second_order():
    """With no noise drawn, the fund's logarithm has a limit that the finest steps give."""
    policy = Pricer(setting(HULL_WHITE, **TERMS)).policy
    start = policy.point(policy.rows({"short_rate": [0.08]}))

    def end(steps):
        times = torch.linspace(0, 10, steps + 1, dtype=torch.float64)[:, None]
        *_, last = walk(policy.dynamics, start, times, torch.zeros(steps, 2, 1, dtype=torch.float64))
        return float(last.fund.log())

    coarse, middle, fine = end(8), end(16), end(32)
    assert np.log2((coarse - middle) / (middle - fine)) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("steps", [0, 5, None], ids=["untrained", "barely trained", "trained"])
def test_error_bars_cover_the_true_error(steps, trained, request):
    few = (f"trainer.max_steps={steps}", "sampling.points_per_step=256", *TINY)
    model = pinn.load(request.getfixturevalue("gmab_run") if steps is None else trained(*few))
    rows = vars(judge.draw_rows(model.problem, "wide", 400, purpose=7))
    found = model.price_columns(rows, check=True, paths=128)
    true_error = model.price_columns(rows, method="exact")["price"] - found["price"]
    distance = np.abs(found["error"] - true_error) / found["error_se"]
    assert np.mean(distance < 2) >= 0.9
    assert np.mean(distance < 4) >= 0.99
    # Bars that cover by being wide would be of no use.
    assert np.median(found["error_se"]) < 0.5 * np.median(np.abs(true_error))


def test_an_error_bar_has_far_less_variance_than_plain_simulation(gmab_run):
    model = pinn.load(gmab_run)
    rows = {"fund": np.array([70.0, 100.0, 140.0]), "maturity": np.array([8.0, 5.0, 2.0])}
    checked = model.price_columns(rows, check=True, paths=512)["error_se"]
    plain = model.price_columns(rows, method="monte-carlo", paths=512)["price_se"]
    assert np.all((plain / checked) ** 2 > 1e4)


def test_at_expiry_every_method_gives_the_payoff(gmab_run):
    model = pinn.load(gmab_run)
    rows = {"fund": np.array([70.0, 100.0, 140.0]), "time": np.full(3, 5.0), "maturity": np.full(3, 5.0)}
    for method in ("network", "exact", "monte-carlo"):
        np.testing.assert_allclose(
            model.price_columns(rows, method=method, paths=16)["price"], [100, 100, 140]
        )
    found = model.price_columns(rows, check=True, greeks=True, paths=16)
    assert found["error"].tolist() == found["error_se"].tolist() == [0, 0, 0]
    np.testing.assert_allclose(found["delta"][[0, 2]], [0, 1], atol=1e-9)


def test_single_precision_moves_an_error_bar_by_a_small_part_of_its_standard_error(gmab_run):
    problem = pinn.load(gmab_run).problem
    point = problem.policy.point(judge.draw_rows(problem, "wide", 30, purpose=7))
    (single, _), (double, noise) = (
        shortfall(problem.policy, value, point, 64, 0, np.arange(30))
        for value in (problem.value_on_paths(), problem.value)
    )
    assert np.any(single != double)
    assert np.all(np.abs(single - double) < 0.25 * noise)


def test_the_standard_error_counts_rounding_where_the_paths_have_no_noise(gmab_run):
    model, terms = pinn.load(gmab_run), np.geomspace(1e-6, 0.05, 12)
    rows = {"fund": np.full(12, 170.0), "guarantee": np.full(12, 100.0), "maturity": terms}
    found, exact = model.price_columns(rows, check=True), model.price_columns(rows, method="exact")
    assert np.all(np.abs(found["price"] + found["error"] - exact["price"]) < 5 * found["error_se"])


def test_the_error_bar_is_that_of_a_subclasss_own_value(gmab_run):
    model, row = pinn.load(gmab_run), {"fund": [100.0], "guarantee": [100.0], "maturity": [5.0]}

    class Loaded(type(model.problem)):
        def value(self, point):
            return 1.01 * super().value(point)

    model.problem.__class__ = Loaded
    found, exact = model.price_columns(row, check=True), model.price_columns(row, method="exact")
    assert found["price"] - exact["price"] > 0.5
    assert abs(found["price"] + found["error"] - exact["price"]) < 4 * found["error_se"] < 0.5


def test_weights_that_single_precision_cannot_hold_stay_in_double(gmab_run):
    problem = pinn.load(gmab_run).problem
    problem.network.last.mul_(1 + 1e-12)
    assert problem.value_on_paths() == problem.value
