"""What the choice of the amount to withdraw adds to the guess.

The guess stays that of the contract's own withdrawals, with spare options for the network to add. Each leg
jumps where the best amount changes, so every option also carries steps, which cancel in the price.
"""

import torch
from torch import Tensor

from closed_form.contracts.variable_annuity import DEATH, FEE, MATURITY, SURRENDER, WITHDRAWAL
from pinn.dynamics.annuity import EMPTY
from pinn.dynamics.point import Point
from pinn.problems.variable_annuity.future import Future
from pinn.problems.variable_annuity.options import DEATH_GROUPS, Options, by_leg

#: As fund / guarantee.
SPARE_STRIKES = (0.15, 0.3, 0.5, 0.7, 0.85, 1.0, 1.25)
# A choice moves the legs this many times further from their guess than a static contract's lie.
FURTHER = 3.0


def on_the_last_date(point: Point, future: Future, options: Options) -> tuple[Tensor, Tensor]:
    """The weights of options and of steps that a holder with no maturity guarantee adds by taking all.

    That gives the price of a maturity guarantee, but as a withdrawal whose penalty counts in two legs.
    """
    takes_all = 1 - point.maturity_guarantee
    received = (future.at_maturity.amount - future.needed.amount[-1]) * future.in_force[-1] * takes_all
    penalty = received * point.withdrawal_penalty / (1 - point.withdrawal_penalty).clamp_min(1e-4)
    is_at_maturity = torch.arange(len(options.strike), device=penalty.device)[:, None, None] == DEATH_GROUPS
    steps = by_leg({WITHDRAWAL: penalty * is_at_maturity, SURRENDER: penalty * is_at_maturity})
    return by_leg({WITHDRAWAL: options.weights[MATURITY] * takes_all}), steps


def sizes(point: Point, future: Future) -> dict[int, Tensor]:
    """Of each leg. The holder may keep the whole guarantee to the end, or take it at once."""
    balance = (future.paid[0] + future.left[0]) * (point.dates_left > 0)
    of_legs = {
        DEATH: future.deaths.sum(0),
        MATURITY: future.in_force[-1],
        WITHDRAWAL: torch.ones_like(balance),
        FEE: future.fees.sum(0),
        SURRENDER: future.charges.sum(0) + point.withdrawal_penalty + 0.02,
    }
    return {leg: size * balance * FURTHER for leg, size in of_legs.items()}


def features(point: Point, future: Future) -> Tensor:
    penalty, worth = point.withdrawal_penalty, (future.paid * future.in_force)[1:]
    # With an empty fund, a payment is better taken at once if waiting costs more than the penalty.
    by_haste = ((1 - penalty) * (future.left[:-1] - future.left[1:]) - worth).clamp_min(0).sum(0)
    # A large fund saves its fees on what is taken out.
    saved = future.fees.sum(0) + future.charges.sum(0) - penalty
    amounts = (future.paid[0] + future.left[0]) / (future.paid[0] + EMPTY)
    spare_dates = (point.dates_left + 1 - amounts) / point.dates_a_year
    found = [
        10 * penalty,
        (penalty + 0.01).log() / 2,
        20 * by_haste,
        (20 * saved).tanh(),
        spare_dates.asinh(),
    ]
    return torch.stack(torch.broadcast_tensors(*found, point.death_guarantee, point.maturity_guarantee))
