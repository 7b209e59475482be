"""Carry variable annuities along paths of the market. Tensors end in [rows, paths]."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from closed_form.contracts import events
from closed_form.contracts.variable_annuity import (
    DEATH,
    FEE,
    LEGS,
    MATURITY,
    SURRENDER,
    WITHDRAWAL,
    guaranteed_share,
)
from closed_form.pricing.annuity.flows import Exposure
from closed_form.pricing.annuity.schedule import SAME_DATE, Schedule
from closed_form.record import Array
from pinn.calculus.black import black_call
from pinn.dynamics.markets import HullWhiteDynamics
from pinn.dynamics.point import Point
from pinn.simulation.paths import walk

TINY = 1e-150


class Strategy(NamedTuple):
    """Each is given complete rows on a date."""

    #: The amount that each holder withdraws, just before the date's events.
    takes: Callable[[Point], Tensor] | None = None
    #: Whether each holder surrenders, just after them.
    leaves: Callable[[Point], Tensor] | None = None


def follow(
    dynamics: HullWhiteDynamics,
    schedule: Schedule,
    increments: Tensor,
    exposure: Exposure,
    share: float,
    strategy: Strategy | None = None,
) -> Tensor:
    """Each path's legs, [legs, rows, paths]. All rows have the same number of steps.

    `exposure` gains these paths' mean times their `share` of all paths.
    """
    policies = _Policies(dynamics, schedule, increments[0, 0], strategy)
    times = torch.cat([policies.by_step(schedule.start), policies.by_step(schedule.end)[-1:]])
    # The paths are those of a fund of 1 from which nothing is withdrawn.
    start = dynamics.enter(policies.terms.replace(fund=torch.ones_like(policies.terms.fund)))
    means = [policies.step(*ends) for ends in enumerate(pairwise(walk(dynamics, start, times, increments)))]
    fund, within, at_end, unmoved = (
        torch.stack(part, 1).flatten(0, 1).cpu().numpy() for part in zip(*means, strict=True)
    )
    found = Exposure(fund, policies.shortfall.cpu().numpy(), within, at_end, unmoved)
    for total, mean in zip(exposure, found, strict=True):
        total += share * mean
    return policies.legs


def growth_and_discount(dynamics: HullWhiteDynamics, here: Point, there: Point) -> tuple[Tensor, Tensor]:
    """Of the fund and of money, over one step of `walk`.

    That takes the mean rate by the trapezoid rule, but the curve knows its integral exactly.
    """
    mean, years = dynamics.mean_interest, there.time - here.time
    exact = mean(there.time) - mean(here.time)
    missed = exact - (mean(here.time, 1) + mean(there.time, 1)) * years / 2
    return there.fund / here.fund * missed.exp(), (
        -exact - (here.rate_gap + there.rate_gap) * years / 2
    ).exp()


class _Policies:
    """The state of every policy on every path. `weight` is the discount times the share in force."""

    def __init__(
        self, dynamics: HullWhiteDynamics, schedule: Schedule, like: Tensor, strategy: Strategy | None
    ):
        self.dynamics, self.schedule, self.like = dynamics, schedule, like
        self.strategy = strategy or Strategy()
        self.terms = Point(**{name: like.new_tensor(x)[:, None] for name, x in vars(schedule.rows).items()})
        self.insured = bool(schedule.rows.death_guarantee.any())
        self.steps = Point(
            **{
                name: self.by_step(getattr(schedule, name))
                for name in ("on_date", "staying", "charge", "charge_from_date", "lapse", "lapse_force")
            },
            fund_years=self.by_step(schedule.by_step(schedule.fund_years)),
        )
        self.lapse_factors = like.new_tensor(schedule.contract.lapse_factors).reshape(-1, 2).T.contiguous()
        self.node_years = like.new_tensor(schedule.times - schedule.start[schedule.step, None]).clamp_min(
            1e-12
        )
        self.deaths = like.new_tensor(schedule.deaths)

        self.weight, self.unmoved = torch.ones_like(like), torch.ones_like(like)
        self.fund, self.guarantee = self.terms.fund * self.weight, self.terms.guarantee * self.weight
        self.legs, self.shortfall = like.new_zeros(len(LEGS), *like.shape), torch.zeros_like(self.deaths)

    def by_step(self, values: Array) -> Tensor:
        """[steps, rows, 1]"""
        return self.like.new_tensor(values.reshape(len(self.like), -1).T)[..., None]

    def step(self, n: int, ends: tuple[Point, Point]) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Take step n between two points of the market, and give its part of the exposure."""
        (here, there), step = ends, self.steps.map(lambda column: column[n])
        years, within = there.time - here.time, torch.zeros_like(self.legs)
        self._moving_exits(here, step, years / 2, within)
        fund = self.weight * self.fund
        self.legs[FEE] += self.terms.fee * step.fund_years * fund
        self.legs[SURRENDER] += step.lapse_force * step.charge * step.fund_years * fund
        if self.insured:
            self._deaths(n, here)

        growth, discount = growth_and_discount(self.dynamics, here, there)
        self.fund = self.fund * growth
        self.guarantee = self.guarantee * self.schedule.contract.guarantee_growth(self.terms, years)
        self.weight = self.weight * step.staying * discount
        self._moving_exits(there, step, years / 2, within)
        takes, leaves = (
            self.strategy if self.schedule.on_date[self.schedule.first[:-1] + n].any() else Strategy()
        )
        matures = there.time > self.terms.maturity - SAME_DATE
        at_end = self._date(step.on_date, matures, takes(self._rows_at(there)) if takes else None)
        if leaves and not matures.all():
            staying = 1 - leaves(self._rows_at(there)) * step.on_date * ~matures
            self._leave(staying, events.surrender(self.fund, step.charge_from_date)[0], at_end[SURRENDER])
        self.legs += within + at_end
        return fund.mean(1), within.mean(2).T, at_end.mean(2).T, self.unmoved.mean(1)

    def _rows_at(self, market: Point) -> Point:
        states = self.dynamics.columns(market) | {"fund": self.fund, "guarantee": self.guarantee}
        return self.terms.replace(time=market.time, **states)

    def _moving_exits(self, point: Point, step: Point, years: Tensor, paid: Tensor) -> None:
        """Take off the lapses that follow the fund, and the deaths that the market adds."""
        extra_hazard = self.dynamics.extra_hazard(point)
        if self.lapse_factors.numel():
            factor = _interpolate(self.fund / self.guarantee.clamp_min(TINY), *self.lapse_factors)
            staying = events.not_lapsing(step.lapse, factor, self.terms.lapse_floor, years)
            self._leave(staying, step.charge * self.fund, paid[SURRENDER])
        if isinstance(extra_hazard, Tensor):
            shortfall = self.terms.death_guarantee * events.positive(self.guarantee - self.fund)
            self._leave((-extra_hazard * years).exp(), shortfall, paid[DEATH])

    def _leave(self, staying: Tensor, amount: Tensor, paid: Tensor) -> None:
        paid += self.weight * (1 - staying) * amount
        self.weight, self.unmoved = self.weight * staying, self.unmoved * staying

    def _deaths(self, n: int, point: Point) -> None:
        """Black's put at each node of the step, with the interest and variance that its start suggests."""
        schedule = self.schedule
        first, end = (schedule.first_piece[schedule.first[:-1] + n + k] for k in (0, 1))
        for place in range((end - first).max()):
            piece = torch.as_tensor(np.minimum(first + place, end - 1), device=self.like.device)
            counts = self.like.new_tensor(first + place < end)[:, None] * self.terms.death_guarantee
            years = self.node_years[piece].T[..., None]
            growth = schedule.contract.guarantee_growth(self.terms, years)
            strike = (
                self.guarantee * growth * (-self.dynamics.guess_interest(point, years)).exp()
            ).clamp_min(TINY)
            fund = (self.fund * (-self.terms.fee * years).exp()).clamp_min(TINY)
            deviation = (self.dynamics.guess_variance(point, years) + 1e-24).sqrt()
            puts = (black_call(fund, strike, deviation) - fund + strike).clamp_min(0) * (self.weight * counts)
            self.legs[DEATH] += (puts * self.deaths[piece].T[..., None]).sum(0)
            self.shortfall.index_add_(0, piece, puts.mean(2).T)

    def _date(self, on_date: Tensor, matures: Tensor, taken: Tensor | None) -> Tensor:
        """What is paid on the rows whose step ends on a date. `taken` replaces the contract's withdrawal."""
        terms, paid = self.terms, torch.zeros_like(self.legs)
        amount, share = (
            x * on_date / terms.dates_a_year for x in (terms.withdrawal, terms.lifetime_withdrawal)
        )
        if taken is None:
            self.fund, self.guarantee, cost = events.on_date(
                self.fund, self.guarantee, amount, share, terms.ratchet * on_date
            )
        else:
            self.fund, self.guarantee, cost, forfeited, _ = events.take(
                self.fund, self.guarantee, taken * on_date, amount, terms.withdrawal_penalty
            )
            paid[SURRENDER] = self.weight * forfeited
        paid[WITHDRAWAL] = self.weight * cost
        if matures.any():
            insured = guaranteed_share(terms) * matures
            paid[MATURITY] = self.weight * events.maturity_cost(self.fund, self.guarantee, insured)
        return paid


def _interpolate(x: Tensor, knots: Tensor, values: Tensor) -> Tensor:
    """By lines, and flat outside."""
    above = torch.searchsorted(knots, x)
    left, right = (above - 1).clamp_min(0), above.clamp_max(len(knots) - 1)
    part = (x - knots[left]) / (knots[right] - knots[left]).clamp_min(TINY)
    return values[left].lerp(values[right], part.clamp(0, 1))
