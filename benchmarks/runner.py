"""Train through the command line, as a user would, and measure the whole process."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pinn.training.model_file import read_model

RUNS = Path(os.environ.get("PINN_BENCHMARK_RUNS", "runs/benchmarks"))


def trained(name: str, overrides: Sequence[str]) -> dict[str, Any]:
    """The run, with its `wall` and `cpu` seconds and its peak `megabytes`. Each name is trained once."""
    folder, record = RUNS / name, RUNS / f"{name}.json"
    if not record.exists():
        if folder.exists():
            sys.exit(f"{folder} holds a run that was not measured to its end; delete it")
        command = [sys.executable, "-m", "pinn", "train", *overrides, f"run_dir={folder}"]
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{name} failed")
        cost = {"wall": time.perf_counter() - started, "cpu": usage.ru_utime + usage.ru_stime}
        record.write_text(json.dumps(cost | {"megabytes": usage.ru_maxrss / 1024}))
    return read_run(folder) | json.loads(record.read_text())


def read_run(folder: Path) -> dict[str, Any]:
    history = read_model(folder)["training"]["history"]
    return json.loads((folder / "metrics.json").read_text()) | {"folder": folder, "history": history}
