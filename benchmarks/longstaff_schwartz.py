"""Optimal surrender under Hull-White: a network beside Longstaff-Schwartz, to the same lower bound.

OMP_NUM_THREADS=1 python benchmarks/longstaff_schwartz.py [CONTRACTS]

Run it on an idle machine. Both are charged processor time, and both bounds lie four standard errors below
their estimates.

The regression has exact steps from date to date, Sobol points, expected deaths, and the static contract's
formula as a control and as a regressor. Two martingales at the time of leaving are further controls. Its
degree and its number of paths are picked on the very contracts that judge it. The network is trained once.
"""

import sys
from itertools import combinations_with_replacement, product
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import torch
from annuity_networks import RUNS, UNSEEN
from quasi_monte_carlo import Paths, brownian_increments, least_seconds, plans_of, tables, timed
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
DEGREES, FITTING_PATHS, JUDGING_POINTS, DEATH_NODES = (1, 2, 3), (2**9, 2**11, 2**13, 2**15), 2**12, 10


class Date(NamedTuple):
    """`weight` discounts for interest and deaths. `gain` is that of leaving, over the static price."""

    time: float
    weight: np.ndarray
    gain: np.ndarray
    fund: np.ndarray
    gap: np.ndarray
    regressors: np.ndarray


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
            price = price + exits * self.benefit(start, fund, gap, end)
        return price

    def benefit(self, start, fund, gap, end):
        """The price of max(fund, guarantee) at `end`."""
        row, (bond, variance) = self.row, self.outlook(start, gap, end - start)
        strike, left = (
            bond * row.guarantee * np.exp(row.roll_up * end),
            fund * np.exp(row.fee * (start - end)),
        )
        above = np.log(left / strike) / variance**0.5 + variance**0.5 / 2
        return left * ndtr(above) + strike * ndtr(variance**0.5 - above)

    def shocks(self, points, seed, **options):
        """Standard normals, [dates, 2, paths]."""
        years = np.diff(self.dates, prepend=0)
        return brownian_increments(years, 2, points, seed, **options) / years[:, None, None] ** 0.5

    def paths(self, shocks):
        """What each date shows."""
        market, row = self.market, self.row
        speed, noise = market.rate_speed, market.rate_volatility
        start, fund, gap, weight = 0.0, row.fund, self.gap, 1.0
        for end, (of_fund, of_rate) in zip(self.dates, shocks, strict=True):
            years = end - start
            (bond, variance), duration = self.outlook(start, gap, years), self._integrals(years)[0]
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
            regressors = np.array([20 * gain / fund, guarantee / (fund + guarantee), 20 * gap])
            yield Date(end, weight, gain, fund, gap, regressors)

    def martingales(self, date, chosen):
        """The discounted fund before fees, and the discounted benefit at maturity, each less its mean."""
        row, fund = self.row, date.fund[chosen]
        discount = np.broadcast_to(date.weight, date.fund.shape)[chosen] / self.alive(0.0, date.time)
        benefit = self.benefit(date.time, fund, date.gap[chosen], row.maturity)
        today = self.benefit(0.0, row.fund, self.gap, row.maturity)
        return discount * fund * np.exp(row.fee * date.time) - row.fund, discount * benefit - today


def monomials(regressors, degree):
    terms = {(): np.ones(regressors.shape[1])}
    for order in range(1, degree + 1):
        for index in combinations_with_replacement(range(len(regressors)), order):
            terms[index] = terms[index[:-1]] * regressors[index[-1]]
    return np.array(list(terms.values())).T


def fitted(dates, degree):
    """For each date, the weights that give the worth of waiting per unit of fund, where leaving gains."""
    rules, later = [], np.zeros_like(dates[0].fund)
    for _, weight, gain, fund, _, regressors in reversed(dates):
        gains = np.flatnonzero(gain > 0)
        design = monomials(regressors[:, gains], degree)
        normal = design.T @ design + 1e-8 * np.eye(design.shape[1])
        rules.append(np.linalg.solve(normal, design.T @ (later / weight / fund)[gains]))
        leaves = gains[(gain / fund)[gains] > design @ rules[-1]]
        later[leaves] = (weight * gain)[leaves]
    return rules[::-1]


