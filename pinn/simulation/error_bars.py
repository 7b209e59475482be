"""What a price function misses, from its residual along paths.

By Ito's formula, any smooth F falls short of the true price by E[int D R dt + D_T (payoff - F)], where R is
its residual and D discounts for interest and decrements. With F = 0 this is plain Monte Carlo.

Each pair of antithetic paths meets R at its own random dates, so the integral over time has no bias. That
of the paths' own time step is measured against paths of half as many steps, removed, and counted in.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from closed_form.record import Array
from pinn.calculus.ito import Number
from pinn.dynamics.point import Point, in_blocks, joined
from pinn.dynamics.policy import Policy, no_cap, residual
from pinn.randomness import normal, seeded, uniform
from pinn.simulation.dates import DATES, Calendar
from pinn.simulation.paths import walk
from pinn.simulation.tilts import TILTS, is_wild, log_likelihood
from pinn.threads import across_cores

Indices = NDArray[np.intp]
Value = Callable[[Point], Number]

PAIRS_AT_ONCE, STEPS_AT_ONCE = 4096, 2**20  # the second counts the steps of all the pairs
BATCHES_AT_ONCE = 64
# One pair of paths in this many is also walked at the double step.
COARSE_EVERY = 4


class Timetable(NamedTuple):
    """The `times` of all steps, and the basis's own mortality, which is known exactly.

    Each date stands for `years` lived and for `deaths`, and `survivors` reach maturity. Each field is
    [steps + 1, dates or 1; rows, pairs].
    """

    times: Tensor
    years: Tensor
    deaths: Tensor
    survivors: Tensor


class _Batch(NamedTuple):
    """`pairs` of paths for each of the `rows`, with `split` steps from one date to the next."""

    rows: Indices
    pairs: int
    split: int
    #: Counts the batches of a row that needs several.
    block: int


@torch.no_grad()
def shortfall(
    policy: Policy, value: Value | None, point: Point, paths: int, seed: int, row_numbers: Indices
) -> tuple[Array, Array]:
    """For each row, the true price less `value` (less 0, for None), and the standard error of that.

    A row's paths depend on `seed` and on its number alone, not on the rows that it is priced with.
    """
    pairs = int(_round_up(paths / 2, COARSE_EVERY))
    time, age, maturity, lapse_rates = (
        point[name].cpu().double().numpy() for name in ("time", "age", "maturity", "lapse_rate")
    )
    terms = maturity - time

    def calendar(row: int) -> Calendar:
        return Calendar(policy.mortality, age[row] + time[row], terms[row], lapse_rates[row])

    dates = np.array([calendar(row).count for row in range(len(terms))])
    longest_gap = np.maximum(terms, 1e-9) * np.pi / 2 / DATES  # dates crowd at both ends of the term
    steps_between_dates = _round_up(longest_gap / policy.dynamics.longest_step, 2)
    # Sums of squares keep their digits and their range if taken about a first estimate, in these units.
    unit = point.fund.maximum(point.guarantee).double()
    centre, sums = torch.zeros_like(unit), unit.new_zeros(len(terms), 4)
    wild = is_wild(policy.dynamics, point).cpu().numpy()
    # A wild fund outgrows the cap that stands for none. A network needs that one, but the payments do not.
    beyond_reach = torch.finfo(point.cap.dtype).max ** 0.9
    point = point.replace(paid_cap=point.cap.where(point.cap < no_cap(point), beyond_reach))

    def simulate(batch: _Batch) -> tuple[Tensor, Tensor, Tensor]:
        generators = [
            seeded(seed, int(row_numbers[row]), batch.block, device=sums.device) for row in batch.rows
        ]
        index = torch.as_tensor(batch.rows, device=sums.device)
        start = point.map(itemgetter(index))
        offsets = [uniform(generator, start.fund, batch.pairs) for generator in generators]
        timetable = _timetable(start, [calendar(row) for row in batch.rows], offsets, batch.split)
        return index, *_pair_means(policy, value, start, generators, timetable, wild[batch.rows[0]])

    batches = _batches(dates, steps_between_dates, wild, pairs)
    while some := list(islice(batches, BATCHES_AT_ONCE)):
        for batch, (index, fine, bias) in zip(some, across_cores(simulate, some, sums.device), strict=True):
            if batch.block == 0:
                centre[index] = fine[:, 0].double()
            fine, bias = (fine - centre[index, None]) / unit[index, None], bias / unit[index, None]
            sums[index] += torch.stack([(x**power).sum(1) for x in (fine, bias) for power in (1, 2)], 1)
    total, squares, bias_total, bias_squares = sums.cpu().numpy().T
    mean, variance = _mean(total, squares, pairs)
    mean_bias, bias_variance = _mean(bias_total, bias_squares, pairs // COARSE_EVERY)
    error, units = np.sqrt(variance + bias_variance + mean_bias**2), unit.cpu().numpy()
    return centre.cpu().numpy() + units * (mean - mean_bias), units * error


def _round_up(number: ArrayLike, multiple: int) -> Indices:
    return multiple * np.ceil(np.divide(number, multiple)).astype(int)


def _mean(total: Array, squares: Array, count: int) -> tuple[Array, Array]:
    """A mean and its variance."""
    return total / count, np.maximum(squares - total**2 / count, 0) / (count * (count - 1))


def _batches(dates: Indices, splits: Indices, wild: NDArray[np.bool_], pairs: int) -> Iterator[_Batch]:
    """Rows with the same dates, steps and tilts share a batch; a row with many paths takes several blocks."""
    for count, split, tilted in sorted(set(zip(dates.tolist(), splits.tolist(), wild.tolist(), strict=True))):
        rows = np.flatnonzero((dates == count) & (splits == split) & (wild == tilted))
        most = COARSE_EVERY * max(1, min(PAIRS_AT_ONCE, STEPS_AT_ONCE // (count * split)) // COARSE_EVERY)
        for block, done in enumerate(range(0, pairs, most)):
            size = min(most, pairs - done)
            for start in range(0, len(rows), most // size):
                yield _Batch(rows[start : start + most // size], size, split, block)


def _timetable(point: Point, calendars: list[Calendar], offsets: list[Tensor], split: int) -> Timetable:
    """Paths take `split` steps from one date to the next, evenly spaced in the calendar's angle."""
    by_row = [
        calendar.dates(offset.cpu().double().numpy())
        for calendar, offset in zip(calendars, offsets, strict=True)
    ]
    angle, years, deaths = (
        torch.tensor(np.stack(part, 1)).to(point.fund) for part in zip(*by_row, strict=True)
    )
    first, last = torch.zeros_like(angle[:1]), torch.full_like(angle[:1], torch.pi)
    parts = torch.arange(split).to(angle)[:, None, None] / split
    between = torch.lerp(torch.cat([first, angle])[:, None], torch.cat([angle, last])[:, None], parts)
    elapsed = (1 - torch.cat([between.flatten(0, 1), last]).cos()) / 2
    times = point.time[:, None] + (point.maturity - point.time)[:, None] * elapsed
    survivors = first + first.new_tensor([calendar.alive[-1] for calendar in calendars])[:, None]
    return Timetable(times, years, deaths, survivors)


