"""Ten shocks by networks that are not trained again, beside the grid and plain simulation.

python benchmarks/shocks.py [ROWS [RATCHETS]]

ROWS is the size of the synthetic book, and RATCHETS that of a book of ratchets, which the grid judges. Either
may be 0. Run it on an idle machine. Each run that trains is made once, and kept.
"""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import polars as pl
import yaml
from runner import RUNS
from synthetic_book import EXAMPLES, KEYS, PRODUCTS, RULES, draw_book

import pinn
from closed_form.contracts.variable_annuity import LEGS
from closed_form.policies import stacked
from closed_form.pricing.annuity.shock import Shock
from pinn.jobs.value.networks import Networks
from pinn.simulation.annuity import by_simulation
from pinn.valuation.annuity_methods import NET_LIABILITY
from pinn.valuation.holdings import Figures, sampled, weighted
from pinn.valuation.revaluation import Revaluation
from pinn.valuation.studies import Studies

SHOCKS = yaml.safe_load((EXAMPLES / "basis.yaml").read_text())["shocks"]
SHOCKS["equity and rates down"] = SHOCKS["equity"] | SHOCKS["rates down"]
BASIS, RATCHET = {"keys": KEYS, "rules": RULES}, "death_maturity_ratchet"
GOAL, PILOT_POLICIES, PILOT_PATHS, FEWEST_PATHS = 1e-3, 600, 2048, 16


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


def simulated(holdings: list, shock: Shock, paths: int) -> tuple[list[Figures], float]:
    """With the seconds for a policy."""
    began, found = time.perf_counter(), []
    for one in holdings:
        setting = one.pricer.setting
        rows = shock.rows(setting.market, one.rows)
        values = by_simulation(shock.setting(setting), rows, 0 * one.count, one.numbers, paths, 0)
        found.append(Figures.of(values, rows))
    return found, (time.perf_counter() - began) / sum(one.count.size for one in holdings)


def plain_seconds(holdings: list, shock: Shock, goals: np.ndarray) -> np.ndarray:
    """To each pair of standard errors on the shocked net liability and its change, on antithetic paths.

    Policies are sampled as for the networks. A pilot gives the variances, and from those follow the numbers
    of policies and of paths that are quickest. Only the paths are charged for, and not setting a policy up.
    The change needs each path twice.
    """
    kept, sample = sampled(holdings, PILOT_POLICIES, (0,))
    rows = sum(one.count.size for one in holdings)
    (before, first), (after, second) = (simulated(kept, moved, PILOT_PATHS) for moved in (Shock(), shock))
    for_a_path = (min(first, second) - simulated(kept, shock, FEWEST_PATHS)[1]) / (PILOT_PATHS - FEWEST_PATHS)
    assert for_a_path > 0, "the machine is not idle"
    changes = [weighted([(1, one), (-1, other)]) for one, other in zip(after, before, strict=True)]

    whole = stacked([one.rows for one in holdings])
    sizes = np.maximum(whole.fund, whole.guarantee)  # Each row of these books is one policy.
    size, share = sizes.sum(), sizes[sample.chosen] / sizes.sum()
    policies, seconds = np.geomspace(10, 100 * rows, 400), []
    for passes, figures, goal in zip((1, 2), (after, changes), goals.T, strict=True):
        mean = np.concatenate([one.mean[:, NET_LIABILITY] for one in figures])
        noise = np.concatenate([one.error[:, NET_LIABILITY] for one in figures]) ** 2 * PILOT_PATHS
        chance = np.minimum(policies[:, None] * share, 1)
        centred = mean - share * (sample.stands_for @ mean)
        between = (centred**2 * (1 - chance) / chance) @ (1 / sample.chance)
        within, drawn = (noise / chance) @ (1 / sample.chance), chance @ (1 / sample.chance)
        paths = np.maximum(within / np.maximum(goal[:, None] ** 2 - between, 1e-30 * size**2), 2)
        seconds.append(passes * (drawn * paths * for_a_path).min(axis=1))
    return np.array(seconds).T


def time_to_the_goal(book: pl.DataFrame, home: Path, models: Path) -> None:
    """The networks' least sample often goes far beyond the goal, so its own error is timed too."""
    for name in ("equity", "rates down", "volatility", "lapses up"):
        basis = BASIS | {"shocks": {name: SHOCKS[name]}}
        with calls_of(Studies, "add") as chunks, calls_of(Revaluation, "_add_errors") as paths:
            run = again(book, basis, home, method="network", models=models, keys={"accuracy": GOAL})
        shock, parts = run.shocks[name], ("totals", "change")
        goals = GOAL * np.abs([shock[part]["net_liability"] for part in parts])
        errors = np.array([shock[f"{part}_se"]["net_liability"] for part in parts])
        ours = seconds_of(chunks) + seconds_of(paths) * np.maximum((errors / goals) ** 2 - 1, 0)
        holdings = [one for arguments, _ in chunks for one in arguments[2].holdings]
        reached = np.minimum(errors, goals)
        plain = plain_seconds(holdings, Shock(**SHOCKS[name]), np.array([goals, reached]))
        for part, own, (to_goal, to_ours), error in zip(parts, ours, plain.T, reached / goals, strict=True):
            print(
                f"  {name}, {part}: {own:.2f} s to {GOAL * error:.4%}; plain simulation takes "
                f"{to_goal / own:,.1f} times that to {GOAL:.1%}, and {to_ours / own:,.0f} times to the same"
            )


def ratchets(rows: int) -> None:
    book, home, shocked = ratchet_book(rows), RUNS / f"shocks-ratchets-{rows}", BASIS | {"shocks": SHOCKS}
    print(f"{rows:,} ratchets, the death and maturity costs under {len(SHOCKS)} shocks")
    exact = again(book, shocked, home, method="grid").shocks
    against_the_grid("trained for the shocks", trained(book, shocked, home / "widened")["shocks"], exact)
    trained(book, BASIS, home / "base")
    against_the_grid(
        "trained on the base alone", again(book, shocked, home, models=home / "base").shocks, exact
    )
    time_to_the_goal(book, home, home / "widened")


def large(rows: int) -> None:
    book, home, shocked = draw_book(rows), RUNS / f"shocks-book-{rows}", BASIS | {"shocks": SHOCKS}
    print(f"{rows:,} policies under {len(SHOCKS)} shocks, with --models")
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
    time_to_the_goal(book, home, home / "widened")


if __name__ == "__main__":
    sizes = [*map(int, sys.argv[1:]), *(190_000, 1000)[len(sys.argv) - 1 :]]
    for measure, size in zip((large, ratchets), sizes, strict=True):
        if size:
            measure(size)
