"""Judge a trained problem into its run folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from pinn import runs
from pinn.problems.base import Problem, Verdict


def evaluate(problem: Problem, folder: Path, training: Mapping[str, Any]) -> Verdict:
    """Write the report and then the metrics, which mark the run as finished."""
    with torch.no_grad():
        verdict = problem.report(folder, training)
    record = {key: value for key, value in training.items() if key != "history"}
    runs.write_metrics(folder, verdict.metrics | {"training": record})
    return verdict
