"""`pinn train`, its optimisers, its run folder and its model file."""

import json
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
import torch
import yaml
from pytorch_optimizer import SOAP
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.testing import assert_close

import pinn
from pinn.config.compose import compose
from pinn.config.problems import build_problem
from pinn.problems.base import split
from pinn.randomness import seeded
from pinn.training.compiling import compiled_losses
from pinn.training.options import Stage
from pinn.training.soap import Soap
from tests.support import ROOT

TINY = ("network.width=12", "network.depth=1", "sampling.points_per_step=128", "test_rows=100")


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


def weights(folder):
    return torch.load(folder / "model.pt", weights_only=True)["weights"]


def test_soap_takes_the_steps_of_pytorch_optimizers():
    inputs, target = (torch.randn(6, 40, generator=seeded(k), dtype=torch.float64) for k in (0, 1))
    ends = []
    for make in (
        lambda w: Soap([w], 1e-2),
        lambda w: SOAP([w], 1e-2, betas=(0.95, 0.99), weight_decay=0, precondition_frequency=10, eps=1e-12),
    ):
        weight = torch.randn(6, 6, generator=seeded(2), dtype=torch.float64).requires_grad_()
        optimizer = make(weight)
        for _ in range(35):
            optimizer.zero_grad()
            ((weight @ inputs).tanh() - target).square().mean().backward()
            optimizer.step()
        ends.append(weight.detach())
    # Theirs decomposes in single precision.
    assert_close(*ends, atol=1e-4, rtol=0)


def test_soap_steps_where_single_precision_finds_no_eigenvectors(monkeypatch):
    """Whether it truly fails depends on the processor."""

    def failing(matrix, eigh=torch.linalg.eigh):
        return [part * (1 if matrix.dtype == torch.float64 else torch.nan) for part in eigh(matrix)]

    monkeypatch.setattr(torch.linalg, "eigh", failing)
    optimizer = Soap([weight := torch.ones(4, 3, requires_grad=True)], 1e-2)
    for _ in range(3):
        weight.grad = torch.ones(4, 3)
        optimizer.step()
    assert weight.sum() < 12


def test_the_papers_schedule_changes_rate_at_its_epochs():
    config = compose("train", ["experiment=gmab_paper", "budget=full"])
    stage, steps = Stage(**config["optimizer"]), config["trainer"]["max_steps"]
    rates = [stage.rate(3 * epoch, steps) for epoch in (0, 3999, 4000, 8000, 14000, 20000, 25999)]
    assert rates == pytest.approx([0.01, 0.01, 0.005, 0.001, 0.0005, 0.0001, 0.0001])


@pytest.mark.parametrize(
    "overrides",
    [
        ("optimizer=adam",),
        ("optimizer=lbfgs",),
        ("optimizer=soap_lbfgs",),
        # This head starts from a price of 0, and the default rate is too low to get far in so few steps.
        ("network.head=plain", "optimizer.learning_rate=0.05"),
        ("trainer.precision=64",),
    ],
    ids=" ".join,
)
def test_each_recipe_lowers_the_price_error(trained, overrides):
    folder = trained(*TINY, "trainer.max_steps=96", *overrides)
    history = torch.load(folder / "model.pt", weights_only=True)["training"]["history"]
    assert history[-1]["step"] == 96
    assert history[-1]["validation/price_error"] < 0.7 * history[0]["validation/price_error"]


def test_the_papers_network_has_its_inputs_weights_and_scaling(trained):
    problem = pinn.load(
        trained("experiment=gmab_paper", "trainer.max_steps=4", "sampling.fixed=3000")
    ).problem
    assert len(problem.head.inputs) == 11
    assert sum(weight.numel() for weight in problem.parameters()) == 6049
    time = problem.head.inputs.index("time")
    assert (problem.network.centre[time], problem.network.spread[time]) == (5, 10)
    first, second = (problem._points(seeded(key), 3000, 3000).fund.sort().values for key in (1, 2))
    assert torch.equal(first, second)


