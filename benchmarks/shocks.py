"""Ten shocks by networks that are not trained again, beside the grid and Monte Carlo.

python benchmarks/shocks.py [ROWS [RATCHETS]] [--baseline]

ROWS is the size of the synthetic book, and RATCHETS that of a book of ratchets, which the grid judges. Either
may be 0. Run it on an idle machine. Each run that trains is made once, and kept. With --baseline, only Monte
Carlo is timed, beside the networks' times of the last whole run.
"""

import argparse
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import polars as pl
import torch
import yaml
from annuity_monte_carlo import net_liability, policies_of, size_of
from quasi_monte_carlo import agreement, change, least_seconds, plans_of, tables
from runner import RUNS, kept
from synthetic_book import EXAMPLES, KEYS, PRODUCTS, RULES, draw_book

import pinn
from closed_form.contracts.variable_annuity import LEGS, in_net_liability
from closed_form.cores import cores
from closed_form.pricing.annuity import grid
from closed_form.pricing.annuity.shock import Shock
from pinn.jobs.value.networks import Networks
from pinn.valuation.revaluation import Revaluation
from pinn.valuation.studies import Studies

SHOCKS = yaml.safe_load((EXAMPLES / "basis.yaml").read_text())["shocks"]
SHOCKS["equity and rates down"] = SHOCKS["equity"] | SHOCKS["rates down"]
BASIS, RATCHET = {"keys": KEYS, "rules": RULES}, "death_maturity_ratchet"
TIMED, PARTS = ("equity", "rates down", "volatility", "lapses up"), ("totals", "change")
GOAL, PILOT_POLICIES, PILOT_POINTS, JUDGED_POLICIES = 1e-3, 150, 512, 30
GRID_ERROR = 2e-6  # as a share of a policy's size


@contextmanager
def calls_of(owner: type, name: str) -> Iterator[list[tuple[tuple, float]]]:
    """The arguments and the seconds of each call of a method."""
    calls, method = [], getattr(owner, name)

    def timed(*arguments):
        began, result = time.perf_counter(), method(*arguments)
        calls.append((arguments, time.perf_counter() - began))
        return result

    with patch.object(owner, name, timed):
        yield calls


def seconds_of(calls: list) -> float:
    return sum(seconds for _, seconds in calls)


def ratchet_book(rows: int) -> pl.DataFrame:
    return draw_book(2 * rows * len(PRODUCTS) + 100).filter(product=RATCHET)[:rows]


def trained(book: pl.DataFrame, basis: dict, folder: Path, **options) -> dict:
    """The run's metrics, with the seconds of its `training`."""
    if not (record := folder.with_suffix(".json")).exists():
        with calls_of(Networks, "train") as calls:
            pinn.value(book, basis, folder, method="network", **options)
        record.write_text(json.dumps({"training": seconds_of(calls)}))
    return json.loads(record.read_text()) | json.loads((folder / "metrics.json").read_text())


def again(book: pl.DataFrame, basis: dict, home: Path, **options):
    return pinn.value(book, basis, home / "again" / str(time.time_ns()), **options)


def against_the_grid(title: str, shocks: dict, exact: dict) -> None:
    errors = [
        (own["totals"][cost] - exact[name]["totals"][cost], own["totals_se"][cost], own["totals"][cost])
        for name, own in shocks.items()
        for cost in LEGS[:2]
    ]
    missed, noise, costs = np.abs(errors).T
    outside = max(own["rows_outside_networks"] for own in shocks.values())
    print(
        f"  {title}: at worst {(missed / costs).max():.4%} and {(missed / noise).max():.1f} standard errors "
        f"from the grid; up to {outside:,} rows outside the ranges"
    )


def pilot(book: pl.DataFrame) -> tuple[np.ndarray, dict]:
    """Some policies, drawn in proportion to their size. Each row of these books is one policy.

    It gives their shares of the book's size, and their plans for each shock and part, per unit of that size.
    """
    sizes = np.maximum(book["fund"], book["guarantee"]).to_numpy()
    chosen = np.random.default_rng(0).choice(sizes.size, PILOT_POLICIES, p=sizes / sizes.sum())
    plans, judged, truth = {(name, part): [] for name in TIMED for part in PARTS}, [], []
    for number, (setting, policy) in enumerate(policies_of(book[chosen], BASIS)):
        size = size_of(policy)
        before = net_liability(setting, policy, PILOT_POINTS, number, size)
        for name in TIMED:
            shock = Shock(**SHOCKS[name])
            shocked = shock.setting(setting), shock.rows(setting.market, policy)
            after = net_liability(*shocked, PILOT_POINTS, number, size)
            plans[name, "totals"].append(plans_of(after))
            plans[name, "change"].append(plans_of(change(after, before)))
            if number < JUDGED_POLICIES and np.ptp(after.values):
                judged.append(plans[name, "totals"][-1])
                truth.append(in_net_liability(policy)[0] @ grid.by_grid(*shocked, np.ones(1)).legs[0] / size)
    print(f"  Monte Carlo on {len(truth)} shocked policies: {agreement(judged, truth, GRID_ERROR)}")
    return sizes[chosen] / sizes.sum(), plans


