"""A Markov model with several factors that imitates the kernel, and its exact survival."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

from closed_form.errors import InputError, SolverError
from closed_form.record import Array
from closed_form.volterra.model import VolterraModel

MOST_FACTORS = 8


@dataclass(frozen=True, eq=False)
class Lift:
    """The model with K(t) replaced by Σ weights · exp(-rates · t).

    Then X = start + Σ weights · U, where dU_i = (b(X) - rates_i · U_i) dt + noise(X) dW and
    U(0) = 0: all factors share one Brownian motion.
    """

    model: VolterraModel
    rates: Array
    weights: Array

    @classmethod
    def fit(cls, model: VolterraModel, factors: int = 5, years: float = 60.0) -> Self:
        """The least-squares fit to the kernel over [0, years]; exact, in one factor, if Markov.

        A kernel with exponent above 1 rises from 0, which no positive sum of exponentials does.
        It is fitted by Σ p · (1 - exp(-x t)), so one rate is 0 and the weights add up to 0.
        """
        kernel = model.kernel
        if not 2 <= factors <= MOST_FACTORS:
            raise InputError(f"a lift has from 2 to {MOST_FACTORS} factors, not {factors}")
        if kernel.exponent == 1:
            return cls(model, np.array([kernel.decay]), np.array([kernel.scale]))
        rising = kernel.exponent > 1
        # Nodes crowd toward 0, where the kernel is not smooth; the measure undoes the crowding.
        share = (np.arange(600) + 0.5) / 600
        times, measure = years * share**2, np.sqrt(share)
        target = measure * kernel.replace(decay=0.0)(times)

        def regress(log_rates: Array) -> tuple[Array, Array]:
            decays = np.exp(-np.outer(times, np.exp(log_rates)))
            basis = measure[:, None] * (1 - decays if rising else decays)
            weights = np.linalg.lstsq(basis, target, rcond=None)[0]
            return weights, basis @ weights - target

        guess = np.linspace(0, 6, factors - rising) - np.log(years)
        log_rates = np.sort(least_squares(lambda x: regress(x)[1], guess, bounds=(-12, 7)).x)
        rates, weights = np.exp(log_rates), regress(log_rates)[0]
        if rising:
            rates, weights = np.r_[0.0, rates], np.r_[weights.sum(), -weights]
        return cls(model, rates + kernel.decay, weights)

    def kernel(self, lag: ArrayLike) -> Array:
        """The sum of exponentials."""
        return np.exp(-np.multiply.outer(lag, self.rates)) @ self.weights

    def log_survival(self, years: ArrayLike, factors: ArrayLike | None = None) -> Array:
        """log E[exp(-loading · ∫X)] over the next `years`, from U = `factors` (…, n), or from 0.

        It is affine in U, with loadings χ_i' = -rates_i χ_i + weights_i R(ψ), where ψ = Σχ and R
        is the bracket of the Riccati equation.
        """
        model, term = self.model, np.asarray(years, dtype=float)
        drift, variance = float(model.drift(model.start)), float(model.variance(model.start))

        def slope(_: float, state: Array) -> Array:
            psi = state[1:].sum()
            bracket = -model.loading - model.speed * psi + model.variance_slope * psi**2 / 2
            constant = -model.loading * model.start + psi * drift + psi**2 * variance / 2
            return np.concatenate([[constant], self.weights * bracket - self.rates * state[1:]])

        span, origin = (0.0, max(float(term.max()), 1e-6)), np.zeros(self.rates.size + 1)
        solved = solve_ivp(slope, span, origin, "LSODA", dense_output=True, rtol=1e-12, atol=1e-14)
        if not solved.success:
            raise SolverError(f"the lift's Riccati equations failed: {solved.message}")
        coefficients = solved.sol(term.ravel()).T.reshape(*term.shape, -1)
        if factors is None:
            return np.asarray(coefficients[..., 0])
        return np.asarray(coefficients[..., 0] + (coefficients[..., 1:] * factors).sum(axis=-1))
