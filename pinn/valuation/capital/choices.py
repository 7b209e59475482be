"""Carry policies through the year, while their holders choose as today's value assumes that they will."""

from functools import partial

import numpy as np

from closed_form.policies import Policies
from closed_form.record import Array
from pinn.simulation.annuity_paths import Strategy
from pinn.simulation.mapped_strategy import mapped_strategy
from pinn.simulation.real_world import RealWorld, YearEnd
from pinn.valuation.annuity_methods import NETWORK
from pinn.valuation.annuity_network import strategy_of
from pinn.valuation.holdings import Holding


def carried(holding: Holding, scenarios: Array) -> YearEnd:
    """Each holder follows the strategy of the row's own method."""
    pricer = holding.pricer
    world = RealWorld(pricer.setting, holding.asked.device)
    if not pricer.has_choice:
        return world.carried(holding.rows, scenarios)
    found = np.empty((len(YearEnd._fields), holding.count.size, scenarios.shape[2]))
    for method in np.unique(holding.methods):
        own = holding.methods == method
        strategy = partial(_strategy, holding, int(method))
        found[:, own] = world.carried(holding.rows.take(own), scenarios, strategy)
    return YearEnd(*found)


def _strategy(holding: Holding, method: int, rows: Policies) -> Strategy | None:
    if method >= NETWORK:
        problem, _, plans = holding.pricer.networks[method - NETWORK].of(rows)
        return strategy_of(problem, int(plans[0]))
    return mapped_strategy(holding.pricer.setting, rows)
