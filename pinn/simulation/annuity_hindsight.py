"""A bound from above on the price of an optimal withdrawal (Brown, Smith and Sun 2010).

A holder who knows a whole path can do no worse than the best strategy, even if charged the network's
martingale, which costs an honest strategy nothing. What is left for such a holder to collect is the network's
own residuals. Their largest sum is found backward from the maturity, on a lattice for each path: the rungs of
a ladder of guarantees, by some values of fund less guarantee. Only that small sum is interpolated.

The funds of a point are a path's nodes, path after path, and its cases are rungs or balances.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from closed_form.record import Array
from pinn.dynamics import ladder
from pinn.dynamics.annuity import EMPTY, in_price
from pinn.dynamics.point import Point
from pinn.randomness import seeded
from pinn.simulation.annuity_errors import Network
from pinn.simulation.annuity_periods import Noise, Visit, noise_of, to_its_date

NODES = 16
#: Further rungs, evenly spaced, where the best withdrawal may leave any balance.
EVEN_RUNGS = 16
#: A path costs so much more than one of an error bar that there are this many times fewer.
FEWER_PATHS, FEWEST_PATHS = 8, 16
# Paths times the square of the dates, to which the lattices' memory is proportional.
AT_ONCE = 2**16
# The nodes lie closest where the fund is within this share of the guarantee.
CLOSEST = 0.4


class Period(NamedTuple):
    """From each state that a date may leave: the state on the next, its weight, and the residual between."""

    end: Point
    weight: Tensor
    residual: Tensor | float


class Date(NamedTuple):
    """`nodes` is [paths, nodes]. The network's prices are `before` the date on rungs, `later` on balances."""

    nodes: Tensor
    top: Point
    rungs: Tensor
    balances: Tensor
    before: Tensor
    later: Tensor


@torch.no_grad()
def in_hindsight(network: Network, row: Point, paths: int, key: tuple[int, int]) -> Array:
    """Each path's estimate of the most that the true price of one `row` exceeds the network's by."""
    paths = max(paths // FEWER_PATHS, FEWEST_PATHS)
    at_once = max(AT_ONCE // (int(row.dates_left) + EVEN_RUNGS) ** 2 // 2 * 2, 2)
    sums = [
        _largest_sum(network, row, min(at_once, paths - done), seeded(*key, done, 1, device=row.time.device))
        for done in range(0, paths, at_once)
    ]
    return (torch.cat(sums) + in_price(network.quadrature_error_at(row))[0]).cpu().numpy()


def _largest_sum(network: Network, row: Point, paths: int, generator: torch.Generator) -> Tensor:
    after = row.replace(fund=row.fund.expand(paths, 1))
    # The fund of a holder who takes nothing. No other is larger.
    untouched, stages = after.fund, []
    for passed in range(int(row.dates_left) + 1):
        period = _period(network, after, noise_of(network.annuities, row, paths, [generator]))
        untouched = untouched * (period.end.fund / after.fund)[:: len(after.fund) // paths, :1]
        date, after = _date(network, period.end, untouched, passed)
        stages.append((period, date))

    ahead = torch.zeros_like(date.later)
    for period, date in reversed(stages):
        best = ladder.best_worth(network.annuities, date.top, date.rungs, date.balances, date.later + ahead)
        ahead = period.residual + period.weight * _interpolated(best - date.before, date, period.end)
    return ahead[:, 0]


def _period(network: Network, after: Point, noise: Noise) -> Period:
    nodes = len(after.fund) // noise.shocks.shape[-2]
    shared = Noise._make(None if part is None else part.repeat_interleave(nodes, -2) for part in noise)
    end, inside = to_its_date(network.annuities, Visit(after, torch.ones_like(after.fund)), shared)
    residual = in_price(network.residual_at(inside.point)) * inside.weight if inside else 0.0
    return Period(end.point, end.weight, residual)


def _date(network: Network, reached: Point, untouched: Tensor, passed: int) -> tuple[Date, Point]:
    """A lattice that covers what has been `reached`, and the states that the date may leave."""
    annuities, paths, highest = network.annuities, len(untouched), reached.guarantee.amax().view(1, 1)
    excess = (
        reached.fund.view(paths, -1, reached.fund.shape[1]).minimum(untouched[..., None]) - reached.guarantee
    )
    scale = CLOSEST * (highest + reached.withdrawal[:, :1])
    low, high = (excess.flatten(1) / scale).asinh().aminmax(dim=1, keepdim=True)
    nodes = scale * low.lerp(high, torch.linspace(0, 1, NODES, dtype=low.dtype, device=low.device)).sinh()

    def at_nodes(column: Tensor) -> Tensor:
        own = column[:, :1]
        return own if len(own) == 1 else own[:: len(own) // paths].repeat_interleave(NODES, 0)

    top = reached.map(at_nodes).replace(guarantee=highest, fund=highest + nodes.view(-1, 1))
    is_free = annuities.riders.moving_lapses or bool(top.roll_up)
    even = highest[None] * torch.linspace(
        0, 1, EVEN_RUNGS if is_free else 2, dtype=low.dtype, device=low.device
    )
    dates = passed + int(top.dates_left) + 1
    rungs = _distinct(torch.cat([even, ladder.every_rung(annuities, top, dates, passed)], -1), scale)
    balances = _distinct(ladder.balances_from(top, rungs), scale)
    after = ladder.left_with(annuities, top, balances)
    before = in_price(network.legs_before(ladder.lowered(top, rungs)))
    return Date(nodes, top, rungs, balances, before, in_price(network.legs_at(after))), after


def _distinct(amounts: Tensor, scale: Tensor) -> Tensor:
    """In rising order."""
    rising = amounts.flatten().sort().values
    return rising[rising.diff(append=rising[-1:] + torch.inf) > EMPTY * scale[0]][None, None]


def _interpolated(values: Tensor, date: Date, at: Point) -> Tensor:
    """From [paths x nodes, rungs], by lines."""
    paths, cases = len(date.nodes), at.fund.shape[1]
    on_nodes = _along_last(values, date.rungs[0], at.guarantee).view(paths, NODES, cases).mT
    # An empty fund is the same on every node below its own, and the lowest is one of those.
    excess = torch.where(at.fund < 1e-6 * at.guarantee, -torch.inf, at.fund - at.guarantee)
    return _along_last(on_nodes, date.nodes, excess.view(paths, -1, cases).mT).mT.flatten(0, 1)


def _along_last(values: Tensor, knots: Tensor, places: Tensor) -> Tensor:
    """Flat beyond the `knots`. They and the `places` have their first axis in common."""
    flat = places.flatten(1).clamp(knots[:, :1], knots[:, -1:]).contiguous()
    right = torch.searchsorted(knots, flat).clamp_max(knots.shape[1] - 1)
    left = (right - 1).clamp_min(0)
    start, end = knots.gather(1, left), knots.gather(1, right)
    part = ((flat - start) / (end - start).clamp_min(1e-300)).view(places.shape)
    below, above = (values.take_along_dim(index.view(places.shape), -1) for index in (left, right))
    return below.lerp(above, part)
