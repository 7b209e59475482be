"""Rows a second and peak memory of `pinn price`, from file to file, at two sizes.

    python benchmarks/portfolio_scale.py RUN_DIR [--rows 10000000] [--format csv|parquet]

RUN_DIR holds a model of the default experiment. Each size is a process of its own, so its time and memory
are those of the whole command. A portfolio of one row measures the start-up.
"""

import argparse
import subprocess
import sys
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

from processes import measured


def write_portfolio(path: Path, rows: int) -> None:
    import numpy as np
    import polars as pl

    rng = np.random.default_rng(0)
    guarantee = rng.uniform(1e4, 1e6, rows).round(2)
    frame = pl.DataFrame(
        {
            "policy": pl.int_range(rows, eager=True).cast(pl.String).str.zfill(10),
            "fund": (guarantee * rng.uniform(0.5, 2, rows)).round(2),
            "guarantee": guarantee,
            "maturity": rng.uniform(0.1, 10, rows).round(4),
            "stock_share": rng.uniform(0, 1, rows).round(2),
            "count": rng.integers(1, 20, rows),
        }
    )
    frame.write_csv(path) if path.suffix == ".csv" else frame.write_parquet(path)


def measure(book: Path, model: str) -> tuple[float, float]:
    """Seconds and peak megabytes."""
    command = [sys.executable, "-m", "pinn", "price", book, "--model", model, "-o", book.with_stem("prices")]
    cost = measured(command, stderr=subprocess.DEVNULL)
    return cost["wall"], cost["megabytes"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--format", choices=["csv", "parquet"], default="csv")
    options = parser.parse_args()
    print("| Rows | Seconds | Rows a second | Less start-up | Peak MB |\n" + "| --- " * 5 + "|")
    # A child inherits its parent's peak memory, so the portfolios are made in another process.
    with TemporaryDirectory() as folder, get_context("spawn").Pool(1) as maker:
        book, start_up = Path(folder, f"book.{options.format}"), 0.0
        for rows in (1, options.rows // 10, options.rows):
            maker.apply(write_portfolio, (book, rows))
            seconds, megabytes = measure(book, options.model)
            rates = f"{rows / seconds:,.0f} | {rows / (seconds - start_up):,.0f}" if start_up else " | "
            print(f"| {rows:,} | {seconds:.1f} | {rates} | {megabytes:,.0f} |", flush=True)
            start_up = start_up or seconds


if __name__ == "__main__":
    main()
