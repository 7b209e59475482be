"""Four whole commands in wall time, side by side with a release, and the error of each result.

    python benchmarks/speed.py [--release 6d4e5af] [--rounds 3] [--jobs train price check exact]

It needs the git history, an idle machine and about a quarter of an hour. Both sides run from a copy of their
source with its bytecode, as pip would install it, and with an empty cache for the compilers. They take turns,
and all prices come from the release's model.
"""

import argparse
import compileall
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from portfolio_scale import write_portfolio
from processes import measured

ROOT = Path(__file__).parents[1]
SOURCE = ("pinn", "closed_form", "conf")
ROWS = {"price": 3_000_000, "check": 200, "exact": 200}


def install(folder: Path, release: str) -> None:
    archive = subprocess.run(["git", "archive", release, *SOURCE], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "release", filter="data")
    for name in SOURCE:
        shutil.copytree(ROOT / name, folder / "today" / name, ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(folder, quiet=1)


def pinn(folder: Path, side: str, *arguments: object) -> dict[str, float]:
    with TemporaryDirectory() as cache:
        caches = dict.fromkeys(("TORCHINDUCTOR_CACHE_DIR", "NUMBA_CACHE_DIR", "TMPDIR"), cache)
        environment = os.environ | caches | {"PYTHONPATH": str(folder / side)}
        command = [sys.executable, "-P", "-m", "pinn", *map(str, arguments)]
        return measured(command, env=environment, stderr=subprocess.DEVNULL)


def train(folder: Path, side: str, seed: int) -> dict[str, float]:
    """The error is the mean over the report's wide set."""
    run = folder / f"{side}-{seed}"
    cost = pinn(folder, side, "train", f"seed={seed}", f"run_dir={run}")
    return cost | {"error": json.loads((run / "metrics.json").read_text())["test_sets"]["wide"]["mean"]}


def price(folder: Path, side: str, job: str) -> dict[str, float]:
    book, output = folder / f"{job}.csv", folder / "prices.csv"
    how = ["--method", "exact"] if job == "exact" else ["--model", folder / "release-0"]
    cost = pinn(folder, side, "price", book, *how, *["--check"] * (job == "check"), "-o", output)
    return cost | {"error": elsewhere(mean_error, output, book.with_stem(f"{job}-true"))}


def mean_error(found: Path, true: Path) -> float:
    """Relative to the release's formula. A checked price is first corrected by its estimated error."""
    import polars as pl

    prices, truth = pl.read_csv(found), pl.read_csv(true)["price"]
    estimate = prices["price"] + prices["error"] if "error" in prices.columns else prices["price"]
    assert not estimate.null_count()
    return float((estimate / truth - 1).abs().mean())


def elsewhere(function, *arguments):
    """A child inherits its parent's peak memory, so large tables stay out of this process."""
    with get_context("spawn").Pool(1) as other:
        return other.apply(function, arguments)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--release", default="6d4e5af")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--jobs", nargs="+", choices=["train", *ROWS], default=["train", *ROWS])
    options = parser.parse_args()
    print("Medians of the seconds, the peak MB, and the range of the mean relative error.\n")
    print("| Job | Release | Today | Times faster | MB, release; today | Error, release | today |")
    print("| --- " * 7 + "|")
    with TemporaryDirectory() as name:
        install(folder := Path(name), options.release)
        if "train" not in options.jobs:
            pinn(folder, "release", "train", "trainer.max_steps=500", f"run_dir={folder / 'release-0'}")
        for job in sorted(options.jobs, key=["train", *ROWS].index):
            if job in ROWS:
                elsewhere(write_portfolio, book := folder / f"{job}.csv", ROWS[job])
                pinn(
                    folder, "release", "price", book, "--method", "exact", "-o", book.with_stem(f"{job}-true")
                )
            runs = {"release": [], "today": []}
            for number in range(options.rounds):
                for side, found in runs.items():
                    found.append(train(folder, side, number) if job == "train" else price(folder, side, job))
            print(row(job, *runs.values()), flush=True)


def row(job: str, *sides: list[dict[str, float]]) -> str:
    before, now = (median(run["wall"] for run in runs) for runs in sides)
    memory = "; ".join(f"{max(run['megabytes'] for run in runs):,.0f}" for runs in sides)
    errors = [sorted(run["error"] for run in runs) for runs in sides]
    ranges = " | ".join(" to ".join(dict.fromkeys([f"{x[0]:.2e}", f"{x[-1]:.2e}"])) for x in errors)
    return f"| {job} | {before:.3g} s | {now:.3g} s | {before / now:.2f} | {memory} | {ranges} |"


if __name__ == "__main__":
    main()
