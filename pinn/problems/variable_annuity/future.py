"""A policy's future, seen from just before its next date, if no ratchet lifts the guarantee.

Dates are numbered from that one, along the first axis. Amounts are per `unit`. The fund x then needs
`needed`[j] to pay the withdrawals up to date j, so what is left on that date is a call on x with that strike,
and every leg is a sum of such options. `guess.py` gathers them into a few.
"""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor, nn

from closed_form.contracts import events
from closed_form.pricing.gaussian import RATE, convexity
from pinn.calculus.tabulated import Tabulated
from pinn.dynamics.annuity import EMPTY, Annuities, Year
from pinn.dynamics.markets import duration
from pinn.dynamics.point import Point


class Strikes(NamedTuple):
    """`years` is for how long the fund's noise acts on a strike, and `duration` how the rate moves it."""

    amount: Tensor
    years: Tensor
    duration: Tensor


class Future(NamedTuple):
    """Each is [dates, ...]. The first four are shares of a fund of 1 from which nothing is withdrawn."""

    in_force: Tensor
    # What leaves in the period after each date.
    deaths: Tensor
    fees: Tensor
    charges: Tensor
    paid: Tensor
    #: The guarantee that each date leaves.
    left: Tensor
    needed: Strikes
    #: With the guarantee on top, at a death in the period after each date.
    at_death: Strikes
    #: The same at maturity, with no axis of dates.
    at_maturity: Strikes
    #: The mean growth of log(fund / guarantee) up to each date.
    drift: Tensor
    #: The sum of the table's yearly chances of a lapse, with no axis of dates.
    lapses: Tensor


def unit_of(annuities: Annuities, point: Point) -> Tensor:
    """The guarantee on the next date, and a year's withdrawal, which is left when that is used up."""
    grown = annuities.contract.guarantee_growth(point, point.gap) * point.guarantee
    return grown + point.withdrawal


class Forecaster(nn.Module):
    def __init__(self, annuities: Annuities):
        super().__init__()
        market = annuities.dynamics.market
        self.convexity = Tabulated(partial(lambda years: convexity(market, RATE, 0.0, years)[1]))

    def forward(self, annuities: Annuities, point: Point, dates: int) -> Future:
        """`dates` is above every point's `dates_left`. Beyond the maturity nothing changes any more."""
        dynamics, date = annuities.dynamics, point.time + point.gap
        number = torch.arange(dates + 1, dtype=date.dtype, device=date.device)[:, None, None]
        edges = number.minimum(point.dates_left) / point.dates_a_year
        number, years = number[:-1], edges[1:] - edges[:-1]

        durations = duration(dynamics.rate_speed, edges)
        mean = dynamics.mean_interest(date + edges)
        growth = mean - mean[:1] - point.fee * edges
        if dynamics.rate_volatility:
            growth = growth - self.convexity(edges)
        else:  # The gap is then known, and no state.
            growth = growth + durations * (point.gap * -dynamics.rate_speed).exp() * point.rate_gap
        per_fund = (-growth).exp()
        rolled_up = annuities.contract.guarantee_growth(point, edges)
        paid, left = _withdrawals(annuities, point, rolled_up[:-1])
        paid, left = (amounts * (number <= point.dates_left) for amounts in (paid, left))

        year = annuities.year(point, (point.dates_left - number - 1).clamp_min(0))
        drift = growth - rolled_up.log()
        force, table_lapses = (
            _typical_lapses(annuities, point, year, drift[1:], edges[1:]),
            year.lapse * years,
        )
        lived = annuities.hazard_to(point, date + edges)
        hazard = (lived[1:] - lived[:-1]).clamp_min(0) * year.mortality_factor
        leaving = hazard + (force + point.fee) * years
        in_force = (leaving - leaving.cumsum(0)).exp()
        mean_in_force = in_force * torch.where(
            leaving > 1e-3, (1 - (-leaving).exp()) / leaving, 1 - leaving / 2
        )

        cost = paid * per_fund[:-1]
        strikes = partial(_strikes, cost.cumsum(0), (cost * durations[:-1]).cumsum(0), edges[:-1], years)
        midway = left * (per_fund[1:] * per_fund[:-1] * rolled_up[1:] / rolled_up[:-1]).sqrt()
        final = (left * (number == point.dates_left)).sum(0) * point.guaranteed_share * per_fund[:-1]
        return Future(
            in_force=in_force,
            deaths=mean_in_force * hazard,
            fees=mean_in_force * point.fee * years,
            charges=mean_in_force * force * year.charge * years,
            paid=cost,
            left=left,
            needed=strikes(0.0, 0.0, 0.0),
            at_death=strikes(midway, years / 2, (durations[1:] + durations[:-1]) / 2),
            at_maturity=Strikes(*(part[-1] for part in strikes(final, 0.0, durations[:-1]))),
            drift=drift[:-1],
            lapses=table_lapses.sum(0),
        )


def _typical_lapses(annuities: Annuities, point: Point, year: Year, drift: Tensor, years: Tensor) -> Tensor:
    """The force on the paths that cost most, of a fund that starts at its guarantee."""
    if not annuities.riders.moving_lapses:
        return year.lapse_force
    moneyness = (drift.clamp_max(0) - 0.6 * point.volatility * years.sqrt()).exp()
    factor = annuities.lapse_factor(point, moneyness)
    # A little of the mean keeps every leg's size above 0.
    factor = factor.lerp(annuities.mean_factor[point.plan].expand_as(factor), 0.05)
    return -events.not_lapsing(year.lapse, factor, point.lapse_floor, 1).log()


def _withdrawals(annuities: Annuities, point: Point, rolled_up: Tensor) -> tuple[Tensor, Tensor]:
    """What each date pays, and the guarantee that it leaves."""
    share = point.lifetime_withdrawal / point.dates_a_year
    if not annuities.riders.withdrawal:
        return events.withdraw(rolled_up, 0.0, share)
    yearly = point.withdrawal / unit_of(annuities, point)
    amount = yearly / point.dates_a_year
    taken_before = amount * ((1 / rolled_up).cumsum(0) - 1 / rolled_up)
    return events.withdraw(rolled_up * events.positive(1 - yearly - taken_before), amount, share)


def _strikes(
    needed: Tensor,
    needed_duration: Tensor,
    since: Tensor,
    years: Tensor,
    more: Tensor | float,
    later: Tensor | float,
    duration_of_more: Tensor | float,
) -> Strikes:
    """`more` is due `later` than each date. A period adds noise by the square of the share still unpaid."""
    amount = needed + more + EMPTY
    paid_years, paid_squares = ((x * years).cumsum(0) - x * years for x in (needed, needed**2))
    noisy_years = since - 2 * paid_years / amount + paid_squares / amount**2 + later * (more / amount) ** 2
    return Strikes(amount, noisy_years.clamp_min(0), (needed_duration + more * duration_of_more) / amount)
