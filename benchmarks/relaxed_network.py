"""The relaxed bounds by network, with default settings, for docs/validation.md and docs/bounds.md.

    python benchmarks/relaxed_network.py FOLDER [PART ...]

Each case is one `pinn train` process. FOLDER keeps the runs, so the script can be stopped and started again.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, product
from pathlib import Path
from typing import Any

REFERENCE = Path(__file__).parents[1] / "tests" / "reference" / "relaxed_four_state.json"
CONTRACTS = ("gmab", "gmib", "gmdb")
NO_PREMIUM, NO_VOLATILITY = "market.stock_drift=null", "market.rate_volatility=0"

Run = Callable[..., dict[str, Any]]
Rows = Iterator[list[str]]


def train(folder: Path, states: int, contract: str, age: int, maturity: int, *more: str) -> dict[str, Any]:
    """The run's metrics, with its CPU seconds, peak megabytes and exit status."""
    run_dir = folder / "-".join(map(str, [f"{states}d", contract, age, maturity, *more])).replace("=", "_")
    cost = run_dir / "cost.json"
    if not cost.exists():
        keys = [f"contract={contract}", f"contract.age={age}", f"contract.maturity={maturity}", *more]
        command = [sys.executable, "-m", "pinn", "train", f"experiment=relaxed_{states}d", *keys]
        # A run that was cut short starts again, so that its time is whole.
        shutil.rmtree(run_dir, ignore_errors=True)
        print(run_dir.name, file=sys.stderr, flush=True)
        process = subprocess.Popen(
            [*command, "trainer.progress=false", f"run_dir={run_dir}"], stdout=sys.stderr
        )
        _, status, usage = os.wait4(process.pid, 0)
        if not (run_dir / "metrics.json").exists():
            raise SystemExit(f"{run_dir} did not finish")
        seconds, status = usage.ru_utime + usage.ru_stime, os.waitstatus_to_exitcode(status)
        cost.write_text(
            json.dumps({"seconds": seconds, "megabytes": usage.ru_maxrss / 1024, "status": status})
        )
    return json.loads((run_dir / "metrics.json").read_text()) | json.loads(cost.read_text())


def _cost(run: dict[str, Any]) -> list[str]:
    return [f"{run['bracket_share']:.2%}" + " (exit 1)" * bool(run["status"]), f"{run['seconds']:.0f}"]


def _against(run: dict[str, Any], judge: dict[str, float]) -> list[str]:
    """The worse error of the two bounds, and the judge's furthest distance outside a bracket."""
    span, sides = judge["upper"] - judge["lower"], ("lower", "upper")
    error = max(abs(run[side] - judge[side]) for side in sides) / span
    outside = max(max(run[f"{s}_bracket"][0] - judge[s], judge[s] - run[f"{s}_bracket"][1]) for s in sides)
    return [f"{error:.3%}", "yes" if outside <= 0 else f"no, by {outside / span:.4%}", *_cost(run)]


def four_states(run: Run) -> Rows:
    yield ["Contract", "Years", "Error", "In the brackets", "Width", "CPU s"]
    for case in json.loads(REFERENCE.read_text())["cases"]:
        found = run(4, case["contract"], case["age"], case["maturity"])
        yield [case["contract"].upper(), str(case["maturity"]), *_against(found, case)]


def two_states(run: Run) -> Rows:
    yield ["Contract", "Age", "Years", "Other keys", "Error", "In the brackets", "Width", "CPU s"]
    for contract, age, maturity, *more in [
        ("gmib", 60, 5),
        ("gmab", 40, 5),
        ("gmdb", 60, 5, "market.stock_drift=0.05"),
        ("combined", 80, 5, "bounds.delta=0.002"),
        ("gmdb", 60, 5, "bounds.delta=5", "bounds.constraints=maturity"),
        ("gmdb", 80, 1),
        ("gmab", 80, 15),
    ]:
        found, keys = run(2, contract, age, maturity, *more), " ".join(f"`{key}`" for key in more)
        yield [contract.upper(), str(age), str(maturity), keys, *_against(found, found["grid"])]


def table(run: Run) -> Rows:
    yield ["Contract", "Age", "Years", "Lower", "Baseline", "Upper", "Width", "CPU s"]
    for maturity, contract, age in product((5, 15), CONTRACTS, (40, 60, 80)):
        found = run(4, contract, age, maturity)
        values = [f"{found[key]:.3f}" for key in ("lower", "baseline", "upper")]
        yield [contract.upper(), str(age), str(maturity), *values, *_cost(found)]


def effects(run: Run) -> Rows:
    """Each bound less its baseline at age 60 over 5 years, as rate noise and then the premium come in."""
    yield ["Contract", "Neither", "Stochastic rate", "And the risk premium", "Largest width"]
    for contract in CONTRACTS:
        runs = [run(4, contract, 60, 5, *more) for more in ([NO_PREMIUM, NO_VOLATILITY], [NO_PREMIUM], [])]
        moves = [f"{r['lower'] - r['baseline']:+.2f}, {r['upper'] - r['baseline']:+.2f}" for r in runs]
        yield [contract.upper(), *moves, f"{max(r['bracket_share'] for r in runs):.2%}"]


def long(run: Run) -> Rows:
    yield ["Contract", "Age", "Years", "Lower", "Baseline", "Upper", "Width", "CPU s", "Peak MB"]
    found = run(4, "gmdb", 60, 30)
    values = [f"{found[key]:.3f}" for key in ("lower", "baseline", "upper")]
    yield ["GMDB", "60", "30", *values, *_cost(found), f"{found['megabytes']:.0f}"]


def main() -> None:
    parts = {part.__name__: part for part in (four_states, two_states, table, long, effects)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    for name in arguments.parts or parts:
        rows = parts[name](partial(train, arguments.folder))
        header = next(rows)
        print(f"\n{name}\n")
        for row in chain([header, ["---"] * len(header)], rows):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
