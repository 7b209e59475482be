"""The Lee-Carter model: projection, a cohort's life table, and a simultaneous band around it.

The hazard at a whole age in a calendar year is exp(alpha_age + beta_age kappa_year), and kappa is a
Gaussian random walk with drift. As in Christiansen and Denuit (2010), section 6.1, the band carries
the walk's own noise, not the error in the estimates.
"""

from typing import Self

import numpy as np
import scipy
from numpy.typing import ArrayLike
from pydantic import NonNegativeFloat, NonNegativeInt, model_validator
from scipy.special import ndtri

from closed_form.basis.life_table import FractionalRule, LifeTable
from closed_form.errors import InputError
from closed_form.quadrature import gauss_legendre
from closed_form.record import Array, Record

__all__ = ["LeeCarter"]

# The walk strays beyond this many standard deviations with probability 1e-15.
_REACH = 8.0
_NODES_A_DEVIATION = 2
_FARTHEST_YEAR = 200


class LeeCarter(Record):
    """`alpha` and `beta` by age from `first_age`; `kappa` by year from `first_year`.

    `drift` and `variance` are those of kappa's yearly steps. Wherever a method takes `year`, it is the
    calendar year in which the life is `age`, by default the last one observed.
    """

    first_age: NonNegativeInt
    alpha: tuple[float, ...]
    beta: tuple[float, ...]
    first_year: int
    kappa: tuple[float, ...]
    drift: float
    variance: NonNegativeFloat

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.kappa and 0 < len(self.alpha) == len(self.beta)):
            raise ValueError("give one alpha and one beta for each age, and at least one kappa")
        return self

    @classmethod
    def from_index(
        cls, first_age: int, alpha: ArrayLike, beta: ArrayLike, first_year: int, kappa: ArrayLike
    ) -> Self:
        """With the maximum-likelihood drift and variance of kappa's steps."""
        steps = np.diff(kappa)
        by_name = {"alpha": alpha, "beta": beta, "kappa": kappa}
        series = {name: np.asarray(values).tolist() for name, values in by_name.items()}
        return cls(
            first_age=first_age, first_year=first_year, drift=steps.mean(), variance=steps.var(), **series
        )

    @property
    def last_age(self) -> int:
        return self.first_age + len(self.alpha) - 1

    @property
    def last_year(self) -> int:
        return self.first_year + len(self.kappa) - 1

    def hazard(self, age: ArrayLike, year: ArrayLike) -> Array:
        """At whole ages and years, which broadcast: fitted up to `last_year`, projected after it."""
        row, column = np.subtract(age, self.first_age), np.subtract(year, self.first_year)
        if np.any(row < 0) or np.any(row >= len(self.alpha)):
            raise InputError(
                f"the Lee-Carter model covers ages {self.first_age} to {self.last_age}; choose one of them"
            )
        if np.any(column < 0):
            raise InputError(
                f"the Lee-Carter model starts in {self.first_year}; choose that year or a later one"
            )
        observed = np.minimum(column, len(self.kappa) - 1)
        kappa = np.take(self.kappa, observed) + (column - observed) * self.drift
        return np.exp(np.take(self.alpha, row) + np.take(self.beta, row) * kappa)

    def cohort_table(
        self, age: float, year: int | None = None, fractional: FractionalRule = "constant_force"
    ) -> LifeTable:
        """The projected table of one life, which moves on a calendar year at each birthday."""
        ages, years = self.cohort(age, year, None)
        qx = -np.expm1(-self.hazard(ages, years))
        return LifeTable(first_age=int(ages[0]), qx=tuple(qx.tolist()), fractional=fractional)

    def coverage(
        self, band: tuple[float, float], age: float, year: int | None = None, term: float | None = None
    ) -> float:
        """The probability that the cohort's hazard stays within these factors of its projection.

        It must do so in every year of age that the `term` touches; by default, for life.
        """
        loadings, steps = self._loadings(age, year, term)
        if not band[0] <= 1 <= band[1] and not loadings.all():
            return 0.0
        with np.errstate(divide="ignore"):
            return _stays_within(np.log(band[0]), np.log(band[1]), loadings, steps)

    def band(
        self, level: float, age: float, year: int | None = None, term: float | None = None
    ) -> tuple[float, float]:
        """The factors (1 / x, x) whose `coverage` is `level`."""
        check_level(level)
        loadings, steps = self._loadings(age, year, term)
        widest = np.max(np.abs(loadings) * np.sqrt(steps))
        if widest == 0:
            return 1.0, 1.0
        # The widest year alone gives a lower limit, and Bonferroni's inequality an upper one.
        least, most = (-widest * ndtri((1 - level) / (2 * count)) for count in (1, len(steps)))
        width = scipy.optimize.brentq(
            lambda h: _stays_within(-h, h, loadings, steps) - level, 0.99 * least, 1.01 * most, xtol=1e-10
        )
        return float(np.exp(-width)), float(np.exp(width))

    def least_certain_age(self, age: float, year: int | None = None, term: float | None = None) -> int:
        """The age at which the log of the cohort's hazard varies most, which drives the width of a band."""
        loadings, steps = self._loadings(age, year, term)
        return int(age) + int(np.argmax(np.abs(loadings) * np.sqrt(steps)))

    def cohort(self, age: float, year: int | None, term: float | None) -> tuple[np.ndarray, np.ndarray]:
        """The whole ages that one life passes within `term` years, and the calendar year of each."""
        start = self.last_year if year is None else year
        if not self.first_age <= age < self.last_age + 1:
            raise InputError(
                f"age {age:g} is outside the Lee-Carter model's ages, {self.first_age} to {self.last_age}"
            )
        if not self.first_year <= start <= self.last_year + _FARTHEST_YEAR:
            raise InputError(
                f"the year is {start}; give one from {self.first_year} to {self.last_year + _FARTHEST_YEAR}"
            )
        end = self.last_age + 1 if term is None else min(self.last_age + 1, np.ceil(age + term - 1e-9))
        ages = np.arange(int(age), max(int(end), int(age) + 1))
        return ages, start + ages - ages[0]

    def _loadings(self, age: float, year: int | None, term: float | None) -> tuple[Array, Array]:
        """The log deviation in each year is its loading times a standard walk of so many steps."""
        ages, years = self.cohort(age, year, term)
        steps = np.maximum(years - self.last_year, 0)
        return np.take(self.beta, ages - self.first_age) * np.sqrt(self.variance) * (steps > 0), steps


def check_level(level: float) -> float:
    if not 1e-6 <= level <= 1 - 1e-6:
        raise InputError(
            f"the level is {level:g}; give a probability from 0.000001 to 0.999999, such as 0.99"
        )
    return level


def _stays_within(low: float, high: float, loadings: Array, steps: Array) -> float:
    """P(low <= loading x walk <= high in every year): push the walk's density through each gate."""
    places, mass, taken = np.zeros(1), np.ones(1), 0
    for loading, count in zip(loadings, steps, strict=True):
        if loading == 0:
            continue
        reach = _REACH * np.sqrt(count)
        left, right = np.clip(np.sort([low / loading, high / loading]), -reach, reach)
        # Sizes in steps of 32, so that few rules are ever computed.
        nodes, weights = gauss_legendre(32 * (1 + int(np.ceil(_NODES_A_DEVIATION * (right - left) / 32))))
        gate, variance = left + (right - left) * nodes, count - taken
        density = np.exp(-(np.subtract.outer(gate, places) ** 2) / (2 * variance)) @ mass
        places, mass, taken = gate, density * weights * (right - left) / np.sqrt(2 * np.pi * variance), count
    return float(min(mass.sum(), 1.0))
