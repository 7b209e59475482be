"""A setting and its ranges make one cell, or are refused with the key that is at fault."""

import re

import pytest
from pytest import approx

from closed_form import InputError, LifeTable, insist
from pinn.problems.variable_annuity.ranges import Ranges
from pinn.problems.variable_annuity.shape import Shape
from tests.support import settings
from tests.support.annuities import FLAT, annuity
from tests.support.annuity_models import problem_of, select_table
from tests.support.files import assert_refused

FROM_50_TO_90 = LifeTable(first_age=50, qx=[0.02] * 40)
HESTON = settings.HESTON.replace(variance=0.2, variance_level=0.04)


def ends(setting, **ranges):
    return {name: approx((span[0], span[-1])) for name, span in Ranges(setting, ranges).cell().spans.items()}


def test_a_term_without_a_range_is_fixed_and_amounts_are_times_the_guarantee():
    found = ends(annuity(age=60, maturity=8, guarantee=200, fund=150, withdrawal=10), fee=[0, 0.02], age=None)
    assert (found["fund"], found["withdrawal"]) == ((0.75, 0.75), (0.05, 0.05))
    assert (found["fee"], found["time"], found["last_age"]) == ((0, 0.02), (0, 0), (68, 68))
    assert found["rate_gap"] == (-0.01, 0.01)


@pytest.mark.parametrize(("mortality", "end"), [(settings.LAW, 115), (FROM_50_TO_90, 90)])
def test_a_lifetime_withdrawal_runs_to_the_end_of_its_table(mortality, end):
    found = ends(annuity(FLAT, mortality, age=60, lifetime_withdrawal=0.05), age=[55, 85])
    assert (found["last_age"], found["maturity"]) == ((end, end), (end - 85, end - 55))


@pytest.mark.parametrize("market", [FLAT, HESTON])
def test_the_stock_share_gives_the_volatility(market):
    assert ends(annuity(market, maturity=5, stock_share=0.5))["volatility"] == (0.1, 0.1)
    assert ends(annuity(market, maturity=5), stock_share=[0.25, 1])["volatility"] == (0.05, 0.2)


def test_a_states_range_holds_its_expected_value():
    assert ends(annuity(HESTON, maturity=5), variance=[0.01, 0.09])["variance"] == (0.01, 0.2)
    assert ends(annuity(maturity=5), short_rate=[0.04, 0.05])["rate_gap"] == (0, 0.02)


@pytest.mark.parametrize(
    ("ranges", "words"),
    [
        ({"fees": [0, 1]}, "did you mean fee?"),
        ({"fee": 0.01}, "domain.fee: write a range"),
        ({"fee": [0.02, 0.01]}, "is empty"),
        ({"fee": [-0.01, 0.01]}, "must not be negative"),
        ({"volatility": [5, 25]}, "looks like a per cent"),
        ({"withdrawal": [5, 20]}, "looks like a per cent"),
        ({"ratchet": [0, 0.5]}, "a switch is [0, 1]"),
        ({"dates_a_year": [1, 6]}, "1, 2, 4 or 12"),
        ({"withdrawal": [0, 0.1], "lifetime_withdrawal": [0, 0.1]}, "contradict"),
        ({"age": [40, 60]}, "first age, 50"),
        ({"age": [60, 85]}, "age 90, where the mortality basis ends"),
        ({"time": [10, 12]}, "domain.time"),
        ({"bond_share": [0, 1], "bond_maturity": [1, 5]}, "bond_maturity"),
    ],
)
def test_a_bad_range_is_refused(ranges, words):
    with pytest.raises(InputError, match=re.escape(words)):
        Ranges(annuity(FLAT, FROM_50_TO_90, maturity=10), ranges).cell()


def test_insist_lifts_the_limit_of_an_amount():
    with insist("withdrawal"):
        assert ends(annuity(maturity=5, withdrawal=100), withdrawal=[0.5, 3])["withdrawal"] == (0.5, 3)


@pytest.mark.parametrize(
    ("terms", "ranges", "words"),
    [
        ({}, {"age": [60, 75], "maturity": [0, 30]}, "ends at age 90"),
        ({"lapse_table": [0.1, 0.2]}, {}, "domain.duration"),
        ({"fee": 0.04}, {"fee": [0, 0.03]}, "contract.fee=0.04 lies outside"),
    ],
)
def test_what_will_not_be_priced_is_noted(terms, ranges, words):
    with pytest.warns(UserWarning, match=words):
        Ranges(annuity(FLAT, FROM_50_TO_90, age=60, maturity=10, **terms), ranges).cell()


def test_the_keys_reach_the_problem_and_idle_ones_are_noted(tmp_path):
    keys = "network.depth=1", "domain.variance=[0.01,0.1]", "domain.duration=[0,2]", "domain.age=[55,72]"
    with pytest.warns(UserWarning) as notes:
        problem = problem_of("experiment=lifetime_withdrawal", *select_table(tmp_path), *keys)
    said = " ".join(str(note.message) for note in notes)
    assert "domain.variance has no effect" in said and "lacks some of the ages at issue" in said
    assert "domain.duration" not in said
    assert problem.shape == Shape(depth=1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (["contract=variable_annuity"], "experiment=ratchet"),
        (["experiment=variable_annuity"], "experiment=ratchet"),
        (["experiment=ratchet", "contract=gmab"], "learns a variable_annuity"),
        (["experiment=ratchet", "market=four_factor"], "random mortality"),
        (["experiment=optimal_withdrawal", "contract.ratchet=true"], "cannot be valued with a ratchet"),
        (["experiment=optimal_surrender", "contract.behaviour=optimal_withdrawal"], "needs a withdrawal"),
        (["experiment=withdrawal", "+network.head=prior"], "network.head"),
    ],
)
def test_the_command_refuses_what_no_network_learns(cli, tmp_path, keys, words):
    assert_refused(cli("train", *keys, "trainer.max_steps=1", f"run_dir={tmp_path / 'run'}"), words)
    assert not (tmp_path / "run").exists()