def test_a_seed_fixes_the_run(trained, cli, tmp_path):
    overrides = (*TINY, "trainer.max_steps=40")
    assert cli("train", *overrides, f"run_dir={tmp_path}").returncode == 0
    assert_close(weights(tmp_path), weights(trained(*overrides)), rtol=0, atol=0)
    assert not torch.equal(
        weights(tmp_path)["network.first"], weights(trained(*overrides, "seed=1"))["network.first"]
    )


def test_tensorboard_holds_the_losses_errors_pictures_and_hyperparameters(gmab_run):
    events = EventAccumulator(str(gmab_run / "tensorboard")).Reload()
    assert {"loss/residual", "learning_rate", "points_per_second", "validation/price_error"} <= set(
        events.Tags()["scalars"]
    )
    assert events.Tags()["images"] == ["validation/error_by_moneyness_and_term"]
    assert b"network.width" in events.PluginTagToContent("hparams")["_hparams_/session_start_info"]
    errors = [event.value for event in events.Scalars("validation/price_error")]
    assert errors[-1] < errors[0] / 5


def test_the_report_leads_with_the_errors_in_its_metrics(gmab_run, browser_page):
    page, found = browser_page(gmab_run / "report.html"), metrics(gmab_run)["test_sets"]
    rows = [row.split("\t") for row in page.locator("table").first.locator("tbody tr").all_inner_texts()]
    table = {label: cells for label, *cells in rows}
    for law in ("paper", "wide"):
        for name, figures in (("network", found[law]), ("untrained prior", found[law]["prior"])):
            expected = [1e4 * figures[key] for key in ("mean", "p95", "worst")]
            assert [float(cell) for cell in table[f"{law} set: {name}"]] == pytest.approx(expected, rel=6e-3)
    assert table["paper set: Hainaut (2024)"][0] == "14"
    assert all(f"Table {number}" in page.inner_text("body") for number in range(5, 12))
    assert page.locator("img").count() == 2
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_evaluate_writes_the_same_figures_again(gmab_run, cli, tmp_path):
    folder = shutil.copytree(gmab_run, tmp_path / "a run, é=1")
    (folder / "metrics.json").unlink()
    assert cli("evaluate", f"run_dir={folder}").returncode == 0
    assert metrics(folder) == metrics(gmab_run)


