"""What happens to a variable annuity, written once for floats, arrays, tensors and compiled code.

So these functions use nothing but arithmetic and `abs`. A switch is 0 or 1.
"""

from typing import Any

HIGHEST_LAPSE = 0.999


def positive(x: Any) -> Any:
    return (x + abs(x)) / 2


def withdraw(guarantee: Any, amount: Any, share: Any) -> tuple[Any, Any]:
    """What one date pays, and the guarantee that it leaves. Only the `amount` uses the guarantee up."""
    left = positive(guarantee - amount)
    return guarantee - left + share * guarantee, left


def draw(fund: Any, taken: Any) -> tuple[Any, Any]:
    """What the insurer adds because the fund cannot pay all that is `taken`, and the fund that is left."""
    return positive(taken - fund), positive(fund - taken)


def on_date(fund: Any, guarantee: Any, amount: Any, share: Any, ratchet: Any) -> tuple[Any, Any, Any]:
    """The fund and the guarantee after a date's withdrawal and ratchet, and what the insurer had to pay."""
    paid, guarantee = withdraw(guarantee, amount, share)
    cost, fund = draw(fund, paid)
    return fund, guarantee + ratchet * positive(fund - guarantee), cost


def take(fund: Any, guarantee: Any, taken: Any, amount: Any, penalty: Any) -> tuple[Any, Any, Any, Any, Any]:
    """A withdrawal of the holder's choice, from 0 to the guarantee. Beyond `amount` it bears the `penalty`.

    Returns the fund and the guarantee afterwards, the withdrawal cost, the surrender income, and what the
    holder receives. Cost and income are both gross: the penalty counts even where the fund is empty.
    """
    cost, fund = draw(fund, taken)
    forfeited = penalty * positive(taken - amount)
    return fund, positive(guarantee - taken), cost, forfeited, taken - forfeited


def surrender(fund: Any, charge: Any) -> tuple[Any, Any]:
    """The surrender income, and what the holder receives. `fund` is what the date's withdrawal has left."""
    forfeited = charge * fund
    return forfeited, fund - forfeited


def maturity_cost(fund: Any, guarantee: Any, guaranteed_share: Any) -> Any:
    """What the final payment adds to the fund, once the last date's withdrawal is made."""
    return positive(guaranteed_share * guarantee - fund)


def not_lapsing(probability: Any, factor: Any, floor: Any, years: Any) -> Any:
    """The share that stays for `years` at the yearly chance factor x probability, within its limits."""
    chance = floor + positive(factor * probability - floor)
    return (1 - chance + positive(chance - HIGHEST_LAPSE)) ** years
