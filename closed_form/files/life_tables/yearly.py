"""From a file's figures by age to a probability of death for every year of age."""

from collections.abc import Callable

import numpy as np
import scipy

from closed_form.basis.life_table import LifeTable
from closed_form.errors import InputError
from closed_form.record import Array

# An open last group that starts younger than this says too little to stand for one year of age.
_CLOSING_AGE = 100


def is_abridged(ages: Array) -> bool:
    return len(ages) > 2 and bool(np.mean(np.diff(ages) > 1) > 0.5)


def check_ages(ages: Array, where: str) -> None:
    """Refuse an age that comes twice, or that a yearly table lacks."""
    steps = np.diff(ages)
    if np.any(steps == 0):
        raise InputError(
            f"{where}: age {ages[np.argmin(steps)]:g} comes twice, and no column tells the rows apart. "
            "Keep one table in the file."
        )
    if np.any(steps > 1) and not is_abridged(ages):
        raise InputError(f"{where}: age {ages[np.argmax(steps > 1)] + 1:g} has no value. Fill it in.")


def from_probabilities(ages: Array, qx: Array, at: Callable[[int], str], notes: list[str]) -> LifeTable:
    """`qx` is the probability of dying before the next of the `ages`; `at` names a value's place."""
    if np.any(wrong := (qx < 0) | (qx > 1)):
        place = int(wrong.argmax())
        raise InputError(
            f"{at(place)}: q at age {ages[place]:g} is {qx[place]:g}, which is no probability. "
            "Correct it, or give the column's --unit."
        )
    if not qx.any():
        raise InputError(f"{at(0)}: every q is 0. Choose another column.")
    if is_abridged(ages):
        survivors = np.concatenate([[1], np.cumprod(1 - qx)])
        return _from_groups(ages, survivors[:-1], qx[-1] == 1, notes)
    end = int(np.argmax(qx == 1)) + 1 if np.any(qx == 1) else len(qx)
    if np.any(qx[end:] < 1):
        if np.any((qx[end:] > 0) & (qx[end:] < 1)) and ages[end - 1] < _CLOSING_AGE - 10:
            raise InputError(
                f"{at(end - 1)}: q is 1 at age {ages[end - 1]:g}, yet the table goes on. Correct it."
            )
        notes.append(f"left out the ages after {ages[end - 1]:g}, where q is 1")
        qx = qx[:end]
    return LifeTable(first_age=int(ages[0]), qx=tuple(qx.tolist()))


def from_survivors(
    ages: Array, lx: Array, is_open: bool, at: Callable[[int], str], notes: list[str]
) -> LifeTable:
    """`is_open` says that the last age stands for all later ones."""
    if np.any(wrong := (np.diff(lx, prepend=np.inf) > 0) | (lx < 0)):
        place = int(wrong.argmax())
        raise InputError(f"{at(place)}: l_x rises or is negative at age {ages[place]:g}. Correct it.")
    if lx[0] == 0 or len(lx) < 2:
        raise InputError(f"{at(0)}: l_x needs survivors at the first age, and a second age.")
    notes.append("q is 1 - l(x+1) / l(x)")
    if is_abridged(ages):
        return _from_groups(ages, lx, is_open, notes)
    return LifeTable.from_survivors(int(ages[0]), np.append(lx, 0) if is_open else lx)


def _from_groups(ages: Array, survivors: Array, closed: bool, notes: list[str]) -> LifeTable:
    """A monotone cubic through the cumulative hazard keeps each group's survival."""
    closed = closed or survivors[-1] == 0
    ages, survivors = ages[survivors > 0], survivors[survivors > 0]
    if len(ages) < 2:
        raise InputError("nobody survives the table's first group of ages. Check the column.")
    spline = scipy.interpolate.PchipInterpolator(ages, -np.log(survivors / survivors[0]))
    hazard = spline(np.arange(ages[0], ages[-1] + 1))
    qx = np.maximum(-np.expm1(-np.diff(hazard)), 0).tolist()
    notes.append(
        "the table is abridged: yearly q are interpolated, and keep the survival of each group of ages"
    )
    return LifeTable(
        first_age=int(ages[0]), qx=(*qx, 1.0) if closed and ages[-1] >= _CLOSING_AGE else tuple(qx)
    )