def followed(dates, rules, degree):
    """Each path's gain over the static price, and the number of the date on which it leaves, or the last."""
    gained, stops = np.zeros_like(dates[0].fund), np.full(dates[0].fund.size, len(dates) - 1)
    for number, ((_, weight, gain, fund, _, regressors), rule) in enumerate(zip(dates, rules, strict=True)):
        gains = np.flatnonzero((gain > 0) & (gained == 0))
        leaves = gains[(gain / fund)[gains] > monomials(regressors[:, gains], degree) @ rule]
        gained[leaves], stops[leaves] = (weight * gain)[leaves], number
    return gained, stops


def controls_at(contract, dates, stops):
    controls = np.empty((2, stops.size))
    for number, date in enumerate(dates):
        controls[:, stops == number] = contract.martingales(date, stops == number)
    return controls


def trials(contract, seed):
    """By number of fitting paths and degree: the seconds to fit, and the plans to judge that fit."""
    unit = max(contract.row.fund, contract.row.guarantee)
    dates, drawing = timed(list, contract.paths(contract.shocks(JUDGING_POINTS, (seed, 1))))
    for size in FITTING_PATHS:
        own, drawing_own = timed(list, contract.paths(contract.shocks(size // 2, (seed, 0), scrambles=1)))
        for degree in DEGREES:
            rules, fitting = timed(fitted, own, degree)
            (gained, stops), following = timed(followed, dates, rules, degree)
            controls, more = timed(controls_at, contract, dates, stops)
            paths = Paths((contract.static_today + gained) / unit, controls / unit, drawing + following, more)
            yield drawing_own + fitting, plans_of(paths)


def main(contracts):
    run = trained(NAME, RUNS[NAME])
    problem = load_model(run["folder"])[0]
    rows, plans = judge.draw_rows(problem, contracts, UNSEEN)
    errors, checking = timed(network_errors, problem, rows, plans, np.arange(contracts), CHECK_PATHS, 1)
    low, high = (
        rows.fund + network_legs(problem, rows, plans) @ IN_PRICE + errors.bracket(SAFETY)
    ) / np.maximum(rows.fund, rows.guarantee)
    training = run["cpu"]
    times = [training + number * checking / contracts for number in (1, 1000)]
    print(f"network: mean bracket {low.mean():.6f} to {high.mean():.6f}")
    print(f"  {times[0]:.0f} s for one contract and {times[1]:.0f} s for 1,000, training included")

    each = [SimpleNamespace(**{name: x[n] for name, x in vars(rows).items()}) for n in range(contracts)]
    regressed = [Contract(problem.plans[0], row) for row in each]
    static = rows.fund + by_formula(problem.plans[0], rows, np.ones(contracts)).legs @ IN_PRICE
    missed = np.abs(static - [contract.static_today for contract in regressed]).max()
    print(f"the regression's static prices are within {missed:.0e} of the formula's")
    # A contract with no date left has only its static price.
    found = [list(trials(one, seed)) for seed, one in enumerate(regressed) if one.dates.size]
    without_dates = (static / np.maximum(rows.fund, rows.guarantee))[
        [not one.dates.size for one in regressed]
    ]
    quickest = np.inf
    for (size, degree), own in zip(product(FITTING_PATHS, DEGREES), zip(*found, strict=True), strict=True):
        fitting, plans = zip(*own, strict=True)
        room = (sum(one.estimate for one in plans) + without_dates.sum()) / contracts - low.mean()
        noise = np.linalg.norm([one.standard_error for one in plans]) / contracts
        line = f"degree {degree}, fitted on {size:,} paths: {room:+.1e} ± {noise:.0e} above price_low; "
        if room <= 0:
            print(line + "no number of paths reaches it")
            continue
        costs, variances = tables(plans)
        judging = least_seconds(costs, SAFETY * np.sqrt(variances), contracts * room)
        seconds, rate = (sum(fitting) + judging) / contracts, np.median([one.rate for one in plans])
        print(f"{line}{seconds:.3f} s a contract, with an error that falls as paths^-{rate:.2f}")
        quickest = min(quickest, seconds)
    saved = quickest - checking / contracts
    print(f"regression at best: {quickest:.3f} s for one contract and {1000 * quickest:,.0f} s for 1,000")
    print(f"break-even: {training / saved:,.0f} contracts" if saved > 0 else "break-even: never")


if __name__ == "__main__":
    torch.set_num_threads(1)
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
