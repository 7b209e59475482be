"""The time and memory of a whole process. It loads no torch, as a child inherits its parent's peak."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import Any


def measured(command: Sequence[Any], **options: Any) -> dict[str, float]:
    """`wall` and `cpu` seconds, and peak `megabytes`."""
    started = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, **options)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(map(str, command))}")
    return {
        "wall": time.perf_counter() - started,
        "cpu": usage.ru_utime + usage.ru_stime,
        "megabytes": usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10),
    }
