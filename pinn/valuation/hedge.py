"""The book's hedge figures, each as a sum of small shocks."""

from collections.abc import Sequence

from closed_form.pricing.annuity.shock import Shock
from pinn.valuation.revaluation import Move

#: The figures are for a rise of these sizes: in every fund, in every volatility, and in a zero rate.
ONE_PER_CENT, ONE_POINT, ONE_BASIS_POINT = 0.01, 0.01, 1e-4
VOLATILITY_STEP = 0.002


def hedge_moves(key_maturities: Sequence[float]) -> dict[str | float, Move]:
    """`delta`, `vega`, and by its maturity each rho.

    A volatility may be 0, so vega is a difference of second order that looks only upward. A rho's shift falls
    to 0 at the key maturities on either side, so together they move the whole curve.
    """
    steps = ONE_POINT / VOLATILITY_STEP
    moves: dict[str | float, Move] = {
        "delta": [(0.5, Shock(fund=ONE_PER_CENT)), (-0.5, Shock(fund=-ONE_PER_CENT))],
        "vega": [
            (2 * steps, Shock(volatility=VOLATILITY_STEP)),
            (-steps / 2, Shock(volatility=2 * VOLATILITY_STEP)),
        ],
    }
    for key in key_maturities:
        shifts = tuple((maturity, ONE_BASIS_POINT * (maturity == key)) for maturity in key_maturities)
        moves[key] = [(1.0, Shock(rate=shifts))]
    return moves
