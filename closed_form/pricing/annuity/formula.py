"""A variable annuity whose dates change nothing: each guarantee is a put, weighted by its chance."""

import numpy as np

from closed_form.contracts.variable_annuity import MATURITY, guaranteed_share
from closed_form.markets import FourFactor, Volterra
from closed_form.policies import Policies
from closed_form.pricing.annuity.flows import Exposure, Values, joined, values_of
from closed_form.pricing.annuity.rows import contract_of, financial
from closed_form.pricing.annuity.schedule import Schedule
from closed_form.pricing.valuation import expected_account, why_no_market_formula
from closed_form.record import Array
from closed_form.setting import Setting

NODES, ROWS_AT_ONCE = 8, 512
# Below this volatility a put keeps a kink in time, so the steps shrink.
QUIET = 0.06


def why_no_formula(setting: Setting) -> str | None:
    """For any row of the setting. A row's own events rule it out too."""
    if (behaviour := contract_of(setting).behaviour) != "static":
        return f"behaviour={behaviour} has no formula"
    if contract_of(setting).lapse_factors:
        return "lapses follow the fund"
    if isinstance(setting.market, FourFactor | Volterra):
        return f"market={setting.market.kind} has random mortality"
    return why_no_market_formula(setting.market)


def by_formula(setting: Setting, rows: Policies, count: Array) -> Values:
    blocks = np.array_split(np.arange(count.size), -(-count.size // ROWS_AT_ONCE))
    return joined(count.size, [(block, _block(setting, rows.take(block), count[block])) for block in blocks])


def _block(setting: Setting, rows: Policies, count: Array) -> Values:
    steps_a_year = np.round(QUIET / np.maximum(rows.volatility, QUIET / 12))
    schedule = Schedule(setting, rows, steps_a_year, nodes=NODES, from_today=True)
    exposure, in_force, row = Exposure.zeros(schedule), schedule.in_force(), schedule.row

    # Discounted, the fund loses only its fee, in every market.
    exposure.fund[:] = in_force * rows.fund[row] * np.exp(-rows.fee[row] * (schedule.start - rows.time[row]))
    exposure.unmoved[:] = 1.0
    insured = np.flatnonzero(rows.death_guarantee[row[schedule.step]])
    if insured.size:
        step = schedule.step[insured]
        puts = _put(setting, rows.take(row[step]), schedule.times[insured].T)
        exposure.shortfall[insured] = (in_force[step] * puts).T
    last = schedule.first[1:] - 1
    maturing = in_force[last] * schedule.staying[last] * guaranteed_share(rows)
    exposure.at_end[last, MATURITY] = maturing * _put(setting, rows, rows.maturity)
    return values_of(schedule, exposure, count)


def _put(setting: Setting, rows: Policies, horizon: Array) -> Array:
    """Today's value of max(guarantee - fund, 0) at `horizon`, by put-call parity."""
    rows = Policies(**vars(rows) | {"fund": np.maximum(rows.fund, 1e-100 * rows.guarantee)})
    view, account = expected_account(financial(setting), rows, horizon)
    return view.bond * np.maximum(account.call(account.guarantee) - account.fund + account.guarantee, 0)
