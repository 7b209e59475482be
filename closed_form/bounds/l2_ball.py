"""Best and worst expected payoff over an L2 ball of lifetime distributions.

Bernard, De Vecchi and Vanduffel (2024), problems (8) and (14). The curtate lifetime K takes the
values 0..n. The ball holds every distribution function G with sum_h (G_h - F_h)^2 <= epsilon,
where F is the reference: epsilon is the *squared* radius.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, isotonic_regression

from closed_form.bounds.l2_constraints import Constraint, minimise_in_cone, require_feasible
from closed_form.errors import InputError
from closed_form.record import Array

__all__ = [
    "BallBounds",
    "ball_bounds",
    "discounted_utility",
    "explicit_minimiser",
    "robust_choice",
    "stop_loss",
]


# A step t leaves a duality gap of at most epsilon / (2 t), so nothing is gained beyond this.
_LONGEST_STEP = 1e13


@dataclass(frozen=True)
class BallBounds:
    """The expected payoff, its range, and the probabilities of K = 0..n that attain each end."""

    baseline: float
    lower: float
    upper: float
    lower_lifetime: Array
    upper_lifetime: Array


def ball_bounds(
    lifetime: ArrayLike, payoff: ArrayLike, epsilon: float, constraints: Sequence[Constraint] = ()
) -> BallBounds:
    """Range of E[payoff[K]] over the ball around `lifetime`, the probabilities of K = 0..n.

    Raises `InfeasibleError` if no distribution in the ball meets the constraints. The reference
    need not meet them itself, and the baseline may then lie outside the range.
    """
    reference, values = _checked(lifetime, payoff, epsilon)
    if constraints:
        require_feasible(reference, epsilon, constraints)
        low, high = (minimise_in_cone(reference, side * values, epsilon, constraints) for side in (1, -1))
    else:
        low, high = (_minimise_in_ball(reference, side * values, epsilon) for side in (1, -1))
    return BallBounds(float(values @ reference), float(values @ low), float(values @ high), low, high)


def explicit_minimiser(lifetime: ArrayLike, payoff: ArrayLike, epsilon: float) -> Array | None:
    """Theorem 3.6: shift F along the payoff's steps. None where that gives a negative probability.

    The paper's sufficient condition (Lemma 3.5) holds for no useful epsilon on a real table;
    the sign of the result is the exact test.
    """
    return _shifted(*_checked(lifetime, payoff, epsilon), epsilon)


def stop_loss(payoff: ArrayLike, retention: float) -> Array:
    """The part of the payoff above the retention, whose mean is the stop-loss premium (17)."""
    return np.maximum(np.asarray(payoff, dtype=float) - retention, 0.0)


def discounted_utility(
    payments: ArrayLike, discount_factors: ArrayLike, utility: Callable[[Array], Array]
) -> Array:
    """Utility enjoyed by a life that dies in year h, given payments at anniversaries 0..n (18)."""
    enjoyed = utility(np.asarray(payments, dtype=float))
    return np.cumsum(np.asarray(discount_factors, dtype=float) * enjoyed)


def robust_choice(
    lifetime: ArrayLike,
    plans: Mapping[str, ArrayLike],
    epsilon: float,
    constraints: Sequence[Constraint] = (),
) -> tuple[str, dict[str, BallBounds]]:
    """The plan whose payoff has the greatest lower bound (20), and the bounds of every plan."""
    if not plans:
        raise InputError("there is no plan to choose from; give at least one")
    bounds = {name: ball_bounds(lifetime, payoff, epsilon, constraints) for name, payoff in plans.items()}
    return max(bounds, key=lambda name: bounds[name].lower), bounds


def check_epsilon(epsilon: float) -> float:
    if not 0 <= epsilon < np.inf:
        raise InputError(f"epsilon is the ball's squared radius, so give 0 or more, not {epsilon:g}")
    return epsilon


def _checked(lifetime: ArrayLike, payoff: ArrayLike, epsilon: float) -> tuple[Array, Array]:
    reference, values = np.asarray(lifetime, dtype=float), np.asarray(payoff, dtype=float)
    check_epsilon(epsilon)
    if reference.ndim != 1 or reference.shape != values.shape:
        raise InputError(
            f"the lifetime has shape {reference.shape} and the payoff {values.shape}; "
            "give one probability and one payoff for each year of death"
        )
    if not (np.all(reference >= 0) and abs(reference.sum() - 1) <= 1e-9):
        raise InputError(
            "the lifetime's probabilities must be 0 or more and add up to 1; "
            f"they add up to {reference.sum():.10g}"
        )
    if not np.all(np.isfinite(values)):
        raise InputError(f"the payoff in year {np.argmin(np.isfinite(values))} is not finite")
    return reference, values


def _shifted(reference: Array, payoff: Array, epsilon: float) -> Array | None:
    steps = np.diff(payoff)
    if not steps.any():
        return reference.copy()
    shift = np.sqrt(epsilon) * _direction(steps)
    # Differencing the shift alone keeps tail probabilities that are below the rounding of F.
    shifted: Array = reference + np.diff(shift, prepend=0.0, append=0.0)
    return shifted if shifted.min() >= 0 else None


def _direction(steps: Array) -> Array:
    scaled = steps / np.abs(steps).max()  # Squares of tiny steps would underflow.
    direction: Array = scaled / np.linalg.norm(scaled)
    return direction


def _minimise_in_ball(reference: Array, payoff: Array, epsilon: float) -> Array:
    """Exact minimiser without constraints.

    The mean is payoff[n] - D.G with D the payoff's steps, so the optimum for a multiplier
    1 / (2 t) is the projection of F + t D on the distribution functions. Its distance from F
    grows with t, which leaves a root in one variable.
    """
    explicit = _shifted(reference, payoff, epsilon)
    if explicit is not None:
        return explicit
    centre = np.minimum(np.cumsum(reference)[:-1], 1.0)
    direction, radius = _direction(np.diff(payoff)), np.sqrt(epsilon)

    def projection(step: float) -> Array:
        projected: Array = isotonic_regression(centre + step * direction).x.clip(0.0, 1.0)
        return projected

    def overshoot(step: float) -> float:
        return float(np.linalg.norm(projection(step) - centre) - radius)

    inside, step = 0.0, radius
    while overshoot(step) < 0:
        inside, step = step, 2 * step
        extreme = np.diff(projection(inside), prepend=0.0, append=1.0)
        if inside > _LONGEST_STEP or not extreme[payoff > payoff.min()].any():
            return extreme  # The ball is slack.
    if overshoot(inside) < 0:  # Not so for a radius below the rounding of F.
        inside = brentq(overshoot, inside, step, xtol=1e-15 * step)
    return np.diff(projection(inside), prepend=0.0, append=1.0)
