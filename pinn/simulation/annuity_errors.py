"""A network's error on a variable annuity, from its residuals along paths.

    true legs - network = E[ integral of D residual dt + sum over dates of D jump ]

where D is the discount times the share in force. This holds for any network and under any basis. The paths
only say where the residuals count, so their own small bias is multiplied by those residuals.

With a choice, the sum along the network's own strategy gives that strategy's value, which the best cannot be
below. The sum up to each path's best date in hindsight gives a bound from above (Rogers 2002).
"""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from closed_form.contracts.variable_annuity import LEGS
from closed_form.pricing.annuity.schedule import Indices
from closed_form.record import Array
from pinn.dynamics.annuity import Annuities, in_price
from pinn.dynamics.point import Point
from pinn.randomness import seeded
from pinn.simulation.annuity_periods import Visit, noise_of, to_its_date
from pinn.threads import across_cores, torch_threads

# Paths times dates: those that are walked together, and those at which the network is evaluated together.
WALKED, EVALUATED = 2**18, 2**13


class Network(Protocol):
    """Each gives [legs, paths, cases]."""

    @property
    def annuities(self) -> Annuities: ...

    def legs_at(self, point: Point, nodes: int = ...) -> Tensor: ...

    def legs_before(self, point: Point) -> Tensor: ...

    def decided(self, point: Point) -> Point:
        """With the amount that is `taken`, if the holder may choose it."""

    def quadrature_error_at(self, point: Point) -> Tensor: ...

    def jumps_at(self, point: Point) -> Tensor:
        """Of going on, and of surrendering if the holder may, along a further first axis."""

    def residual_at(self, point: Point) -> Tensor: ...


@torch.no_grad()
@torch_threads(1)
def path_errors(network: Network, point: Point, paths: int, seed: int, numbers: Indices) -> Array:
    """Each path's estimate of the error of each leg, and then of the most that the price can be too low by.

    That is [legs + 1, rows, paths]. A row's paths depend on `seed` and on its number alone, not on the rows
    that it is valued with.
    """
    errors = np.empty((len(LEGS) + 1, len(numbers), paths))
    for rows, own_paths in _blocks(point, paths):
        start, size = point.cases(rows), len(range(paths)[own_paths])
        generators = [seeded(seed, int(n), own_paths.start, device=point.time.device) for n in numbers[rows]]
        on_dates, between = _visits(network, start, size, generators)
        jumps = _by_date(network.jumps_at, on_dates)
        if between:
            jumps += _by_date(network.residual_at, between)
        jumps[..., 0] += network.quadrature_error_at(start)
        errors[:, rows, own_paths] = _summed(jumps).mT.cpu().numpy()
    return errors


def _summed(jumps: Tensor) -> Tensor:
    """From [options, legs, paths, rows, dates]. Each jump includes the residual of the period before it."""
    going_on = jumps[0].cumsum(-1)
    if len(jumps) == 1:
        return torch.cat([going_on[..., -1], in_price(going_on[..., -1])[None]])
    gain = jumps[1] - jumps[0]
    # On and after the maturity there is no choice, and so no gain.
    leaves = in_price(gain) > 0
    leaves[..., -1] = True
    stopped, first = going_on + gain, leaves.long().argmax(-1, keepdim=True)
    followed = stopped.gather(-1, first.expand(len(LEGS), *first.shape))[..., 0]
    return torch.cat([followed, in_price(stopped).amax(-1)[None]])


def _blocks(point: Point, paths: int) -> Iterator[tuple[Indices, slice]]:
    """Rows with the same time between dates, those with most dates first."""
    dates, frequency = (x[0].cpu().numpy() for x in (point.dates_left + 1, point.dates_a_year))
    at_once = min(paths, 1024)
    for own in (np.flatnonzero(frequency == one) for one in np.unique(frequency)):
        order = own[np.argsort(-dates[own], kind="stable")]
        while order.size:
            rows, order = np.split(order, [max(int(WALKED / at_once / dates[order[0]]), 1)])
            yield from ((rows, slice(done, done + at_once)) for done in range(0, paths, at_once))


def _visits(
    network: Network, point: Point, paths: int, generators: list[torch.Generator]
) -> tuple[list[Visit], list[Visit]]:
    """Just before each date; and, where the equation has a residual, at a random time in each period."""
    annuities, dates = network.annuities, (point.dates_left[0] + 1).long().tolist()
    weight, on_dates, between = point.time.new_ones(paths, len(dates)), [], []
    for date in range(dates[0]):
        running = generators[: sum(number > date for number in dates)]
        start = Visit(point.cases(slice(len(running))), weight[:, : len(running)])
        end, inside = to_its_date(annuities, start, noise_of(annuities, point, paths, running))
        between += [inside] if inside else []
        on_dates.append(end._replace(point=network.decided(end.point)))
        point, weight = annuities.on_date(on_dates[-1].point)[1], end.weight
    return on_dates, between


def _by_date(residual: Callable[[Point], Tensor], visits: list[Visit]) -> Tensor:
    """Times its weight, [..., paths, rows, dates]. All dates of all rows are evaluated as one batch."""
    paths, rows = visits[0].weight.shape

    def joined(columns: list[Tensor]) -> Tensor:
        height = max(map(len, columns))
        return torch.cat([column.expand(height, -1) for column in columns], 1)

    point = Point(**{name: joined([visit.point[name] for visit in visits]) for name in vars(visits[0].point)})
    weight = joined([visit.weight for visit in visits])
    running = (torch.arange(visit.weight.shape[1], device=weight.device) for visit in visits)
    place = torch.cat([row * len(visits) + date for date, row in enumerate(running)])
    order = point.dates_left[0].argsort()
    lots = order.split(max(EVALUATED // paths, 1))
    found = torch.cat(
        across_cores(lambda own: residual(point.cases(own)) * weight[:, own], lots, weight.device), -1
    )
    dense = found.new_zeros(*found.shape[:-1], rows * len(visits)).index_copy_(-1, place[order], found)
    return dense.unflatten(-1, (rows, len(visits)))
