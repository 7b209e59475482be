"""Variable annuities in one market, on tensors: their tables, their dates, and the equation between dates.

A point's columns are [1, cases] or [funds, cases], and broadcast. Beside the terms and the market's states,
it has the number of its `plan` and of its life `table`, the `gap` to its next date, the `dates_left` after
that one, the `dates_a_year` that have an event, and the number of its `last_year`.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from closed_form import Makeham, Setting
from closed_form.basis.laws import Mortality
from closed_form.basis.select_table import SelectTable
from closed_form.contracts import events
from closed_form.contracts.variable_annuity import FEE, IN_PRICE, LEGS, SURRENDER, guaranteed_share
from closed_form.markets import HestonHullWhite
from closed_form.policies import LONGEST
from closed_form.pricing.annuity.rows import ROUNDING, contract_of, financial
from closed_form.pricing.annuity.schedule import SAME_DATE
from pinn.calculus.ito import Ito, Number, clock
from pinn.calculus.tabulated import Tabulated
from pinn.dynamics.point import Point
from pinn.dynamics.policy import dynamics_of, residual

LISTS = ("lapse_table", "surrender_charges", "mortality_factor")
# As a share of the policy's size, this stands for an empty fund or a guarantee that is used up.
EMPTY = 1e-9


class Riders(NamedTuple):
    """What any of the policies has. It decides which parts of the mathematics are needed."""

    ratchet: bool
    withdrawal: bool
    lifetime_withdrawal: bool
    moving_lapses: bool
    optimal_surrender: bool = False
    optimal_withdrawal: bool = False

    @property
    def withdraws(self) -> bool:
        return self.withdrawal or self.lifetime_withdrawal

    @property
    def has_choice(self) -> bool:
        return self.optimal_surrender or self.optimal_withdrawal

    @property
    def has_events(self) -> bool:
        return self.ratchet or self.withdraws or self.optimal_surrender


class Year(NamedTuple):
    """What goes by policy year. If lapses follow the fund, `lapse_force` is at their mean factor."""

    mortality_factor: Tensor
    lapse: Tensor
    lapse_force: Tensor
    charge: Tensor


def in_price(legs: Tensor) -> Tensor:
    """What the legs, along the first axis, add to the fund to make the price."""
    return sum((leg * sign for leg, sign in zip(legs[1:], IN_PRICE[1:].tolist(), strict=True)), legs[0])


def only(leg: int, amount: Tensor) -> Tensor:
    """All legs, of which the others are 0."""
    return torch.stack([amount * (other == leg) for other in range(len(LEGS))])


class Annuities(nn.Module):
    """Each of the `plans` is a setting. They share the market of the first, but no table need be the same.

    A select table is read for the `issue_ages`; other ages take the nearest of those.
    """

    table_of: Tensor
    lists: Tensor
    knots: Tensor
    mean_factor: Tensor

    def __init__(self, plans: Sequence[Setting], riders: Riders, issue_ages: Iterable[int] = ()):
        super().__init__()
        self.plans, self.riders, self.contract = plans, riders, contract_of(plans[0])
        market = financial(plans[0]).market
        self.dynamics = dynamics_of(market, Makeham())
        #: The market again, if its variance is random.
        self.heston = market if isinstance(market, HestonHullWhite) else None
        self.has_variance = self.heston is not None
        #: Whether Black's formula solves the equation between two dates.
        self.is_lognormal = not (self.has_variance or riders.moving_lapses)

        tables: dict[Mortality, int] = {}
        table_of = [_numbers(plan.mortality, list(issue_ages), tables) for plan in plans]
        self.deaths = Tabulated(*(table.cumulative_hazard for table in tables))
        contracts = [contract_of(plan) for plan in plans]
        knots = [contract.lapse_factors or ((1.0, 1.0),) for contract in contracts]
        lists = [getattr(contract, name) or (-1.0,) for contract in contracts for name in LISTS]
        self._exact = {
            "table_of": np.array(table_of),
            "lists": _padded(lists).reshape(len(plans), len(LISTS), -1).swapaxes(0, 1),
            "knots": _padded(knots).T,  # [moneyness and factor, knots, plans]
            "mean_factor": np.array([np.mean([factor for _, factor in own]) for own in knots]),
        }
        self._place(torch.float32, torch.device("cpu"))

    def _place(self, dtype: torch.dtype, device: torch.device) -> None:
        for name, values in self._exact.items():
            kind = dtype if values.dtype == float else torch.int64
            self.register_buffer(
                name, torch.tensor(values.copy(), dtype=kind, device=device), persistent=False
            )

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> "Annuities":
        # As a `Tabulated` does, they get back in float64 the digits that they lost.
        super()._apply(fn, recurse)
        self._place(self.lists.dtype, self.lists.device)
        return self

    def enter(self, rows: Point) -> Point:
        """From complete rows with their `plan`. One date that falls on a row's time has passed."""
        dates_a_year = rows.dates_a_year if self.riders.has_events else torch.ones_like(rows.time)
        term = rows.maturity - rows.time
        dates_left = ((term - SAME_DATE) * dates_a_year).ceil().clamp_min(1) - 1
        issue_age = (rows.issue_age + ROUNDING).floor().clamp(0, LONGEST - 1).long()
        point = rows.replace(
            fund=rows.fund.maximum(EMPTY * (rows.guarantee + rows.withdrawal)),
            table=self.table_of[rows.plan, issue_age],
            gap=(term - dates_left / dates_a_year).clamp_min(SAME_DATE),
            dates_left=dates_left,
            dates_a_year=dates_a_year,
            last_year=(rows.duration + rows.maturity).round(),
            guaranteed_share=guaranteed_share(rows.replace(maturity_guarantee=1.0)),
            mortality_bond_share=torch.zeros_like(rows.time),
        )
        return self.dynamics.enter(point)

    def year(self, point: Point, dates_left: Tensor) -> Year:
        """Of the period after whose end `dates_left` dates are left."""
        number = point.last_year - ((dates_left + 0.5) / point.dates_a_year).floor()
        longest = self.lists.shape[2]
        index = point.plan * longest + (number.clamp(1, longest) - 1).long()
        lapse, charge, mortality_factor = (values.flatten()[index] for values in self.lists)
        lapse = torch.where(lapse < 0, 1 - (-point.lapse_rate).exp(), lapse)
        force = -events.not_lapsing(lapse, self.mean_factor[point.plan], point.lapse_floor, 1).log()
        return Year(mortality_factor, lapse, force, torch.where(charge < 0, point.surrender_charge, charge))

    def hazard_to(self, point: Point, time: Tensor) -> Tensor:
        """The life table's cumulative hazard."""
        return self.deaths(point.age + time, which=point.table)

    def lapse_factor(
        self, point: Point, moneyness: Number, ramp: Callable[[Number], Number] = events.positive
    ) -> Number:
        """At this fund / guarantee. A smooth `ramp` in place of max(x, 0) rounds the corners off."""
        places, factors = self.knots[:, :, point.plan]
        slopes = (factors[1:] - factors[:-1]) / (places[1:] - places[:-1]).clamp_min(EMPTY)
        factor = factors[-1]
        for low, high, slope in zip(places[:-1], places[1:], slopes, strict=True):
            factor = (ramp(low - moneyness) - ramp(high - moneyness)) * slope + factor
        return factor

    def extra_lapses(self, point: Point, year: Year) -> Tensor:
        """The force by which the lapses that follow the fund exceed the year's."""
        if not self.riders.moving_lapses:
            return torch.zeros_like(year.lapse)
        factor = self.lapse_factor(point, point.fund / (point.guarantee + EMPTY * point.fund))
        return -events.not_lapsing(year.lapse, factor, point.lapse_floor, 1).log() - year.lapse_force

    def lift(self, point: Point) -> Point:
        instant = clock(torch.zeros_like(point.gap))
        grown = self.contract.guarantee_growth(point, instant) * point.guarantee
        names = self.dynamics.states
        whole = point.replace(
            **dict(zip(names, torch.broadcast_tensors(*(point[x] for x in names)), strict=True))
        )
        return self.dynamics.lift(whole).replace(guarantee=grown, gap=point.gap - instant)

    def rates(self, point: Point) -> tuple[Tensor, Tensor]:
        """What the equation pays a year, [legs, ...], and the rate at which it discounts.

        The legs are counted per policy that the year's own deaths and lapses will spare. Those exits and the
        fees are valued in closed form up to the next date, so their terms have cancelled.
        """
        year = self.year(point, point.dates_left)
        extra = self.extra_lapses(point, year)
        return only(SURRENDER, extra * year.charge * point.fund), self.dynamics.short_rate(point) + extra

    def residual(self, legs: Callable[[Point], Ito], point: Point) -> Tensor:
        """Feynman and Kac's, of each leg: zero for its true value."""
        return residual(legs(self.lift(point)), *self.rates(point))

    def variance_on_date(self, point: Point) -> Number:
        """Its mean."""
        assert self.heston
        level, speed = self.heston.variance_level, self.heston.variance_speed
        return (point.gap * -speed).exp() * (point.variance - level) + level

    def on_its_date(self, point: Point) -> Point:
        """Just before the next date, with the market as it is. What the paths of a case share stands once."""
        guarantee = point.guarantee * self.contract.guarantee_growth(point, point.gap)
        shared = {"time": point.time + point.gap, "gap": torch.zeros_like(point.gap)}
        if not self.dynamics.rate_volatility:
            shared["rate_gap"] = point.rate_gap * (point.gap * -self.dynamics.rate_speed).exp()
        chosen = self.riders.optimal_withdrawal and not guarantee.allclose(guarantee[:1], 1e-12, 0.0)
        if not (self.riders.ratchet or chosen):
            shared["guarantee"] = guarantee
        return point.replace(**{"guarantee": guarantee} | {name: x[:1] for name, x in shared.items()})

    def on_date(self, point: Point) -> tuple[Tensor, Point]:
        """What the date pays, [legs, ...], and the point that it leaves. After the last, nothing is left.

        If the point has an amount that is `taken`, that replaces the contract's withdrawal.
        """
        amount, share = point.withdrawal / point.dates_a_year, point.lifetime_withdrawal / point.dates_a_year
        point = point.replace()
        if (taken := vars(point).pop("taken", None)) is not None:
            fund, guarantee, cost, forfeited, _ = events.take(
                point.fund, point.guarantee, taken, amount, point.withdrawal_penalty
            )
        else:
            fund, guarantee, cost = events.on_date(point.fund, point.guarantee, amount, share, point.ratchet)
            forfeited = 0.0
            if not self.riders.ratchet:
                guarantee = guarantee[: len(point.guarantee)]  # The funds of a case still share it.
        insured = point.guaranteed_share * point.maturity_guarantee * (point.dates_left == 0)
        at_maturity = events.maturity_cost(fund, guarantee, insured)
        nothing = torch.zeros_like(cost)
        after = point.replace(
            fund=fund.maximum(EMPTY * (point.guarantee + point.withdrawal)),
            guarantee=guarantee,
            gap=1 / point.dates_a_year,
            dates_left=(point.dates_left - 1).clamp_min(0),
        )
        return torch.stack([nothing, at_maturity, cost, nothing, nothing + forfeited]), after

    def not_below_zero(self, legs: Tensor) -> Tensor:
        """No leg truly is. With a choice the price is known better than its legs, so the fee keeps it."""
        clipped = legs.clamp_min(0)
        if not self.riders.has_choice:
            return clipped
        return clipped + only(FEE, in_price(clipped - legs))

    def on_surrender(self, after: Point) -> Tensor:
        """What leaving pays, [legs, ...], at the point that a date's events have left."""
        forfeited = events.surrender(after.fund, self.year(after, after.dates_left).charge)[0]
        return only(SURRENDER, forfeited)


def _numbers(mortality: Mortality, issue_ages: list[int], tables: dict[Mortality, int]) -> list[int]:
    """The number of the table for each age at issue. New tables are added to `tables`."""
    if not isinstance(mortality, SelectTable):
        return [tables.setdefault(mortality, len(tables))] * LONGEST
    own = {age: table for age in issue_ages if (table := mortality.at_issue(age))} or {0: mortality}
    numbers = {age: tables.setdefault(table, len(tables)) for age, table in own.items()}
    nearest = np.abs(np.arange(LONGEST)[:, None] - np.array(list(numbers))).argmin(axis=1)
    return np.array(list(numbers.values()))[nearest].tolist()


def _padded(lists: Sequence[Sequence]) -> np.ndarray:
    """The last entry of each repeats."""
    longest = max(map(len, lists))
    return np.array([[*own, *[own[-1]] * (longest - len(own))] for own in lists], dtype=float)
