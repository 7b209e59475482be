"""The dynamics of the built-in markets.

A Gaussian rate is carried as its gap to its own mean. The gap reverts to zero, so neither the network nor
the paths meet the slope of the forward curve or the steps of a life table.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from closed_form.basis.laws import Mortality
from closed_form.markets import FourFactor, HestonHullWhite, Market, StochasticRate
from closed_form.pricing.gaussian import MORTALITY, REFERENCE, convexity, expected_rate_integral
from closed_form.quadrature import gauss_legendre
from pinn.calculus.ito import Number
from pinn.calculus.tabulated import Tabulated
from pinn.dynamics.base import Dynamics
from pinn.dynamics.point import Point


def duration(speed: float, term: Number) -> Number:
    """`closed_form`'s B(term), for tensors and Ito numbers."""
    return (term * -speed).expm1() / -speed if speed else term


class Outlook(NamedTuple):
    """The law of the fund and the rate's gap at a horizon, where the bond due then is the numeraire."""

    bond: Number
    forward: Number
    #: Of the fund's logarithm.
    variance: Number
    gap: Number = 0.0
    gap_variance: Number = 0.0
    covariance: Number = 0.0


class HullWhiteDynamics(Dynamics):
    """A fund of stock, bonds and cash under a Hull-White rate. The first Brownian motion drives the stock.

    A constant rate is the case of no volatility and no reversion, with one Brownian motion.
    """

    states: tuple[str, ...] = ("fund", "rate_gap")
    weak_order = 2
    column_of: Mapping[str, str] = MappingProxyType(
        {
            "rate_gap": "short_rate",
            "mortality_gap": "mortality_rate",
            "reference_gap": "reference_mortality_rate",
        }
    )

    def __init__(self, market: Market):
        super().__init__()
        self.market = market
        self.rate_speed: float = market.rate_speed if isinstance(market, StochasticRate) else 0.0
        self.rate_volatility: float = getattr(market, "rate_volatility", 0.0)
        # Row k holds the loadings of the market's k-th correlated motion on the independent ones.
        self.mixing: list[list[float]] = np.linalg.cholesky(market.correlation).tolist()
        self.mixing += [[0.0]] * (not isinstance(market, StochasticRate))
        self.mean_interest = Tabulated(partial(expected_rate_integral, market))
        speeds = [speed for name, speed in market if name.endswith("_speed")]
        self.longest_step = 0.25 / max([1.0, *speeds]) / (1 if self.weak_order == 2 else 4)
        gap = 0.05 if self.rate_volatility else 0.01
        self.ranges = {
            "rate_gap": (-gap, gap),
            "mortality_gap": (-0.005, 0.005),
            "reference_gap": (-0.005, 0.005),
            "stock": (25.0, 400.0),
            "variance": (0.005, 0.16),
        }

    def mix(self, *volatilities: Number) -> list[Number]:
        """Loadings on the independent motions, from volatilities on the correlated ones in their order."""
        columns = zip(*self.mixing, strict=True)
        return [
            sum(v * w for v, w in zip(volatilities, column, strict=False) if w and v is not None)
            for column in columns
        ]

    def short_rate(self, point: Point) -> Number:
        return point.rate_gap + self.mean_interest(point.time, 1)

    def enter(self, point: Point) -> Point:
        return point.replace(rate_gap=point.short_rate - self.mean_interest(point.time, 1))

    def columns(self, point: Point) -> dict[str, Number]:
        return {"fund": point.fund, "short_rate": self.short_rate(point)}

    def drift(self, point: Point) -> dict[str, Number]:
        return {
            "fund": (self.short_rate(point) - point.fee) * point.fund,
            "rate_gap": -self.rate_speed * point.rate_gap,
        }

    def exposures(self, point: Point) -> list[Number]:
        """The fund's relative volatility on each correlated motion."""
        bonds = duration(self.rate_speed, point.bond_maturity - point.time) * -self.rate_volatility
        return [
            self.stock_volatility(point) * point.stock_share,
            bonds * (point.bond_share + point.mortality_bond_share),
        ]

    def stock_volatility(self, point: Point) -> Number:
        return self.market.stock_volatility  # type: ignore[attr-defined]

    def volatility(self, point: Point) -> dict[str, Sequence[Number]]:
        return {
            "fund": [loading * point.fund for loading in self.mix(*self.exposures(point))],
            "rate_gap": self.mix(None, self.rate_volatility),
        }

    def guess_interest(self, point: Point, term: Number) -> Number:
        """Along the rate's drift, with no noise."""
        mean = self.mean_interest(term + point.time) - self.mean_interest(point.time)
        return mean + duration(self.rate_speed, term) * point.rate_gap

    def guess_variance(self, point: Point, term: Number) -> Number:
        """Of the fund's forward, frozen at the middle of the term."""
        stock, bonds, *others = self.exposures(point.replace(time=term / 2 + point.time))
        rate = bonds + duration(self.rate_speed, term / 2) * self.rate_volatility
        return term * sum(loading**2 for loading in self.mix(stock, rate, *others))

    def guess_own_variance(self, point: Point, term: Number) -> Number:
        exposures = self.exposures(point.replace(time=term / 2 + point.time))
        return term * sum(loading**2 for loading in self.mix(*exposures))

    def outlook(self, point: Point, term: Number) -> Outlook:
        """Exact for a Gaussian market, and a `term` of about a year at most."""
        interest, after_fees = self.guess_interest(point, term), (term * -point.fee).exp() * point.fund
        if not self.rate_volatility:
            bond = (-interest).exp()
            return Outlook(bond, after_fees / bond, term * self.exposures(point)[0] ** 2)
        speed, noise = self.rate_speed, self.rate_volatility
        variance = covariance = interest_variance = 0.0
        for node, weight in zip(*(x.tolist() for x in gauss_legendre(3 + int(speed))), strict=True):
            left, years = term * (1 - node), term * weight
            stock, bonds = self.exposures(point.replace(time=term * node + point.time))[:2]
            of_interest = duration(speed, left) * noise
            of_fund, of_gap = (
                self.mix(stock, bonds + of_interest),
                self.mix(None, noise - speed * of_interest),
            )
            variance += years * sum(loading**2 for loading in of_fund)
            covariance += years * sum(one * other for one, other in zip(of_fund, of_gap, strict=True))
            interest_variance += years * of_interest**2
        bond = (interest_variance / 2 - interest).exp()
        gap = (term * -speed).exp() * point.rate_gap - (duration(speed, term) * noise) ** 2 / 2
        return Outlook(
            bond, after_fees / bond, variance, gap, duration(2 * speed, term) * noise**2, covariance
        )


