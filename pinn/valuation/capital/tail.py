"""The tail of a sample of losses, which stand in the order of their strata, one from each."""

from typing import NamedTuple

import numpy as np

from closed_form.pricing.annuity.schedule import Indices
from closed_form.record import Array

LEVEL = 0.995
# The density at the quantile is read off the losses whose levels lie this near.
WINDOW = 0.002
# In ranks. Losses pass the quantile along a ramp, since a step between two strata would count as noise.
RAMP = 4
#: So many scenarios are checked at the quantile, and as many again beyond it.
CHECKED = 5


class Tail(NamedTuple):
    """Each has the value at risk, and then the expected shortfall."""

    measures: Array
    variances: Array


def tail_of(losses: Array) -> Tail:
    below, quantile, above = np.quantile(losses, [LEVEL - WINDOW, LEVEL, LEVEL + WINDOW], method="hazen")
    excess = np.maximum(losses - quantile, 0) / (1 - LEVEL)
    per_chance = (above - below) / (2 * WINDOW)
    beyond = np.clip(0.5 + (losses - quantile) / max(per_chance * RAMP / losses.size, 1e-100), 0, 1)
    variances = [per_chance**2 * _variance_of_mean(beyond), _variance_of_mean(excess)]
    return Tail(np.array([quantile, quantile + excess.mean()]), np.array(variances))


def _variance_of_mean(values: Array) -> float:
    """Neighbouring strata are nearly alike, so their differences show the noise within each."""
    return float(np.square(np.diff(values)).sum() / 2 / values.size**2)


def ranks_to_check(scenarios: int) -> Indices:
    """From the least loss: those nearest to the quantile, and then some that are spread evenly beyond it."""
    near = round(LEVEL * scenarios) - CHECKED // 2 + np.arange(CHECKED)
    beyond = scenarios * (LEVEL + (1 - LEVEL) * (np.arange(CHECKED) + 0.5) / CHECKED)
    return np.append(near, beyond.astype(int))
