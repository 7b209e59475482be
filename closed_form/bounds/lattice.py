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
    """A contract and its allowed mortality on `steps` rows of `nodes` nodes."""

    origin: int  # the node at which the Brownian motion starts
    move: Array  # (steps,) chance of going up, and of going down, on the way to this row
    death_benefit: Array  # (steps, nodes)
    half_income: Array  # (steps, nodes) income over half a step
    maturity_value: Array  # (nodes,) the maturity benefit's value on the last row
    density: Array  # (steps, nodes) of the real-world measure against the pricing measure
    fewest: Array  # (steps,) lowest chance of dying in the step
    most: Array  # (steps,) highest chance of dying in the step
    constraint: NDArray[np.int64]  # (steps,) which constraint counts the step's deaths; never falls


@compiled
def _diffuse(values: Array, move: float, out: Array) -> None:
    """One lattice move. It is symmetric, so it serves values going back and mass going forward."""
    last = values.size - 1
    out[0] = values[0] + move * (values[1] - values[0])
    for i in range(last - 1):
        out[i + 1] = values[i + 1] + move * (values[i] + values[i + 2] - 2.0 * values[i + 1])
    out[last] = values[last] + move * (values[last - 1] - values[last])


@compiled
def sweep_back(
    lattice: Lattice, side: float, multipliers: Array, width: float, dying: Array, bend: Array
) -> float:
    """Best (`side` 1) or worst (-1) value of the contract when each death also pays its multiplier.

    The choice max(gain, 0) is smoothed to (gain + sqrt(gain^2 + width^2)) / 2. Fills `dying` with
    the policy's chance of death at each node and `bend` with that chance's derivative in the gain.
    """
    steps, nodes = dying.shape
    later, value = lattice.maturity_value.copy(), np.empty(nodes)
    width2 = width * width + 1e-200
    for n in range(steps - 1, -1, -1):
        fewest, room = lattice.fewest[n], lattice.most[n] - lattice.fewest[n]
        multiplier = multipliers[lattice.constraint[n]]
        benefit, income = lattice.death_benefit[n], lattice.half_income[n]
        density, chance, slope = lattice.density[n], dying[n], bend[n]
        for i in range(nodes):
            alive = later[i] + income[i]
            at_risk = benefit[i] + multiplier * density[i] - alive
            gain = side * at_risk
            root = np.sqrt(gain * gain + width2)
            best = max(gain, 0.0) + 0.5 * width2 / (root + abs(gain))
            value[i] = income[i] + alive + fewest * at_risk + side * room * best
            inverse = 1.0 / root
            chance[i] = fewest + room * best * inverse
            slope[i] = 0.5 * room * (width2 * inverse) * inverse * inverse
        _diffuse(value, lattice.move[n], later)
    return float(later[lattice.origin])


@compiled
def sweep_forward(lattice: Lattice, dying: Array, alive: Array) -> tuple[float, Array, Array]:
    """Follow a policy: its price, and each step's real-world and risk-neutral deaths.

    Fills `alive` with the risk-neutral chance of reaching each node alive.
    """
    steps, nodes = dying.shape
    real, neutral = np.empty(steps), np.empty(steps)
    survivors = np.zeros(nodes)
    survivors[lattice.origin] = 1.0
    price = 0.0
    for n in range(steps):
        mass, chance, density = alive[n], dying[n], lattice.density[n]
        benefit, income = lattice.death_benefit[n], lattice.half_income[n]
        _diffuse(survivors, lattice.move[n], mass)
        paid = real_deaths = neutral_deaths = 0.0
        for i in range(nodes):
            deaths = mass[i] * chance[i]
            survivors[i] = mass[i] - deaths
            paid += deaths * benefit[i] + (mass[i] + survivors[i]) * income[i]
            real_deaths += deaths * density[i]
            neutral_deaths += deaths
        price += paid
        real[n], neutral[n] = real_deaths, neutral_deaths
    for i in range(nodes):
        price += survivors[i] * lattice.maturity_value[i]
    return price, real, neutral


@compiled
def dual_hessian(lattice: Lattice, dying: Array, bend: Array, alive: Array) -> Array:
    """Second derivatives of side x `sweep_back` in the multipliers.

    They are the sum over nodes of alive x bend x g g', where g is the gain's gradient. A node's
    gain depends on its own multiplier and on later ones only.
    """
    steps, nodes = dying.shape
    count = lattice.constraint[-1] + 1
    hessian = np.zeros((count, count))
    later, weighted = np.zeros((count, nodes)), np.empty((count, nodes))
    value, weight, none = np.empty(nodes), np.empty(nodes), np.zeros(nodes)
    for n in range(steps - 1, -1, -1):
        first, chance = lattice.constraint[n], dying[n]
        for i in range(nodes):
            # The floor keeps products of weights clear of subnormal numbers, which are slow.
            weight[i] = np.sqrt(max(alive[n, i] * bend[n, i], 1e-100))
        for k in range(first, count):
            paid = lattice.density[n] if k == first else none
            tangent, row = later[k], weighted[k]
            for i in range(nodes):
                gradient = paid[i] - tangent[i]
                row[i] = weight[i] * gradient
                value[i] = tangent[i] + chance[i] * gradient
            _diffuse(value, lattice.move[n], tangent)
            for j in range(first, k + 1):
                total, other = 0.0, weighted[j]
                for i in range(nodes):
                    total += row[i] * other[i]
                hessian[j, k] = hessian[k, j] = hessian[j, k] + total
    return hessian
