"""Sweeps over a trinomial lattice in the stock's Brownian motion, on which deaths are a control.

Row n of the lattice sits at the middle of time step n, where that step's deaths fall. All money is
discounted to time 0. The lattice reflects at its edges, which lie too far out to matter.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from closed_form.record import Array

# Reordered sums let the loops vectorise; infinities and NaN keep their meaning.
compiled = njit(cache=True, fastmath={"reassoc", "contract", "arcp"}, error_model="numpy")


class Lattice(NamedTuple):
    """A contract and its allowed mortality on `steps` rows of `nodes` nodes.

    When a constraint falls due, each real-world survivor pays a charge: the paper's multiplier, and its
    jump (5.16). Paying for deaths instead is the same problem, but loses all digits where few survive.
    """

    origin: int  # the node at which the Brownian motion starts
    down: Array  # (steps,) chance of going one node down on the way to this row
    up: Array  # (steps,)
    death_benefit: Array  # (steps, nodes)
    half_income: Array  # (steps, nodes) income over half a step
    maturity_value: Array  # (nodes,) the maturity benefit's value on the last row
    density: Array  # (steps, nodes) of the real-world measure against the pricing measure
    softness: NDArray[
        np.float32
    ]  # (steps, nodes) how much more the choice is smoothed here than at the start
    fewest: Array  # (steps,) lowest chance of dying in the step
    most: Array  # (steps,) highest chance of dying in the step
    constraint: NDArray[np.int64]  # (steps,) which constraint counts the step's deaths; never falls


def three_point_chances(mean: Array, square: Array) -> tuple[Array, Array]:
    """Of going one node down and one up, for a move with these two moments in nodes."""
    return (square - mean) / 2, (square + mean) / 2


@compiled
def _move(down: float, up: float, forward: bool, values: Array, out: Array) -> None:
    """Between two rows: carry mass forward, or take the expectation of values back."""
    last = values.size - 1
    below, above = (up, down) if forward else (down, up)
    out[0] = (1.0 - up) * values[0] + above * values[1]
    for i in range(last - 1):
        out[i + 1] = below * values[i] + (1.0 - down - up) * values[i + 1] + above * values[i + 2]
    out[last] = (1.0 - down) * values[last] + below * values[last - 1]


def density_ending_in(last_row: Array, down: Array, up: Array, origin: int) -> Array:
    """The martingale that starts at 1 and ends in proportion to `last_row`, exact at the edges too."""
    rows = np.empty((down.size + 1, last_row.size))
    rows[-1] = last_row
    for n in range(down.size - 1, -1, -1):
        _move(down[n], up[n], False, rows[n + 1], rows[n])
    rows /= float(rows[0, origin])
    return rows[1:]


@compiled
def _falls_due(constraint: NDArray[np.int64], n: int) -> bool:
    return n == constraint.size - 1 or constraint[n + 1] != constraint[n]


@compiled
def sweep_back(
    lattice: Lattice, side: float, charges: Array, width: float, dying: Array, bend: Array
) -> float:
    """Best (`side` 1) or worst (-1) value of the contract less the charges.

    The choice max(gain, 0) is smoothed to (gain + sqrt(gain^2 + w^2)) / 2, where w = `width` x softness x
    (1 + density) / 2: on paths common only in the real world, the density is the unit of money. Fills `dying`
    with the policy's chance of death at each node and `bend` with that chance's derivative in the gain.
    """
    steps, nodes = dying.shape
    later, value = lattice.maturity_value.copy(), np.empty(nodes)
    for n in range(steps - 1, -1, -1):
        fewest, room = lattice.fewest[n], lattice.most[n] - lattice.fewest[n]
        charge = charges[lattice.constraint[n]] if _falls_due(lattice.constraint, n) else 0.0
        benefit, income, density = lattice.death_benefit[n], lattice.half_income[n], lattice.density[n]
        softness, chance, slope = lattice.softness[n], dying[n], bend[n]
        for i in range(nodes):
            alive = later[i] + income[i] - charge * density[i]
            gain, soft = side * (benefit[i] - alive), width * softness[i] * (1.0 + density[i]) / 2 + 1e-100
            root = np.sqrt(gain * gain + soft * soft)
            best = max(gain, 0.0) + 0.5 * soft * soft / (root + abs(gain))
            value[i] = income[i] + alive + side * (fewest * gain + room * best)
            inverse = 1.0 / root
            chance[i] = fewest + room * best * inverse
            slope[i] = 0.5 * room * (soft * inverse) * (soft * inverse) * inverse
        _move(lattice.down[n], lattice.up[n], False, value, later)
    return float(later[lattice.origin])


@compiled
def sweep_forward(lattice: Lattice, dying: Array, alive: Array) -> tuple[float, Array, Array, Array]:
    """Follow a policy: its price and, by step, real-world deaths and survivors and risk-neutral survivors.

    Fills `alive` with the risk-neutral chance of reaching each node alive.
    """
    steps, nodes = dying.shape
    real_deaths, real_survivors, neutral_survivors = np.empty(steps), np.empty(steps), np.empty(steps)
    survivors = np.zeros(nodes)
    survivors[lattice.origin] = 1.0
    price = 0.0
    for n in range(steps):
        mass, chance, density = alive[n], dying[n], lattice.density[n]
        benefit, income = lattice.death_benefit[n], lattice.half_income[n]
        _move(lattice.down[n], lattice.up[n], True, survivors, mass)
        paid = dead = real = neutral = 0.0
        for i in range(nodes):
            deaths = mass[i] * chance[i]
            # The floor keeps the far tails clear of subnormal numbers, which are slow.
            survivors[i] = mass[i] * (1.0 - chance[i]) + 1e-200
            paid += deaths * benefit[i] + (mass[i] + survivors[i]) * income[i]
            dead += deaths * density[i]
            real += survivors[i] * density[i]
            neutral += survivors[i]
        price += paid
        real_deaths[n], real_survivors[n], neutral_survivors[n] = dead, real, neutral
    for i in range(nodes):
        price += survivors[i] * lattice.maturity_value[i]
    return price, real_deaths, real_survivors, neutral_survivors


@compiled
def dual_hessian(lattice: Lattice, dying: Array, bend: Array, alive: Array) -> Array:
    """Second derivatives of side x `sweep_back` in the charges.

    They are the sum over nodes of alive x bend x g g', where g is the gain's gradient: for each
    constraint still to come, the real-world chance of living to pay its charge.
    """
    steps, nodes = dying.shape
    count = lattice.constraint[-1] + 1
    hessian = np.zeros((count, count))
    later, weighted = np.zeros((count, nodes)), np.empty((count, nodes))
    value, weight = np.empty(nodes), np.empty(nodes)
    for n in range(steps - 1, -1, -1):
        first, chance, mass, slope = lattice.constraint[n], dying[n], alive[n], bend[n]
        for i in range(nodes):
            weight[i] = np.sqrt(mass[i] * slope[i] + 1e-200)
        for k in range(first, count):
            gradient = lattice.density[n] if k == first and _falls_due(lattice.constraint, n) else later[k]
            row = weighted[k]
            for i in range(nodes):
                row[i] = weight[i] * gradient[i]
                value[i] = (1.0 - chance[i]) * gradient[i]
            _move(lattice.down[n], lattice.up[n], False, value, later[k])
        products = np.dot(weighted[first:], weighted[first:].T)
        for j in range(first, count):
            for k in range(first, count):
                hessian[j, k] += products[j - first, k - first]
    return hessian
