"""The grid's decisions, for paths to follow.

They are mapped for the guarantee that the contract's own withdrawals leave. A holder who has come to another
follows the same map, which is then no longer quite the best.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from closed_form import Setting
from closed_form.contracts import events
from closed_form.contracts.variable_annuity import guaranteed_share
from closed_form.policies import Policies
from closed_form.pricing.annuity.flows import Decisions
from closed_form.pricing.annuity.rows import contract_of
from closed_form.pricing.annuity.schedule import SAME_DATE
from closed_form.record import Array
from pinn.dynamics.point import Point
from pinn.simulation.annuity_paths import Strategy

MONEYNESS = np.geomspace(0.01, 30, 4000)


def mapped_strategy(setting: Setting, rows: Policies) -> Strategy:
    from closed_form.pricing.annuity.decisions import decisions_of  # numba takes a moment to load

    maps = [decisions_of(setting, rows.take([n]), MONEYNESS) for n in range(rows.fund.size)]
    if contract_of(setting).behaviour == "optimal_surrender":
        return Strategy(leaves=partial(_by_row, _leaves, maps))
    return Strategy(takes=partial(_by_row, _takes, maps))


def _by_row(decide: Callable[[Decisions, Policies], Array], maps: list[Decisions], rows: Point) -> Tensor:
    columns = {name: column.cpu().numpy() for name, column in vars(rows).items()}
    each = (Policies(**{name: column[n] for name, column in columns.items()}) for n in range(len(maps)))
    return torch.as_tensor(np.array(list(map(decide, maps, each))), device=rows.fund.device)


def _leaves(decisions: Decisions, after: Policies) -> Array:
    if not decisions.time.size:
        return np.zeros(after.fund.size, dtype=bool)
    date = np.abs(decisions.time - after.time).argmin()
    amount, share = after.withdrawal / after.dates_a_year, after.lifetime_withdrawal / after.dates_a_year
    before = decisions.guarantee[date]
    fund, guarantee, _ = events.on_date(MONEYNESS * before, before, amount, share, after.ratchet)
    # Rounding must not unsettle the places that a ratchet has made one.
    mapped, reached = (
        np.round(x / (y + after.withdrawal + 1e-300), 9)
        for x, y in ((fund, guarantee), (after.fund, after.guarantee))
    )
    return decisions.surrenders[date, np.searchsorted(mapped[:-1], reached)]


def _takes(decisions: Decisions, before: Policies) -> Array:
    usual = np.minimum(before.withdrawal / before.dates_a_year, before.guarantee)
    if before.time > before.maturity - SAME_DATE:
        gain = _paid_at_maturity(before, before.guarantee) - _paid_at_maturity(before, usual)
        return np.where(gain > 1e-9 * before.guarantee, before.guarantee, usual)
    if not decisions.time.size:
        return usual
    date = np.abs(decisions.time - before.time).argmin()
    place = np.searchsorted(MONEYNESS[:-1], before.fund / np.maximum(before.guarantee, 1e-300))
    withdrawn = decisions.withdrawn[date, place]
    to_its_balance = before.guarantee - (decisions.guarantee[date] - withdrawn)
    is_penalised = withdrawn > (1 + 1e-9) * before.withdrawal / before.dates_a_year
    return np.where(is_penalised, np.maximum(to_its_balance, usual), np.minimum(withdrawn, usual))


def _paid_at_maturity(row: Policies, taken: Array) -> Array:
    """Beyond the fund."""
    amount = row.withdrawal / row.dates_a_year
    fund, guarantee, cost, forfeited, _ = events.take(
        row.fund, row.guarantee, taken, amount, row.withdrawal_penalty
    )
    return cost - forfeited + events.maturity_cost(fund, guarantee, guaranteed_share(row))
