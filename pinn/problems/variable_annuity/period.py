"""The deaths, fees and lapses from a point to its next date, in closed form."""

from typing import NamedTuple

import torch
from torch import Tensor

from closed_form.pricing.annuity.schedule import SURVIVAL_NODES, by_parts
from closed_form.quadrature import gauss_legendre
from pinn.calculus import ito
from pinn.calculus.black import black_call
from pinn.calculus.ito import Number
from pinn.dynamics.annuity import EMPTY, Annuities, Year
from pinn.dynamics.point import Point


class Period(NamedTuple):
    """Per policy in force at the point, as a `Schedule` has them for a step."""

    year: Year
    staying: Tensor
    fund_years: Tensor
    #: [nodes, ...] The years to each node of a Gauss rule in the root of the time, and its deaths.
    years: Tensor
    deaths: Tensor


def period_of(annuities: Annuities, point: Point, nodes: int) -> Period:
    gap, year = point.gap, annuities.year(point, point.dates_left)
    places, weights = (gap.new_tensor(x)[:, None, None] for x in gauss_legendre(SURVIVAL_NODES))
    ahead = torch.cat([gap[None] * 0, gap * places**2, gap[None]])
    lived = annuities.hazard_to(point, point.time + ahead)
    alive = (year.mortality_factor * (lived[:1] - lived[1:])).exp()
    in_fund = alive[:-1] * ((year.lapse_force + point.fee) * -ahead[1:-1]).exp()

    years = gap * gap.new_tensor(gauss_legendre(nodes)[0])[:, None, None] ** 2
    deaths = (gap.new_tensor(by_parts(nodes))[..., None, None] * (1 - alive[:, None])).sum(0)
    return Period(
        year,
        staying=alive[-1] * (year.lapse_force * -gap).exp(),
        fund_years=(in_fund * 2 * gap * places * weights).sum(0),
        years=years,
        deaths=deaths * (year.lapse_force * -years).exp() * point.death_guarantee,
    )


def until_date(annuities: Annuities, point: Point, period: Period) -> Number:
    """The legs' present values, [legs, ...]. For Ito numbers, the nodes are dates that time runs toward."""
    elapsed = ito.value_of(point.gap) - point.gap
    years = period.years - elapsed
    view = annuities.dynamics.outlook(point, years)
    strike = annuities.contract.guarantee_growth(point, years) * point.guarantee + EMPTY * view.forward
    shortfall = black_call(strike, view.forward, (view.variance + 1e-14).sqrt()) * view.bond
    fund_years = (elapsed * point.fee).exp() * point.fund * period.fund_years
    death, nothing = (shortfall * period.deaths).sum(0), torch.zeros_like(period.staying)
    forfeited = period.year.lapse_force * period.year.charge
    return ito.stack([death, nothing, nothing, fund_years * point.fee, fund_years * forfeited])
