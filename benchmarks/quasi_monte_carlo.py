"""The Monte Carlo that every benchmark sets beside a network: scrambled Sobol points and control variates.

Errors come from independent scrambles, and the rate at which they fall is measured. Doubts are settled in
favour of Monte Carlo. The controls' weights are fitted to the very paths that they are judged on. A contract
uses antithetic paths and controls only where they pay, and gets the number of paths that makes the whole
cheapest. The Sobol points cost nothing, since many contracts can share them.
"""

import time
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

SCRAMBLES = 8
# The rate is fitted to so many of the largest sizes, each twice the last, and carried on for `BEYOND` more.
FITTED_SIZES, BEYOND = 5, 30
# The controls' weights are fitted to the means of so many blocks of each scramble.
BLOCKS = 16


def timed(work, *arguments, **options):
    """The result, and the processor seconds that it took."""
    began = time.process_time()
    return work(*arguments, **options), time.process_time() - began


def sobol_normals(dimensions, points, seed, scrambles=SCRAMBLES):
    """[dimensions, paths]. Each scramble has `points` paths, a power of 2, and then their mirror images."""
    random = np.random.default_rng(seed)
    uniforms = np.array([qmc.Sobol(dimensions, seed=random).random(points).T for _ in range(scrambles)])
    normals = ndtri(uniforms + 2.0**-31).swapaxes(0, 1)  # The middle of a point's cell is never 0.
    return np.concatenate([normals, -normals], axis=2).reshape(dimensions, -1)


def path_loadings(covariance):
    """[dates, normals], which turn normals into a Gaussian path with this covariance.

    Sobol points are most even in their first dimensions, so those must carry what matters. The first sets the
    path's end. The others are the principal components of the bridge to that end, the largest first.
    """
    end = covariance[:, -1] / np.sqrt(covariance[-1, -1])
    variances, components = np.linalg.eigh(covariance - np.outer(end, end))
    return np.column_stack([end, (components * np.sqrt(variances.clip(0)))[:, :0:-1]])


def brownian_increments(years, motions, points, seed, scrambles=SCRAMBLES):
    """[steps, motions, paths], over steps of these `years`. The motions take the dimensions in turn."""
    times = np.cumsum(years)
    loadings = np.diff(path_loadings(np.minimum.outer(times, times)), axis=0, prepend=0)
    normals = sobol_normals(times.size * motions, points, seed, scrambles)
    return (loadings @ normals.reshape(times.size, -1)).reshape(times.size, motions, -1)


class Paths(NamedTuple):
    """One contract's `values` [paths], and its `controls` [controls, paths], which have a true mean of 0."""

    values: np.ndarray
    controls: np.ndarray
    #: For all the values, and what the controls add to that.
    seconds: float
    control_seconds: float = 0.0


def change(after, before):
    """On common paths, with the controls of both."""
    return Paths(
        after.values - before.values,
        np.vstack([after.controls - before.controls, after.controls]),
        after.seconds + before.seconds,
        after.control_seconds + before.control_seconds,
    )


class Plans(NamedTuple):
    """The `seconds` and the `variances` of each way to value a contract, and what the best way has shown."""

    seconds: np.ndarray
    variances: np.ndarray
    #: The error falls as paths^-rate. Random points have 0.5.
    rate: float
    estimate: float
    standard_error: float


def plans_of(paths):
    """With and without mirror images and controls, at every power of 2 of points."""
    columns = np.vstack([paths.values, paths.controls]).reshape(1 + len(paths.controls), SCRAMBLES, 2, -1)
    ways = []
    for sides, controlled in product((1, 2), (False, True)):
        values, *controls = columns[:, :, :sides].mean(2)
        values = _less_controls(values, np.array(controls)) if controlled else values
        variances, rate = _variances(values)
        for_a_point = sides * (paths.seconds + controlled * paths.control_seconds) / paths.values.size
        error = np.sqrt(variances[values.shape[1].bit_length() - 1] / SCRAMBLES)
        seconds = for_a_point * 2.0 ** np.arange(variances.size)
        ways.append(Plans(seconds, variances, rate, values.mean(), error))
    best = min(ways, key=lambda way: way.standard_error**2 * way.seconds[0])
    seconds, variances = (np.concatenate([way[field] for way in ways]) for field in (0, 1))
    return best._replace(seconds=seconds, variances=variances)


def _less_controls(values, controls):
    """Even points remove the smooth part of the noise. Means of blocks show the part that is left."""
    of_values, of_controls = (
        x.reshape(*x.shape[:-2], SCRAMBLES * BLOCKS, -1).mean(-1) for x in (values, controls)
    )
    centred = of_controls - of_controls.mean(1, keepdims=True)
    weights = np.linalg.lstsq(centred.T, of_values - of_values.mean(), rcond=1e-6)[0]
    return values - np.tensordot(weights, controls, 1)


def _variances(values):
    """Of the mean of 1, 2, 4... points of `values` [scrambles, points], and the rate of its error.

    Each aligned block of a Sobol sequence is as even as the first, so all blocks count. The largest sizes
    have few of them, and are read off the fitted line.
    """
    powers = np.arange(values.shape[1].bit_length())
    means = [values.reshape(SCRAMBLES, -1, 2**power).mean(2) for power in powers]
    measured = np.array([mean.var(axis=0, ddof=1).mean() for mean in means]) + 1e-200
    fitted, logs = powers[-FITTED_SIZES:], np.log2(measured[-FITTED_SIZES:])
    blocks = 2.0 ** (powers[-1] - fitted)
    rate = max(-np.polyfit(fitted, logs, 1, w=blocks**0.5)[0] / 2, 0.5)
    level = np.average(logs + 2 * rate * fitted, weights=blocks)
    line = 2 ** (level - 2 * rate * np.arange(fitted[0], powers[-1] + BEYOND))
    return np.append(measured[:-FITTED_SIZES], line), rate


def least_seconds(seconds, errors, allowed):
    """For all contracts, each by one of its plans, if their `errors` [contracts, plans] may sum to `allowed`.

    At a given price of error, each contract takes the plan whose seconds and error cost least together.
    """
    contracts, totals = np.arange(len(seconds)), []
    for price in np.geomspace(1e14, 1e-10, 300) / allowed:
        chosen = (seconds + price * errors).argmin(axis=1)
        totals.append((errors[contracts, chosen].sum(), seconds[contracts, chosen].sum()))
    log_errors, log_seconds = np.log(totals).T
    return float(np.exp(np.interp(np.log(allowed), log_errors, log_seconds, left=np.inf)))


def tables(plans):
    """The seconds and the variances, each [contracts, plans]."""
    return np.array([one.seconds for one in plans]), np.array([one.variances for one in plans])


def agreement(plans, truth, uncertainty=0.0):
    """In words: the measured rate, and how far the estimates lie from a judge that has this `uncertainty`."""
    estimates, errors = np.array([(one.estimate, one.standard_error) for one in plans]).T
    scores = (estimates - truth) / np.hypot(errors, uncertainty)
    return (
        f"error falls as paths^-{np.median([one.rate for one in plans]):.2f} (median); "
        f"{np.abs(estimates - truth).mean():.1e} from the judge on average; "
        f"in standard errors, spread {np.sqrt(np.mean(scores**2)):.1f} and worst {np.abs(scores).max():.1f}"
    )
