"""Train through the command line, as a user would, and measure the whole process."""

import json
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from processes import measured

from pinn.files import write_text
from pinn.training.model_file import read_model

RUNS = Path(os.environ.get("PINN_BENCHMARK_RUNS", "runs/benchmarks"))


def trained(name: str, overrides: Sequence[str]) -> dict[str, Any]:
    """The run, with its `wall` and `cpu` seconds and its peak `megabytes`. Each name is trained once."""
    folder, record = RUNS / name, RUNS / f"{name}.json"
    if folder.exists() and not record.exists():
        sys.exit(f"{folder} holds a run that was not measured to its end; delete it")
    command = [sys.executable, "-m", "pinn", "train", *overrides, f"run_dir={folder}"]
    return kept(record, lambda: measured(command)) | read_run(folder)


def kept(record: Path, measure: Callable[[], Any]) -> Any:
    """What `measure` gives, as JSON holds it. Each record is measured once."""
    if not record.exists():
        write_text(record, json.dumps(measure()))
    return json.loads(record.read_text())


def read_run(folder: Path) -> dict[str, Any]:
    history = read_model(folder)["training"]["history"]
    return json.loads((folder / "metrics.json").read_text()) | {"folder": folder, "history": history}
