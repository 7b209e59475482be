"""The learnt mixture: each leg, just before the next date, as a sum of claims whose expectation is known.

With x the fund per unit and y the rate's gap on that date, the claims are

    options   Black's, on x, with the strike K exp(-duration y) and a spread of their own
    powers    sums of x^p exp(-b y), some only below a ratchet's kink; `powers.py` has them

The network sees the policy's future, not x or y, and corrects the guess of every weight and shape. In a
Gaussian market the expectation of each claim is Black's formula again, so the sum solves the equation between
dates exactly. With no dates left it is the payoff, whatever the network says.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from closed_form.contracts.variable_annuity import FEE, LEGS
from pinn.calculus import ito
from pinn.calculus.black import HALF_ROOT, standard_call
from pinn.calculus.ito import Number
from pinn.dynamics.annuity import Annuities
from pinn.dynamics.markets import Outlook
from pinn.dynamics.point import Point
from pinn.problems.variable_annuity import powers, ratchet
from pinn.problems.variable_annuity.guess import Guess
from pinn.problems.variable_annuity.powers import LEAST_VARIANCE, RateShapes
from pinn.problems.variable_annuity.surrender import Surrender, cancelling

# What an output of 1 changes: a weight, as a share of its leg's size; and a shape, in proportion.
WEIGHT, SHAPE = 0.03, 0.25
# The outputs for polynomials fall by this factor with each degree, as their weights do.
FALL = 0.6


class Claims(NamedTuple):
    """All of the mixture that needs no weights."""

    view: Outlook
    sizes: Tensor
    # Of the options.
    weights: Tensor
    freedom: Tensor
    log_strike: Tensor
    variance: Number
    duration: Tensor
    #: The expectation of each power, times what its output stands for; and the guess of their sum.
    powers: Number
    guessed: Number
    linear: Number
    boundary: Any
    steps: Any
    on_date: bool


class Mixture:
    def __init__(self, annuities: Annuities, rates: RateShapes, guess: Guess):
        self.annuities, self.rates, self.noisy_rate = annuities, rates, len(rates.gaps) > 1
        options = len(guess.options.strike)
        of_fund = [1.0, 1.0, 1.0, *FALL ** np.arange(ratchet.DEGREE)][: guess.powers.shape[2]]
        self.falling = np.outer(FALL ** np.arange(len(rates.gaps)), of_fund)[..., None, None]
        self.counts = [len(LEGS) * options, len(LEGS) * self.falling.size, *[options] * (2 + self.noisy_rate)]
        self.surrender = Surrender(rates) if annuities.riders.optimal_surrender else None
        self._own = len(self.counts)
        self.counts += self.surrender.counts if self.surrender else []
        self.counts += [(len(LEGS) - 1) * options] * annuities.riders.optimal_withdrawal

    def claims(self, at_date: Point, guess: Guess, view: Outlook, on_date: bool = False) -> Claims:
        """`at_date` has the time of the next date, and the variance that is expected then.

        The `view` is per unit, and has the logarithm of the forward.
        """
        options, kink = guess.options, guess.kink if self.annuities.riders.ratchet else None
        expected = powers.expected(self.rates, view, kink, on_date)
        guessed = (expected * guess.powers).sum(1).sum(1)
        return Claims(
            view,
            guess.sizes * WEIGHT,
            options.weights,
            guess.freedom * guess.sizes[:, None] * WEIGHT,
            options.strike.log(),
            self.annuities.dynamics.guess_variance(at_date, options.years + 1e-12) + options.scatter,
            options.duration,
            ito.apply(expected * guess.sizes.new_tensor(self.falling), lambda part: part.flatten(0, 1)),
            guessed,
            view.forward.exp() * guess.linear,
            guess.boundary,
            guess.steps,
            on_date,
        )

    def legs(self, claims: Claims, outputs: list[Number]) -> Number:
        """Each leg's expectation, [legs, ...], from outputs in parts of the sizes `counts`."""
        on_options, on_powers, on_strikes, on_spreads, *on_durations = outputs[: self._own]
        view, forward = claims.view, claims.view.forward.exp()

        log_strike = (claims.variance + LEAST_VARIANCE).sqrt() * SHAPE * on_strikes + claims.log_strike
        variance = (on_spreads * SHAPE).exp() * claims.variance + (view.variance + LEAST_VARIANCE)
        log_bond = torch.zeros_like(claims.duration)
        if self.noisy_rate:
            years = (on_durations[0] * SHAPE + 1) * claims.duration
            log_bond = years * (years * (view.gap_variance / 2) - view.gap)
            log_strike = log_bond + log_strike
            variance = years * (years * view.gap_variance + 2 * view.covariance) + variance
        strike, deviation = log_strike.exp(), variance.sqrt()
        moneyness = (log_strike - view.forward) / deviation
        puts = standard_call(strike, forward, moneyness, deviation)

        weights = _by_leg(on_options) * claims.freedom + claims.weights
        calls_less_puts = ito.apply((weights[FEE:] * (forward - strike)).sum(1), _as_incomes)
        learnt_powers = (_by_leg(on_powers) * claims.powers).sum(1) * claims.sizes
        legs = (weights * puts).sum(1) + calls_less_puts + learnt_powers + claims.guessed + claims.linear
        if self.annuities.riders.optimal_withdrawal:
            # A step pays exp(-duration y), as its strike moves: that is the claim that has this formula.
            below_strike = ((deviation / 2 + moneyness) * -HALF_ROOT).erfc() / 2 * log_bond.exp()
            steps = cancelling(outputs[-1], claims.sizes) + claims.steps
            return legs + (steps * below_strike).sum(1)
        if self.surrender is None:
            return legs
        own = outputs[self._own :]
        legs = legs + claims.guessed * own[-1] * SHAPE
        return legs + self.surrender.legs(claims.boundary, view, claims.sizes / WEIGHT, own, claims.on_date)


def _by_leg(outputs: Number) -> Number:
    return ito.apply(outputs, lambda part: part.unflatten(0, (len(LEGS), -1)))


def _as_incomes(incomes: Tensor) -> Tensor:
    return torch.cat([torch.zeros_like(incomes[:1]).expand(FEE, *incomes.shape[1:]), incomes])
