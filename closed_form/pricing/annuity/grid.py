"""A variable annuity on a grid in the fund, where the rate has no noise.

Rows that differ only in their size and their fund share a solve. Each is solved twice, the second time with
half the spacing, and extrapolated. `lattice.py` lays the nodes out and `sweeps.py` moves across them.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from closed_form.contracts.variable_annuity import LEGS, OPTIMAL_WITHDRAWAL, guaranteed_share
from closed_form.cores import allowed_cores
from closed_form.markets import ConstantRate, HullWhite
from closed_form.policies import Policies
from closed_form.pricing.annuity.flows import Exposure, Values, extrapolated, joined, values_of
from closed_form.pricing.annuity.rows import contract_of
from closed_form.pricing.annuity.schedule import Indices, Schedule, to_next_date
from closed_form.record import Array
from closed_form.setting import Setting

SOLVES_AT_ONCE = 32
# Of the coarse grid, where lapses follow the fund. Otherwise one step leads from date to date, exactly.
STEPS_A_YEAR = 6
# Of the move to the next date: the span of the funds that may share a solve.
SHARED_DEVIATIONS = 300


def why_no_grid(setting: Setting) -> str | None:
    market = setting.market
    if isinstance(market, ConstantRate) or (isinstance(market, HullWhite) and not market.rate_volatility):
        return None
    return f"market={market.kind} has more random states than the fund"


def by_grid(setting: Setting, rows: Policies, count: Array, refinement: int = 1) -> Values:
    """On all cores: the compiled sweeps do not hold Python's lock."""
    units = per_guarantee(rows)
    terms = np.column_stack([x for name, x in vars(units).items() if name not in ("fund", "guarantee")])
    terms = np.column_stack([terms, _fund_class(units)])
    solve = np.unique(terms, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(solve, kind="stable")
    at_once = int(np.clip((solve.max() + 1) // (4 * allowed_cores()), 1, SOLVES_AT_ONCE))
    blocks = np.split(order, np.searchsorted(solve[order], np.arange(at_once, solve.max() + 1, at_once)))

    @np.errstate(all="ignore")  # The caller refuses a row that overflows.
    def block_values(block: Indices) -> Values:
        refined = partial(solved, setting, units.take(block), count[block], solve[block])
        return extrapolated(refined(refinement), refined(2 * refinement))

    pool = ThreadPoolExecutor(allowed_cores())
    try:
        return joined(count.size, list(zip(blocks, pool.map(block_values, blocks), strict=True)))
    finally:
        pool.shutdown(cancel_futures=True)


def per_guarantee(rows: Policies) -> Policies:
    return Policies(
        **vars(rows) | {name: getattr(rows, name) / rows.guarantee for name in ("fund", "withdrawal")}
    )


def _fund_class(rows: Policies) -> Array:
    """Funds too far apart for one fine lattice get a solve each. Those near the guarantee share theirs."""
    deviation = rows.volatility * np.sqrt(to_next_date(rows))
    return np.round(np.log(np.maximum(rows.fund, 1e-4)) / np.maximum(SHARED_DEVIATIONS * deviation, 1e-3))


def solved(setting: Setting, rows: Policies, count: Array, solve: Indices, refinement: int) -> Values:
    """`rows` are sorted by their `solve`, with the fund and the withdrawal per unit of guarantee."""
    from closed_form.pricing.annuity.sweeps import solve_all  # numba takes a moment to load

    first = np.flatnonzero(np.diff(solve, prepend=-1, append=-1))
    own, contract = np.repeat(np.arange(first.size - 1), np.diff(first)), contract_of(setting)
    schedule = schedule_of(setting, rows.take(first[:-1]), refinement)
    weights, alone = np.stack([count * rows.guarantee, count]), np.diff(first)[own] == 1
    amounts, policies = totals = np.add.reduceat(weights, first[:-1], axis=1)
    shares = np.where(alone, 1.0, weights / np.maximum(totals, 1e-300)[:, own])

    exposure, legs = Exposure.zeros(schedule), np.zeros((count.size, len(LEGS)))
    choice, surrendered = None if contract.behaviour == "static" else True, np.zeros(schedule.start.size)
    firsts = first, schedule.first, schedule.first_piece * schedule.times.shape[1]
    by_node = exposure._replace(shortfall=exposure.shortfall.reshape(-1))
    tables, shares = tables_for(schedule), np.ascontiguousarray(shares)
    solve_all(tables, firsts, rows.fund, shares, refinement, choice, legs, by_node, surrendered)
    values = values_of(schedule, exposure, policies, amounts, surrendered)
    # The forward sweep of a single row has found its legs too.
    legs[alone] = values.legs[own[alone]]
    return Values(legs * rows.guarantee[:, None], values.flows)


def schedule_of(setting: Setting, rows: Policies, refinement: int) -> Schedule:
    if contract_of(setting).lapse_factors:
        return Schedule(setting, rows, STEPS_A_YEAR, refinement, nodes=2)
    return Schedule(setting, rows)


def tables_for(schedule: Schedule) -> tuple[np.ndarray, ...]:
    """The terms, the steps, the options' nodes and the lapse factors, as the compiled sweeps read them."""
    return _terms(schedule), _steps(schedule), _nodes(schedule), _knots(schedule.contract.lapse_factors)


def _table(**columns: np.ndarray) -> np.ndarray:
    """Compiled code reads its fields by name."""
    table = np.empty(len(next(iter(columns.values()))), dtype=[(name, float) for name in columns])
    for name, column in columns.items():
        table[name] = column
    return table


def _knots(pairs: Sequence[tuple[float, float]]) -> np.ndarray:
    """The lapse factor from an empty fund on, with its slope beyond each knot and its integral up to it."""
    moneyness, factor = np.array([(0.0, pairs[0][1]), *pairs] if pairs else []).reshape(-1, 2).T
    width = np.diff(moneyness, append=np.inf)
    slope = np.diff(factor, append=factor[-1:]) / np.maximum(width, 1e-100)
    areas = width[:-1] * (factor[:-1] + factor[1:]) / 2
    return _table(
        moneyness=moneyness, factor=factor, slope=slope, area=np.append(0.0, areas.cumsum())[: factor.size]
    )


def _terms(schedule: Schedule) -> np.ndarray:
    rows = schedule.rows
    return _table(
        volatility=rows.volatility,
        fee=rows.fee,
        amount=rows.withdrawal / rows.dates_a_year,
        share=rows.lifetime_withdrawal / rows.dates_a_year,
        ratchet=rows.ratchet,
        death_guarantee=rows.death_guarantee,
        guaranteed_share=guaranteed_share(rows),
        lapse_floor=rows.lapse_floor,
        any_amount=rows.choice == OPTIMAL_WITHDRAWAL,
        penalty=rows.withdrawal_penalty,
        growth=schedule.contract.guarantee_growth(rows, 1 / rows.dates_a_year),  # from date to date
    )


def _steps(schedule: Schedule) -> np.ndarray:
    row, years = schedule.row, schedule.end - schedule.start
    interest = schedule.interest(row, schedule.end) - schedule.interest(row, schedule.start)
    return _table(
        years=years,
        on_date=schedule.on_date,
        last=np.diff(row, append=-1) != 0,
        drift=interest - schedule.rows.fee[row] * years,
        growth=schedule.contract.guarantee_growth(schedule.rows.take(row), years),
        discount=np.exp(-interest) * schedule.staying,
        fund_years=schedule.by_step(schedule.fund_years),
        lapse=schedule.lapse,
        lapse_force=schedule.lapse_force,
        charge=schedule.charge,
        charge_from_date=schedule.charge_from_date,
    )


def _nodes(schedule: Schedule) -> np.ndarray:
    """What discounted guarantee and fund are at each option's node, per unit of each at the step's start."""
    row, began = schedule.row[schedule.step], schedule.start[schedule.step]
    rows, years = schedule.rows.take(row), schedule.times.T - began
    interest = schedule.interest(row, schedule.times.T) - schedule.interest(row, began)
    strike = schedule.contract.guarantee_growth(rows, years) * np.exp(-interest)
    fund = np.exp(-rows.fee * years)
    deviation = np.maximum(rows.volatility * np.sqrt(years), 1e-12)
    columns = {"strike": strike, "fund": fund, "log_ratio": np.log(fund / strike), "deviation": deviation}
    return _table(**{name: x.T.ravel() for name, x in columns.items()}, deaths=schedule.deaths.ravel())
