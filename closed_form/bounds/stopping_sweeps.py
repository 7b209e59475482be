"""Compiled sweeps of an explicit scheme in (short rate, log fund / guarantee), over one period."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closed_form.bounds.lattice import compiled
from closed_form.record import Array

# A choice that gains less than this share is a tie: the highest price waits, and the lowest stops.
TIE = 1e-11


class Scheme(NamedTuple):
    """Rows are rates and columns are log moneyness. Chances are those of one time step."""

    spacing: float  # of the columns
    left: Array  # (steps, rows) chance of moving one column down
    right: Array  # (steps, rows)
    down: Array  # (steps, rows) chance of moving one row down
    up: Array  # (steps, rows)
    corner: Array  # (steps, rows) weight of the four diagonal neighbours, for the correlation
    discount: Array  # (steps, rows)
    benefit: Array  # (steps + 1, columns) paid at death
    half_income: Array  # (steps + 1, columns) paid over half a step
    cap_column: Array  # (steps,) where the fund meets the cap, between columns; below 0 if nowhere
    cap_benefit: Array  # (steps,) the benefit there


@compiled
def _stop_at_cap(scheme: Scheme, n: int, k: int, later: Array, waiting: Array) -> None:
    """Let the two columns beside the cap wait for it. Without this, its kink costs half an order.

    It is Shortley and Weller's stencil for a boundary between nodes, implicit so that it is stable.
    """
    below = int(scheme.cap_column[n])
    move = (scheme.left[n, k] + scheme.right[n, k]) / 2
    for i, outer in ((below, below - 1), (below + 1, below + 2)):
        distance = abs(scheme.cap_column[n] - i)
        rest = waiting[i] - move * (later[i - 1] + later[i + 1] - 2 * later[i])
        pull = 2 * move / (1 + distance)
        neighbour = max(waiting[outer], scheme.benefit[n, outer])
        total = distance * rest + pull * (scheme.cap_benefit[n] + distance * neighbour)
        waiting[i] = max(waiting[i], total / (distance + pull * (1 + distance) + 1e-300))


@compiled
def best_stopping(scheme: Scheme, side: float, stops: NDArray[np.bool_]) -> Array:
    """The highest (`side` 1) or lowest (-1) value at the period's start of income until death and benefit.

    Fills `stops`, of shape (steps, rows, columns), with where death comes, unless it is empty.
    """
    (steps, rows), columns = scheme.left.shape, scheme.benefit.shape[1]
    later, now, waiting = np.empty((rows, columns)), np.empty((rows, columns)), np.empty(columns)
    for k in range(rows):
        for i in range(columns):
            later[k, i] = scheme.benefit[steps, i] + scheme.half_income[steps, i]
    growth = np.exp(scheme.spacing)
    for n in range(steps - 1, -1, -1):
        benefit, income = scheme.benefit[n], scheme.half_income[n]
        for k in range(rows):
            here, below, above, out = later[k], later[max(k - 1, 0)], later[min(k + 1, rows - 1)], now[k]
            left, right, down, up = scheme.left[n, k], scheme.right[n, k], scheme.down[n, k], scheme.up[n, k]
            stay, corner, discount = 1 - left - right - down - up, scheme.corner[n, k], scheme.discount[n, k]
            for i in range(columns - 2):
                mean = stay * here[i + 1] + left * here[i] + right * here[i + 2]
                mean += down * below[i + 1] + up * above[i + 1]
                mean += corner * (above[i + 2] - above[i] - below[i + 2] + below[i])
                waiting[i + 1] = discount * mean + income[i + 1]
            # Far out, the value is linear in the fund.
            waiting[0] = waiting[1] + (waiting[1] - waiting[2]) / growth
            waiting[-1] = waiting[-2] + (waiting[-2] - waiting[-3]) * growth
            if side > 0 and 2 <= scheme.cap_column[n] < columns - 3:
                _stop_at_cap(scheme, n, k, here, waiting)
            for i in range(columns):
                out[i] = side * max(side * waiting[i], side * benefit[i]) + (income[i] if n else 0.0)
            if stops.size:
                for i in range(columns):
                    stops[n, k, i] = side * (benefit[i] * (1 - side * TIE) - waiting[i]) > 0
                if side > 0 and 0 <= scheme.cap_column[n] < columns - 1:
                    nearest = int(scheme.cap_column[n] + 0.5)
                    stops[n, k, nearest] |= waiting[nearest] <= scheme.cap_benefit[n] * (1 + TIE)
        later, now = now, later
    return later


@compiled
def still_waiting(scheme: Scheme, stops: NDArray[np.bool_], start: Array) -> Array:
    """The chance that death has not come by the end of each step, from the chances `start` of each node."""
    steps, rows, columns = stops.shape
    mass, waiting = start, np.zeros(steps)
    for n in range(steps):
        moved = np.zeros((rows, columns))
        for k in range(rows):
            left, right, down, up = scheme.left[n, k], scheme.right[n, k], scheme.down[n, k], scheme.up[n, k]
            for i in range(1, columns - 1):
                share = 0.0 if stops[n, k, i] else mass[k, i]
                waiting[n] += share
                moved[k, i] += share * (1 - left - right - down - up)
                moved[k, i - 1] += share * left
                moved[k, i + 1] += share * right
                for row, chance, sign in ((max(k - 1, 0), down, -1.0), (min(k + 1, rows - 1), up, 1.0)):
                    moved[row, i] += share * chance
                    moved[row, i + 1] += share * sign * scheme.corner[n, k]
                    moved[row, i - 1] -= share * sign * scheme.corner[n, k]
        mass = moved
    return waiting
