"""The experiments `heston` and `lapse` by a Monte Carlo that is written for each.

Both reduce the market to one Gaussian path, and integrate the rest by formula. Both are of second order in
the time step, and Richardson's rule removes that order. Prices are per unit of guarantee, at time 0.
"""

from typing import NamedTuple

import numpy as np
import torch
from quasi_monte_carlo import Paths, Plans, change, path_loadings, plans_of, sobol_normals, timed
from scipy.special import ndtr

from closed_form.quadrature import gauss_legendre
from pinn.dynamics.markets import duration

# The numbers of steps that are tried. The finest only measures the bias of the others.
STEPS, FINEST = (4, 8, 16, 32, 64), 128
POINTS, PATHS_AT_ONCE, NODES = 2048, 2048, 32


def greater_of(first, second, variance):
    """E[max(X, Y)], for these means and a lognormal X / Y whose logarithm has this variance."""
    deviation = np.sqrt(variance)
    above = np.log(first / second) / deviation + deviation / 2
    return first * ndtr(above) + second * ndtr(deviation - above)


class Contract:
    """One row, at time 0. Its path on `FINEST` even steps has the `covariance` that a subclass gives."""

    def __init__(self, policy, rows):
        assert policy.contract.kind == "gmab" and rows.roll_up == 0 and rows.time == 0 and rows.cap == np.inf
        self.dynamics, self.point = policy.dynamics, policy.point(rows)
        self.term, self.fee = rows.maturity.item(), rows.fee.item()
        self.fund = (rows.fund / rows.guarantee).item()
        self.times = np.linspace(0, self.term, FINEST + 1)
        self.alive = policy.mortality.survival(rows.age.item(), self.times)

    def interest(self, times):
        """The mean of the rate's integral."""
        return self.dynamics.guess_interest(self.point, torch.tensor(times)).numpy()

    def loadings(self, at, horizon, stock_volatility):
        """[3, motions, ...]: of the stock, the bonds and the interest to `horizon`, on noise `at` a time."""
        dynamics, point, at = self.dynamics, self.point, torch.tensor(at)
        bonds = dynamics.exposures(point.replace(time=at))[1]
        interest = duration(dynamics.rate_speed, torch.tensor(horizon) - at) * dynamics.rate_volatility
        stock, zero = stock_volatility * point.stock_share, torch.zeros_like(interest)
        mixed = dynamics.mix(stock), dynamics.mix(None, bonds), dynamics.mix(None, interest)
        return np.array([[(zero + loading).numpy() for loading in part] for part in mixed])


class Heston(Contract):
    """Given the variance's path the fund is lognormal, so only that path is drawn (Romano and Touzi).

    It takes the steps of Ninomiya and Victoir. The controls are the fund's mean on the path, the integral of
    the variance, and the price if the variance kept to its mean.
    """

    def __init__(self, policy, rows):
        super().__init__(policy, rows)
        self.market = market = policy.dynamics.market
        assert market.stock_rate_correlation == 0
        assert market.variance_volatility**2 <= 4 * market.variance_speed * market.variance_level
        self.covariance = np.minimum.outer(self.times[1:], self.times[1:])
        self.start, self.share = rows.variance.item(), rows.stock_share.item()
        places, weights = gauss_legendre(NODES)
        _, bonds, interest = self.loadings(self.term * places, np.array(self.term), 0.0)
        self.of_rates = self.term * ((bonds + interest) ** 2).sum(0) @ weights
        convexity = self.term * (interest**2).sum(0) @ weights / 2
        self.bond = np.exp(convexity - self.interest(self.times[-1:]).item())
        fading = -np.expm1(-market.variance_speed * self.term) / market.variance_speed
        self.mean_integral = market.variance_level * self.term + (self.start - market.variance_level) * fading

    def values(self, path):
        """The prices [paths] and their controls, from a Brownian `path` [steps + 1, paths]."""
        market, step = self.market, self.term / (len(path) - 1)
        speed, level, noise = market.variance_speed, market.variance_level, market.variance_volatility
        kept = np.exp(-speed * step / 2)
        gained = (level - noise**2 / (4 * speed)) * (1 - kept)
        variance, total = self.start, self.start / 2
        for shock in np.diff(path, axis=0) * (noise / 2):
            variance = (np.sqrt(variance * kept + gained) + shock) ** 2 * kept + gained
            total = total + variance
        integral = (total - variance / 2) * step
        # The variance's own equation gives the integral of its root along the motion.
        along = (variance - self.start + speed * (integral - level * self.term)) / noise
        price, fund = self._price(integral, along)
        steady = self._price(self.mean_integral, path[-1] * np.sqrt(self.mean_integral / self.term))[0]
        left = self.fund * np.exp(-self.fee * self.term)
        known = greater_of(left, self.bond, self.share**2 * self.mean_integral + self.of_rates)
        return price, [fund - left, integral - self.mean_integral, along, steady - self.alive[-1] * known]

    def _price(self, integral, along):
        shared = self.share * self.market.stock_variance_correlation
        fund = self.fund * np.exp(shared * along - shared**2 * integral / 2 - self.fee * self.term)
        variance = (self.share**2 - shared**2) * integral + self.of_rates
        return self.alive[-1] * greater_of(fund, self.bond, variance), fund


