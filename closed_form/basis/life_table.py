"""A life table: survival at whole ages, and a rule for the ages between."""

from functools import lru_cache
from typing import Literal, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike
from pydantic import NonNegativeInt, model_validator

from closed_form.basis.laws import Mortality
from closed_form.errors import InputError
from closed_form.record import Array

FractionalRule = Literal["udd", "constant_force", "balducci", "smooth"]
# In years. Ages are too coarse to follow a hazard through less: deaths within an instant come at once.
INSTANT = 2.0**-32


class LifeTable(Mortality):
    """`qx[k]` is the probability that a life aged `first_age + k` dies within a year.

    Within a year, deaths are uniform (`udd`), the hazard is constant (`constant_force`), 1 / survival is
    linear (`balducci`), or the cumulative hazard is a monotone cubic with a continuous slope (`smooth`).
    Every rule keeps every q. The table says nothing beyond `end_age`.
    """

    kind: Literal["table"] = "table"
    first_age: NonNegativeInt = 0
    qx: tuple[float, ...]
    fractional: FractionalRule = "balducci"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.qx:
            raise ValueError("qx: the table is empty")
        for age, q in enumerate(self.qx, self.first_age):
            if not 0 <= q <= 1:
                raise ValueError(f"q at age {age} is {q}; a probability of death lies in [0, 1]")
        return self

    @classmethod
    def from_survivors(cls, first_age: int, lx: ArrayLike, fractional: FractionalRule = "balducci") -> Self:
        """From l_x at consecutive ages. The table ends at the last age, or where nobody is left."""
        lives = np.asarray(lx, dtype=float)
        if lives.ndim != 1 or lives.size < 2 or not lives[0] > 0:
            raise InputError("l_x: give survivors at two or more consecutive ages, the first above 0")
        if np.any(wrong := ~np.isfinite(lives) | (lives < 0)):
            raise InputError(
                f"l_x at age {first_age + int(wrong.argmax())} is {lives[wrong][0]:g}; "
                "every age needs a number of survivors, 0 or more"
            )
        if np.any(rises := np.diff(lives) > 0):
            raise InputError(
                f"l_x rises after age {first_age + int(rises.argmax())}; survivors can only fall"
            )
        alive = lives[:-1] > 0
        qx = 1 - lives[1:][alive] / lives[:-1][alive]
        return cls(first_age=first_age, qx=tuple(qx.tolist()), fractional=fractional)

    @classmethod
    def from_law(cls, law: Mortality, last_age: int = 120, fractional: FractionalRule = "balducci") -> Self:
        """The law's yearly probabilities from age 0, closed with q = 1 at `last_age`."""
        qx = -np.expm1(-np.diff(law.cumulative_hazard(np.arange(last_age + 1))))
        return cls(qx=(*qx.tolist(), 1.0), fractional=fractional)

    @property
    def end_age(self) -> int:
        """The age at which the last year of the table ends."""
        return self.first_age + len(self.qx)

    @property
    def ages(self) -> tuple[float, float]:
        return self.first_age, self.end_age

    def _year(self, age: ArrayLike) -> tuple[Array, Array, Array]:
        """For each age: the cumulative hazard at the start of its year, that year's q, and the part lived."""
        # A q of 1 is held just below 1, so that hazards stay finite; the lives left over are 1e-16.
        qx = np.minimum(self.qx, np.nextafter(1, 0))
        offset = np.asarray(age, dtype=float) - self.first_age
        # A birthday missed by rounding would count deaths of the next year, and most of them if its q is 1.
        birthday = np.round(offset)
        offset = np.where(np.abs(offset - birthday) < 1e-12, birthday, offset)
        year = np.clip(np.floor(offset), 0, len(qx) - 1).astype(int)
        start = np.concatenate([[0], np.cumsum(-np.log1p(-qx))])
        return start[year], qx[year], np.clip(offset - year, 0, 1)

    def cumulative_hazard(self, age: ArrayLike) -> Array:
        if self.fractional == "smooth":
            return _spline(self)(np.clip(age, *self.ages))
        start, q, part = self._year(age)
        if self.fractional == "udd":
            return start - np.log1p(-part * q)
        if self.fractional == "constant_force":
            return start - part * np.log1p(-q)
        return start + np.log1p(part * q / (1 - q))

    def hazard(self, age: ArrayLike) -> Array:
        if self.fractional == "smooth":
            return _spline(self)(np.clip(age, *self.ages), 1)
        _, q, part = self._year(age)
        if self.fractional == "udd":
            return q / (1 - part * q)
        if self.fractional == "constant_force":
            return -np.log1p(-q)
        return q / (1 - q + part * q)


@lru_cache(maxsize=16)
def _spline(table: LifeTable) -> "scipy.interpolate.PchipInterpolator":
    ages = np.arange(table.first_age, table.end_age + 1)
    start, q, part = table._year(ages)
    return scipy.interpolate.PchipInterpolator(ages, start - part * np.log1p(-q))