def _pair_means(
    policy: Policy,
    value: Value | None,
    point: Point,
    generators: list[torch.Generator],
    timetable: Timetable,
    wild: bool,
) -> tuple[Tensor, Tensor]:
    """The estimate from each pair of paths, [rows, pairs], and its bias from the first of them.

    By Richardson's rule the bias is (estimate at the double step - estimate) / (2^order - 1).
    """
    like, motions = point.fund, len(policy.dynamics.volatility(point)["fund"])
    steps = timetable.times.diff(dim=0).clamp_min(0)
    pairs = steps.shape[-1]
    # Normals in single precision are drawn several times faster, and are as random.
    shocks = [normal(generator, like.float(), len(steps), motions, pairs) for generator in generators]
    increments = torch.stack(shocks, 2).to(like) * steps.sqrt()[:, None]
    point = point.map(lambda column: column[:, None].expand(-1, pairs))
    fine = _antithetic(policy, value, point, timetable, increments, wild)

    few = pairs // COARSE_EVERY
    point, increments = point.map(lambda column: column[:, :few]), increments[..., :few]
    times, *mortality = (part[..., :few] for part in timetable)
    coarse = _antithetic(
        policy, value, point, Timetable(times[::2], *mortality), increments[::2] + increments[1::2], wild
    )
    return fine, (coarse - fine[:, :few]) / (2**policy.dynamics.weak_order - 1)


