"""A variable annuity's network is trained, judged, resumed and used through the commands."""

import io
import json
import shutil
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import torch
from pytest import approx

import pinn
from pinn.problems.variable_annuity.problem import AnnuityProblem
from pinn.problems.variable_annuity.ranges import Ranges
from pinn.problems.variable_annuity.shape import Shape
from pinn.reports.evaluation import evaluate
from pinn.reports.variable_annuity import judge
from pinn.training.model_file import load_model, read_model
from pinn.valuation.annuity_methods import AMOUNTS
from tests.support.annuities import BOTH, FLAT, annuity, valued
from tests.support.annuity_models import RATCHET, problem_of, stirred
from tests.support.files import write_csv
from tests.support.settings import TABLE


@pytest.fixture(scope="module")
def run(trained):
    return trained(*RATCHET)


def test_training_beats_the_guess_and_the_report_has_every_leg(run):
    metrics = json.loads((run / "metrics.json").read_text())
    assert (metrics["judge"], metrics["rows"], list(metrics["errors"])) == ("grid", 60, list(AMOUNTS))
    for name in ("price", "maturity_cost", "net_liability"):
        found = metrics["errors"][name]
        assert found["mean"] < found["guess"]["mean"] and found["p95"] <= found["worst"]
    assert "maturity_cost" in (run / "report.html").read_text() and any((run / "tensorboard").iterdir())


def test_the_report_has_rows_that_validation_never_saw(run):
    problem = load_model(run)[0]
    watched, tested = (judge.draw_rows(problem, 60, key)[0] for key in (judge.VALIDATION, judge.TEST))
    assert not set(watched.fund) & set(tested.fund)


def test_a_resumed_run_ends_in_the_same_bits(cli, run, tmp_path):
    folder = shutil.copytree(run, tmp_path / "run")
    for path in (folder / "model.pt", folder / "metrics.json", max((folder / "checkpoints").iterdir())):
        path.unlink()
    assert cli("train", "resume=true", f"run_dir={folder}").returncode == 0
    torch.testing.assert_close(read_model(folder)["weights"], read_model(run)["weights"], rtol=0, atol=0)


def test_a_warm_start_may_change_the_batch(cli, run, tmp_path):
    keys = *RATCHET, "sampling.points_per_step=8", "test_rows=4", "trainer.max_steps=1"
    assert cli("train", *keys, f"warm_start={run}", f"run_dir={tmp_path}").returncode == 0
    cold, warm = (read_model(folder)["training"]["history"][0] for folder in (run, tmp_path))
    assert warm["validation/price_error"] < cold["validation/price_error"]


def test_a_model_prices_its_own_ranges_and_the_grid_checks_it(cli, run, tmp_path):
    rows = [["fund", "guarantee", "maturity", "duration"], [9e4, 1e5, 7.5, 3], [900, 100, 5, 0]]
    book = write_csv(tmp_path / "book.csv", rows)
    learnt = cli("price", book, "--model", run, "--greeks", "--check")
    on_grid = cli("price", book, "--model", run, "--greeks", "--method", "grid")
    assert (learnt.returncode, on_grid.returncode) == (1, 0)
    assert "volatility=0.2," in learnt.stderr and "fee=0.015," in learnt.stderr
    (inside, outside), (true, _) = (pl.read_csv(io.StringIO(x.stdout)).to_dicts() for x in (learnt, on_grid))
    assert outside["price"] is None and "fund / guarantee is outside the trained range" in outside["status"]
    assert inside["price"] + inside["error"] == approx(true["price"], abs=4 * inside["error_se"] + 1)
    assert inside["delta"] == approx(true["delta"], abs=0.02) and inside["rho"] == approx(
        true["rho"], rel=0.05
    )
    frame = pinn.load(run).price(pl.read_csv(book))
    assert frame["price"][0] == approx(inside["price"], rel=1e-12)


def test_each_row_of_several_cells_is_judged_on_its_own_plan():
    plans = [
        annuity(maturity=3, ratchet=True, **BOTH),
        annuity(FLAT, TABLE, maturity=4, lapse_table=[0.2], **BOTH),
    ]
    cells = [Ranges(plan, {"fund": [0.5, 1.5], "age": [50, 80]}).cell() for plan in plans]
    cells[1] = replace(cells[1], plan=1)
    problem = stirred(AnnuityProblem(plans, cells, Shape(test_rows=16)))
    tested = judge.judged(problem, *judge.draw_rows(problem, 16, judge.TEST))
    for number, plan in enumerate(plans):
        rows = tested.rows.take(own := tested.plans == number)
        assert own.any() and (rows.maturity == plan.contract.maturity).all()
        columns = {name: getattr(rows, name) for name in ("fund", "guarantee", "age", "short_rate")}
        expected = valued(plan, "grid", columns=columns)[0]["maturity_cost"]
        np.testing.assert_allclose(tested.truth.legs[own, 1], expected, rtol=1e-6)
    assert next(iter(judge.watch(problem).scalars())) == "validation/price_error"


def test_without_a_grid_the_report_states_its_noise(run, tmp_path):
    keys = "experiment=withdrawal", "market=hull_white", "domain.maturity=[0,4]", "test_rows=6"
    verdict = evaluate(stirred(problem_of(*keys)), tmp_path, read_model(run)["training"] | {"history": []})
    assert verdict.metrics["judge"] == "error_bars" and "Noise (bp)" in verdict.summary
    assert verdict.metrics["errors"]["withdrawal_cost"]["mean_standard_error"] > 0


@pytest.mark.parametrize("choice", ["optimal_surrender", "optimal_withdrawal"])
def test_the_report_of_a_choice_has_its_bracket(run, choice, tmp_path):
    problem = stirred(problem_of(f"experiment={choice}", "domain.maturity=[1,4]", "test_rows=6"))
    verdict = evaluate(problem, tmp_path, read_model(run)["training"] | {"history": []})
    assert verdict.metrics["bracket"]["holds"] == 1 and "the bracket on the true price" in verdict.summary
