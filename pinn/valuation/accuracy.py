"""Draw policies and paths until the networks' corrections are accurate enough.

A book has the accuracy a if no total's standard error is above a times the total's scale. That is the total
itself, but at least a tenth of the sum of the five legs, since a net liability may well be near 0.
"""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import numpy as np

from closed_form.contracts.variable_annuity import LEGS
from closed_form.record import Array
from pinn.valuation.annuity_methods import AMOUNTS

#: Four standard errors are then 0.1%.
ACCURACY = 2.5e-4
LEAST_SCALE = 0.1
# A variance that was estimated from few paths is not trusted to ask for more than this many times as many.
MOST_GROWTH = 8
# The share of the time at hand that is spent where all of it would not do.
IN_VAIN = 0.1
_LEGS = [AMOUNTS.index(leg) for leg in LEGS]


class Estimate(Protocol):
    @property
    def variance(self) -> Array:
        """Of the total of each of `AMOUNTS`."""

    @property
    def seconds(self) -> float:
        """That it takes on one core, by a count of its work and not by a clock."""


E = TypeVar("E", bound=Estimate)


def scales_of(totals: Array) -> Array:
    """Of each of `AMOUNTS`."""
    return np.maximum(np.abs(totals), max(LEAST_SCALE * np.abs(totals[_LEGS]).sum(), 1e-100))


def accuracy_of(totals: Array, variances: Array) -> float:
    return float((np.sqrt(variances) / scales_of(totals)).max())


def allowed_variances(totals: Array, accuracy: float, share_of_book: float) -> Array:
    """For a part of a book, which has these `totals`. Parts need not be alike, so each leaves a margin."""
    return (accuracy * scales_of(totals)) ** 2 / min(2 * share_of_book, 1.0)


def until_accurate(
    estimators: Sequence[Callable[[float], E]], effort: float, allowed: Array, seconds: float
) -> tuple[list[E], bool]:
    """Their estimates, and whether it would take over `seconds` to bring their variances within `allowed`.

    Each takes an effort, to which its time is in proportion and its variance in inverse proportion. The
    quickest way gives each a time in proportion to the root of their product (Neyman's allocation).
    """
    efforts, found = np.full(len(estimators), effort), [estimate(effort) for estimate in estimators]
    while True:
        shares = np.array([one.variance for one in found]).reshape(-1, allowed.size) / allowed
        worst = shares[:, shares.sum(axis=0).argmax()]
        if not worst.sum() > 1:
            return found, False
        spent = np.array([one.seconds for one in found])
        roots = np.sqrt(worst * spent)
        needed = roots.sum() ** 2
        aim = needed if needed <= seconds else IN_VAIN * seconds
        growth = aim * roots / roots.sum() / np.maximum(spent, 1e-100)
        if not (growth > 1).any():
            return found, True
        for number in np.flatnonzero(growth > 1).tolist():
            efforts[number] *= min(2 ** np.ceil(np.log2(growth[number])), MOST_GROWTH)
            found[number] = estimators[number](efforts[number])
