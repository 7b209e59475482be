"""Where a network is trained: on the dates of the domain's policies, at states that their paths reach."""

import torch
from torch import Tensor

from closed_form.contracts import events
from pinn.dynamics.annuity import EMPTY, Annuities
from pinn.dynamics.markets import duration
from pinn.dynamics.point import Point
from pinn.randomness import normal, uniform

# A policy is carried to its date in this many strides, with this much more noise than it really has.
STRIDES, WIDER = 6, 1.2


def on_a_date(
    annuities: Annuities, start: Point, generator: torch.Generator, funds: int
) -> tuple[Point, Tensor]:
    """Each policy just before one of its dates, with several funds; and how much an error there counts."""
    like = start.time
    # Every policy passes through the last dates, so the early ones need more of the points.
    place, chance, earlier = uniform(generator, like, 3, *like.shape)
    passed = place**2 * (start.dates_left + 1)
    few_are_left = chance > _alive(annuities, start, start.time + passed / start.dates_a_year).sqrt() + 0.1
    passed = torch.where(few_are_left, passed * earlier, passed).floor().minimum(start.dates_left)
    elapsed = start.gap + passed / start.dates_a_year
    if annuities.riders.optimal_withdrawal:  # Its holder may have waited.
        slower = start.replace(withdrawal=start.withdrawal * uniform(generator, like, *like.shape) ** 2)
        point = _carried(annuities, slower, passed, generator).replace(withdrawal=start.withdrawal)
    else:
        point = _carried(annuities, start, passed, generator)
    point = point.replace(
        time=start.time + elapsed, gap=torch.zeros_like(like), dates_left=start.dates_left - passed
    )

    alive = _alive(annuities, start, point.time)
    staying = (annuities.year(point, point.dates_left).lapse_force.clamp_max(0.1) * -elapsed).exp()
    weight = ((alive * staying).sqrt() + 0.02) * start.dates_a_year.sqrt()
    if annuities.riders.optimal_withdrawal:
        fund = _funds_of_a_ladder(point, elapsed, generator, funds)
    else:
        fund = _funds(point, elapsed, generator, funds, annuities.riders.optimal_surrender)
    return point.replace(fund=fund, **_market(annuities, start, elapsed, generator, funds)), weight


def before_the_date(annuities: Annuities, on_date: Point, generator: torch.Generator, funds: int) -> Point:
    """The first few of the same funds, at random times in the period that ends on the date."""
    point = on_date.map(lambda column: column[:funds])
    gap = (uniform(generator, point.time, *point.time.shape) ** 1.3).clamp_min(2e-3) / point.dates_a_year
    gap = gap.minimum(point.time + 1e-4)
    rate_gap = point.rate_gap
    if not annuities.dynamics.rate_volatility:
        rate_gap = rate_gap * (gap * annuities.dynamics.rate_speed).exp()
    guarantee = point.guarantee / annuities.contract.guarantee_growth(point, gap)
    return point.replace(time=point.time - gap, gap=gap, guarantee=guarantee, rate_gap=rate_gap)


def _alive(annuities: Annuities, start: Point, time: Tensor) -> Tensor:
    return (annuities.hazard_to(start, start.time) - annuities.hazard_to(start, time)).exp()


def _carried(annuities: Annuities, start: Point, passed: Tensor, generator: torch.Generator) -> Point:
    """The fund and the guarantee just before the date that follows `passed` others. Only roughly the fund."""
    between, mean_interest = 1 / start.dates_a_year, annuities.dynamics.mean_interest
    growth = annuities.contract.guarantee_growth
    fund, guarantee, time, done = start.fund, start.guarantee, start.time, torch.zeros_like(passed)
    for stride in range(1, STRIDES + 2):
        dates = (passed * min(stride / STRIDES, 1)).round() - done
        end = start.time + start.gap + (done + dates - int(stride <= STRIDES)) * between
        years = (end - time).clamp_min(0)
        deviation = (start.volatility + 2 * annuities.dynamics.rate_volatility) * years.sqrt()
        interest = mean_interest(time + years) - mean_interest(time) + (start.rate_gap - start.fee) * years
        fund = (
            fund
            * (interest + deviation * (WIDER * normal(generator, fund, *fund.shape) - deviation / 4)).exp()
        )
        guarantee = guarantee * growth(start, years)
        # The stride's withdrawals are taken at its end, each with the roll-up that it would have lost.
        rate = start.roll_up * between
        amounts = torch.where(rate.abs() > 1e-6, (rate * dates).expm1() / rate.expm1(), dates) * between
        fund, guarantee, _ = events.on_date(
            fund,
            guarantee,
            start.withdrawal * amounts,
            start.lifetime_withdrawal * dates * between,
            start.ratchet * (dates > 0),
        )
        time, done = time + years, done + dates
    return start.replace(fund=fund, guarantee=guarantee)