class HestonDynamics(HullWhiteDynamics):
    states = ("fund", "rate_gap", "variance")
    non_negative = ("variance",)
    weak_order = 1
    market: HestonHullWhite

    def stock_volatility(self, point: Point) -> Number:
        return point.variance.sqrt()

    def columns(self, point: Point) -> dict[str, Number]:
        return super().columns(point) | {"variance": point.variance}

    def drift(self, point: Point) -> dict[str, Number]:
        pull = self.market.variance_speed * (self.market.variance_level - point.variance)
        return super().drift(point) | {"variance": pull}

    def volatility(self, point: Point) -> dict[str, Sequence[Number]]:
        own = self.market.variance_volatility * point.variance.sqrt()
        return super().volatility(point) | {"variance": self.mix(None, None, own)}

    def _at_mean_variance(self, point: Point, term: Number) -> Point:
        """The stock's variance is averaged along its drift toward its level."""
        level = self.market.variance_level
        mean = duration(self.market.variance_speed, term) / term * (point.variance - level) + level
        return point.replace(variance=mean + 1e-8)

    def guess_variance(self, point: Point, term: Number) -> Number:
        return super().guess_variance(self._at_mean_variance(point, term), term)

    def outlook(self, point: Point, term: Number) -> Outlook:
        """As if the variance kept to its drift."""
        return super().outlook(self._at_mean_variance(point, term), term)

    def guess_own_variance(self, point: Point, term: Number) -> Number:
        """Raised where the variance rises with the fund, as that fattens the fund's upper tail."""
        lean = self.market.stock_variance_correlation * self.market.variance_volatility * point.stock_share
        growth = (lean.clamp_min(0) * duration(self.market.variance_speed, term) * 2).exp()
        return super().guess_own_variance(self._at_mean_variance(point, term), term) * growth


