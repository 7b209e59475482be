"""All of a policy that depends on time alone, for many rows at once. Every method works from it.

A row's term is cut into steps. A step ends on or before the next date, and lies within one policy year. It is
cut again into pieces, at a birthday and at a whole year from time 0, so that all is smooth within a piece.
The steps of all rows stand in one array, row after row, and so do the pieces.
"""

from functools import cache

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike, NDArray

from closed_form.contracts.events import not_lapsing
from closed_form.contracts.variable_annuity import has_events
from closed_form.policies import Policies
from closed_form.pricing.annuity.rows import contract_of, tables_of
from closed_form.pricing.gaussian import expected_rate
from closed_form.pricing.integrals import duration
from closed_form.pricing.periods import FIRST_PERIODS
from closed_form.quadrature import gauss_legendre
from closed_form.record import Array
from closed_form.setting import Setting

Indices = NDArray[np.intp]
SAME_DATE = 1e-9
SURVIVAL_NODES = 12


class Schedule:
    """With `steps_a_year`, the time between two dates takes that many steps or more, times `refinement`.

    Options are valued at `nodes` Gauss points of each piece, in the root of the time since the step began; or
    since the row's own time, for a method that values all `from_today`. No step goes beyond the time `until`.
    """

    def __init__(
        self,
        setting: Setting,
        rows: Policies,
        steps_a_year: ArrayLike = 1,
        refinement: int = 1,
        nodes: int = 4,
        from_today: bool = False,
        until: float = np.inf,
    ):
        self.setting, self.rows, self.contract = setting, rows, contract_of(setting)
        self._cut_steps(np.broadcast_to(steps_a_year, rows.time.shape), refinement, until)
        self._look_up_policy_years()
        self._cut_pieces()
        self._weigh_pieces(nodes, from_today)

    def _cut_steps(self, steps_a_year: Array, refinement: int, until: float) -> None:
        rows = self.rows
        gap, periods = periods_of(rows)
        row, period = _numbered(periods)
        date = rows.maturity[row] - (periods[row] - 1 - period) * gap[row]
        begin = np.where(period == 0, rows.time[row], date - gap[row])
        splits = refinement * np.maximum(np.ceil((date - begin) * steps_a_year[row] - 1e-6), 1).astype(int)
        period, split = _numbered(splits)
        length = ((date - begin) / splits)[period]
        start = begin[period] + split * length
        period, split, start, length = (x[start < until - SAME_DATE] for x in (period, split, start, length))
        #: Each step's row, and the first step of each row, followed by the number of steps.
        self.row: Indices = row[period]
        self.first: Indices = np.searchsorted(self.row, np.arange(rows.time.size + 1))
        self.start: Array = start
        self.end: Array = np.minimum(start + length, until)
        self.on_date: NDArray[np.bool_] = (split == splits[period] - 1) & (start + length < until + SAME_DATE)

    def _look_up_policy_years(self) -> None:
        rows, row, contract = self.rows, self.row, self.contract
        last_year = np.round(rows.duration + rows.maturity)[row]

        def by_year(values: tuple[float, ...], otherwise: Array, past_the_end: float = -SAME_DATE) -> Array:
            policy_year = (last_year - np.floor(rows.maturity[row] - self.end - past_the_end)).astype(int)
            return np.array(values)[np.clip(policy_year, 1, len(values)) - 1] if values else otherwise[row]

        self.mortality_factor = by_year(contract.mortality_factor, rows.age)
        self.charge = by_year(contract.surrender_charges, rows.surrender_charge)
        #: Of the policy year that runs from the step's end, which a surrender on that date bears.
        self.charge_from_date = by_year(contract.surrender_charges, rows.surrender_charge, SAME_DATE)
        #: The yearly chance of a lapse, before its factor and floor.
        self.lapse = by_year(contract.lapse_table, -np.expm1(-rows.lapse_rate))
        #: Of the lapses that do not follow the fund. Each method takes off those that do.
        self.lapse_force = -np.log(not_lapsing(self.lapse, 1.0, rows.lapse_floor[row], 1.0))
        self.lapse_force *= not contract.lapse_factors

    def _cut_pieces(self) -> None:
        age, time = self.rows.age[self.row], self.rows.time[self.row]
        birthday, whole_year = np.floor(age + self.start) + 1 - age, np.floor(self.start) + 1
        cuts = np.column_stack([birthday, whole_year, *(time + early for early in FIRST_PERIODS[1::2])])
        start, end = self.start[:, None], self.end[:, None]
        cuts = np.where((cuts > start + SAME_DATE) & (cuts < end - SAME_DATE), cuts, end)
        edges = np.hstack([start, np.sort(cuts, axis=1), end])
        step, place = np.nonzero(np.diff(edges) > 0)
        #: Each piece's step, and the first piece of each step, followed by the number of pieces.
        self.step: Indices = step
        self.first_piece: Indices = np.searchsorted(step, np.arange(self.start.size + 1))
        self.piece_start, self.piece_end = edges[step, place], edges[step, place + 1]

    def _weigh_pieces(self, nodes: int, from_today: bool) -> None:
        """Weights are per policy in force at the step's start.

        Deaths may come in a spike that no node sees. So with M the deaths since the piece began and L a
        node's Lagrange polynomial, its weight is the integral of L dM = L(1) M(1) - the integral of M dL.
        """
        row, began = self.row[self.step], self.start[self.step, None]
        origin = self.rows.time[row, None] if from_today else began
        low, high = (np.sqrt(np.maximum(x[:, None] - origin, 0)) for x in (self.piece_start, self.piece_end))
        places, weights = gauss_legendre(SURVIVAL_NODES)
        root = low + (high - low) * places
        times, years = origin + root**2, 2 * root * (high - low) * weights

        lived = self._hazard(
            row, np.hstack([began, self.piece_start[:, None], times, self.piece_end[:, None]])
        )
        alive = np.exp(-self.mortality_factor[self.step, None] * (lived[:, 1:] - lived[:, :1]))
        force = self.lapse_force[self.step, None]
        #: The times of the options' nodes, and the deaths that each stands for: [pieces, nodes].
        self.times: Array = origin + (low + (high - low) * gauss_legendre(nodes)[0]) ** 2
        self.deaths: Array = (
            (alive[:, :1] - alive[:, 1:]) @ by_parts(nodes) * np.exp(-force * (self.times - began))
        )

        years *= alive[:, 1:-1] * np.exp(-(force + self.rows.fee[row, None]) * (times - began))
        #: The present value of a fund of 1 at the step's start, times the years that it stays in each piece.
        self.fund_years: Array = years.sum(axis=1)
        self.mean_time: Array = np.average(times, axis=1, weights=years + 1e-300)
        #: The share that neither dies nor lapses by the end of each piece, and of each step.
        self.piece_staying: Array = alive[:, -1] * np.exp(-force * (self.piece_end[:, None] - began))[:, 0]
        self.staying: Array = self.piece_staying[self.first_piece[1:] - 1]

    def _hazard(self, row: Indices, times: Array) -> Array:
        """The table's cumulative hazard."""
        ages, hazard = self.rows.age[row, None] + times, np.empty_like(times)
        for table, own in tables_of(self.setting.mortality, self.rows):
            hazard[own[row]] = table.cumulative_hazard(ages[own[row]])
        return hazard

    def in_force(self) -> Array:
        """At each step's start, the share that has neither died nor lapsed at the `lapse_force`."""
        leaving = -np.log(np.maximum(self.staying, 1e-30))
        before = np.cumsum(leaving) - leaving
        return np.exp(before[self.first[self.row]] - before)

    def interest(self, row: Indices, times: Array) -> Array:
        return interest_to(self.setting, self.rows, row, times)

    def by_step(self, of_pieces: Array) -> Array:
        return np.add.reduceat(of_pieces, self.first_piece[:-1])

    def by_row(self, of_steps: Array) -> Array:
        return np.add.reduceat(of_steps, self.first[:-1])


