"""The grid's strategy for one policy, by date and by fund / guarantee."""

import numpy as np

from closed_form.contracts import events
from closed_form.policies import Policies
from closed_form.pricing.annuity.backward import LEG_COUNT
from closed_form.pricing.annuity.flows import Decisions
from closed_form.pricing.annuity.grid import per_guarantee, schedule_of, tables_for
from closed_form.pricing.annuity.guarantees import known_paths
from closed_form.pricing.annuity.lattice import STENCIL, guarantees_at
from closed_form.pricing.annuity.steps import LEAVE, SKIP, Solve, ends_of
from closed_form.pricing.annuity.strategy import BEGINS, OPTION, place_of
from closed_form.pricing.annuity.sweeps import best_strategy, lattice_for
from closed_form.record import Array
from closed_form.setting import Setting

REFINEMENT = 2


def decisions_of(setting: Setting, row: Policies, moneyness: Array) -> Decisions:
    """`row` is one valid row of `annuity_rows`, and `moneyness` is fund / guarantee just before a date.

    The guarantee is what the contract's own withdrawals leave, with no ratchet.
    """
    schedule = schedule_of(setting, per_guarantee(row), REFINEMENT)
    (terms,), steps, nodes, lapse_factors = tables_for(schedule)
    usual = known_paths(terms, steps, 1.0, REFINEMENT)[0]

    # Funds from which the lattice covers the moneyness on every date, whatever the drift.
    highest = (moneyness.max() * usual.max() + steps.size * terms["amount"]) * np.exp(
        abs(steps["drift"]).sum()
    )
    funds = np.array([1e-6, highest])
    lattice = lattice_for(terms, steps, lapse_factors, funds, REFINEMENT, True)
    first_node, room = schedule.first_piece * schedule.times.shape[1], np.empty(STENCIL, np.int64)
    solve = Solve(terms, steps, nodes, first_node, lapse_factors, lattice, room, np.empty(STENCIL))
    strategy = best_strategy(solve, funds, np.zeros((funds.size, LEG_COUNT)))

    dates = np.flatnonzero((schedule.on_date & (usual > 0))[:-1])
    guarantees, options = np.empty(dates.size), np.empty((dates.size, moneyness.size), dtype=int)
    withdrawn = np.empty(options.shape)
    for date, n in enumerate(dates):
        path = int(np.argmin(abs(lattice.guarantee[:, n] - usual[n])))
        guarantees[date] = guarantee = lattice.guarantee[path, n] * steps["growth"][n]
        ends, regions = ends_of(solve, path, n)[0], strategy[place_of(lattice, path, n)]
        positions = np.interp(moneyness * guarantee, ends, np.arange(ends.size))
        options[date] = chosen = regions[np.searchsorted(regions[:, BEGINS], positions, "right") - 1, OPTION]
        to_rung = guarantee - guarantees_at(lattice, n + 1)[options[date].clip(0)]
        as_usual = events.withdraw(guarantee, terms["amount"], terms["share"])[0]
        withdrawn[date] = np.select([chosen >= 0, chosen == SKIP], [to_rung, 0.0], as_usual)
    size = row.guarantee.item()
    return Decisions(schedule.end[dates], size * guarantees, options == LEAVE, size * withdrawn)
