"""A Markov model with several factors that imitates the kernel, and its exact survival."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from closed_form.basis.memory.kernel import Kernel
from closed_form.basis.memory.model import VolterraModel
from closed_form.errors import InputError, SolverError
from closed_form.record import Array, Record

MOST_FACTORS = 8
LONGEST_TERM = 300.0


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
        log_rates = np.sort(scipy.optimize.least_squares(lambda x: regress(x)[1], guess, bounds=(-12, 7)).x)
        rates, weights = np.exp(log_rates), regress(log_rates)[0]
        if rising:
            rates, weights = np.r_[0.0, rates], np.r_[weights.sum(), -weights]
        return cls(model, rates + kernel.decay, weights)

    def log_survival(self, years: ArrayLike, factors: ArrayLike = 0.0, order: int = 0) -> Array:
        """log E[exp(-loading · ∫X)] over the next `years` from U = `factors` (…, n), or its slope in them."""
        coefficients = self._coefficients(years, order)
        return np.asarray(coefficients[..., 0] + (coefficients[..., 1:] * factors).sum(axis=-1))

    def mean(self, factors: ArrayLike) -> "scipy.interpolate.CubicSpline":
        """E[U] as a function of the years since U was `factors`."""
        return _integrate(lambda u: self.generator @ u + self.model.drift(self.model.start), factors)

    def remember(self, shocks: Array, spacing: float) -> Array:
        """U today, after the `shocks` that a cohort's history implies, `spacing` years apart.

        Matching the lift to each observed X instead would misread a fine history, whose roughness is the
        true kernel's.
        """
        size = self.rates.size
        # Over one interval: how U decays, and in the last column what a constant push adds to it.
        flow = scipy.linalg.expm(
            spacing * np.block([[self.generator, np.ones((size, 1))], [np.zeros(size + 1)]])
        )
        state, drift = np.zeros(size), self.model.drift(self.model.start)
        for shock in shocks:
            state = flow[:size] @ np.append(state, drift + shock / spacing)
        return state

    @cached_property
    def generator(self) -> Array:
        """A, where the drift of U is A U + b(start)."""
        return np.asarray(-np.diag(self.rates) - self.model.speed * self.weights)

    @cached_property
    def _coefficients(self) -> "scipy.interpolate.CubicSpline":
        """Log survival is affine in U: the constant, then the loadings χ.

        χ_i' = -rates_i χ_i + weights_i R(ψ), where ψ = Σχ and R is the bracket of the Riccati equation.
        """
        model = self.model
        drift, variance = float(model.drift(model.start)), float(model.variance(model.start))

        def slope(state: Array) -> Array:
            psi = state[1:].sum()
            bracket = -model.loading - model.speed * psi + model.variance_slope * psi**2 / 2
            constant = -model.loading * model.start + psi * drift + psi**2 * variance / 2
            return np.concatenate([[constant], self.weights * bracket - self.rates * state[1:]])

        return _integrate(slope, np.zeros(self.rates.size + 1))


def _integrate(slope: Callable[[Array], Array], origin: ArrayLike) -> "scipy.interpolate.CubicSpline":
    """The solution of y' = slope(y), on nodes that crowd toward 0, where the fast factors move."""
    times = LONGEST_TERM * np.linspace(0, 1, 8001) ** 3
    solved = scipy.integrate.solve_ivp(
        lambda _, y: slope(y), times[[0, -1]], origin, "LSODA", times, rtol=1e-12, atol=1e-14
    )
    if not solved.success:
        raise SolverError(f"the lift's equations failed: {solved.message}")
    return scipy.interpolate.CubicSpline(times, solved.y.T)


@dataclass(frozen=True, eq=False)
class LiftedMortality:
    """`mean` gives the factors' expectation at any time. A Markov kernel has one of `columns`."""

    lift: Lift
    mean: "scipy.interpolate.CubicSpline"
    columns: tuple[str, ...]

    def expected_state(self, time: ArrayLike) -> dict[str, Array]:
        return dict(zip(self.columns, np.moveaxis(self.mean(time), -1, 0), strict=True))

    def outlook(self, rows: Any, term: Array) -> tuple[Array, Array]:
        """What multiplies the basis's survival over `term`, and what adds to its hazard at the end."""
        factors = np.stack([getattr(rows, name) for name in self.columns], axis=-1)
        return np.exp(self.lift.log_survival(term, factors)), -self.lift.log_survival(term, factors, order=1)


@lru_cache(maxsize=16)
def lifted(market: Record, columns: tuple[str, ...]) -> LiftedMortality:
    """Fit the lift of a `Volterra` market, once, with at most one factor for each of `columns`."""
    keys = dict(market)

    def fields(record: type[Kernel | VolterraModel], prefix: str) -> dict[str, Any]:
        return {name: keys[key] for name in record.model_fields if (key := f"{prefix}_{name}") in keys}

    try:
        prefix = "kernel"
        kernel = Kernel(**fields(Kernel, prefix))
        prefix = "mortality"
        model = VolterraModel(kernel=kernel, **fields(VolterraModel, prefix))
    except InputError as error:
        raise InputError(f"{prefix}_{error}") from None
    lift = Lift.fit(model, len(columns))
    today = np.zeros(lift.rates.size) if keys["memory"] is None else np.array(keys["memory"])
    if today.size != lift.rates.size:
        raise InputError(f"memory: give one value for each of the {lift.rates.size} factors, or null")
    return LiftedMortality(lift, lift.mean(today), columns[: today.size])
