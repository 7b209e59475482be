"""Optimal surrender under Hull-White: a network beside Longstaff-Schwartz, to the same lower bound.

OMP_NUM_THREADS=1 python benchmarks/longstaff_schwartz.py [CONTRACTS]

Run it on an idle machine. Both use one core, and both bounds lie four standard errors below their estimates.
The regression has exact steps from date to date, antithetic paths, expected deaths, and the static contract's
formula as its control and as a regressor. Its degree and its number of paths are picked on the very contracts
that judge it.
"""

import sys
import time
from itertools import combinations_with_replacement, product
from types import SimpleNamespace

import numpy as np
import torch
from annuity_networks import RUNS, UNSEEN
from runner import trained
from scipy.special import ndtr

from closed_form.contracts.variable_annuity import IN_PRICE
from closed_form.pricing.annuity.formula import by_formula
from closed_form.quadrature import gauss_legendre
from pinn.reports.variable_annuity import judge
from pinn.training.model_file import load_model
from pinn.valuation.annuity_methods import CHECK_PATHS, SAFETY
from pinn.valuation.annuity_network import network_errors, network_legs

NAME = "optimal_surrender_hull_white"
DEGREES, FITTING_PATHS, JUDGING_PATHS, DEATH_NODES = (1, 2, 3), (8_000, 32_000, 128_000), 200_000, 10


