"""Train and load in Python, with no config."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from closed_form.errors import InputError
from pinn import runs
from pinn.devices import choose_device
from pinn.problems.base import Problem
from pinn.problems.mortality_hjb.model import BoundsModel
from pinn.training.model_file import load_model
from pinn.training.options import Training, checked_seed, training_options
from pinn.valuation.annuity import AnnuityPricer
from pinn.valuation.pricer import Pricer


def load(run_dir: str | Path, *, device: str | torch.device = "cpu", **own_parts: Any) -> Any:
    """The model of a run folder. One trained on your own `market` or `contract` needs that object again.

    It computes on `device`: "cpu", "gpu", "auto", or one GPU by its name, such as "cuda:1".
    """
    chosen = choose_device(device, key="device")
    return model_of(load_model(run_dir, **own_parts)[0].to(chosen))


def train(
    problem: Problem,
    run_dir: str | Path | None = None,
    *,
    seed: int = 0,
    optimizer: Mapping[str, Any] | None = None,
    resume: bool = False,
    warm_start: str | Path | None = None,
    **trainer: Any,
) -> Any:
    """Train `problem`, write its run folder and report, and return the model as `load` would.

    `optimizer` takes the keys of that config group. The rest, such as `max_steps`, are those of `trainer`.
    """
    from pinn.training.run import gather, hold_folder, run

    if not isinstance(problem, Problem):
        raise InputError(f"train needs a problem, such as pinn.FeynmanKac(market, contract), not {problem!r}")
    options: Training = training_options(trainer, optimizer or {}, problem.default_steps)
    if resume and run_dir is None:
        raise InputError("resume needs the run_dir of the run")
    config = runs.plain(
        {"seed": checked_seed(seed), "trainer": options.model_dump(), "problem": problem.describe()}
    )
    ranks = gather(options)
    with hold_folder(ranks, lambda: runs.choose_folder(run_dir, problem.kind), fresh=not resume) as folder:
        if resume:
            ranks.from_first(lambda: runs.check_same(folder, runs.read_config(folder), config))
        verdict = run(problem, folder, options, ranks, config, seed, resume, warm_start)
    if verdict and verdict.warning:
        warnings.warn(verdict.warning, stacklevel=2)
    return model_of(problem)


def model_of(problem: Any) -> Any:
    """What a user gets of a trained problem."""
    if problem.kind == "variable_annuity":
        return AnnuityPricer.of(problem)
    return BoundsModel(problem.equation) if problem.kind == "mortality_hjb" else Pricer(problem)
