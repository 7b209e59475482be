"""Train a book's networks side by side, one to a core, and keep them in the run folder."""

import hashlib
import json
import os
import re
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from closed_form.cores import allowed_cores
from closed_form.errors import SolverError
from pinn import runs
from pinn.config.book import Run
from pinn.jobs.value import worker
from pinn.portfolio.matching import Match
from pinn.problems.variable_annuity.description import described
from pinn.problems.variable_annuity.shape import Shape
from pinn.valuation.annuity import AnnuityPricer
from pinn.valuation.annuity_methods import Learnt
from pinn.valuation.book import Group
from pinn.valuation.families import Family

FOLDER = "networks"
WATCHED_ROWS = 48
DIVERGED = "the training of its network diverged; lower optimizer.learning_rate, or use another --method"


class Networks:
    """A network's folder is named after all that decides its weights, so a killed run finds its own again."""

    def __init__(self, families: Sequence[Family], options: Run, device: str, run_dir: Path):
        self.families, self.device = families, device
        shape = Shape(test_rows=WATCHED_ROWS)
        shared = {"seed": options.seed, "trainer": options.trainer, "optimizer": options.optimizer}
        self._jobs = [shared | {"problem": described(x.plans, x.cells, shape)} for x in families]
        self.folders = [
            run_dir / FOLDER / f"{family.name}-{hashlib.sha256(json.dumps(job).encode()).hexdigest()[:6]}"
            for family, job in zip(families, self._jobs, strict=True)
        ]
        self._done = [float((folder / runs.MODEL).exists()) for folder in self.folders]
        self._running: list[subprocess.Popen] = []

    @property
    def untrained(self) -> list[int]:
        return [number for number, done in enumerate(self._done) if done < 1]

    def train(self, progress: Callable[[float], None]) -> None:
        pool = ThreadPoolExecutor(allowed_cores() if self.device == "cpu" else 1)
        try:
            list(pool.map(lambda number: self._train(number, progress), self.untrained))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            for process in self._running:
                process.kill()

    def _train(self, number: int, progress: Callable[[float], None]) -> None:
        command = [sys.executable, "-P", "-m", worker.__name__, str(self.folders[number])]
        # The same code as this process runs, wherever that was imported from.
        paths = [str(Path(runs.__file__).parents[1]), os.environ.get("PYTHONPATH", "")]
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(filter(None, paths)),
            "OMP_NUM_THREADS": "1",
        }
        pipes: dict[str, Any] = {
            "stdin": subprocess.PIPE,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.STDOUT,
        }
        with subprocess.Popen(command, env=environment, text=True, **pipes) as process:
            assert process.stdin and process.stdout
            self._running.append(process)
            print(json.dumps(self._jobs[number] | {"device": self.device}), file=process.stdin, flush=True)
            last_words = ""
            for line in process.stdout:
                if steps := re.match(r"step (\d+) of (\d+)", line):
                    self._done[number] = int(steps[1]) / int(steps[2])
                    progress(sum(self._done) / len(self._done))
                last_words = line.strip() or last_words
            process.wait()
        if process.returncode not in (0, worker.DIVERGED):
            raise SolverError(
                f"training in {self.folders[number]} ended with status {process.returncode} ({last_words}); "
                f"the same command with run_dir={self.folders[number].parents[1]} carries on"
            )
        self._done[number] = 1.0

    @property
    def failed(self) -> list[str]:
        return [folder.name for folder in self.folders if not (folder / runs.MODEL).exists()]

    def given_to(self, groups: Mapping[Match, Group]) -> dict[Match, Group]:
        """The groups, each with a pricer that has its networks."""
        networks: dict[Match, list[Learnt]] = {match: [] for match in groups}
        for family, folder in zip(self.families, self.folders, strict=True):
            problem, failure = (None, DIVERGED) if folder.name in self.failed else (self._load(folder), "")
            for plan, match in enumerate(family.matches):
                cells = [cell for cell in family.cells if cell.plan == plan]
                networks[match].append(Learnt(folder.name, cells, problem, failure))
        return {
            match: replace(group, pricer=AnnuityPricer(group.pricer.setting, self.device, networks[match]))
            for match, group in groups.items()
        }

    def _load(self, folder: Path) -> Any:
        from pinn.training.model_file import load_model  # torch stays out of memory until training is over.

        return load_model(folder)[0].to(self.device)
