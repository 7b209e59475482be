"""What a second core gives: as a second thread, and as a second rank. Run it on an idle machine.

python benchmarks/cores.py
"""

from runner import trained

STEPS = ["trainer.max_steps=800", "trainer.compile=false"]
WAYS = {
    "one_core": [],
    "two_threads": ["trainer.threads=2"],
    "two_ranks": ["trainer.devices=2"],
    "two_ranks_half_batch": ["trainer.devices=2", "sampling.points_per_step=512"],
}

if __name__ == "__main__":
    runs = {name: trained(name, [*STEPS, *overrides]) for name, overrides in WAYS.items()}
    for name, run in runs.items():
        # The first entry is taken once every rank has started.
        seconds = [
            one["history"][-1]["seconds"] - one["history"][0]["seconds"] for one in (run, runs["one_core"])
        ]
        error = run["test_sets"]["wide"]["mean"]
        print(f"{name:<22}{seconds[0]:5.1f} s, speed-up {seconds[1] / seconds[0]:.2f}, error {error:.1e}")
