"""What a network needs to know of a life table: where it closes, and how rough it is."""

from collections.abc import Callable

import numpy as np
import scipy

from closed_form.basis.laws import Mortality
from closed_form.policies import LONGEST
from closed_form.record import Array

# A year in which nearly everybody dies is the end of a table, and no equation to train on.
HIGHEST_YEARLY_HAZARD = 3.0
TREND_YEARS = 11


def oldest_age(mortality: Mortality) -> float:
    first, last = mortality.ages
    ages = np.arange(first, min(last, LONGEST) + 1)
    closing = np.diff(mortality.cumulative_hazard(ages)) > HIGHEST_YEARLY_HAZARD
    return float(ages[np.argmax(closing)] if closing.any() else ages[-1])


def roughness(mortality: Mortality) -> Callable[[Array], Array]:
    """The cumulative hazard less its trend over about a decade, as a function of age."""
    from scipy.signal import savgol_filter  # slow to import, and a law needs none

    ages = np.arange(mortality.ages[0], oldest_age(mortality) + 1)
    if len(ages) < TREND_YEARS:
        return np.zeros_like
    smoothed = mortality.cumulative_hazard(ages)
    # One pass of a local cubic leaves ripples of its own.
    for _ in range(2):
        smoothed = savgol_filter(smoothed, TREND_YEARS, 3)
    trend = scipy.interpolate.CubicSpline(ages, smoothed)

    def rough(age: Array) -> Array:
        inside = np.clip(age, ages[0], ages[-1])
        return mortality.cumulative_hazard(inside) - trend(inside)

    return rough
