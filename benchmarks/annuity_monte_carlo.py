"""A variable annuity's net liability along Sobol paths, with controls.

The controls are the legs of the same policy with no events and no moving lapses, which have a formula. Paths
take one step from date to date, or the coarse grid's steps where lapses follow the fund. Neither the bias of
those steps nor the setting up of a policy is charged for.
"""

import numpy as np
import torch
from quasi_monte_carlo import Paths, brownian_increments, timed
from synthetic_book import PRODUCTS

from closed_form.contracts.variable_annuity import has_events, in_net_liability
from closed_form.policies import Policies
from closed_form.pricing.annuity import grid
from closed_form.pricing.annuity.flows import Exposure
from closed_form.pricing.annuity.formula import by_formula
from closed_form.pricing.annuity.rows import annuity_rows, financial
from closed_form.pricing.annuity.schedule import Schedule
from pinn.config.basis import read_basis
from pinn.config.book import Settings
from pinn.dynamics.policy import dynamics_of
from pinn.simulation.annuity_paths import follow

TERMS = ("fund", "guarantee", "withdrawal", "age", "duration", "maturity", "volatility", "fee", "rider_fee")


def policies_of(book, basis):
    """The setting and the complete row of each policy of a synthetic book."""
    settings = Settings(read_basis(basis, {}))
    for row in book.iter_rows(named=True):
        setting = settings.build([row["sex"] == "male", 2 + list(PRODUCTS).index(row["product"])])
        columns = {name: [np.nan if row[name] is None else row[name]] for name in TERMS}
        yield setting, annuity_rows(setting, columns)


def size_of(policy):
    return float(np.maximum(policy.fund, policy.guarantee)[0])


def net_liability(setting, policy, points, seed, unit):
    """The `Paths` of one policy, in multiples of `unit`. The same seed gives the same paths under a shock."""
    steps_a_year = grid.STEPS_A_YEAR * bool(setting.contract.lapse_factors)
    dynamics = dynamics_of(financial(setting).market, financial(setting).mortality).double()
    schedule = Schedule(setting, policy, steps_a_year, nodes=2)
    increments = brownian_increments(schedule.end - schedule.start, len(dynamics.mixing[0]), points, seed)
    increments = torch.tensor(increments)[:, :, None]

    static = setting.model_copy(update={"contract": setting.contract.replace(lapse_factors=())})
    off = dict.fromkeys(("ratchet", "withdrawal", "lifetime_withdrawal"), np.zeros(1))
    in_formula = not (steps_a_year or has_events(policy)[0])
    insured = {} if in_formula else {"maturity_guarantee": np.ones(1)}
    twin = Policies(**vars(policy) | off | insured)
    known = by_formula(static, twin, np.ones(1)).legs[0]
    if in_formula:  # It needs no paths.
        values = np.full(increments.shape[-1], in_net_liability(policy)[0] @ known / unit)
        return Paths(values, np.zeros((1, values.size)), 1e-9)

    legs, seconds = _legs(dynamics, schedule, increments)
    # The twin's lapses are static, so it steps from date to date.
    ends = np.flatnonzero(schedule.on_date)
    yearly = increments.cumsum(0)[ends].diff(dim=0, prepend=torch.zeros_like(increments[:1]))
    controls, more = _legs(dynamics, Schedule(static, twin, 0, nodes=2), yearly)
    return Paths(in_net_liability(policy)[0] @ legs / unit, (controls - known[:, None]) / unit, seconds, more)


@torch.no_grad()
def _legs(dynamics, schedule, increments):
    """[legs, paths], and their seconds less those that two paths take."""
    setting_up = timed(follow, dynamics, schedule, increments[..., :2], Exposure.zeros(schedule), 1.0)[1]
    legs, seconds = timed(follow, dynamics, schedule, increments, Exposure.zeros(schedule), 1.0)
    return legs[:, 0].numpy(), max(seconds - setting_up, seconds / 10)
