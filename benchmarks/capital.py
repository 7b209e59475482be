"""One-year capital, beside a formula and beside nested simulation.

python benchmarks/capital.py [RATCHETS [SCENARIOS]]

Run it on an idle machine. The network is trained once, and kept. Nested simulation is timed with Sobol
points and controls on its inner paths, and is judged by the networks.
"""

import sys
import time
from dataclasses import replace

import numpy as np
import torch
from annuity_monte_carlo import net_liability, size_of
from quasi_monte_carlo import agreement, least_seconds, plans_of, tables
from runner import RUNS
from scipy.stats import norm
from shocks import BASIS, again, calls_of, ratchet_book, seconds_of, trained
from synthetic_book import KEYS

from closed_form.cores import cores
from pinn.simulation.real_world import outlasts
from pinn.valuation.annuity_methods import NET_LIABILITY, SIMULATED
from pinn.valuation.capital.choices import carried
from pinn.valuation.capital.horizon import in_states, revalued
from pinn.valuation.capital.losses import direct_losses
from pinn.valuation.capital.risk import Capital
from pinn.valuation.capital.tail import CHECKED, ranks_to_check

RATE, DRIFT, VOLATILITY, TERM = 0.03, 0.06, 0.2, 10
REAL_WORLD = {"market.stock_drift": DRIFT, "market.stock_volatility": VOLATILITY}
HULL_WHITE = {"market": "hull_white", "market.rate_volatility": 0.01}
INNER_PATHS, PILOT_POLICIES, PILOT_POINTS = 512, 60, 1024
NETWORK_ERROR = 1e-4  # as a share of a policy's size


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
    losses = [direct_losses(one, checked, INNER_PATHS) for one in nested]
    mean = sum(one.count @ own.mean for one, own in zip(nested, losses, strict=True))
    noise = np.sqrt(sum(one.count**2 @ own.error**2 for one, own in zip(nested, losses, strict=True)))
    levels = (ranks_to_check(scenarios)[:CHECKED] + 0.5) / scenarios
    ours = [next(x for x in found["checks"] if x["level"] == level) for level in levels]
    missed, error = mean - [x["checked"] for x in ours], np.array([x["checked_se"] for x in ours])
    print(
        f"  nested simulation of {CHECKED} scenarios differs by up to {np.abs(missed).max() / measure:.2%}, "
        f"or {np.abs(missed / np.hypot(noise, error)).max():.1f} standard errors"
    )
    goals = {"a checked scenario's": error.mean(), "the quantile's": found["value_at_risk_se"]}
    seconds, variances = inner_plans(holdings, checked[..., :1])
    for words, goal in goals.items():
        hours = least_seconds(seconds, variances, goal**2) * scenarios / 3600 / cores()
        print(f"  with {words} standard error in each, it would take {hours:,.3g} hours on all cores")


def inner_plans(holdings: list, scenario: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The seconds and variances of the book's value at the horizon in one scenario, from some policies.

    The year that leads there, and today's value, are not charged for.
    """
    torch.set_num_threads(1)
    plans, amounts, truth = [], [], []
    rows = sum(int(outlasts(one.rows).sum()) for one in holdings)
    for holding in holdings:
        some = holding.take(np.flatnonzero(outlasts(holding.rows))[:: max(rows // PILOT_POLICIES, 1)])
        end = carried(some, scenario)
        later = in_states(some, end._asdict())
        values = revalued(later, INNER_PATHS).mean[:, NET_LIABILITY]
        for row, weight in enumerate(end.weight.ravel() * some.count):
            size = size_of(policy := later.rows.take([row]))
            plans.append(
                plans_of(net_liability(later.pricer.setting, policy, PILOT_POINTS, len(plans), size))
            )
            amounts.append(weight * size)
            truth.append(values[row] / size)
    print(f"  Sobol paths at the horizon, on {len(plans)} policies: {agreement(plans, truth, NETWORK_ERROR)}")
    (seconds, variances), stands_for = tables(plans), rows / len(plans)
    return stands_for * seconds, stands_for * np.square(amounts)[:, None] * variances


if __name__ == "__main__":
    size, number = [*map(int, sys.argv[1:]), *(1000, 10_000)[len(sys.argv) - 1 :]]
    one_guarantee(number)
    ratchets(size, number)
