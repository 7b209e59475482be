"""What a trained network gives its user: speed, error bars, greeks, and when it pays against Monte Carlo.

python benchmarks/pricing.py [speed] [error_bars] [heston] [break_even] [warm_start]
"""

import json
import sys
from pathlib import Path

import numpy as np
import torch
from accuracy import CASES
from gmab_monte_carlo import CONTRACTS, FINEST, STEPS, trials
from quasi_monte_carlo import agreement, least_seconds, tables, timed
from runner import trained

import pinn
from pinn.reports.feynman_kac import judge

PURPOSE = 3  # rows that are neither the validation's nor the report's
SIMULATED_ROWS, JUDGE_PATHS = 40, 1024
FORMULA_ERROR = 1e-9  # as a share of the guarantee


def model_of(name):
    return pinn.load(trained(name, CASES[name])["folder"])


def speed():
    model = model_of("gmab")
    rows = judge.draw_rows(model.problem, "wide", 500_000, PURPOSE)
    names = [*model.problem.domain.terms, "guarantee", "time", "short_rate", "mortality_rate"]
    frame = {name: getattr(rows, name) for name in names}
    for method in ("network", "exact"):
        seconds = min(timed(model.price, frame, method)[1] for _ in range(3))
        print(f"500,000 prices from memory, {method}: {seconds:.2f} CPU s")


def error_bars():
    good = model_of("gmab")
    rows = vars(judge.draw_rows(good.problem, "wide", 500, PURPOSE))
    exact = good.price_columns(rows, method="exact", greeks=True)
    plain = good.price_columns(rows, method="monte-carlo", paths=512)
    barely = pinn.load(trained("barely_trained", ["trainer.max_steps=20"])["folder"])
    for name, model in (("trained", good), ("after 20 steps", barely)):
        found, seconds = timed(model.price_columns, rows, check=True)
        distance = np.abs(found["price"] + found["error"] - exact["price"]) / found["error_se"]
        gain = np.median((plain["price_se"] / found["error_se"]) ** 2)
        print(
            f"Error bars, {name}: {np.mean(distance < 2):.1%} of 500 rows within 2 standard errors, "
            f"{np.mean(distance < 4):.1%} within 4; median variance {gain:.1e} times below Monte Carlo's; "
            f"{seconds / 500:.2f} CPU s a row"
        )
    rows = judge.draw_rows(good.problem, "wide", 20_000, PURPOSE)
    rows = vars(rows.take(rows.maturity - rows.time > 0.25))
    found, exact = (
        good.price_columns(rows, method=method, greeks=True)["delta"] for method in ("network", "exact")
    )
    print(f"Delta, terms above 3 months: mean absolute error {np.mean(np.abs(found - exact)):.1e}")


def heston():
    cases = json.loads((Path(__file__).parents[1] / "tests/reference/heston_hull_white.json").read_text())[
        "cases"
    ]
    rows = {name: np.array([case[name] for case in cases]) for name in cases[0]}
    expected = rows.pop("price")
    for method in ("network", "exact"):
        errors = np.abs(model_of("heston").price_columns(rows, method=method)["price"] / expected - 1)
        print(f"Heston against QuantLib, {method}: mean {errors.mean():.1e}, worst {errors.max():.1e}")


def true_prices(model, rows):
    """By formula, or else by the network with its error bars; and their standard errors."""
    if not model.problem.policy.why_no_formula:
        return model.price_columns(vars(rows), method="exact")["price"], FORMULA_ERROR * rows.guarantee
    checked = model.price_columns(vars(rows), check=True, paths=JUDGE_PATHS)
    return checked["price"] + checked["error"], checked["error_se"]


def monte_carlo_seconds(found, error):
    """For one contract at this mean error, and the steps that it takes.

    Those are the quickest whose mean bias is within the error. The noise may then use all of it again.
    """
    seconds = {}
    for steps in STEPS:
        if np.mean([one[steps].bias for one in found]) <= error or steps == STEPS[-1]:
            costs, variances = tables([one[steps].plans for one in found])
            mean_errors = np.sqrt(variances * 2 / np.pi)  # The mean absolute value of a normal error.
            seconds[steps] = least_seconds(costs, mean_errors, error * len(found)) / len(found)
    steps = min(seconds, key=seconds.get)
    return seconds[steps], steps


def break_even():
    """In processor seconds, so that a second core is no advantage to the training."""
    for name, contract in CONTRACTS.items():
        run, model = trained(name, CASES[name]), model_of(name)
        rows = judge.draw_rows(model.problem, "today", SIMULATED_ROWS, PURPOSE)
        many = {column: np.tile(values, 60_000 // SIMULATED_ROWS) for column, values in vars(rows).items()}
        network = min(timed(model.price_columns, many)[1] for _ in range(3)) / 60_000
        print(f"{name}: training {run['cpu']:.0f} CPU s, then {network:.2g} CPU s a contract")

        truth, noise = true_prices(model, rows)
        found = [
            trials(contract(model.problem.policy, rows.take([row])), unit, seed=row)
            for row, unit in enumerate(truth / rows.guarantee)
        ]
        finest = [one[FINEST].plans for one in found]
        print(f"  Monte Carlo on {SIMULATED_ROWS} rows: {agreement(finest, 1.0, noise / truth)}")
        biases = {steps: np.mean([one[steps].bias for one in found]) for steps in STEPS}
        print("  its mean bias, by steps:", ", ".join(f"{steps}: {x:.1e}" for steps, x in biases.items()))
        for error in (run["test_sets"]["today"]["mean"], 1e-4, 1e-3):
            each, steps = monte_carlo_seconds(found, error)
            contracts = f"{run['cpu'] / (each - network):,.0f} contracts" if each > network else "never"
            print(
                f"  to a mean error of {error:.1e} it takes {steps} steps and {each:.2g} CPU s a contract; "
                f"break-even: {contracts}"
            )


def warm_start():
    """The curve rises by 0.5% and the stock's volatility from 20% to 22%."""
    moved = [
        "experiment=book",
        "curve.level=-0.0055",
        "market.stock_volatility=0.22",
        "trainer.compile=false",
    ]
    start = [f"warm_start={trained('book', CASES['book'])['folder']}", "optimizer.learning_rate=1e-3"]
    for name, steps, more in [("cold", 1600, []), ("warm", 100, start), ("warm", 400, start)]:
        run = trained(f"{name}_{steps}", [*moved, f"trainer.max_steps={steps}", *more])
        seconds, error = run["training"]["cpu_seconds"], run["test_sets"]["wide"]["mean"]
        print(f"{name} start, {steps} steps: {seconds:.0f} CPU s, mean error {error:.1e}")


if __name__ == "__main__":
    torch.set_num_threads(1)
    parts = {part.__name__: part for part in (speed, error_bars, heston, break_even, warm_start)}
    for part in sys.argv[1:] or parts:
        parts[part]()
