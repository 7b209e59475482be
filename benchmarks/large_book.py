"""A large book by networks, beside the grid, Monte Carlo and a metamodel.

python benchmarks/large_book.py [ROWS]

Run it on an idle machine. The networks' time is that of the whole command, training included. The others are
timed on some of the policies, without reading or writing, and scaled to the book on all cores.
"""

import json
import subprocess
import sys
import time
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl
import psutil
import torch
from runner import RUNS
from scipy.cluster.vq import kmeans2, vq
from scipy.interpolate import RBFInterpolator
from synthetic_book import PRODUCTS, write_book

import pinn
from closed_form.contracts.variable_annuity import in_net_liability
from closed_form.policies import Policies
from closed_form.pricing.annuity import grid
from closed_form.pricing.annuity.flows import Exposure
from closed_form.pricing.annuity.rows import annuity_rows, financial
from closed_form.pricing.annuity.schedule import Schedule
from pinn.config.basis import read_basis
from pinn.config.book import Settings
from pinn.dynamics.policy import dynamics_of
from pinn.simulation.annuity_paths import follow

JUDGED, FITTED, SIMULATED, PAIRS = 2000, 680, 140, 4096
TERMS = ("fund", "guarantee", "withdrawal", "age", "duration", "maturity", "volatility", "fee", "rider_fee")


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


def monte_carlo_seconds(rows: pl.DataFrame, basis: Path, error: float) -> float:
    """For one policy on one core, to this root mean square error as a share of its size.

    Paths are antithetic. The controls are the legs of the same policy with no events and no moving lapses,
    which have a formula, and their weights are fitted to the very paths that they are judged on.
    """
    settings, costs, variances = Settings(read_basis(basis, {})), [], []
    for number, row in enumerate(rows.iter_rows(named=True)):
        setting = settings.build([row["sex"] == "male", 2 + list(PRODUCTS).index(row["product"])])
        policy = annuity_rows(setting, {name: [np.nan if row[name] is None else row[name]] for name in TERMS})
        plain = setting.model_copy(update={"contract": setting.contract.replace(lapse_factors=())})
        off = dict.fromkeys(("ratchet", "withdrawal", "lifetime_withdrawal"), np.zeros(1))
        control = Policies(
            **vars(policy) | off | {"death_guarantee": np.ones(1), "maturity_guarantee": np.ones(1)}
        )
        steps = grid.STEPS_A_YEAR * bool(setting.contract.lapse_factors)
        schedules = Schedule(setting, policy, steps, nodes=2), Schedule(plain, control, steps, nodes=2)
        dynamics = dynamics_of(financial(setting).market, financial(setting).mortality).double()

        began = time.perf_counter()
        years = torch.tensor(schedules[0].end - schedules[0].start)[:, None, None, None]
        shocks = torch.randn(len(years), 2, 1, PAIRS, generator=torch.Generator().manual_seed(number))
        increments = torch.cat([shocks, -shocks], 3) * years.sqrt()
        legs, controls = (
            follow(dynamics, one, increments, Exposure.zeros(one), 1.0)[:, 0]
            .unflatten(1, (2, -1))
            .mean(1)
            .numpy()
            for one in schedules
        )
        costs.append((time.perf_counter() - began) / PAIRS)
        net = in_net_liability(policy)[0] @ legs / max(row["fund"], row["guarantee"])
        design = np.column_stack([np.ones(PAIRS), *(controls / row["guarantee"])])
        variances.append(np.var(net - design @ np.linalg.lstsq(design, net)[0]))
    # Each policy gets the number of paths that makes the whole cheapest.
    return float(np.mean(np.sqrt(np.multiply(costs, variances))) ** 2 / error**2)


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
    seconds = monte_carlo_seconds(book[judged[:SIMULATED]], basis, error) * rows / grid.cores()
    print(f"Monte Carlo to {error:.1e}: {seconds:,.0f} s, {seconds / run['seconds']:,.0f} times the networks")
    print(f"metamodel on {FITTED} policies: {metamodel(book, judged, truth, basis, home / 'grid')}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 190_000)
