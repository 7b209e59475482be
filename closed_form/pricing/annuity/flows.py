"""From what a method finds on a schedule to the legs of each row, and to the cash flows by year."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closed_form.contracts.variable_annuity import DEATH, FEE, LEGS, SURRENDER
from closed_form.policies import LONGEST
from closed_form.pricing.annuity.schedule import SAME_DATE, Indices, Schedule
from closed_form.record import Array

#: The columns of the cash flows, after the year. Amounts are as paid, and then as present values.
FLOWS = ("in_force", *LEGS, *(f"{leg}_pv" for leg in LEGS))
#: Year 0 holds the policies at the start; year n what is paid in (n - 1, n], and the policies left at n.
YEARS = LONGEST + 1
#: A simulation's noise is kept in this many parts, and one more for the bias of its steps.
BATCHES = 32


class Exposure(NamedTuple):
    """Present values, for one policy at the row's time. All that is random in a valuation is here."""

    fund: Array  # [steps] of the fund in force at the start
    shortfall: (
        Array  # [pieces, nodes] of the guarantee above the fund, if all in force at the start died then
    )
    within: Array  # [steps, legs] of what the exits that follow the market pay
    at_end: Array  # [steps, legs] of what a date pays
    unmoved: Array  # [steps] the share that such exits have spared by the end; it is no present value

    @classmethod
    def zeros(cls, schedule: Schedule) -> "Exposure":
        steps, by_leg = schedule.start.size, (schedule.start.size, len(LEGS))
        return cls(
            np.zeros(steps),
            np.zeros_like(schedule.times),
            np.zeros(by_leg),
            np.zeros(by_leg),
            np.zeros(steps),
        )


@dataclass(frozen=True)
class Values:
    """`legs` is [rows, legs], per policy. `flows` is [YEARS, FLOWS], for all the policies together."""

    legs: Array
    flows: Array
    #: Of a simulation: the covariance of each row's estimated legs, [rows, legs, legs].
    covariance: Array | None = None
    #: The same in independent parts, [rows, BATCHES + 1, legs], whose squares add up to about the variance.
    #: Two valuations on the same paths can be subtracted part by part.
    noise: Array | None = field(default=None, kw_only=True)

    def combined(self, weights: Array) -> tuple[Array, Array]:
        """Each row's sum of its legs times `weights`, and the standard error of that."""
        total = (self.legs * weights).sum(axis=1)
        if self.covariance is None:
            return total, np.zeros_like(total)
        return total, np.sqrt(np.einsum("ri,rij,rj->r", weights, self.covariance, weights).clip(0))


class Decisions(NamedTuple):
    """A strategy on each date before the maturity, while some guarantee is left, in the row's money."""

    time: Array  # [dates]
    guarantee: Array  # [dates] just before the date
    surrenders: NDArray[np.bool_]  # [dates, moneyness]
    withdrawn: Array  # [dates, moneyness] before any penalty


def values_of(
    schedule: Schedule,
    exposure: Exposure,
    policies: Array,
    amounts: Array | None = None,
    surrendered: Array | None = None,
) -> Values:
    """The cash flows count each row `policies` times. Its money counts `amounts` times, if that differs.

    `surrendered`, [steps], is the part of `exposure.unmoved` that then chooses to leave on the step's date.
    """
    step, row = schedule.step, schedule.row[schedule.step]
    share_of_step = (schedule.piece_end - schedule.piece_start) / (schedule.end - schedule.start)[step]
    fund_years = exposure.fund[step] * schedule.fund_years
    in_pieces = exposure.within[step] * share_of_step[:, None]
    in_pieces[:, FEE] += schedule.rows.fee[row] * fund_years
    in_pieces[:, SURRENDER] += (schedule.lapse_force * schedule.charge)[step] * fund_years
    at_nodes = exposure.shortfall * schedule.deaths

    paid = in_pieces * np.exp(schedule.interest(row, schedule.mean_time))[:, None]
    paid[:, DEATH] += (at_nodes * np.exp(schedule.interest(row, schedule.times.T)).T).sum(axis=1)
    in_pieces[:, DEATH] += at_nodes.sum(axis=1)
    last = schedule.first_piece[1:] - 1
    paid[last] += exposure.at_end * np.exp(schedule.interest(schedule.row, schedule.end))[:, None]
    in_pieces[last] += exposure.at_end

    year = year_of(schedule.piece_end)
    money = np.hstack([paid, in_pieces]) * (policies if amounts is None else amounts)[row, None]
    surrendered = np.zeros_like(exposure.unmoved) if surrendered is None else surrendered
    in_force = _in_force(schedule, exposure.unmoved, surrendered, policies, year)
    flows = np.column_stack([in_force, *(np.bincount(year, column, YEARS) for column in money.T)])
    return Values(schedule.by_row(schedule.by_step(in_pieces)), flows)


def year_of(times: Array) -> Indices:
    return np.ceil(times - SAME_DATE).astype(int).clip(1)


def _in_force(
    schedule: Schedule, unmoved: Array, surrendered: Array, policies: Array, year: Indices
) -> Array:
    """At each whole year, of the policies that run on beyond it."""
    step, row = schedule.step, schedule.row[schedule.step]
    before = np.roll(unmoved - surrendered, 1)
    before[schedule.first[:-1]] = 1.0
    passed = (schedule.piece_end - schedule.start[step]) / (schedule.end - schedule.start)[step]
    spared = before[step] + passed * (unmoved - before)[step]
    spared[schedule.first_piece[1:] - 1] -= surrendered
    counted = (schedule.piece_end > year - SAME_DATE) & (year < schedule.rows.maturity[row] - SAME_DATE)
    left = schedule.in_force()[step] * schedule.piece_staying * spared * policies[row] * counted
    return np.bincount(year, left, YEARS) + (np.arange(YEARS) == 0) * policies.sum()


def noise_of(scatter: Array, bias: Array | float = 0.0) -> Array:
    """`Values.noise`, from each path's legs less their mean, [legs, rows, paths]."""
    legs, rows, paths = scatter.shape
    batches, noise = min(BATCHES, paths), np.zeros((rows, BATCHES + 1, legs))
    sums = np.add.reduceat(scatter, np.arange(batches) * paths // batches, axis=2)
    noise[:, :batches] = sums.transpose(1, 2, 0) / paths * np.sqrt(batches / (batches - 1))
    noise[:, -1] = bias
    return noise


def extrapolated(coarse: Values, fine: Values) -> Values:
    """Richardson's rule, for an error of second order and steps half as long."""
    return Values((4 * fine.legs - coarse.legs) / 3, (4 * fine.flows - coarse.flows) / 3)


def joined(size: int, parts: list[tuple[Indices, Values]]) -> Values:
    """From the values of some rows at a time, each part with the numbers of its rows."""
    legs, flows = np.zeros((size, len(LEGS))), np.zeros((YEARS, len(FLOWS)))
    simulated = any(part.covariance is not None for _, part in parts)
    covariance = np.zeros((size, len(LEGS), len(LEGS))) if simulated else None
    noise = np.zeros((size, BATCHES + 1, len(LEGS))) if simulated else None
    for index, part in parts:
        legs[index] = part.legs
        flows += part.flows
        if covariance is not None and part.covariance is not None:
            covariance[index] = part.covariance
        if noise is not None and part.noise is not None:
            noise[index] = part.noise
    return Values(legs, flows, covariance, noise=noise)