def _funds(point: Point, elapsed: Tensor, generator: torch.Generator, funds: int, surrender: bool) -> Tensor:
    """Near the path's own fund, further from it, and near the date's kinks."""
    paid, left = events.withdraw(
        point.guarantee, point.withdrawal / point.dates_a_year, point.lifetime_withdrawal / point.dates_a_year
    )
    noise = normal(generator, paid, funds, paid.shape[1])
    choice, part = uniform(generator, paid, 2, *noise.shape)
    step = point.volatility / point.dates_a_year.sqrt() + 0.01
    near = point.fund * (noise * 1.5 * step).exp() + paid * 3 * part**2
    far = point.fund * (noise * (point.volatility * elapsed.sqrt() * 0.5 + 0.25)).exp() + paid * 10 * part**2
    at_kink = (paid + left) * (noise * step * (0.3 + 1.5 * part)).exp()
    if surrender:
        at_kink = torch.where(part > 0.5, at_kink * (noise.abs() * 0.3 * (1 - point.ratchet)).exp(), at_kink)
    chance_of_kink = 0.1 + 0.25 * (point.ratchet + surrender).clamp_max(1)
    fund = torch.where(choice < chance_of_kink, at_kink, torch.where(choice < 0.7, near, far))
    # An empty fund stays empty, so an error there adds up date after date.
    fund = fund * ((choice < 0.85) | (paid == 0) | (point.fund > 12 * paid * point.dates_a_year))
    return fund.maximum(EMPTY * (point.guarantee + point.withdrawal))


def _funds_of_a_ladder(top: Point, elapsed: Tensor, generator: torch.Generator, funds: int) -> Tensor:
    """Each suits some rung, which has this share of the guarantee."""
    share = (1.5 * uniform(generator, elapsed, funds, elapsed.shape[1])).clamp_max(1)
    rung = top.replace(fund=top.fund * share, guarantee=top.guarantee * share)
    return _funds(rung, elapsed, generator, funds, surrender=False) + top.guarantee - rung.guarantee


def _market(
    annuities: Annuities, start: Point, elapsed: Tensor, generator: torch.Generator, funds: int
) -> dict[str, Tensor]:
    dynamics, states = annuities.dynamics, {}
    states["rate_gap"] = start.rate_gap * (elapsed * -dynamics.rate_speed).exp()
    if dynamics.rate_volatility:
        deviation = dynamics.rate_volatility * duration(2 * dynamics.rate_speed, elapsed).sqrt()
        # Low rates weigh more in a present value.
        tilt = (dynamics.rate_volatility * duration(dynamics.rate_speed, elapsed)) ** 2 / 2
        noise = normal(generator, elapsed, funds, elapsed.shape[1])
        states["rate_gap"] = states["rate_gap"] - tilt + WIDER * deviation * noise
    if market := annuities.heston:
        speed, level = market.variance_speed, market.variance_level
        mean = level + (start.variance - level) * (elapsed * -speed).exp() + 1e-6
        # Wilson and Hilferty's cube of a normal is close to the gamma law that the variance has.
        ninth = market.variance_volatility**2 * duration(2 * speed, elapsed) / mean / 9
        root = 1 - ninth.clamp_max(0.3) + ninth.sqrt() * normal(generator, elapsed, *elapsed.shape)
        states["variance"] = (mean * root**3).clamp_min(1e-4)
    return states