class Lapse(Contract):
    """With the fund as the numeraire, all depends on the path of its logarithm, which is Gaussian.

    The controls are the payment at maturity if nobody lapsed, the guarantee then, and the path's mean.
    """

    def __init__(self, policy, rows):
        super().__init__(policy, rows)
        self.contract, self.lapse_rate = policy.contract, rows.lapse_rate.item()
        self.paid = (1 - rows.surrender_charge.item()) * self.alive * np.exp(-self.fee * self.times)
        volatility, (places, weights) = policy.dynamics.market.stock_volatility, gauss_legendre(NODES // 4)

        # Each pair of dates shares the noise up to the earlier one.
        earlier = np.minimum.outer(self.times, self.times)[..., None]
        parts = self.loadings(earlier * places, self.times[:, None, None], volatility)
        whole, own = parts.sum(0), parts[:2].sum(0)
        self.covariance = ((whole * whole.swapaxes(1, 2)).sum(0) * earlier @ weights)[1:, 1:]
        drift = np.diag((own * (whole - own / 2)).sum(0) * earlier @ weights)
        self.mean = np.log(self.fund) + self.interest(self.times) - self.fee * self.times + drift

    def values(self, path):
        """The prices [paths] and their controls, from the noise of the log fund [steps + 1, paths]."""
        steps = len(path) - 1
        mean, paid = self.mean[:: FINEST // steps, None], self.paid[:: FINEST // steps]
        fund = np.exp(mean + path)
        lapses = self.contract.lapse_factor(fund) * (self.lapse_rate * self.term / steps)
        staying = np.exp((lapses + lapses[:1]) / 2 - lapses.cumsum(0))
        on_lapse = (paid[1:] + paid[:-1]) / 2 @ -np.diff(staying, axis=0)
        guarantee = 1 / fund[-1]
        at_maturity = np.maximum(guarantee, 1)
        price = on_lapse + self.alive[-1] * np.exp(-self.fee * self.term) * staying[-1] * at_maturity
        variance = self.covariance[-1, -1]
        expected = np.exp(variance / 2 - self.mean[-1])
        controls = [at_maturity - greater_of(expected, 1, variance), guarantee - expected, path.mean(0)]
        return self.fund * price, controls


CONTRACTS = {"heston": Heston, "lapse": Lapse}


class Trial(NamedTuple):
    """At one number of steps: the plans, and the bias that the steps leave."""

    plans: Plans
    bias: float


def trials(contract, unit, seed):
    """For each of `STEPS` and for `FINEST`, on the same paths, in multiples of `unit`.

    The extrapolation is always charged for, and so are the controls, which are by-products.
    """
    normals, loadings = sobol_normals(FINEST, POINTS, seed), path_loadings(contract.covariance)
    blocks = np.split(normals, normals.shape[1] // PATHS_AT_ONCE, axis=1)
    loadings = np.vstack([np.zeros(FINEST), loadings])
    paths, found = [loadings @ block for block in blocks], {}

    def extrapolated(path):
        fine, coarse = (np.vstack(contract.values(one)) for one in (path, path[::2]))
        return (4 * fine - coarse) / 3

    for steps in (*STEPS, FINEST):
        every = FINEST // steps
        # The paths are the finest ones, but the charge is that for building paths of so many steps.
        building = len(blocks) * timed(np.matmul, loadings[::every, :steps].copy(), blocks[0][:steps])[1]
        columns, seconds = timed(list, (extrapolated(path[::every]) for path in paths))
        values, *controls = np.hstack(columns) / unit
        found[steps] = Paths(values, np.array(controls), building + seconds)
    return {steps: Trial(plans_of(own), bias_of(own, found[FINEST])) for steps, own in found.items()}


def bias_of(paths, finest):
    """Only what exceeds twice its noise counts."""
    gap = plans_of(change(paths, finest))
    return max(abs(gap.estimate) - 2 * gap.standard_error, 0.0)
