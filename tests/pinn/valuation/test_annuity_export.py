"""The exported graph of a variable annuity has the model's legs, and refuses the rows that it refuses."""

import numpy as np
import onnxruntime
import pytest
import torch

import pinn
from pinn.api import model_of
from pinn.valuation.annuity_graph import AnnuityGraph
from pinn.valuation.annuity_methods import AMOUNTS
from tests.support.annuity_models import LAPSES, RATCHET, problem_of, rows_around, select_table, stirred


def assert_same(pricer, rows, outputs):
    expected, (*amounts, in_range) = pricer.price(rows), outputs
    assert 0.1 < in_range.mean() < 0.9
    np.testing.assert_array_equal(in_range, expected["status"] == "ok")
    for name, found in zip(AMOUNTS, amounts, strict=True):
        np.testing.assert_allclose(found / rows["guarantee"], expected[name] / rows["guarantee"], atol=1e-9)


def test_onnxruntime_agrees_with_the_model(cli, trained, tmp_path):
    run = trained(*RATCHET)
    assert cli("export", "--model", run, "-o", tmp_path / "a.onnx").returncode == 0
    assert b"site-packages" not in (tmp_path / "a.onnx").read_bytes()
    session, pricer = onnxruntime.InferenceSession(tmp_path / "a.onnx"), pinn.load(run)
    rows = rows_around(pricer, [item.name for item in session.get_inputs()])
    assert_same(pricer, rows, outputs := session.run([*AMOUNTS, "in_range"], rows))
    (one,) = session.run(["price"], {name: column[outputs[-1]][:1] for name, column in rows.items()})
    assert one == pytest.approx(outputs[0][outputs[-1]][:1], rel=1e-12)


@pytest.mark.filterwarnings("ignore:the select table lacks")
@pytest.mark.parametrize(
    ("overrides", "select"),
    [
        (
            [
                "experiment=withdrawal",
                "market=hull_white",
                "domain.ratchet=[0,1]",
                "domain.dates_a_year=[1,4]",
            ],
            False,
        ),
        (["experiment=lifetime_withdrawal", "market=heston_hull_white", "domain.time=[0,2]"], False),
        (["experiment=optimal_surrender", "market=hull_white"], False),
        (["experiment=optimal_withdrawal", "domain.maturity_guarantee=[0,1]"], False),
        (["experiment=lifetime_withdrawal", *LAPSES, "domain.duration=[0,2]", "domain.age=[55,72]"], True),
    ],
)
def test_the_graph_has_the_defaults_and_ranges_of_every_kind_of_model(overrides, select, tmp_path):
    pricer = model_of(stirred(problem_of(*overrides, *(select_table(tmp_path) if select else ()))))
    graph = AnnuityGraph(pricer)
    rows = rows_around(pricer, graph.inputs)
    assert_same(pricer, rows, [x.numpy() for x in graph([torch.tensor(column) for column in rows.values()])])
