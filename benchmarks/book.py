"""The errors and the speed of `pinn value`: python benchmarks/book.py [ROWS] [LIFELIB_FOLDER]

With `choice` as its argument, it measures only the optimal behaviours.
Run it on an idle machine. Times are wall seconds after start-up, with the grid already compiled.
"""

import json
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

import pinn  # noqa: E402
from closed_form import Setting  # noqa: E402
from closed_form.contracts.variable_annuity import BEHAVIOURS, IN_PRICE, LEGS  # noqa: E402
from closed_form.pricing.annuity import grid  # noqa: E402
from closed_form.pricing.annuity.flows import extrapolated  # noqa: E402
from closed_form.pricing.annuity.rows import annuity_rows  # noqa: E402
from tests.support.annuities import (  # noqa: E402
    BOTH,
    FOLLOWING,
    annuity,
    of_reference,
    random_annuity,
    valued,
    with_a_choice,
)
from tests.support.lifelib import BOOK, lifelib_basis  # noqa: E402

REFERENCE = json.loads((ROOT / "tests/reference/variable_annuity.json").read_text())
RATCHETS = {
    "curve": "file",
    "curve.path": ROOT / "examples/curve.csv",
    "mortality": "table",
    "contract.ratchet": True,
    "contract.death_guarantee": True,
    "contract.maturity_guarantee": True,
    "contract.lapse_table": [0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.25, 0.1],
    "contract.surrender_charges": [0.07, 0.06, 0.05, 0.04, 0.03, 0.02, 0],
}


def against_the_reference(behaviour: str) -> None:
    def own(cases: list[dict]) -> list[dict]:
        return [case for case in cases if case.get("behaviour", "static") == behaviour]

    worst = 0.0
    for case in own(REFERENCE["values"]):
        found, size = valued(of_reference(case), "grid")[0], max(case["fund"], case["guarantee"])
        worst = max(
            worst, *(abs(found[name][0] - case[name]) / size for name in case.keys() & {"price", *LEGS})
        )
    print(f"{behaviour}: grid against the reference values: at worst {worst:.1e}")
    cases = own(REFERENCE["fair_fees"]["cases"])
    misses = [
        abs(valued(of_reference(case), fair_fee=True)[0]["fair_fee"][0] - case["fair_fee"]) for case in cases
    ]
    if misses:
        print(f"fair fees: at worst {max(misses):.1e}")


def refined(case: Setting) -> tuple[np.ndarray, np.ndarray]:
    """The legs per unit of guarantee, and their error against a grid twice as fine."""
    terms = case.contract
    rows = annuity_rows(
        case, {"fund": [terms.fund / 100], "guarantee": 1, "withdrawal": terms.withdrawal / 100}
    )
    coarse, fine, finest = (grid.solved(case, rows, np.ones(1), np.zeros(1, dtype=int), k) for k in (1, 2, 4))
    ours = extrapolated(coarse, fine).legs[0]
    return ours, (extrapolated(fine, finest).legs[0] - ours) / max(rows.fund[0], 1)


def errors() -> None:
    against_the_reference("static")
    finer, scores = [], []
    for number in range(120):
        case = random_annuity(number, longest=20)
        ours, miss = refined(case)
        finer.append(np.abs(miss).max())
        simulated = valued(case, "monte-carlo", paths=4000, seed=number)[0]
        scores += [
            (simulated[leg][0] - 100 * x) / simulated[f"{leg}_se"][0]
            for leg, x in zip(LEGS, ours, strict=True)
            if simulated[f"{leg}_se"][0] > 1e-3
        ]
    print(f"against a grid twice as fine: median {np.median(finer):.1e}, worst {max(finer):.1e}")
    spread, worst = np.std(scores), np.abs(scores).max()
    print(f"Monte Carlo less the grid on {len(scores)} legs: spread {spread:.2f}, worst {worst:.1f} errors")