class FourFactorDynamics(HullWhiteDynamics):
    """Hainaut (2024), eq. (2).

    No price depends on the stock or on the reference hazard. They are states only with `spectators`, for the
    paper's network, which takes them as inputs.
    """

    market: FourFactor

    def __init__(self, market: FourFactor, mortality: Mortality, spectators: bool = False):
        super().__init__(market)
        self.spectators = spectators
        self.states = ("rate_gap", "mortality_gap", "fund") + ("stock", "reference_gap") * spectators
        self.lognormal = ("fund", "stock")
        self.basis = Tabulated(mortality.cumulative_hazard)
        self.excess_at_age_0 = Tabulated(lambda time: convexity(market, MORTALITY, 0.0, time)[1])
        self.mean_reference_deaths = Tabulated(
            lambda time: (
                market.reference_level * mortality.cumulative_hazard(market.reference_age + time)
                + convexity(market, REFERENCE, 0.0, time)[1]
            )
        )

    def _excess(self, point: Point, time: Number, order: int) -> Number:
        """The hazard's mean lies above the basis, by its convexity. Order 0 is that excess's integral."""
        by_age = (2 * self.market.mortality_volatility_growth * point.age).exp()
        return self.excess_at_age_0(time, order) * by_age

    def extra_hazard(self, point: Point) -> Number:
        return point.mortality_gap + self._excess(point, point.time, 1)

    def _mean_hazard(self, point: Point) -> Number:
        return self.basis(point.time + point.age, 1) + self._excess(point, point.time, 1)

    def enter(self, point: Point) -> Point:
        point = super().enter(point).replace(mortality_gap=point.mortality_rate - self._mean_hazard(point))
        if not self.spectators:
            return point
        return point.replace(
            reference_gap=point.reference_mortality_rate - self.mean_reference_deaths(point.time, 1)
        )

    def columns(self, point: Point) -> dict[str, Number]:
        columns = super().columns(point) | {"mortality_rate": point.mortality_gap + self._mean_hazard(point)}
        if not self.spectators:
            return columns
        reference = point.reference_gap + self.mean_reference_deaths(point.time, 1)
        return columns | {"stock": point.stock, "reference_mortality_rate": reference}

    def drift(self, point: Point) -> dict[str, Number]:
        drift = super().drift(point) | {"mortality_gap": -self.market.mortality_speed * point.mortality_gap}
        if not self.spectators:
            return drift
        reference = -self.market.reference_speed * point.reference_gap
        return drift | {"stock": self.short_rate(point) * point.stock, "reference_gap": reference}

    def _reference_volatility(self, point: Point) -> Number:
        market, age = self.market, point.time + self.market.reference_age
        return (age * market.reference_volatility_growth).exp() * market.reference_volatility

    def exposures(self, point: Point) -> list[Number]:
        bond_duration = duration(self.market.reference_speed, point.bond_maturity - point.time)
        bond = bond_duration * self._reference_volatility(point)
        return [*super().exposures(point), None, bond * -point.mortality_bond_share]

    def volatility(self, point: Point) -> dict[str, Sequence[Number]]:
        market, age = self.market, point.time + point.age
        own = (age * market.mortality_volatility_growth).exp() * market.mortality_volatility
        volatility = super().volatility(point) | {"mortality_gap": self.mix(None, None, own)}
        if not self.spectators:
            return volatility
        reference = self.mix(None, None, None, self._reference_volatility(point))
        return volatility | {
            "stock": self.mix(market.stock_volatility * point.stock),
            "reference_gap": reference,
        }

    def guess_extra_deaths(self, point: Point, term: Number) -> Number:
        excess = self._excess(point, term + point.time, 0) - self._excess(point, point.time, 0)
        return excess + duration(self.market.mortality_speed, term) * point.mortality_gap
