"""What a second core gives: to the tiles, to torch's own threads, and to a second rank.

python benchmarks/cores.py        on an idle machine
"""

import os
from unittest.mock import patch

from runner import trained

STEPS = "trainer.max_steps=1600"
# The environment and the overrides of each.
WAYS = {
    "one_core": ({"OMP_NUM_THREADS": "1"}, []),
    "default": ({}, []),
    "two_threads": ({}, ["trainer.threads=2"]),
    "two_ranks_half_batch": ({}, ["trainer.devices=2", "sampling.points_per_step=512"]),
}

if __name__ == "__main__":
    seconds = {}
    for name, (environment, overrides) in WAYS.items():
        with patch.dict(os.environ, environment):
            run = trained(name, [STEPS, *overrides])
        # The first entry is taken once every rank has started.
        seconds[name] = run["history"][-1]["seconds"] - run["history"][0]["seconds"]
        gain, error = seconds["one_core"] / seconds[name], run["test_sets"]["wide"]["mean"]
        print(f"{name:<22}{seconds[name]:5.1f} s, speed-up {gain:.2f}, error {error:.1e}")