def choice_errors() -> None:
    for behaviour, cases, most_dates in zip(BEHAVIOURS[1:], (60, 24), (40, 6), strict=True):
        against_the_reference(behaviour)
        misses = []
        for case in (with_a_choice(random_annuity(number, longest=20), behaviour) for number in range(cases)):
            maturity = min(case.contract.maturity, (most_dates - 0.4) / case.contract.dates_a_year)
            misses.append(refined(case.replace(contract=case.contract.replace(maturity=maturity)))[1])
        for name, miss in (("price", np.abs(misses @ IN_PRICE)), ("legs", np.abs(misses).max(axis=1))):
            print(
                f"{name} against a grid twice as fine: median {np.median(miss):.1e}, worst {miss.max():.1e}"
            )


def choice_speed() -> None:
    """Processor time for rows of ten years that share no solve."""
    surrender = {"behaviour": "optimal_surrender", "surrender_charge": 0.02}
    withdrawal = {"behaviour": "optimal_withdrawal", "withdrawal": 10, "withdrawal_penalty": 0.1}
    for terms, rows in (
        (surrender, 200),
        (surrender | {"dates_a_year": 12}, 20),
        (withdrawal, 20),
        (withdrawal | {"roll_up": 0.04}, 4),
        (withdrawal | {"dates_a_year": 4}, 2),
        (withdrawal | {"dates_a_year": 12}, 1),
    ):
        began = time.process_time()
        valued(annuity(maturity=10, fee=0.02, **BOTH, **terms), columns={"age": np.linspace(50, 70, rows)})
        print(f"{terms}: {(time.process_time() - began) / rows:.2g} s a row")


def timed(book: object, basis: dict) -> tuple[float, Path]:
    began = time.perf_counter()
    folder = pinn.value(book, basis, tempfile.mkdtemp(dir=SCRATCH.name)).folder
    return time.perf_counter() - began, folder


def ratchets(rows: int) -> Path:
    """Every policy has its own age, term, volatility and fee, so none shares a solve."""
    random, path = np.random.default_rng(0), Path(SCRATCH.name, f"{rows}.csv")
    spans = {
        "fund": (50, 150),
        "age": (40, 75),
        "maturity": (1, 25),
        "duration": (0, 10),
        "volatility": (0.05, 0.25),
        "fee": (0.005, 0.03),
    }
    pl.DataFrame(
        {name: random.uniform(*span, rows) for name, span in spans.items()} | {"guarantee": 100}
    ).write_csv(path)
    return path


def speed(rows: int) -> None:
    for name, keys in (
        ("static lapses", {}),
        ("lapses that follow the fund", {f"contract.{k}": x for k, x in FOLLOWING.items()}),
    ):
        few, many = (timed(ratchets(size), {"keys": RATCHETS | keys})[0] for size in (rows // 10, rows))
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"{rows:,} ratchets, {name}: {many:.1f} s, {many / few:.1f} times a tenth; {memory:.0f} MB")


def lifelib(folder: Path) -> None:
    seconds, run = timed(folder / BOOK, lifelib_basis(folder))
    policies, points = pl.read_csv(run / "policies.csv"), REFERENCE["lifelib"]["points"]
    legs = list(points[0]["lifelib"])
    worst = max(np.abs(policies[leg].to_numpy() - [point[leg] for point in points]).max() for leg in legs)
    apart = max(
        abs(policies[leg].sum() / sum(point["lifelib"][leg][0] for point in points) - 1) for leg in legs
    )
    print(f"lifelib: {seconds:.2f} s, {worst:.1f} USD from the reference, {apart:.1%} from its own totals")


if __name__ == "__main__" and sys.argv[1:] == ["choice"]:
    choice_errors()
    choice_speed()
elif __name__ == "__main__":
    SCRATCH = tempfile.TemporaryDirectory()
    timed(ratchets(2), {"keys": RATCHETS})
    if len(sys.argv) > 2:
        lifelib(Path(sys.argv[2]))
    speed(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
    errors()
