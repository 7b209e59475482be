"""The amount that a network's holder withdraws: the one that makes the price highest, by its own values."""

import torch
from torch import Tensor

from pinn.dynamics import ladder
from pinn.dynamics.annuity import in_price
from pinn.dynamics.point import Point
from pinn.problems.variable_annuity.value import Value

#: Of a ladder in training.
RUNGS = 16
#: Where the guarantee holds more amounts than this, a path's holder considers every second, or third, ...
MOST_MULTIPLES = 24


def on_rungs(value: Value, top: Point, rungs: Tensor) -> Tensor:
    """What the best withdrawal pays and leaves at each of `lowered`(top, rungs), [legs, funds, cases]."""
    annuities, balances = value.annuities, ladder.balances_from(top, rungs)
    later = value.legs(ladder.left_with(annuities, top, balances))
    best = ladder.worth_of(annuities, top, rungs, balances, in_price(later)).argmax(-1)

    before, left = ladder.lowered(top, rungs), balances.take_along_dim(best, -1).flatten(-2)
    paid = annuities.on_date(before.replace(taken=(before.guarantee - left).clamp_min(0)))[0]
    later = later.unflatten(-1, balances.shape[-2:]).take_along_dim(best[None], -1).flatten(-2)
    return paid + later * (before.dates_left > 0)


def best_amount(value: Value, point: Point) -> Tensor:
    """Just before a date: nothing, the contract's amount, or what leaves a whole multiple of that."""
    annuities, own = value.annuities, point.guarantee[..., None]
    # The funds of a case share the whole multiples, and so the network's passes.
    amount = ladder.amount_of(point).amax(0, keepdim=True)
    held = (point.guarantee / amount).amax(0, keepdim=True).ceil()
    most = held.minimum(point.dates_left + 1).clamp_min(1)
    stride = (most / MOST_MULTIPLES).ceil()
    numbers = torch.arange(int(((most - 1) / stride).ceil().max()) + 1, dtype=own.dtype, device=own.device)
    # Counted from the top, since the balance that the remaining dates just use up is often the best.
    multiples = amount[..., None] * (most[..., None] - 1 - stride[..., None] * numbers).clamp_min(0)

    worth, amounts = [], []
    for balances in (ladder.balances_from(point, own), multiples):
        later = in_price(value.legs(ladder.left_with(annuities, point, balances)))
        worth.append(ladder.worth_of(annuities, point, own, balances, later)[:, :, 0])
        amounts.append((own - balances).clamp_min(0).expand_as(worth[-1]))
    return torch.cat(amounts, -1).take_along_dim(torch.cat(worth, -1).argmax(-1, keepdim=True), -1)[..., 0]