def _antithetic(
    policy: Policy, value: Value | None, point: Point, timetable: Timetable, increments: Tensor, wild: bool
) -> Tensor:
    def twice(x: Tensor, sign: int = 1) -> Tensor:
        return torch.cat([x.flatten(-2), sign * x.flatten(-2)], dim=-1)

    both = point.map(twice), Timetable(*map(twice, timetable)), twice(increments, -1)
    totals = [_along_paths(policy, value, *both, tilt) for tilt in (TILTS if wild else [None])]
    return torch.cat(totals).view(-1, *point.fund.shape).mean(0)


def _along_paths(
    policy: Policy,
    value: Value | None,
    start: Point,
    timetable: Timetable,
    increments: Tensor,
    tilt: float | None,
) -> Tensor:
    """The discounted residuals at the dates, each with its weight, and what is missed at maturity."""
    dynamics, (times, years, deaths, survivors) = policy.dynamics, timetable
    split = len(increments) // (len(years) + 1)

    def rate(here: Point) -> Tensor:
        return dynamics.short_rate(here) + dynamics.extra_hazard(here) + policy.lapse_rate(here)

    def discount(here: Point, integral: Tensor) -> Tensor:
        return (-integral if tilt is None else -integral - log_likelihood(here)).exp()

    before, integral = rate(start), torch.zeros_like(start.fund)
    # The residual is singular at expiry, so its last dates keep a distance that the precision can resolve.
    latest = start.maturity - 100 * torch.finfo(start.fund.dtype).eps * (1 + start.maturity)
    here, visits, discounts = start, [], []
    for step, here in enumerate(islice(walk(dynamics, start, times, increments, policy, tilt), 1, None), 1):
        after = rate(here)
        integral, before = integral + (before + after) / 2 * (times[step] - times[step - 1]), after
        if step % split == 0 and step < len(increments):
            visits.append(here.replace(time=here.time.minimum(latest)))
            discounts.append(discount(here, integral))
    missed = policy.payoff(here.replace(cap=here.paid_cap))
    if value:
        missed = missed - value(here.replace(time=here.maturity - 1e-14 * (1 + here.maturity)))
    parts = in_blocks(partial(_residual_parts, policy, value), joined(visits))
    while_alive, sum_at_risk = parts.view(*years.shape, 2).unbind(-1)
    along_the_way = (torch.stack(discounts) * (years * while_alive + deaths * sum_at_risk)).sum(0)
    return along_the_way + survivors[0] * discount(here, integral) * missed


def _residual_parts(policy: Policy, value: Value | None, point: Point) -> Tensor:
    """[points, 2]: the residual is the first plus the basis's hazard times the second, the sum at risk."""
    paid = point.replace(cap=point.paid_cap)
    benefit = policy.contract.at_death(policy.account(paid))
    sum_at_risk = torch.zeros_like(point.fund) + (0.0 if benefit is None else benefit)
    rate = policy.payment_rate(paid)
    if value:
        price = value(policy.lift(point))
        rate, sum_at_risk = residual(price, rate, policy.discount_rate(point)), sum_at_risk - price.value
    return torch.stack([rate - policy.deaths(point.time + point.age, 1) * sum_at_risk, sum_at_risk], dim=1)
