"""A large book by networks, beside the grid, Monte Carlo and a metamodel.

python benchmarks/large_book.py [ROWS]

Run it on an idle machine. The networks' time is that of the whole command, training included. The others are
timed on some of the policies, without reading or writing, and scaled to the book on all cores. The networks'
run is made once and kept, so a second run of the script times only the others.
"""

import json
import subprocess
import sys
import time
from itertools import compress, product
from pathlib import Path

import numpy as np
import polars as pl
import psutil
import torch
from annuity_monte_carlo import TERMS, net_liability, policies_of
from quasi_monte_carlo import agreement, least_seconds, plans_of, tables
from runner import RUNS
from scipy.cluster.vq import kmeans2, vq
from scipy.interpolate import RBFInterpolator
from synthetic_book import PRODUCTS, write_book

import pinn
from closed_form.cores import cores

JUDGED, FITTED, SIMULATED, POINTS = 2000, 680, 140, 1024
GRID_ERROR = 2e-6  # as a share of a policy's size


def by_networks(book: Path, basis: Path, folder: Path) -> dict:
    """The wall time, and the peak of the memory of all its processes together."""
    if not (record := folder.with_suffix(".json")).exists():
        command = [sys.executable, "-m", "pinn", "value", book, "--basis", basis, "--method=network"]
        began, peak = time.perf_counter(), 0
        process = psutil.Popen([*command, f"run_dir={folder}"], stdout=subprocess.DEVNULL)
        while process.poll() is None:
            try:
                peak = max(peak, sum(one.memory_info().rss for one in (process, *process.children())))
            except psutil.Error:  # One of them has just ended.
                continue
            time.sleep(0.25)
        if process.returncode:
            sys.exit("the valuation failed")
        record.write_text(json.dumps({"seconds": time.perf_counter() - began, "megabytes": peak / 2**20}))
    return json.loads(record.read_text()) | json.loads((folder / "metrics.json").read_text())


def on_grid(rows: pl.DataFrame, basis: Path, folder: Path) -> tuple[np.ndarray, float]:
    """The net liabilities, by formula where there is one, and the seconds that they took."""
    began = time.perf_counter()
    valued = pinn.value(rows, basis, folder / str(time.time_ns()))
    policies = pl.read_csv(valued.folder / "policies.csv")
    assert set(policies["method"]) <= {"exact", "grid"}
    return policies["net_liability"].to_numpy(), time.perf_counter() - began


def fit_quality(found: np.ndarray, truth: np.ndarray, size: np.ndarray) -> str:
    r_squared, share = 1 - np.mean((found - truth) ** 2) / truth.var(), np.abs(found - truth) / size
    return (
        f"R² {r_squared:.7f}, mean error {share.mean():.1e}, their sum {found.sum() / truth.sum() - 1:+.3%}"
    )


def metamodel(book: pl.DataFrame, judged: np.ndarray, truth: np.ndarray, basis: Path, folder: Path) -> str:
    """Kriging for each product, on policies chosen by k-means. Its kernels are picked on the judged rows."""
    size = np.maximum(book["fund"], book["guarantee"]).to_numpy()
    columns = book.with_columns(pl.col("maturity").fill_null(0), male=pl.col("sex") == "male").with_columns(
        pl.col("fund") / size,
        pl.col("guarantee") / size,
        pl.col("withdrawal") / size,
        pl.col("rider_fee") / pl.col("fee"),
    )
    found, began = np.empty(len(book)), time.perf_counter()
    for name in PRODUCTS:
        own = np.flatnonzero(book["product"] == name)
        x = columns.select(*TERMS, "male").to_numpy()[own].astype(float)
        x = (x - x.mean(0))[:, x.std(0) > 1e-9] / x.std(0)[x.std(0) > 1e-9]
        chosen = np.unique(vq(kmeans2(x, FITTED // len(PRODUCTS), minit="++", seed=0)[0], x)[0])
        values = on_grid(book[own[chosen]], basis, folder)[0] / size[own[chosen]]
        known, best = np.isin(judged, own), np.inf
        for kernel, epsilon in product(("gaussian", "multiquadric", "cubic"), (0.03, 0.1, 0.2, 0.4)):
            model = RBFInterpolator(
                x[chosen], values, kernel=kernel, epsilon=epsilon, degree=1, smoothing=1e-9
            )
            guess = model(x) * size[own]
            if (loss := np.sum((guess[np.searchsorted(own, judged[known])] - truth[known]) ** 2)) < best:
                best, found[own] = loss, guess
    return f"{time.perf_counter() - began:.0f} s; {fit_quality(found[judged], truth, size[judged])}"


def monte_carlo(rows: pl.DataFrame, basis: Path, truth: np.ndarray, error: float) -> float:
    """The seconds for one policy on one core, to this root mean square error as a share of its size."""
    plans, sizes = [], np.maximum(rows["fund"], rows["guarantee"]).to_numpy()
    for number, (setting, policy) in enumerate(policies_of(rows, basis)):
        plans.append(plans_of(net_liability(setting, policy, POINTS, number, sizes[number])))
    moving = (
        rows["product"].is_in([name for name in PRODUCTS if "lapse_factors" in PRODUCTS[name]]).to_numpy()
    )
    by_paths = np.array([one.standard_error > 1e-12 for one in plans])
    for words, own in (("exact steps", by_paths & ~moving), ("moving lapses", moving)):
        found = agreement(list(compress(plans, own)), (truth / sizes)[own], GRID_ERROR)
        print(f"Monte Carlo on {own.sum()} policies with {words}: {found}")
    return least_seconds(*tables(plans), len(plans) * error**2) / len(plans)


def main(rows: int) -> None:
    home = RUNS / f"book-{rows}"
    book_file, basis = write_book(rows, home)
    run, book = by_networks(book_file, basis, home / "networks"), pl.read_csv(book_file)
    print(f"{len(run['networks'])} networks: {run['seconds']:.0f} s, {run['megabytes']:.0f} MB")
    print(f"  rows by method: {run['methods']}")

    judged = np.sort(np.random.default_rng(1).choice(rows, min(JUDGED, rows), replace=False))
    on_grid(book[:50], basis, home / "grid")  # It may have to be compiled.
    truth, seconds = on_grid(book[judged], basis, home / "grid")
    found = pl.read_csv(home / "networks/policies.csv")["net_liability"].to_numpy()
    size, missed = np.maximum(book["fund"], book["guarantee"]).to_numpy()[judged], truth - found[judged]
    print(f"  on {judged.size:,} policies: {fit_quality(found[judged], truth, size)}")

    total, noise = run["totals"]["net_liability"], run["totals_se"]["net_liability"]
    true_total, its_noise = found.sum() + rows * missed.mean(), rows * missed.std() / judged.size**0.5
    apart = (total - true_total) / np.hypot(noise, its_noise)
    print(f"  total {total:,.0f} ± {noise / abs(total):.4%} (the grid's: ± {its_noise / abs(total):.4%})")
    print(f"  they differ by {total / true_total - 1:+.4%}, which is {apart:+.1f} standard errors")
    print(f"formula and grid: {seconds * rows / judged.size:,.0f} s")

    torch.set_num_threads(1)
    error = float(np.sqrt(np.mean((missed / size) ** 2)))
    seconds = monte_carlo(book[judged[:SIMULATED]], basis, truth[:SIMULATED], error) * rows / cores()
    print(f"Monte Carlo to {error:.1e}: {seconds:,.0f} s, {seconds / run['seconds']:,.1f} times the networks")
    print(f"metamodel on {FITTED} policies: {metamodel(book, judged, truth, basis, home / 'grid')}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 190_000)
