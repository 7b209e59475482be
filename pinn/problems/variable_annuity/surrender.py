"""What the choice to surrender adds to the mixture.

Above a boundary the holder leaves, and the legs are linear in the fund. Below it they have the shapes that
they have below a ratchet's kink, and also a step, since each leg jumps on the boundary. The steps of the legs
cancel in the price. The network moves the boundary, and under a random rate tilts it.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from closed_form.contracts.variable_annuity import FEE, IN_PRICE, LEGS, SURRENDER
from pinn.calculus import ito
from pinn.calculus.ito import Number
from pinn.dynamics.annuity import Annuities
from pinn.dynamics.markets import Outlook
from pinn.dynamics.point import Point
from pinn.problems.variable_annuity import powers, ratchet
from pinn.problems.variable_annuity.future import Future
from pinn.problems.variable_annuity.options import Options, by_leg
from pinn.problems.variable_annuity.powers import RateShapes

# What an output of 1 changes: a weight, as a share of its leg's size; and the boundary's logarithm.
WEIGHT, SHIFT, FALL = 0.1, 0.1, 0.6
#: From the steps of the other legs to those of all five, whose sum in the price is 0.
STEPS = np.delete(np.eye(len(LEGS)), FEE, axis=1)
STEPS[FEE] = np.delete(IN_PRICE, FEE)


class Boundary(NamedTuple):
    """The guess: where it lies, and the weights of the shapes below it, [legs, shapes, ...]."""

    kink: ratchet.Kink
    weights: Tensor
    duration: Tensor


def cancelling(outputs: Number, sizes: Tensor) -> Number:
    """The heights of steps, [legs, steps, ...], from those of all legs but the fee, per unit of `sizes`."""
    others = ito.apply(outputs, lambda part: part.unflatten(0, (len(LEGS) - 1, -1)))
    return powers.mixed(STEPS, others * torch.cat([sizes[:FEE], sizes[SURRENDER:]])[:, None], 0)


def incomes_of_a_large_fund(
    annuities: Annuities, point: Point, future: Future
) -> tuple[Tensor, list[Tensor]]:
    """Per unit of fund, [legs, ...], if its holder leaves on the cheapest date; and that date's features."""
    number = torch.arange(len(future.fees), dtype=point.time.dtype, device=point.time.device)[:, None, None]
    charge = annuities.year(point, (point.dates_left - number - 1).clamp_min(0)).charge
    fees, charges = (paid.cumsum(0) - paid for paid in (future.fees, future.charges))
    charges = charges + future.in_force * charge * (number < point.dates_left)
    lost = fees + charges
    cheapest = lost.argmin(0, keepdim=True)
    incomes = by_leg({FEE: fees.gather(0, cheapest)[0], SURRENDER: charges.gather(0, cheapest)[0]})
    by_waiting = (lost[1:].amin(0) - lost[0]) * point.dates_a_year
    wait = cheapest[0] / point.dates_a_year
    features = [20 * incomes[FEE], 20 * incomes[SURRENDER], 50 * by_waiting, (300 * by_waiting).tanh()]
    return incomes, [*features, wait.sqrt(), (by_waiting.clamp_min(0) + 1e-3).log() / 2]


def guessed_boundary(point: Point, kink: ratchet.Kink, lifts: Options) -> ratchet.Kink:
    """Some way above the guarantee, or just below it if a ratchet would lift that."""
    term = point.dates_left / point.dates_a_year
    above = (
        0.5 * point.volatility * term.clamp_max(10).sqrt()
        + (lifts.strike[-1] / kink.fund).log().clamp_min(0) / 2
    )
    return kink._replace(fund=kink.fund * (above * (1 - point.ratchet) - 0.1 * point.ratchet).exp())


def guessed_weights(
    lifts: Options, variance: Tensor, kept: Tensor, saved: Tensor, boundary: ratchet.Kink
) -> Tensor:
    """The static legs less those of a large fund, which fade toward the boundary. `saved` is their slope."""
    funds = ratchet.funds_at_nodes(boundary)
    puts = ratchet.puts_at(lifts, variance, funds)
    weights = lifts.weights * (1 - kept)
    excess = (weights[:, :, None] * puts).sum(1) + saved[:, None] * funds
    hinge = (weights.sum(1) - saved) * boundary.fund
    fading = 1 - (funds / boundary.fund) ** (2 / boundary.length)
    return ratchet.interpolated(excess * fading, hinge, funds, boundary)


class Surrender:
    def __init__(self, rates: RateShapes):
        self.rates, count = rates, len(rates.gaps)
        self.falling = np.outer(FALL ** np.arange(count), [1, *FALL ** np.arange(ratchet.DEGREE)])[
            ..., None, None
        ]
        self.counts = [len(LEGS) * self.falling.size, (len(LEGS) - 1) * count, 1, 1, len(LEGS)]

    def legs(
        self, boundary: Boundary, view: Outlook, sizes: Tensor, outputs: list[Number], on_date: bool
    ) -> Number:
        on_shapes, on_steps, on_place, on_tilt, _ = outputs
        forward, variance, covariance = view.forward - on_place[0] * SHIFT, view.variance, view.covariance
        if len(self.rates.gaps) > 1:  # The law of x exp(tilt y) takes that of x.
            tilt = (on_tilt[0] * 0.3 + 0.5) * boundary.duration
            forward = tilt * (tilt * (view.gap_variance / 2) + view.gap + view.covariance) + forward
            variance = tilt * (tilt * view.gap_variance + 2 * view.covariance) + variance
            covariance = tilt * view.gap_variance + covariance
        moved = view._replace(forward=forward, variance=variance, covariance=covariance)
        below = powers.mixed(
            self.rates.from_exponentials, powers.below(self.rates, moved, boundary.kink, on_date), 0
        )
        shapes, step = powers.mixed(ratchet.from_powers(), below, 1), below[:, 1]

        falling = sizes.new_tensor(self.falling)
        weights = ito.apply(on_shapes, lambda part: part.unflatten(0, (len(LEGS), *falling.shape[:2])))
        learnt = (weights * falling * shapes).sum(1).sum(1) * sizes
        steps = (cancelling(on_steps, sizes) * falling[:, 0] * step).sum(1)
        return (learnt + steps) * WEIGHT + (shapes[0] * boundary.weights).sum(1)
