"""Price a folder of Parquet partitions on a Dask cluster.

    python examples/dask_cluster.py RUN_DIR PARTITIONS OUTPUT [--scheduler ADDRESS]

Without a scheduler it starts two workers on this machine. On a cluster, every worker needs the package,
and must see the three folders under the same paths.
"""

import argparse
from pathlib import Path

from dask.distributed import Client, LocalCluster


def price_partition(run_dir: Path, partition: Path, output: Path) -> tuple[int, int, float]:
    """Runs on a worker. Only paths and totals cross the network, and a retried task rewrites its own file."""
    import pinn
    from pinn.portfolio import price_file

    totals = price_file(pinn.load(run_dir), partition, output / partition.name)
    return totals.rows, totals.unpriced, totals.sums["price"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("run_dir", "partitions", "output"):
        parser.add_argument(name, type=lambda text: Path(text).resolve())
    parser.add_argument("--scheduler")
    options = parser.parse_args()
    if not (partitions := sorted(options.partitions.glob("*.parquet"))):
        parser.error(f"{options.partitions} holds no .parquet file")
    options.output.mkdir(parents=True, exist_ok=True)
    cluster = options.scheduler or LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with Client(cluster) as client:
        tasks = [client.submit(price_partition, options.run_dir, path, options.output) for path in partitions]
        rows, unpriced, total = map(sum, zip(*client.gather(tasks), strict=True))
    if isinstance(cluster, LocalCluster):
        cluster.close()
    print(f"{rows:,} rows in {len(partitions)} partitions, {unpriced:,} left out; total price {total:,.2f}")
    return int(unpriced > 0)


if __name__ == "__main__":
    raise SystemExit(main())