class Contract:
    """A fund of stock and cash, with guarantees at death and maturity and yearly dates."""

    def __init__(self, setting, row):
        self.market, self.hazard_to, self.row = setting.market, setting.mortality.cumulative_hazard, row
        self.dates = row.maturity - np.arange(np.ceil(row.maturity - 1e-9))[:0:-1]
        self.gap = row.short_rate - self.market.curve.forward(0.0)
        self.static_today = self.static(0.0, row.fund, self.gap)

    def alive(self, start, end):
        return np.exp(self.hazard_to(self.row.age + start) - self.hazard_to(self.row.age + end))

    def _integrals(self, years):
        """A bond's duration, and the integrals of it and of its square."""
        speed = self.market.rate_speed
        duration = -np.expm1(-speed * years) / speed
        return duration, (years - duration) / speed, (years - duration - speed * duration**2 / 2) / speed**2

    def outlook(self, start, gap, years):
        """A bond's price, and the variance of the log fund."""
        market, (duration, first, second) = self.market, self._integrals(years)
        noise, volatility = market.rate_volatility, self.row.volatility
        convexity = second - self._integrals(start + years)[2] + self._integrals(start)[2]
        forward = market.curve.discount(start + years) / market.curve.discount(start)
        cross = 2 * market.stock_rate_correlation * volatility * noise * first
        variance = volatility**2 * years + cross + noise**2 * second
        return forward * np.exp(noise**2 * convexity / 2) * np.exp(-duration * gap), variance

    def static(self, start, fund, gap):
        """The price if the holder never leaves."""
        row, (places, weights), term = self.row, gauss_legendre(DEATH_NODES), self.row.maturity - start
        ends = start + term * places**2
        deaths = (
            (self.alive(start, ends) - self.alive(start, ends + 1e-6)) * 1e6 * 2 * term * places * weights
        )
        price = 0.0
        for end, exits in zip([*ends, row.maturity], [*deaths, self.alive(start, row.maturity)], strict=True):
            bond, variance = self.outlook(start, gap, end - start)
            strike, left = (
                bond * row.guarantee * np.exp(row.roll_up * end),
                fund * np.exp(row.fee * (start - end)),
            )
            above = np.log(left / strike) / variance**0.5 + variance**0.5 / 2
            price = price + exits * (left * ndtr(above) + strike * ndtr(variance**0.5 - above))
        return price

    def paths(self, size, seed):
        """On each date: the weight, what leaving gains over the static price, and the regressors."""
        market, row, random = self.market, self.row, np.random.default_rng(seed)
        speed, noise = market.rate_speed, market.rate_volatility
        start, fund, gap, weight = 0.0, row.fund, self.gap, 1.0
        for end in self.dates:
            years, shocks = end - start, random.standard_normal((2, size // 2))
            (bond, variance), duration = self.outlook(start, gap, years), self._integrals(years)[0]
            of_fund, of_rate = np.hstack([shocks, -shocks])
            covariance = market.stock_rate_correlation * row.volatility * noise * duration
            shared = (covariance + (noise * duration) ** 2 / 2) / variance**0.5
            own = (noise**2 * -np.expm1(-2 * speed * years) / (2 * speed) - shared**2) ** 0.5
            fund = fund / bond * np.exp(variance**0.5 * of_fund - variance / 2 - row.fee * years)
            gap = (
                np.exp(-speed * years) * gap - (noise * duration) ** 2 / 2 + shared * of_fund + own * of_rate
            )
            start, weight = end, weight * bond * self.alive(start, end)
            gain = (1 - row.surrender_charge) * fund - self.static(end, fund, gap)
            guarantee = row.guarantee * np.exp(row.roll_up * end)
            yield weight, gain, fund, np.array([20 * gain / fund, guarantee / (fund + guarantee), 20 * gap])


def monomials(regressors, degree):
    terms = {(): np.ones(regressors.shape[1])}
    for order in range(1, degree + 1):
        for index in combinations_with_replacement(range(len(regressors)), order):
            terms[index] = terms[index[:-1]] * regressors[index[-1]]
    return np.array(list(terms.values())).T


def fitted(contract, size, degree):
    """For each date, the weights that give the worth of waiting per unit of fund, where leaving gains."""
    rules, later = [], np.zeros(size)
    for weight, gain, fund, regressors in reversed(list(contract.paths(size, 0))):
        gains = np.flatnonzero(gain > 0)
        design = monomials(regressors[:, gains], degree)
        normal = design.T @ design + 1e-8 * np.eye(design.shape[1])
        rules.append(np.linalg.solve(normal, design.T @ (later / weight / fund)[gains]))
        leaves = gains[(gain / fund)[gains] > design @ rules[-1]]
        later[leaves] = (weight * gain)[leaves]
    return rules[::-1]


def followed(paths, size, rules, degree):
    """The mean gain over the static price, and its deviation for one path."""
    gained = np.zeros(size)
    for (weight, gain, fund, regressors), rule in zip(paths, rules, strict=True):
        gains = np.flatnonzero((gain > 0) & (gained == 0))
        leaves = gains[(gain / fund)[gains] > monomials(regressors[:, gains], degree) @ rule]
        gained[leaves] = (weight * gain)[leaves]
    return gained.mean(), gained.reshape(2, -1).mean(0).std() * 2**0.5


def timed(function, *arguments):
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began


def trials(contract):
    """For each tuning: the estimate, its deviation, the seconds to fit, and those for one more path."""
    row = contract.row
    paths, drawing = timed(list, contract.paths(JUDGING_PATHS, 1))
    for degree, size in product(DEGREES, FITTING_PATHS):
        rules, fitting = timed(fitted, contract, size, degree)
        (gain, deviation), following = timed(followed, paths, JUDGING_PATHS, rules, degree)
        shares = np.array([contract.static_today + gain, deviation]) / max(row.fund, row.guarantee)
        yield *shares, fitting, (drawing + following) / JUDGING_PATHS


def main(contracts):
    run = trained(NAME, RUNS[NAME])
    problem = load_model(run["folder"])[0]
    rows, plans = judge.draw_rows(problem, contracts, UNSEEN)
    errors, checking = timed(network_errors, problem, rows, plans, np.arange(contracts), CHECK_PATHS, 1)
    low, high = (
        rows.fund + network_legs(problem, rows, plans) @ IN_PRICE + errors.bracket(SAFETY)
    ) / np.maximum(rows.fund, rows.guarantee)
    times = [run["wall"] + number * checking / contracts for number in (1, 1000)]
    print(f"network: mean bracket {low.mean():.6f} to {high.mean():.6f}")
    print(f"  {times[0]:.0f} s for one contract and {times[1]:.0f} s for 1,000, training included")

    each = [SimpleNamespace(**{name: x[n] for name, x in vars(rows).items()}) for n in range(contracts)]
    regressed = [Contract(problem.plans[0], row) for row in each]
    static = rows.fund + by_formula(problem.plans[0], rows, np.ones(contracts)).legs @ IN_PRICE
    missed = np.abs(static - [contract.static_today for contract in regressed]).max()
    print(f"the regression's static prices are within {missed:.0e} of the formula's")
    found = np.array([list(trials(contract)) for contract in regressed])
    for (degree, size), own in zip(product(DEGREES, FITTING_PATHS), found.swapaxes(0, 1), strict=True):
        estimate, deviation, fitting, per_path = own.T
        room = estimate.mean() - low.mean()
        noise = np.sqrt(np.sum(deviation**2) / JUDGING_PATHS) / contracts
        line = f"degree {degree}, fitted on {size:,} paths: {room:+.1e} ± {noise:.0e} above price_low; "
        if room <= 0:
            print(line + "no number of paths reaches it")
            continue
        # Each contract gets the number of paths that makes the whole cheapest.
        seconds = (
            fitting.mean() + np.mean(deviation ** (2 / 3) * per_path ** (1 / 3)) ** 3 * (SAFETY / room) ** 2
        )
        print(line + f"{seconds:.2f} s for one contract and {1000 * seconds:,.0f} s for 1,000")


if __name__ == "__main__":
    torch.set_num_threads(1)
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