def monte_carlo_seconds(shares: np.ndarray, plans: list, goal: float) -> float:
    """To this standard error of a total, as a share of the book's size, on all cores.

    Policies are sampled as for the networks, with a chance in proportion to their size. The numbers of
    policies and of paths are the quickest. Only the paths are charged for, and not setting a policy up.
    """
    seconds, variances = tables(plans)
    estimates = np.array([one.estimate for one in plans])
    stands_for, quickest = 1 / (shares * shares.size), np.inf
    for policies in np.geomspace(10, 1 / shares.min(), 40):
        chance = np.minimum(policies * shares, 1)
        between = stands_for @ ((shares * (estimates - estimates.mean())) ** 2 * (1 - chance) / chance)
        if between < goal**2:
            costs = (stands_for * chance)[:, None] * seconds
            within = (stands_for * shares**2 / chance)[:, None] * variances
            quickest = min(quickest, least_seconds(costs, within, goal**2 - between))
    return quickest / cores()


def networks_times(book: pl.DataFrame, home: Path) -> dict:
    """By shock and part: the seconds, the standard error that is the goal, and the one that was reached."""
    found = {}
    for name in TIMED:
        basis = BASIS | {"shocks": {name: SHOCKS[name]}}
        with calls_of(Studies, "add") as chunks, calls_of(Revaluation, "_add_errors") as paths:
            run = again(book, basis, home, method="network", models=home / "widened", keys={"accuracy": GOAL})
        shock, found[name] = run.shocks[name], {}
        for part in PARTS:
            goal, error = GOAL * abs(shock[part]["net_liability"]), shock[f"{part}_se"]["net_liability"]
            seconds = seconds_of(chunks) + seconds_of(paths) * max((error / goal) ** 2 - 1, 0)
            found[name][part] = seconds, goal, min(error, goal)
    return found


def time_to_the_goal(book: pl.DataFrame, home: Path, anew: bool = True) -> None:
    """The networks' least sample often goes far beyond the goal, so its own error is timed too."""
    if anew:
        (home / "times.json").unlink(missing_ok=True)
    ours = kept(home / "times.json", lambda: networks_times(book, home))
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    size, (shares, plans) = np.maximum(book["fund"], book["guarantee"]).sum(), pilot(book)
    torch.set_num_threads(threads)
    for (name, part), own in plans.items():
        seconds, goal, reached = ours[name][part]
        to_goal, to_ours = (monte_carlo_seconds(shares, own, x / size) / seconds for x in (goal, reached))
        print(
            f"  {name}, {part}: {seconds:.2f} s to {GOAL * reached / goal:.4%}; Monte Carlo takes "
            f"{to_goal:,.3g} times that to {GOAL:.1%}, and {to_ours:,.3g} times to the same"
        )


def ratchets(rows: int, baseline: bool) -> None:
    book, home, shocked = ratchet_book(rows), RUNS / f"shocks-ratchets-{rows}", BASIS | {"shocks": SHOCKS}
    print(f"{rows:,} ratchets, the death and maturity costs under {len(SHOCKS)} shocks")
    if baseline:
        time_to_the_goal(book, home, anew=False)
        return
    exact = again(book, shocked, home, method="grid").shocks
    against_the_grid("trained for the shocks", trained(book, shocked, home / "widened")["shocks"], exact)
    trained(book, BASIS, home / "base")
    against_the_grid(
        "trained on the base alone", again(book, shocked, home, models=home / "base").shocks, exact
    )
    time_to_the_goal(book, home)


def large(rows: int, baseline: bool) -> None:
    book, home, shocked = draw_book(rows), RUNS / f"shocks-book-{rows}", BASIS | {"shocks": SHOCKS}
    print(f"{rows:,} policies under {len(SHOCKS)} shocks, with --models")
    if baseline:
        time_to_the_goal(book, home, anew=False)
        return
    for name, basis in (("base", BASIS), ("widened", shocked)):
        training, began = trained(book, basis, home / name)["training"], time.perf_counter()
        with calls_of(Studies, "add") as chunks:
            run = again(book, shocked, home, method="network", models=home / name)
        shocks, whole = seconds_of(chunks), time.perf_counter() - began
        outside = [x["rows_outside_networks"] for x in run.shocks.values()]
        print(f"  {name}: trained in {training:.0f} s; shocks {shocks:.0f} s, in a run of {whole:.0f} s")
        print(f"    rows outside the ranges, by shock: {outside}")
        notes = json.loads((run.folder / "metrics.json").read_text())["notes"]
        print(*(f"    {note}" for note in notes if "accuracy" in note))
    time_to_the_goal(book, home)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rows", type=int, nargs="?", default=190_000)
    parser.add_argument("ratchets", type=int, nargs="?", default=1000)
    parser.add_argument("--baseline", action="store_true")
    options = parser.parse_args()
    for measure, size in ((large, options.rows), (ratchets, options.ratchets)):
        if size:
            measure(size, options.baseline)
