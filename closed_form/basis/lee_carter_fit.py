"""Fit the Lee-Carter model to deaths and exposures by Poisson maximum likelihood.

Deaths are Poisson with mean exposure x hazard, so a cell without deaths is ordinary data and a
cell without exposure says nothing. Least squares on log rates could use neither.
"""

import numpy as np
from numpy.typing import ArrayLike

from closed_form.basis.lee_carter import LeeCarter
from closed_form.errors import InputError, SolverError
from closed_form.record import Array

__all__ = ["age_groups", "fit_lee_carter"]


# With fewer deaths over all years an age's trend is noise, or has no finite estimate at all,
# and one wild beta at age 109 would set the width of the whole band.
_FEWEST_DEATHS = 100.0
# From this age on, published exposures round to zero in cells that still hold a death.
_ROUNDED_AWAY_AGE = 100
_MOST_SWEEPS = 5000


def fit_lee_carter(deaths: ArrayLike, exposures: ArrayLike, first_age: int, first_year: int) -> LeeCarter:
    """Fit to deaths and central exposures (person-years), both of shape (ages, years).

    The betas add up to 1 and the kappas to 0. The ages of one of `age_groups` share alpha and beta.
    """
    died, exposed = _checked(deaths, exposures, first_age, first_year)
    starts = np.array([group.start for group in age_groups(died)])
    sizes = np.diff(starts, append=len(died))
    died = np.where(exposed > 0, died, 0.0)
    alpha, beta, kappa = _maximise(np.add.reduceat(died, starts), np.add.reduceat(exposed, starts))
    alpha, beta = np.repeat(alpha + beta * kappa.mean(), sizes), np.repeat(beta, sizes)
    total = beta.sum()
    if abs(total) < 1e-9 * np.abs(beta).sum():
        raise InputError("rising and falling ages cancel, so the betas cannot add up to 1")
    kappa = (kappa - kappa.mean()) * total
    return LeeCarter.from_index(first_age, alpha, beta / total, first_year, kappa)


def age_groups(deaths: ArrayLike) -> list[range]:
    """Rows of `deaths` fitted as one: single ages, unless too few die; joined from the top down."""
    totals = np.asarray(deaths, dtype=float).sum(axis=1)
    groups: list[range] = []
    end = len(totals)
    for row in reversed(range(end)):
        if totals[row:end].sum() >= _FEWEST_DEATHS:
            groups.insert(0, range(row, end))
            end = row
    return [range(groups[0].stop if groups else end), *groups[1:]]


def _checked(deaths: ArrayLike, exposures: ArrayLike, first_age: int, first_year: int) -> tuple[Array, Array]:
    died, exposed = np.asarray(deaths, dtype=float), np.asarray(exposures, dtype=float)
    if died.ndim != 2 or died.shape != exposed.shape:
        raise InputError(
            f"deaths of shape {died.shape} and exposures of shape {exposed.shape} do not match; "
            "give both as ages by years"
        )
    if died.shape[1] < 3:
        raise InputError(f"a trend and its variance need 3 years or more, not {died.shape[1]}")
    young = first_age + np.arange(len(died))[:, None] < _ROUNDED_AWAY_AGE
    for wrong, cause in (
        (~np.isfinite(died) | (died < 0), "deaths must be a number, 0 or more"),
        (~np.isfinite(exposed) | (exposed < 0), "exposure must be a number, 0 or more"),
        (young & (died > 0) & (exposed == 0), "deaths without exposure do not match"),
    ):
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise InputError(f"age {first_age + row} in {first_year + column}: {cause}")
    if not died.sum(axis=0, where=exposed > 0).all():
        year = first_year + np.argmin(died.sum(axis=0, where=exposed > 0))
        raise InputError(f"no one dies in {year}, so that year cannot be fitted; leave it out")
    if died.sum() >= exposed.sum():
        raise InputError(
            f"deaths ({died.sum():.0f}) are not below exposures ({exposed.sum():.0f}), so they do "
            "not match; are the two swapped, or the same?"
        )
    return died, exposed


def _maximise(died: Array, exposed: Array) -> tuple[Array, Array, Array]:
    """Newton steps in each age's (alpha, beta) and each year's kappa in turn."""
    alpha = np.log(died.sum(axis=1) / exposed.sum(axis=1))
    beta = np.ones(len(died))
    kappa = np.log(died.sum(axis=0) / (np.exp(alpha) @ exposed))
    log_rate = alpha[:, None] + np.outer(beta, kappa)
    for _ in range(_MOST_SWEEPS):
        fitted = exposed * np.exp(log_rate)
        # About each age's own mean kappa, its level and slope have a diagonal Hessian.
        centre = fitted @ kappa / fitted.sum(axis=1)
        index = kappa - centre[:, None]
        curvature = (fitted * index**2).sum(axis=1)
        slope = _step(((died - fitted) * index).sum(axis=1), curvature, np.abs(index).max())
        beta = beta + slope
        fitted = exposed * np.exp(alpha[:, None] + np.outer(beta, kappa))
        alpha = alpha + np.log(died.sum(axis=1) / fitted.sum(axis=1))
        fitted = exposed * np.exp(alpha[:, None] + np.outer(beta, kappa))
        kappa = kappa + _step(beta @ (died - fitted), beta**2 @ fitted, np.abs(beta).max())
        previous, log_rate = log_rate, alpha[:, None] + np.outer(beta, kappa)
        change = np.abs(log_rate - previous).max()
        if change < 1e-11:
            return alpha, beta, kappa
    raise SolverError(
        f"the Lee-Carter fit did not converge: log rates still move by {change:.1e} a sweep; "
        "the data show no common trend, so try more years or fewer ages"
    )


def _step(score: Array, curvature: Array, reach: float) -> Array:
    """Newton's step, cut so that no log rate moves by more than 1; none in a flat direction."""
    if reach < 1e-12:
        return np.zeros_like(score)
    step = np.divide(score, curvature, out=np.zeros_like(score), where=curvature > 0)
    return np.clip(step, -1 / reach, 1 / reach)
