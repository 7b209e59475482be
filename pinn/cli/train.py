"""`pinn train`."""

import os
import subprocess
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from closed_form.errors import InputError
from pinn import runs
from pinn.cli.config import Config, compose, parse_arguments, show, split_override, sweep

if TYPE_CHECKING:
    from pinn.problems.base import Problem
    from pinn.training.options import Training

DESCRIPTION = """\
Train a network, then write its report. The run folder gets the config, the model,
checkpoints, TensorBoard events, report.html and metrics.json.

experiment=  gmab (default)  the GMAB of Hainaut (2024)
             gmab_precise    the same, with a larger network and a longer run
             gmab_paper      the paper's own recipe; budget=full for its full length
             book            GMAB and GMDB for ages 30 to 80 and terms to 30 years
             heston          stochastic volatility
             lapse           lapses that depend on the fund, which have no formula
             relaxed_2d      bounds over mortality, at a constant rate
             relaxed_4d      bounds over mortality, with a Hull-White rate
             volterra        long-memory mortality

examples:
  pinn train run_dir=runs/first
  pinn train market.stock_volatility=0.25 'domain.fee=[0,0.02]'
  pinn train experiment=book mortality=file mortality.path=table.csv
  pinn train resume=true run_dir=runs/first
  pinn train warm_start=runs/first market.rate_volatility=0.01 trainer.max_steps=2000
  pinn train --multirun seed=0,1,2"""


def main(arguments: list[str]) -> int:
    parsed = parse_arguments("train", DESCRIPTION, arguments, sweeps=True)
    if parsed.multirun and not parsed.cfg:
        return _multirun(parsed.overrides)
    config = _config(parsed.overrides)
    if parsed.cfg:
        return show(config)
    folder = runs.choose_folder(config["run_dir"], config["name"])
    if not config["resume"] and "LOCAL_RANK" not in os.environ and not (folder / runs.LOCK).exists():
        # Before the seconds that torch takes to load. The lock decides in the end.
        runs.check_unused(folder)
    problem, options = _prepare(config, folder)

    from pinn.cli.evaluate import announce
    from pinn.training.fit import is_first_rank
    from pinn.training.run import hold_folder, run

    with hold_folder(folder, fresh=not config["resume"]):
        stored = config | {"run_dir": str(folder), "resume": False}
        verdict = run(
            problem, folder, options, stored, config["seed"], config["resume"], config["warm_start"]
        )
    if verdict is None and is_first_rank():
        print(f"The run in {folder} is already finished; nothing was changed.")
    return announce(verdict, folder) if verdict else 0


def _config(overrides: Sequence[str]) -> Config:
    """A resumed run has the config that it stored. Any other override must agree with that."""
    own = [override for override in overrides if split_override(override)[0] in ("resume", "run_dir")]
    rest = [override for override in overrides if override not in own]
    asked_to_resume = any(split_override(override)[0] == "resume" for override in own)
    where: Config = compose("train", own) if asked_to_resume else {"resume": False}
    if not isinstance(where["resume"], bool):
        raise InputError(f"resume: must be true or false, not {where['resume']}")
    if not where["resume"]:
        return compose("train", overrides) | {"overrides": rest}
    if where["run_dir"] is None:
        raise InputError("resume=true needs the run_dir of the run")
    stored = runs.read_config(folder := Path(where["run_dir"]).expanduser())
    if "overrides" not in stored:
        raise InputError(f"{folder} was not made by `pinn train`; a run from Python resumes with pinn.train")
    if rest:
        first = stored["overrides"]
        again = {split_override(override)[0]: override for override in [*first, *rest]}
        # Another experiment may lack keys that the first overrides set.
        asked = compose(
            "train",
            rest if any(o.startswith("experiment=") and o not in first for o in rest) else [*again.values()],
        )
        runs.check_same(folder, compose("train", first), asked)
        stored["trainer"] |= {
            key: x for key, x in asked["trainer"].items() if f"trainer.{key}" in runs.FREE_ON_RESUME
        }
    return stored | {"resume": True, "run_dir": where["run_dir"]}


def _prepare(config: Config, folder: Path) -> tuple["Problem", "Training"]:
    """Refuse all that can be refused before training."""
    from pinn.cli.problems import build_problem
    from pinn.training.options import training_options

    training_options(config["trainer"], config["optimizer"], 0)
    problem = _stored_problem(folder) if config["resume"] else None
    with warnings.catch_warnings(record=True) as notes:
        problem = problem or build_problem(config)
    for note in notes:
        print(f"pinn train: {note.message}", file=sys.stderr)
    return problem, training_options(config["trainer"], config["optimizer"], problem.default_steps)


def _stored_problem(folder: Path) -> "Problem | None":
    """As the run read it: a table's or a curve's file may have changed since."""
    from pinn.problems import problem_class
    from pinn.training.checkpoints import newest_whole
    from pinn.training.model_file import read_model

    finished = (folder / runs.MODEL).exists()
    stored = read_model(folder) if finished else newest_whole(folder / runs.CHECKPOINTS, quiet=True)
    return problem_class(stored["kind"]).from_description(stored["problem"]) if stored else None


def _multirun(overrides: Sequence[str]) -> int:
    """Each run is a process of its own, in a numbered folder. All are checked before the first starts."""
    combinations = sweep([override for override in overrides if split_override(override)[0] != "run_dir"])
    where = compose("train", [override for override in overrides if split_override(override)[0] == "run_dir"])
    parent = runs.choose_folder(where["run_dir"], "multirun")
    jobs = [[*job, f"run_dir='{parent / str(number)}'"] for number, job in enumerate(combinations)]
    for number, job in enumerate(jobs):
        folder = parent / str(number)
        if not (folder / runs.CONFIG).exists():
            job[:] = [override for override in job if split_override(override)[0] != "resume"]
        config = _config(job)
        if not config["resume"]:
            runs.check_unused(folder)
        _prepare(config, folder)
    statuses = []
    for number, job in enumerate(jobs, 1):
        print(f"Run {number} of {len(jobs)}: {' '.join(job)}", flush=True)
        with subprocess.Popen([sys.executable, "-m", "pinn", "train", *job]) as process:
            try:
                statuses.append(process.wait())
            except KeyboardInterrupt:
                process.terminate()
                process.wait()
                raise
    return int(any(statuses))
