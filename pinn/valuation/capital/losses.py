"""The loss of some policies in each scenario.

    loss = the year's net payments + the net liability at its end - today's net liability

with the first two discounted along the scenario's own rate.
"""

from collections.abc import Callable, Iterator

import numpy as np

from closed_form.record import Array
from pinn.simulation.real_world import YearEnd, outlasts
from pinn.valuation.annuity_methods import NET_LIABILITY
from pinn.valuation.capital.choices import carried
from pinn.valuation.capital.horizon import beyond_ranges, in_states, interpolated, revalued
from pinn.valuation.holdings import Figures, Holding, weighted

# Rows times scenarios, of which the states at the horizon are held together.
AT_ONCE = 2**19


def interpolated_losses(holding: Holding, scenarios: Array, paths: int) -> Iterator[tuple[int, Array]]:
    """Of one block of rows after another: their number, and their total loss in each scenario."""
    at_once, today = max(AT_ONCE // scenarios.shape[2], 1), holding.today.mean[:, NET_LIABILITY]
    for start in range(0, holding.count.size, at_once):
        block = holding.take(own := slice(start, start + at_once))
        end, lasts = carried(block, scenarios), outlasts(block.rows)
        losses = end.paid - today[own, None]
        if lasts.any():
            losses[lasts] += end.weight[lasts] * interpolated(block.take(lasts), end.take(lasts), paths)
        yield block.count.size, block.count @ losses


def direct_losses(holding: Holding, scenarios: Array, paths: int) -> Figures:
    """Per policy, with no interpolation. These `Figures` have a scenario in place of each amount."""
    end = carried(holding, scenarios)
    change = _change(holding, end, holding.today, lambda later: revalued(later, paths))
    return change._replace(mean=change.mean + end.paid)


def missed_losses(holding: Holding, scenarios: Array, paths: int, seed: int) -> Figures:
    """What the networks' errors, today and at the horizon, add to the `direct_losses`."""
    end = carried(holding, scenarios)
    networks = holding.pricer.networks
    today = holding.errors(networks, np.ones(holding.count.size, dtype=bool), paths, seed)
    return _change(
        holding, end, today, lambda later: later.errors(networks, ~beyond_ranges(later), paths, seed)
    )


def _change(holding: Holding, end: YearEnd, today: Figures, value: Callable[[Holding], Figures]) -> Figures:
    """Of the net liability over the year, where `value` gives that of rows at the horizon."""
    terms = [(-1.0, Figures(today.mean[:, [NET_LIABILITY]], today.noise[..., [NET_LIABILITY]]))]
    mean, noise = np.zeros_like(end.weight), np.zeros_like(end.weight[:, None])
    if (lasts := outlasts(holding.rows)).any():
        end = end.take(lasts)
        later = weighted([(end.weight.ravel(), value(in_states(holding.take(lasts), end._asdict())))])
        noise = np.repeat(noise, later.noise.shape[1], axis=1)
        mean[lasts] = later.mean[:, NET_LIABILITY].reshape(end.weight.shape)
        noise[lasts] = later.noise[..., NET_LIABILITY].reshape(*end.weight.shape, -1).swapaxes(1, 2)
    return weighted([*terms, (1.0, Figures(mean, noise))])