def interest_to(setting: Setting, rows: Policies, row: Indices, times: Array) -> Array:
    """From each row's time to `times`, [..., rows], along today's curve and the row's own short rate."""
    market, time = setting.market, rows.time
    gap = rows.short_rate - expected_rate(market, time)
    fading = duration(getattr(market, "rate_speed", 0.0), times - time[row])
    return (
        market.curve.integrated_forward(times)
        - market.curve.integrated_forward(time)[row]
        + gap[row] * fading
    )


def periods_of(rows: Policies) -> tuple[Array, Indices]:
    """The years between dates, and the dates left. They are counted back from the maturity.

    A date that falls on the row's time has passed. Where dates have no event, only policy years matter.
    """
    gap = np.where(has_events(rows), 1 / rows.dates_a_year, 1.0)
    return gap, np.maximum(np.ceil((rows.maturity - rows.time - SAME_DATE) / gap), 1).astype(int)


def to_next_date(rows: Policies) -> Array:
    gap, periods = periods_of(rows)
    return rows.maturity - rows.time - (periods - 1) * gap


def _numbered(counts: Indices) -> tuple[Indices, Indices]:
    """For `counts[n]` parts of each n: every part's n, and its number among those."""
    owner = np.repeat(np.arange(counts.size), counts)
    return owner, np.arange(owner.size) - (np.cumsum(counts) - counts)[owner]


@cache
def by_parts(nodes: int) -> Array:
    """From M at the survival nodes and at 1 to the integral of L dM, for each of the options' nodes."""
    places, weights = gauss_legendre(SURVIVAL_NODES)
    lagrange = [Polynomial.fit(gauss_legendre(nodes)[0], unit, nodes - 1) for unit in np.eye(nodes)]
    return np.column_stack([np.append(-weights * one.deriv()(places), one(1.0)) for one in lagrange])
