"""Linear constraints on a lifetime distribution, and the cone programme that honours them.

Bernard, De Vecchi and Vanduffel (2024), (14) and (16). The unknown is z = (G - F) / radius, so
the solver meets the unit ball whatever epsilon is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context

import clarabel
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from closed_form.errors import InputError, SolverError
from closed_form.record import Array

__all__ = ["Constraint", "InfeasibleError", "intervals", "moment", "smallest_epsilon", "unimodal"]


# A probability may miss a constraint by this much: tails of a table are ordered only to rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Constraint:
    """lower <= rows @ q <= upper on the probabilities q of K = 0..n; an end may be infinite."""

    name: str
    rows: Array
    lower: Array
    upper: Array


class InfeasibleError(InputError):
    """No distribution in the ball meets the constraints; `smallest_epsilon` would (inf: none)."""

    def __init__(self, message: str, smallest_epsilon: float = np.inf) -> None:
        super().__init__(message)
        self.smallest_epsilon = smallest_epsilon


def unimodal(size: int, mode: int) -> Constraint:
    """The `size` probabilities rise up to year `mode`, from year 0 on, and fall after it."""
    if not 0 <= mode < size:
        raise InputError(f"the mode is year {mode}; give a year from 0 to {size - 1}")
    rises = np.diff(np.eye(size), axis=0)
    rises[mode:] *= -1
    return Constraint("one mode", rises, np.zeros(size - 1), np.full(size - 1, np.inf))


def intervals(lifetime: ArrayLike, half_widths: ArrayLike) -> Constraint:
    """|q_h - lifetime_h| <= half_widths_h for the first years; an infinite width frees a year."""
    reference, widths = np.asarray(lifetime, dtype=float), np.asarray(half_widths, dtype=float)
    if widths.ndim != 1 or widths.size > reference.size or not np.all(widths >= 0):
        raise InputError(f"give at most {reference.size} half-widths, each 0 or more")
    centre = reference[: widths.size]
    rows = np.eye(widths.size, reference.size)
    return Constraint("the intervals", rows, centre - widths, centre + widths)


def moment(size: int, order: int, lower: float, upper: float) -> Constraint:
    """lower <= E[K^order] <= upper; order 1 limits the curtate life expectancy."""
    if order < 1:
        raise InputError(f"the order of a moment is {order}; give 1 or more")
    name = "the life expectancy" if order == 1 else f"moment {order}"
    if not lower <= upper:
        raise InputError(f"the limits on {name} are swapped; give [{upper:g},{lower:g}]")
    row = np.arange(size, dtype=float)[None] ** order
    return Constraint(name, row, np.array([lower], dtype=float), np.array([upper], dtype=float))


def smallest_epsilon(lifetime: ArrayLike, constraints: Sequence[Constraint]) -> float:
    """Squared distance to the nearest distribution that meets the constraints; inf if none does."""
    reference = np.asarray(lifetime, dtype=float)
    rows, slack, equal = _half_spaces(reference, constraints)
    violation = np.where(equal, np.abs(slack), -slack).max()
    if violation <= _ROUNDING:
        return 0.0
    size = reference.size - 1
    if size == 0 or violation > np.sqrt(size):
        return np.inf
    # Minimise t with |z| <= t, in units near the distance itself.
    unit = max(violation, 1e-6)
    solution = _solve(
        cost=np.eye(size + 1)[0],
        rows=np.column_stack([np.zeros(len(rows)), rows]),
        slack=slack / unit,
        equal=equal,
        cone=(-np.eye(size + 1), np.zeros(size + 1)),
    )
    return np.inf if solution is None else float((unit * solution[0]) ** 2)


def require_feasible(reference: Array, epsilon: float, constraints: Sequence[Constraint]) -> None:
    """Raise `InfeasibleError`, with the smallest epsilon that works, if the set is empty."""
    needed = smallest_epsilon(reference, constraints)
    if needed <= epsilon:
        return
    names = " and ".join(constraint.name for constraint in constraints)
    if np.isinf(needed):
        raise InfeasibleError(
            f"infeasible: no lifetime distribution meets the constraints ({names}) "
            "at any epsilon; loosen or drop one"
        )
    # Rounded up, so that the printed figure itself works.
    enough = float(Context(prec=5, rounding=ROUND_CEILING).create_decimal(needed))
    raise InfeasibleError(
        f"infeasible: no lifetime distribution within epsilon {epsilon:g} meets the constraints "
        f"({names}); the smallest epsilon that works is {enough:.5g}",
        needed,
    )


def minimise_in_cone(
    reference: Array, payoff: Array, epsilon: float, constraints: Sequence[Constraint]
) -> Array:
    """Probabilities that minimise the mean payoff in the ball, under feasible constraints."""
    size = reference.size - 1
    radius = np.sqrt(min(epsilon, size))  # No two distribution functions are farther apart.
    if radius <= _ROUNDING:
        return reference.copy()
    rows, slack, equal = _half_spaces(reference, constraints)
    slack = np.where(np.abs(slack) <= _ROUNDING, 0.0, slack) / radius
    reachable = slack <= 1  # Half-spaces that hold the whole ball only spoil the scaling.
    keep = equal | reachable
    steps = np.diff(payoff)
    solution = _solve(
        cost=-steps / (np.abs(steps).max() or 1.0),
        rows=rows[keep],
        slack=slack[keep],
        equal=equal[keep],
        cone=(-np.eye(size + 1, size, -1), np.eye(size + 1)[0]),
    )
    if solution is None:
        raise SolverError(f"epsilon {epsilon:g} is on the edge of feasibility; raise it a little")
    extreme = np.maximum(reference + radius * np.diff(solution, prepend=0.0, append=0.0), 0.0)
    return np.asarray(extreme / extreme.sum())


def _half_spaces(
    reference: Array, constraints: Sequence[Constraint]
) -> tuple[Array, Array, NDArray[np.bool_]]:
    """Unit rows with rows @ (G - F) <= slack, or == where `equal`. Includes q >= 0."""
    size = reference.size
    for constraint in constraints:
        if constraint.rows.shape[1] != size:
            raise InputError(
                f"the constraint on {constraint.name} is for {constraint.rows.shape[1]} years "
                f"and the lifetime has {size}"
            )
    on_q = np.vstack([np.eye(size), *(each.rows for each in constraints)])
    lower = np.concatenate([np.zeros(size), *(each.lower for each in constraints)])
    upper = np.concatenate([np.full(size, np.inf), *(each.upper for each in constraints)])
    pinned = lower == upper
    level, on_g = on_q @ reference, -np.diff(on_q, axis=1)
    rows = np.vstack([on_g, -on_g])
    slack = np.concatenate([upper - level, np.where(pinned, np.inf, level - lower)])
    equal = np.concatenate([pinned, np.zeros_like(pinned)])
    norms = np.linalg.norm(rows, axis=1)
    norms[norms == 0] = 1.0
    keep = slack < np.inf
    return (rows / norms[:, None])[keep], (slack / norms)[keep], equal[keep]


def _solve(
    cost: Array, rows: Array, slack: Array, equal: NDArray[np.bool_], cone: tuple[Array, Array]
) -> Array | None:
    """Minimise cost @ x with cone[1] - cone[0] @ x in the second-order cone; None if infeasible."""
    problem = (
        sparse.csc_matrix((cost.size, cost.size)),
        cost,
        sparse.csc_matrix(np.vstack([rows[equal], rows[~equal], cone[0]])),
        np.concatenate([slack[equal], slack[~equal], cone[1]]),
        [
            clarabel.ZeroConeT(int(equal.sum())),
            clarabel.NonnegativeConeT(int((~equal).sum())),
            clarabel.SecondOrderConeT(len(cone[1])),
        ],
    )
    settings, status = clarabel.DefaultSettings(), clarabel.SolverStatus
    settings.verbose = False
    # What "almost solved" must still meet; the defaults would pass an error of 1e-4.
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-7
    # Near rounding, the last steps can lose the feasibility that earlier ones had; then stop sooner.
    for tolerance in (1e-10, 1e-9, 1e-8, 1e-7):
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        solution = clarabel.DefaultSolver(*problem, settings).solve()
        if solution.status in (status.Solved, status.AlmostSolved):
            return np.array(solution.x)
        if solution.status in (status.PrimalInfeasible, status.AlmostPrimalInfeasible):
            return None
    raise SolverError(
        f"the cone programme did not converge ({solution.status}); "
        f"its duality gap is {abs(solution.obj_val - solution.obj_val_dual):.1e}"
    )
