"""What the mixture lacks between two dates, where lapses follow the fund or the variance is random.

A second, small network sees the fund and the time to the date. Its part vanishes on the date.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from closed_form.contracts.variable_annuity import DEATH, FEE, LEGS, MATURITY, SURRENDER, WITHDRAWAL
from pinn.calculus import ito
from pinn.calculus.ito import Number
from pinn.dynamics.annuity import EMPTY, Annuities, Year
from pinn.dynamics.markets import Outlook
from pinn.dynamics.point import Point
from pinn.problems.variable_annuity.guess import Guess

OUTPUTS = 2 * len(LEGS)
# Yearly sizes of the correction: for each unit of lapses, and for the skew that a random variance makes.
BY_LAPSES, BY_VARIANCE = 0.1, 0.02


class Correction(NamedTuple):
    """All of it that needs no weights. Amounts are per unit."""

    #: The guess: the share that the extra lapses spare, and the charges that they bring, [legs, ...].
    spared: Number
    forfeited: Number
    #: What multiplies the outputs that scale each leg, and those that add to it.
    relative: Number
    absolute: Number


def prepare(
    annuities: Annuities, point: Point, year: Year, view: Outlook, guess: Guess
) -> tuple[Number, Correction]:
    """The second network's inputs, and the rest. The `view` is as the mixture takes it."""
    riders, gap, fund = annuities.riders, point.gap, view.forward.exp()
    deviation = (view.variance + 1e-8).sqrt()
    above_kink = view.forward - (guess.kink.fund + 0.01).log()
    inputs = [
        gap * point.dates_a_year,
        (gap + 0.01).sqrt(),
        deviation * 5,
        ito.tanh(above_kink / deviation / 2),
    ]
    inputs += [ito.tanh(above_kink), ito.tanh(above_kink / 3), ito.tanh(above_kink * 4)]
    if annuities.dynamics.rate_volatility:
        inputs.append(view.gap * 20)
    if riders.withdraws:
        inputs.append(ito.tanh((view.forward - (guess.paid + 1e-3).log()) / 2))

    size, extra = torch.full_like(year.lapse, BY_VARIANCE * annuities.has_variance), 0 * gap
    if riders.moving_lapses:
        moneyness = point.fund / (point.guarantee + EMPTY * ito.value_of(point.fund))
        width = deviation * 0.35 + 0.004
        factor = annuities.lapse_factor(point, moneyness, lambda x: ito.softplus(x / width) * width)
        extra = _smooth_force(year.lapse * factor, point.lapse_floor) - year.lapse_force
        inputs += [factor, 10 * year.lapse_force, 20 * year.charge, ito.tanh((moneyness - 1) * 3)]
        size = size + BY_LAPSES * year.lapse_force

    one = torch.ones_like(point.fee)
    this_period = {
        DEATH: 0.1 * point.death_guarantee,
        MATURITY: point.maturity_guarantee * (point.dates_left == 0),
        WITHDRAWAL: guess.paid,
        FEE: point.fee,
        SURRENDER: year.charge * riders.moving_lapses * 3,
    }
    sizes = guess.sizes + torch.stack(torch.broadcast_tensors(*this_period.values()))
    only_surrender = torch.stack([one * (leg == SURRENDER) for leg in range(len(LEGS))])
    forfeited = extra * gap * year.charge * fund * only_surrender
    absolute = gap * size * (fund * fund + 1).sqrt() * sizes * 0.2
    return ito.stack(inputs), Correction((-extra * gap).exp(), forfeited, gap * size, absolute)


def corrected(legs: Number, correction: Correction, outputs: Number) -> Number:
    relative, absolute = ito.split(outputs, [len(LEGS)] * 2)
    scaled = (relative * correction.relative + 1) * correction.spared
    return legs * scaled + correction.forfeited + absolute * correction.absolute


def _smooth_force(chance: Number, floor: Tensor) -> Number:
    """Near the force of lapse, but with no corner at the floor, and finite for any chance."""
    chance = ito.softplus((chance - floor) * 500) / 500 + floor
    return ito.tanh(chance) * (chance * (chance * 0.7 + 0.5) + 1)
