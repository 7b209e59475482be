"""Carry the points at which a network is checked from one date to the next."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor

from pinn.dynamics.annuity import Annuities
from pinn.dynamics.point import Point
from pinn.randomness import normal, uniform
from pinn.simulation.annuity_paths import growth_and_discount
from pinn.simulation.paths import walk

STEPS_OF_LAPSES = 6


class Visit(NamedTuple):
    """Where the paths of the first few rows are, and what a residual there is multiplied by."""

    point: Point
    weight: Tensor


class Noise(NamedTuple):
    """Of one period: [steps + 1, motions, paths, rows], and the share of it at which a residual is taken."""

    shocks: Tensor
    place: Tensor | None


def noise_of(annuities: Annuities, point: Point, paths: int, generators: list[torch.Generator]) -> Noise:
    """Each row has a generator. All have the `point`'s time between dates."""
    steps, like = _steps_a_period(annuities, 1 / float(point.dates_a_year[0, 0])), point.time
    shape = steps + 1, len(annuities.dynamics.mixing[0]), paths
    # Normals in single precision are drawn several times faster, and are as random.
    shocks = torch.stack([normal(one, like.float(), *shape) for one in generators], -1)
    if annuities.is_lognormal:
        return Noise(shocks, None)
    return Noise(shocks, torch.stack([uniform(one, like, paths) for one in generators], -1))


def to_its_date(annuities: Annuities, start: Visit, noise: Noise) -> tuple[Visit, Visit | None]:
    """Just before the date; and on the way, if the equation has a residual, with the period's length."""
    steps, like, inside = len(noise.shocks) - 1, start.weight, None
    if noise.place is None:
        shares = torch.linspace(0, 1, steps + 1, dtype=like.dtype, device=like.device)[:, None, None]
        *_, end = _period(annuities, start, shares, noise.shocks[1:])
    else:
        offset = noise.place * steps
        inner = (torch.arange(steps, device=like.device)[:, None, None] + offset.frac()) / steps
        shares = torch.cat([inner[:1] * 0, inner, inner[:1] * 0 + 1])
        *visits, end = _period(annuities, start, shares, noise.shocks)
        inside = _chosen(visits, offset.long().expand_as(like))
        inside = inside._replace(weight=inside.weight * start.point.gap)
    return end._replace(point=annuities.on_its_date(end.point)), inside


def _steps_a_period(annuities: Annuities, years: float) -> int:
    dynamics, steps = annuities.dynamics, STEPS_OF_LAPSES * annuities.riders.moving_lapses
    if dynamics.rate_volatility or annuities.has_variance:
        steps = max(steps, math.ceil(0.5 / dynamics.longest_step))
    return max(math.ceil(steps * years), 1)


def _period(annuities: Annuities, start: Visit, shares: Tensor, shocks: Tensor) -> Iterator[Visit]:
    """The paths at each of these `shares` of the time to the next date, but for the first, which is 0."""
    (first, weight), dynamics, fund = start, annuities.dynamics, start.point.fund
    times, year = first.time + first.gap * shares, annuities.year(first, first.dates_left)
    increments = shocks * (times[1:] - times[:-1]).sqrt()[:, None]
    extra_before, lived = annuities.extra_lapses(first, year), annuities.hazard_to(first, first.time)
    for here, there in pairwise(walk(dynamics, first.replace(fund=torch.ones_like(fund)), times, increments)):
        growth, discount = growth_and_discount(dynamics, here, there)
        fund, elapsed = fund * growth, there.time - first.time
        point = there.replace(
            fund=fund,
            guarantee=first.guarantee * annuities.contract.guarantee_growth(first, elapsed),
            gap=(first.gap - elapsed).clamp_min(1e-12),
        )
        if not dynamics.rate_volatility:
            point = point.replace(rate_gap=first.rate_gap * (elapsed * -dynamics.rate_speed).exp())
        extra = annuities.extra_lapses(point, year)
        weight = weight * discount * ((extra + extra_before) * (here.time - there.time) / 2).exp()
        deaths = (annuities.hazard_to(first, there.time) - lived) * year.mortality_factor
        yield Visit(point, weight * (-deaths - year.lapse_force * elapsed).exp())
        extra_before = extra


def _chosen(visits: list[Visit], number: Tensor) -> Visit:
    """Of each path, the visit with its `number`."""

    def pick(columns: list[Tensor]) -> Tensor:
        if all(column is columns[0] for column in columns):
            return columns[0]
        return torch.stack([column.expand_as(number) for column in columns]).gather(0, number[None])[0]

    point = Point(**{name: pick([visit.point[name] for visit in visits]) for name in vars(visits[0].point)})
    return Visit(point, pick([visit.weight for visit in visits]))
