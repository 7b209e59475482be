"""Value policies at the horizon, in the states that the scenarios have left them in.

A policy's value there is a smooth function of a few states. So for all the scenarios it is found at some
nodes, by the policy's own method, and interpolated.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from closed_form.policies import Policies
from closed_form.pricing.annuity.rows import USED_UP
from closed_form.pricing.gaussian import expected_rate
from closed_form.record import Array
from pinn.problems.variable_annuity.cells import coordinates_of
from pinn.simulation.real_world import HORIZON, YearEnd
from pinn.valuation.annuity_methods import NET_LIABILITY, NETWORK
from pinn.valuation.holdings import Figures, Flags, Holding
from pinn.valuation.reuse import ranges_of

NODES = {"fund": 20, "guarantee": 5, "rate_gap": 5, "variance": 4}
# Per unit. Nodes are even in the logarithm of the fund plus this, since a fund may be empty.
SMALL_FUND = 0.05
#: A network is trained along its policies' paths, so its ranges a year on are wider by this many deviations.
DEVIATIONS = 5.0


def in_states(holding: Holding, states: Mapping[str, Array]) -> Holding:
    """A copy of each row at the horizon for each of its `states`, which are [rows, copies]."""
    copies = holding.take(np.repeat(np.arange(holding.count.size), states["fund"].shape[1]))
    moved = {name: state.ravel() for name, state in states.items() if hasattr(copies.rows, name)}
    moved["time"] = np.full(copies.count.size, HORIZON)
    moved["short_rate"] = expected_rate(holding.pricer.setting.market, HORIZON) + states["rate_gap"].ravel()
    rows = Policies(**vars(copies.rows) | moved)
    rows.guarantee = np.maximum(rows.guarantee, USED_UP * np.maximum(rows.fund, rows.withdrawal))
    return replace(copies, rows=rows)


def beyond_ranges(later: Holding) -> Flags:
    """The rows at the horizon whose states lie outside those that their networks have met."""
    market, outside = later.pricer.setting.market, np.zeros(later.count.size, dtype=bool)
    for method in np.unique(later.methods[later.methods >= NETWORK]):
        problem, rows, _ = later.pricer.networks[method - NETWORK].of(
            later.rows.take(later.methods == method)
        )
        cells, found = ranges_of(problem), coordinates_of(later.pricer.setting, rows)
        low = {name: min(cell.spans[name][0] for cell in cells) for name in found}
        high = {name: max(cell.spans[name][-1] for cell in cells) for name in found}

        spread = np.exp(DEVIATIONS * rows.volatility + np.abs(rows.roll_up) + rows.fee + rows.bond_share / 2)
        spread *= np.exp(np.abs(expected_rate(market, 0.0)) + 0.05)
        # A withdrawal may empty the fund, and takes up to its own amount from the guarantee.
        withdraws = (rows.withdrawal > 0) | (rows.lifetime_withdrawal > 0)
        inside = found["fund"] >= np.where(withdraws, 0.0, min(low["fund"], 1.0) / spread)
        inside &= rows.fund / (rows.guarantee + rows.withdrawal) <= high["fund"] * spread
        of_rate = DEVIATIONS * getattr(market, "rate_volatility", 0.0)
        inside &= (found["rate_gap"] >= low["rate_gap"] - of_rate) & (
            found["rate_gap"] <= high["rate_gap"] + of_rate
        )
        of_variance = DEVIATIONS * getattr(market, "variance_volatility", 0.0) * high["variance"] ** 0.5
        outside[later.methods == method] = ~inside | (found["variance"] > high["variance"] + of_variance)
    return outside


def revalued(later: Holding, paths: int) -> Figures:
    """`paths` are for each row that is simulated."""
    few_paths = replace(later, asked=replace(later.asked, paths=paths))
    return few_paths.revalued(later.pricer.setting, later.pricer.networks, beyond_ranges(later), paths)


class _Axis(NamedTuple):
    """Chebyshev's nodes over the span of a state, [rows, nodes], and each scenario's place in [-1, 1]."""

    nodes: Array
    places: Array

    @classmethod
    def over(cls, state: Array, nodes: int) -> "_Axis":
        low, high = state.min(axis=1, keepdims=True), state.max(axis=1, keepdims=True)
        middle, half = (high + low) / 2, (high - low) / 2
        varies = half > 1e-10
        places = np.divide(state - middle, half, out=np.zeros_like(state), where=varies)
        return cls(middle + half * chebpts1(nodes if varies.any() else 1), places)

    def weights(self, row: int) -> Array:
        """Of the nodes' values, [scenarios, nodes]."""
        degree = self.nodes.shape[1] - 1
        return chebvander(self.places[row], degree) @ np.linalg.inv(chebvander(chebpts1(degree + 1), degree))


def _slope(values: Array, state: Array) -> Array:
    """Of each row's regression, [rows, 1]; 0 if the state does not vary."""
    centred = state - state.mean(axis=1, keepdims=True)
    variance, covariance = ((centred * x).mean(axis=1, keepdims=True) for x in (centred, values))
    return np.divide(covariance, variance, out=np.zeros_like(variance), where=variance > 1e-20)


def interpolated(holding: Holding, end: YearEnd, paths: int) -> Array:
    """The net liability of each row in each scenario.

    It is in proportion to fund, guarantee and withdrawal together. The unit is the sum of the last two.
    """
    unit = np.maximum(end.guarantee + holding.rows.withdrawal[:, None], 1e-300)
    level = np.log(end.fund / unit + SMALL_FUND)
    # A fund with bonds moves with the rate, and so does the bend in its value. An empty one does not.
    follows = (holding.rows.bond_share != 0) & (end.fund > SMALL_FUND * unit).all(axis=1)
    with_the_rate = _slope(level, end.rate_gap) * follows[:, None]
    states = {
        "fund": level - with_the_rate * end.rate_gap,
        "guarantee": end.guarantee / unit,
        "rate_gap": end.rate_gap,
        "variance": end.variance,
    }
    axes = {name: _Axis.over(state, NODES[name]) for name, state in states.items()}
    mesh = np.indices([axis.nodes.shape[1] for axis in axes.values()]).reshape(len(axes), -1)
    nodes = {name: axis.nodes[:, own] for (name, axis), own in zip(axes.items(), mesh, strict=True)}
    nodes["fund"] = np.maximum(np.exp(nodes["fund"] + with_the_rate * nodes["rate_gap"]) - SMALL_FUND, 0.0)
    nodes["withdrawal"] = (1 - nodes["guarantee"]) * (holding.rows.withdrawal > 0)[:, None]
    tables = revalued(in_states(holding, nodes), paths).mean[:, NET_LIABILITY].reshape(len(unit), -1)

    first, *others = axes.values()
    values = np.empty_like(unit)
    for row, table in enumerate(tables):
        left = first.weights(row) @ table.reshape(first.nodes.shape[1], -1)
        for axis in (axis for axis in others if axis.nodes.shape[1] > 1):
            left = np.einsum(
                "sn,snk->sk", axis.weights(row), left.reshape(len(left), axis.nodes.shape[1], -1)
            )
        values[row] = left[:, 0]
    return unit * values
