"""Derivatives of a network's price in one column at a time, exactly. At a kink a greek is NaN."""

from collections.abc import Callable

import torch
from torch import Tensor

from closed_form.record import Array
from pinn.calculus.ito import Ito, Number, clock
from pinn.dynamics.point import Point
from pinn.dynamics.policy import Policy
from pinn.valuation.formula_greeks import PRICE_ROUNDING
from pinn.valuation.sensitivities import GREEKS

# In years: how long before expiry the network is asked for the greeks at expiry.
LAST_MOMENT = 1e-12


def network_greeks(policy: Policy, value: Callable[[Point], Number], columns: Point) -> dict[str, Array]:
    """Unit noise in a column makes the drift half the second derivative; unit drift makes it the first."""
    one = torch.ones_like(columns.fund)
    expired = columns.maturity - columns.time <= LAST_MOMENT
    # Back from expiry where there is room, since the hazard after it is none of the policy's.
    time = columns.time.minimum(columns.maturity - LAST_MOMENT).clamp_min(0)
    columns = columns.replace(time=time, maturity=columns.maturity.clamp_min(LAST_MOMENT))

    def moved(**column: Ito) -> Ito:
        return value(policy.dynamics.enter(columns.replace(**column)))

    by_fund = moved(fund=Ito(columns.fund, [one], 0 * one))
    rho = (
        moved(short_rate=clock(columns.short_rate)).drift
        if hasattr(columns, "short_rate")
        else one * torch.nan
    )
    theta = moved(time=clock(columns.time)).drift
    greeks = torch.stack(torch.broadcast_tensors(by_fund.diffusion[0], 2 * by_fund.drift, rho, theta))
    if expired.any():
        greeks = torch.where(expired, _at_expiry(policy, columns, rho, theta), greeks)
    return dict(zip(GREEKS, greeks.where(greeks.isfinite(), torch.nan).cpu().numpy(), strict=True))


def _at_expiry(policy: Policy, columns: Point, rho: Tensor, theta: Tensor) -> Tensor:
    """The price is then the payoff, and so are its greeks but theta. At a kink only rho is left."""
    point, step = policy.dynamics.enter(columns), 1e-5 * columns.fund
    down, here, up = (policy.payoff(point.replace(fund=point.fund + k * step)) for k in (-1, 0, 1))
    bend = up - 2 * here + down
    bend = bend * (bend.abs() > PRICE_ROUNDING * here.abs())
    kink = torch.where(bend.abs() > 1e-3 * step, torch.nan, 0.0)
    return torch.stack([(up - down) / (2 * step) + kink, bend / step / step + kink, 0 * rho, theta + kink])
