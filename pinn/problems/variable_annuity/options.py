"""Gather the options of all future dates into a few. Costs are sums of puts and incomes sums of calls."""

from typing import NamedTuple

import torch
from torch import Tensor

from closed_form.contracts.variable_annuity import DEATH, FEE, LEGS, MATURITY, SURRENDER, WITHDRAWAL
from pinn.problems.variable_annuity.future import Future, Strikes

DEATH_GROUPS, WITHDRAWAL_GROUPS = 3, 5
# Added to a total weight, so that a guarantee which is used up but for rounding is like one of 0.
NOTHING = 1e-8


class Options(NamedTuple):
    """`weights` is [legs, options, ...] and the rest [options, ...].

    `scatter` is the variance of the log strike among the dates that an option stands for.
    """

    weights: Tensor
    strike: Tensor
    years: Tensor
    scatter: Tensor
    duration: Tensor


def on_guarantee(future: Future, insured: Tensor, maturing: Tensor) -> Options:
    """At death and at maturity. `insured` are the deaths after each date that have a guarantee."""
    groups, shares = _grouped(future.at_death, insured, _share_before(insured).sqrt(), DEATH_GROUPS)
    weights = by_leg({DEATH: _put_weights(shares, insured, future.at_death, groups)})
    return joined([groups._replace(weights=weights), _single(future.at_maturity, {MATURITY: maturing})])


def on_running_out(future: Future, insured: Tensor, maturing: Tensor) -> Options:
    """On the next date, on those between, and by the maturity."""
    needed, in_force = future.needed, future.in_force
    exits = in_force - torch.cat([in_force[1:], in_force[-1:]])
    puts, calls = {DEATH: -insured, WITHDRAWAL: exits}, {FEE: future.fees, SURRENDER: future.charges}
    first = _single(Strikes(*(part[0] for part in needed)), {leg: x[0] for leg, x in (puts | calls).items()})
    last = _single(Strikes(*(part[-1] for part in needed)), {MATURITY: -maturing, WITHDRAWAL: in_force[-1]})

    later = torch.arange(len(exits), device=exits.device)[:, None, None] > 0
    place = _share_before(future.paid * in_force * later)
    groups, shares = _grouped(needed, (exits + 1e-4 * future.paid) * later, place, WITHDRAWAL_GROUPS)
    weights = {leg: _put_weights(shares, x * later, needed, groups) for leg, x in puts.items()}
    weights |= {leg: (shares * (x * later)).sum(1) for leg, x in calls.items()}
    return joined([first, groups._replace(weights=by_leg(weights)), last])


def by_leg(amounts: dict[int, Tensor]) -> Tensor:
    zero = torch.zeros_like(next(iter(amounts.values())))
    return torch.stack(torch.broadcast_tensors(*(amounts.get(leg, zero) for leg in range(len(LEGS)))))


def joined(parts: list[Options]) -> Options:
    zero = sum(torch.zeros_like(part.strike[0]) + torch.zeros_like(part.weights[0, 0]) for part in parts)
    return Options(*(torch.cat([x + zero for x in field], -3) for field in zip(*parts, strict=True)))


def _share_before(amounts: Tensor) -> Tensor:
    """Of the total, up to the middle of each date's own amount."""
    return (amounts.cumsum(0) - amounts / 2) / (amounts.sum(0) + NOTHING)


def _grouped(strikes: Strikes, weight: Tensor, place: Tensor, groups: int) -> tuple[Options, Tensor]:
    """Options with the mean strikes of groups of dates, and each date's shares, [groups, dates, ...].

    Dates are grouped by their `place` in [0, 1], softly, so that the guess is smooth in the terms.
    """
    centres = torch.arange(groups, dtype=place.dtype, device=place.device)[:, None, None, None] + 0.5
    shares = (-2 * (place * groups - centres) ** 2).clamp_min(-30).softmax(0)
    weights = shares * weight
    total = weights.sum(1) + NOTHING

    def mean(values: Tensor) -> Tensor:
        return (weights * values).sum(1) / total

    strike = mean(strikes.amount) + NOTHING / total
    scatter = mean((strikes.amount / strike[:, None] - 1) ** 2)
    return Options(total, strike, mean(strikes.years), scatter, mean(strikes.duration)), shares


def _put_weights(shares: Tensor, weight: Tensor, strikes: Strikes, groups: Options) -> Tensor:
    """These keep the value of an empty fund exact."""
    return (shares * (weight * strikes.amount)).sum(1) / groups.strike


def _single(strikes: Strikes, weights: dict[int, Tensor]) -> Options:
    amount, years, duration = (part[None] for part in strikes)
    return Options(by_leg(weights)[:, None], amount, years, torch.zeros_like(years), duration)
