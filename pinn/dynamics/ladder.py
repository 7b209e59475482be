"""The balances among which a holder chooses, who may withdraw any amount.

A withdrawal lowers fund and guarantee alike, until the fund is empty. So the states that one policy can leave
lie on a ladder, and any rung of it can reach those below. Rungs and balances run along a further last axis.
"""

import torch
from torch import Tensor

from pinn.dynamics.annuity import EMPTY, Annuities, in_price
from pinn.dynamics.point import Point

# As a share of the policy's size: amounts this close are the same, and the contract's own wins such a tie.
TIE = 2e-6


def amount_of(point: Point) -> Tensor:
    """That a date pays with no penalty."""
    return (point.withdrawal / point.dates_a_year).maximum(EMPTY * point.guarantee)


def rungs_below(top: Point, count: int) -> Tensor:
    """Half are whole multiples of a date's amount, and half are whole multiples less than the guarantee."""
    amount, guarantee = amount_of(top)[..., None], top.guarantee[..., None]
    shares = torch.linspace(0, 1, count // 2, dtype=amount.dtype, device=amount.device)
    numbers = (((guarantee / amount + TIE).floor() - 1).clamp_min(0) * shares).round()
    return torch.cat([((numbers + 1) * amount).minimum(guarantee), guarantee - numbers * amount], -1)


def every_rung(annuities: Annuities, top: Point, dates: int, passed: int) -> Tensor:
    """The balances that up to `dates` withdrawals use up exactly, and those that `passed` ones have left.

    With no roll-up and no lapses that follow the fund, the best strategy is never on another.
    """
    amount, guarantee = amount_of(top)[..., None], top.guarantee[..., None]
    numbers = torch.arange(dates, dtype=amount.dtype, device=amount.device)
    growth = annuities.contract.guarantee_growth(top, 1 / top.dates_a_year)[..., None]
    whole = amount * (growth**-numbers).cumsum(-1)
    left = guarantee - amount * ((growth**numbers).cumsum(-1)[..., : passed + 1] - 1)
    return torch.cat([whole.minimum(guarantee), left.clamp_min(0)], -1)


def balances_from(top: Point, rungs: Tensor) -> Tensor:
    """What each rung leaves if nothing is taken, and if the contract's amount is."""
    return torch.cat([rungs, (rungs - amount_of(top)[..., None]).clamp_min(0)], -1)


def lowered(top: Point, balances: Tensor) -> Point:
    """The policies just before their date, had they only these balances. Each balance makes a case."""
    fund = (top.fund - top.guarantee)[..., None] + balances
    each = top.map(lambda column: column.repeat_interleave(balances.shape[-1], -1))
    guarantee = balances.flatten(-2)
    return each.replace(
        fund=fund.flatten(-2).maximum(EMPTY * (guarantee + each.withdrawal)), guarantee=guarantee
    )


def left_with(annuities: Annuities, top: Point, balances: Tensor) -> Point:
    """The same, just after the date."""
    before = lowered(top, balances)
    return annuities.on_date(before.replace(taken=torch.zeros_like(before.guarantee)))[1]


def worth_of(annuities: Annuities, top: Point, rungs: Tensor, balances: Tensor, later: Tensor) -> Tensor:
    """To the holder, of going from each rung to each balance: [funds, cases, rungs, balances].

    `later` is the price less the fund at `left_with` those balances, [funds, cases x balances].
    """
    later = later.unflatten(-1, (-1, 1, balances.shape[-1]))
    return _worth(annuities, top, rungs, balances[..., None, :], later)


def best_worth(annuities: Annuities, top: Point, rungs: Tensor, balances: Tensor, later: Tensor) -> Tensor:
    """The largest `worth_of` each rung, [funds, rungs], for one case with rising `balances`.

    Beyond the contract's amount a withdrawal pays at one rate, so every rung ranks those balances as the top
    does. The work then grows with the number of rungs, and not with its square.
    """
    rising, slack = balances.flatten(), TIE / 10 * (top.guarantee + top.withdrawal)[0]
    usual, nothing = (
        (torch.searchsorted(rising, (rungs - taken).flatten() + slack) - 1).clamp_min(0)
        for taken in (amount_of(top), 0)
    )
    from_the_top = worth_of(annuities, top, top.guarantee[..., None], balances, later)[:, 0, 0]
    penalised = from_the_top.cummax(-1).indices[:, usual, None]
    steps = torch.arange(int((nothing - usual).max()) + 1, device=usual.device)
    free = (usual[:, None] + steps).minimum(nothing[:, None]).expand(len(later), -1, -1)
    tried = torch.cat([free, penalised], -1)[:, None]
    later = later.gather(1, tried.flatten(1)).view_as(tried)
    return _worth(annuities, top, rungs, rising[tried], later)[:, 0].amax(-1)


def _worth(annuities: Annuities, top: Point, rungs: Tensor, balances: Tensor, later: Tensor) -> Tensor:
    wide, guarantee = top.map(lambda column: column[..., None, None]), rungs[..., None]
    fund, taken = (wide.fund - wide.guarantee + guarantee).clamp_min(0), guarantee - balances
    paid = annuities.on_date(wide.replace(fund=fund, guarantee=guarantee, taken=taken.clamp_min(0)))[0]
    worth = in_price(paid) + later * (wide.dates_left > 0)
    tie = TIE * (wide.guarantee + wide.withdrawal)
    is_usual = (taken - amount_of(wide).minimum(guarantee)).abs() < tie
    return torch.where(taken > -tie / 10, worth + tie * is_usual, -torch.inf)