def test_the_script_sweeps_and_carries_on_without_a_compiler(tmp_path):
    arguments = [
        "--multirun",
        "trainer.compile=true,false",
        *TINY,
        "trainer.max_steps=4",
        f"run_dir={tmp_path / 'a, b'}",
    ]
    environment = os.environ | {
        "CXX": str(tmp_path / "absent"),
        "TORCHINDUCTOR_CACHE_DIR": str(tmp_path / "cache"),
    }
    done = subprocess.run(
        [sys.executable, ROOT / "train.py", *arguments], capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0, done.stderr
    notes = [line for line in done.stderr.splitlines() if not line.startswith("step")]
    assert notes == ["Training without torch.compile, which is slower: no C++ compiler was found."]
    assert yaml.safe_load((tmp_path / "a, b/1/config.yaml").read_text())["trainer"]["compile"] is False
    assert_close(weights(tmp_path / "a, b/0"), weights(tmp_path / "a, b/1"), rtol=0, atol=0)


def test_the_recorded_graph_has_the_loss_and_gradient_of_the_code(monkeypatch):
    """On other points and other weights than it was recorded with. C++ would take a minute more."""
    monkeypatch.setattr(torch, "compile", partial(torch.compile, backend="aot_eager"))
    problem = build_problem(compose("train", [*TINY, "network.head=plain"])).float()
    with torch.no_grad():
        problem.initialise(seeded(0))
        first, second, *_ = split(problem.draw(seeded(1), 0.0), problem.steps_per_draw)
    compiled = compiled_losses(problem, first)
    assert compiled != problem.losses
    torch.nn.init.normal_(problem.network.last, generator=seeded(2))
    terms = [losses(second) for losses in (compiled, problem.losses)]
    assert_close(*terms)
    assert_close(*(torch.autograd.grad(list(each.values()), list(problem.parameters())) for each in terms))


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("market.stock_volatility=-0.2", "market.stock_volatility"),
        ("market.stock_reference_correlation=0.9", "not positive definite"),
        ("domain.short_rate=[0.05,0.01]", "domain.short_rate: the range [0.05, 0.01] is empty"),
        ("market.stok_volatility=0.2", "did you mean market.stock_volatility"),
        ("+network.hight=3", "network.hight: no such key"),
        ("+sed=3", "sed: no such key"),
        ("experiment=gmb", "choose from"),
        ("contract=null", "contract: choose from"),
        ("~market", "market: choose from"),
        ("trainer.max_steps=-1", "trainer.max_steps"),
        ("trainer.precision=16-mixed", "use trainer.precision=32"),
        ("trainer.precision=bf16", "use trainer.precision=32"),
        ("optimizer.learning_rate=0", "optimizer.learning_rate"),
        ("seed=-1", "seed"),
        ("resume=true", "config.yaml"),
        ("warm_start=nowhere", "holds no model"),
        pytest.param(
            "trainer=gpu",
            "use trainer.accelerator=cpu",
            marks=pytest.mark.skipif(torch.cuda.is_available(), reason="has a GPU"),
        ),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(cli, tmp_path, override, words):
    done = cli("train", override, f"run_dir={tmp_path / 'run'}")
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert words in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_default_outside_its_range_is_pointed_out(cli, tmp_path):
    done = cli("train", *TINY, "trainer.max_steps=0", "contract.maturity=20", f"run_dir={tmp_path}")
    assert "contract.maturity=20 lies outside domain.maturity=[0, 10]" in done.stderr


def test_a_finished_run_is_never_overwritten(gmab_run, cli, tmp_path):
    folder = shutil.copytree(gmab_run, tmp_path / "run")
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    refused = cli("train", f"run_dir={folder}")
    assert refused.returncode == 2
    assert "finished run" in refused.stderr
    assert "already finished" in cli("train", "resume=true", f"run_dir={folder}").stdout
    assert before == {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("damage", ["cut", "flipped bit", "text", "later format", "runs code", "absent"])
def test_a_model_file_that_cannot_be_trusted_is_refused(gmab_run, cli, tmp_path, damage):
    whole, path = (gmab_run / "model.pt").read_bytes(), tmp_path / "model.pt"
    content = torch.load(gmab_run / "model.pt", weights_only=True)
    if damage in ("later format", "runs code"):
        torch.save(
            content | ({"format": 99} if damage == "later format" else {"x": Trap(tmp_path / "ran")}), path
        )
    elif damage != "absent":
        at = whole.index(content["weights"]["network.first"].numpy().tobytes()[:16])
        flipped = whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
        path.write_bytes({"cut": whole[:-100], "flipped bit": flipped, "text": b"weights"}[damage])
    done = cli("evaluate", f"run_dir={tmp_path}")
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert {"later format": "upgrade", "absent": "holds no model"}.get(damage, "damaged") in done.stderr
    assert not (tmp_path / "ran").exists()


def test_a_warm_start_begins_ahead_and_needs_the_same_shape(gmab_run, trained, cli, tmp_path):
    moved = (
        "market.stock_volatility=0.2",
        "curve.level=0.045",
        "network.width=24",
        "sampling.points_per_step=256",
    )
    # At the default rate, the first steps shake off much of the lead.
    gently = ("trainer.max_steps=32", "optimizer.learning_rate=3e-4")
    cold, warm = (metrics(trained(*moved, *gently, *more)) for more in ((), (f"warm_start={gmab_run}",)))
    assert warm["test_sets"]["wide"]["mean"] < cold["test_sets"]["wide"]["mean"] / 1.5
    for other, words in [("network.width=32", "network.width is 24"), ("domain.fee=[0,0.02]", "inputs")]:
        done = cli(
            "train", "network.width=24", other, f"warm_start={gmab_run}", f"run_dir={tmp_path / 'run'}"
        )
        assert done.returncode == 2
        assert words in done.stderr


def test_help_loads_no_torch():
    code = "import sys; from pinn.cli.main import main; main(['--help']); main(['train', '--help']); "
    code += "print('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith(
        "False\n"
    )
