"""A strategy on the grid, and the share of each node that takes each option.

A date's decision on one path is an array of regions by rising fund. Each is a row: the position among the
step's ends where the region begins, and its option. A strategy lists the decisions by step, then by path.

The legs jump where two regions meet. If each node took one option, they would move in jerks as the boundary
passed the nodes, with an error of first order. So a node counts in a region by the integral, over that
region, of its weight in cubic interpolation. The error is then of fourth order, wherever the boundary lies.
"""

import math
from typing import Any

import numpy as np

from closed_form.pricing.annuity.lattice import Lattice, compiled
from closed_form.pricing.annuity.steps import USUAL
from closed_form.record import Array

BEGINS, OPTION = 0, 1


@compiled
def undecided(lattice: Lattice) -> list[Array]:
    """The static strategy, for the backward sweep to improve."""
    usual = np.zeros((1, 2))
    usual[0, OPTION] = USUAL
    return [usual for _ in range(lattice.size.size)]


@compiled
def place_of(lattice: Lattice, path: int, n: int) -> int:
    """Of a decision in its strategy."""
    return n * len(lattice.size) + path


@compiled
def takers(strategy: Any, place: int, ends: int) -> list[tuple[int, int, float]]:
    """Each end, an option and the share of the end that takes it. With no strategy, all take the usual."""
    if strategy is None:
        return [(end, int(USUAL), 1.0) for end in range(ends)]
    regions = strategy[place]
    found = []
    for number in range(len(regions)):
        low = regions[number, BEGINS]
        high = regions[number + 1, BEGINS] if number + 1 < len(regions) else ends + 2.0
        for end in range(max(math.ceil(low) - 2, 0), min(math.ceil(high) + 2, ends)):
            share = _beyond(end, low) - _beyond(end, high)
            if share:
                found.append((end, int(regions[number, OPTION]), share))
    return found


@compiled
def _beyond(end: int, boundary: float) -> float:
    """The share of an end above a boundary. The empty fund, end 0, is no neighbour of the first node."""
    distance = abs(end - boundary)
    if end == 0 or boundary < 1 or distance >= 2:
        return 1.0 if end >= boundary else 0.0
    if distance < 1:
        half = distance - distance**2 / 4 - distance**3 / 3 + distance**4 / 8
    else:
        half = 1 / 2 + (2 - distance) ** 2 / 12 - (2 - distance) ** 4 / 24
    return 1 / 2 + math.copysign(half, end - boundary)
