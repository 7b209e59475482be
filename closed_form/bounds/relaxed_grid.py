"""The relaxed problem at a constant rate, laid out on a lattice.

The fund and the real-world density are both functions of time and the stock's Brownian motion, so one
dimension serves any stock drift.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from closed_form.bounds.lattice import Lattice
from closed_form.bounds.payments import Payments
from closed_form.bounds.relaxed_problem import RelaxedProblem
from closed_form.markets import ConstantRate
from closed_form.pricing import price
from closed_form.record import Array


@dataclass(frozen=True)
class Grid:
    times: Array  # (steps + 1,) the ends of the steps
    brownian: Array  # (nodes,)
    fund: tuple[Array, Array]  # (steps,) and (nodes,): the fund is their outer product
    table: Array  # (steps,) the table's own chance of dying in each step
    lattice: Lattice


def _loadings(problem: RelaxedProblem) -> tuple[float, float]:
    """The volatilities of the fund and of the density."""
    market = problem.setting.market
    assert isinstance(market, ConstantRate)
    fund = problem.setting.contract.stock_share * market.stock_volatility
    return fund, float(problem.price_of_risk(market.rate))


def brownian_nodes(problem: RelaxedProblem, steps: int) -> Array:
    """They cover the paths that matter under the pricing, the real-world and the fund's own measure."""
    horizon, drifts = problem.horizon, np.array([0.0, *_loadings(problem)])
    spacing = np.sqrt(2 * np.diff(problem.periods.edges).max() / steps)
    # The rarer deaths are, the further out in the tails they can all be placed.
    reach = np.clip(-ndtri(1e-5 * problem.targets.sum()), 5.5, 9) * np.sqrt(horizon)
    low, high = drifts.min() * horizon - reach, drifts.max() * horizon + reach
    return spacing * np.arange(np.floor(low / spacing), np.ceil(high / spacing) + 1)


def build_grid(problem: RelaxedProblem, steps: int) -> Grid:
    """With `steps` time steps in each period, and an error that falls as 1 / `steps`."""
    setting, contract, curve = problem.setting, problem.setting.contract, problem.setting.market.curve
    times, brownian = problem.periods.times(steps), brownian_nodes(problem, steps)
    middles, spacing = (times[:-1] + times[1:]) / 2, brownian[1] - brownian[0]
    move = np.diff(middles, prepend=0.0) / (2 * spacing**2)

    def martingale(volatility: float) -> tuple[Array, Array]:
        """exp(volatility x W) over its mean on the lattice, as factors by row and by node."""
        growth = np.log1p(2 * move * (np.cosh(volatility * spacing) - 1))
        return np.exp(-np.cumsum(growth)), np.exp(volatility * brownian)

    volatility, price_of_risk = _loadings(problem)
    discount, (by_row, by_node) = curve.discount(middles), martingale(volatility)
    by_row = by_row * contract.fund * np.exp(-contract.fee * middles) / discount
    payments = Payments(setting, middles[:, None], np.outer(by_row, by_node))

    horizon, last_discount = problem.horizon, curve.discount(problem.horizon)
    last_fund = (
        by_row[-1] * by_node * np.exp(-contract.fee * (horizon - middles[-1])) * discount[-1] / last_discount
    )
    if horizon < contract.maturity:
        rest = np.exp(-contract.lapse_rate * horizon) * price(setting, time=horizon, fund=last_fund)
    else:
        # Blurring the benefit makes the error the same wherever its kink falls between nodes.
        rest = Payments(setting, horizon, last_fund, (volatility * spacing) ** 2 / 3).maturity_benefit()

    fewest, table, most = (-np.expm1(-hazard) for hazard in problem.step_hazards(times))
    lattice = Lattice(
        origin=int(np.abs(brownian).argmin()),
        move=move,
        death_benefit=payments.death_benefit() * discount[:, None],
        half_income=payments.income() * (discount * np.diff(times) / 2)[:, None],
        maturity_value=last_discount * rest,
        density=np.outer(*martingale(price_of_risk)),
        fewest=fewest,
        most=most,
        constraint=np.repeat(problem.constraint, steps),
    )
    return Grid(times, brownian, (by_row, by_node), table, lattice)
