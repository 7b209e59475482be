"""One-year capital, beside a formula and beside nested simulation.

python benchmarks/capital.py [RATCHETS [SCENARIOS]]

Run it on an idle machine. The network is trained once, and kept.
"""

import sys
import time
from dataclasses import replace

import numpy as np
from runner import RUNS
from scipy.stats import norm
from shocks import BASIS, again, calls_of, ratchet_book, seconds_of, trained
from synthetic_book import KEYS

from pinn.valuation.annuity_methods import SIMULATED
from pinn.valuation.capital.losses import direct_losses
from pinn.valuation.capital.risk import Capital
from pinn.valuation.capital.tail import CHECKED, ranks_to_check

RATE, DRIFT, VOLATILITY, TERM = 0.03, 0.06, 0.2, 10
REAL_WORLD = {"market.stock_drift": DRIFT, "market.stock_volatility": VOLATILITY}
HULL_WHITE = {"market": "hull_white", "market.rate_volatility": 0.01}
INNER_PATHS = 512


def put(fund: float, years: float) -> float:
    strike, deviation = 100 * np.exp(-RATE * years), VOLATILITY * years**0.5
    high = np.log(fund / strike) / deviation + deviation / 2
    return strike * norm.cdf(deviation - high) - fund * norm.cdf(-high)


def one_guarantee(scenarios: int) -> None:
    fund = 100 * np.exp(DRIFT - VOLATILITY**2 / 2 + VOLATILITY * norm.ppf(0.005))
    exact = np.exp(-RATE) * put(fund, TERM - 1) - put(100, TERM)
    keys = {"curve.rate": RATE, "mortality": "none", "contract.maturity_guarantee": True} | REAL_WORLD
    book, errors = {"fund": [100], "guarantee": [100], "maturity": [TERM]}, []
    for seed in range(10):
        own = {"seed": seed, "capital.scenarios": scenarios}
        found = again(book, {"keys": keys}, RUNS / "capital", capital=True, keys=own).capital
        errors.append(found["value_at_risk"] / exact - 1)
    print(f"one maturity guarantee, over ten seeds: at worst {np.abs(errors).max():.3%} from the formula")


def ratchets(rows: int, scenarios: int) -> None:
    book, home = ratchet_book(rows), RUNS / f"capital-{rows}"
    basis = BASIS | {"keys": KEYS | HULL_WHITE | REAL_WORLD | {"capital.scenarios": scenarios}}
    training, began = trained(book, basis, home / "first", capital=True)["training"], time.perf_counter()
    with calls_of(Capital, "risk") as calls, calls_of(Capital, "_missed") as checks:
        found = again(book, basis, home, models=home / "first", capital=True).capital
    whole, measure = time.perf_counter() - began, found["value_at_risk"]
    print(f"{rows:,} ratchets under Hull-White, {scenarios:,} scenarios, after {training:.0f} s of training")
    print(f"  capital took {seconds_of(calls):.0f} s, in a run of {whole:.0f} s")
    errors = {source: f"{error / measure:.3%}" for source, error in found["value_at_risk_se_from"].items()}
    print(f"  value at risk {measure:,.0f}, with standard errors {errors}")
    print(f"  the check corrected it by {found['value_at_risk_correction'] / measure:+.3%}")

    # The scenarios at the quantile again, with every value simulated.
    holdings, checked = calls[0][0][0].holdings, checks[0][0][1][..., :CHECKED]
    nested = [replace(one, methods=np.full(one.count.size, SIMULATED)) for one in holdings]
    nested = [replace(one, asked=replace(one.asked, paths=CHECKED * INNER_PATHS)) for one in nested]
    for one in nested:
        _ = one.today
    began = time.perf_counter()
    losses = [direct_losses(one, checked, INNER_PATHS) for one in nested]
    for_a_path = (time.perf_counter() - began) / CHECKED / INNER_PATHS
    mean = sum(one.count @ own.mean for one, own in zip(nested, losses, strict=True))
    noise = np.sqrt(sum(one.count**2 @ own.error**2 for one, own in zip(nested, losses, strict=True)))
    levels = (ranks_to_check(scenarios)[:CHECKED] + 0.5) / scenarios
    ours = [next(x for x in found["checks"] if x["level"] == level) for level in levels]
    missed, error = mean - [x["checked"] for x in ours], np.array([x["checked_se"] for x in ours])
    print(
        f"  nested simulation of {CHECKED} scenarios differs by up to {np.abs(missed).max() / measure:.2%}, "
        f"or {np.abs(missed / np.hypot(noise, error)).max():.1f} standard errors"
    )
    for words, goal in (
        ("a checked scenario's", error.mean()),
        ("the quantile's", found["value_at_risk_se"]),
    ):
        paths = INNER_PATHS * (noise.mean() / goal) ** 2
        hours = paths * for_a_path * scenarios / 3600
        print(
            f"  with {words} standard error in each, it would take {paths:,.0f} paths and {hours:,.1f} hours"
        )


if __name__ == "__main__":
    size, number = [*map(int, sys.argv[1:]), *(1000, 10_000)[len(sys.argv) - 1 :]]
    one_guarantee(number)
    ratchets(size, number)
