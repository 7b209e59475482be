"""Long-memory mortality on its Markovian lift, beside a Hull-White market.

One Brownian motion drives all the factors, so they keep close to a thin ellipsoid, and a box around them
would hold mostly states that cannot occur. Each state here is a factor less its expected value given the
time and the slower factors. These gaps are uncorrelated, so a box describes them well.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy
from torch import nn

from closed_form.markets import Volterra
from closed_form.record import Array
from pinn.calculus.ito import Number
from pinn.calculus.tabulated import Tabulated
from pinn.dynamics.markets import HullWhiteDynamics, duration
from pinn.dynamics.point import Point

# A gap is priced within this many of its long-run standard deviations.
DEVIATIONS = 4.0
# Shocks fade at this yearly rate in "the long run", which then exists without mean reversion too.
FADING = 0.005
# A factor that decays faster than this, per year, is gone before mean reversion can answer it.
FLEETING = 5.0
# The log price is linear in the gaps, so they enter the network small, and a fast one smaller still.
DAMPING = 3.0


class VolterraDynamics(HullWhiteDynamics):
    def __init__(self, market: Volterra):
        super().__init__(market)
        lifted = market.lifted
        lift, model = lifted.lift, lifted.lift.model
        self.memory = lifted.columns
        self.gaps = tuple(f"{column}_gap" for column in self.memory)
        self.states = (*self.states, *self.gaps)
        self.column_of = dict(self.column_of) | dict(zip(self.gaps, self.memory, strict=True))

        ones = np.ones(len(self.gaps))
        faded = lift.generator - FADING * np.diag(ones)
        root = np.linalg.cholesky(scipy.linalg.solve_continuous_lyapunov(faded, -np.outer(ones, ones)))
        reach = DEVIATIONS * max(model.volatility, 1e-4) * np.diag(root)
        self.ranges = {**self.ranges, **{g: (-r, r) for g, r in zip(self.gaps, reach.tolist(), strict=True)}}
        to_factors = root / np.diag(root)
        to_gaps = np.linalg.inv(to_factors)
        self.to_factors, self.to_gaps = to_factors.tolist(), to_gaps.tolist()
        self.pull = (to_gaps @ lift.generator @ to_factors).tolist()
        self.noise = (model.volatility * to_gaps @ ones).tolist()
        self.damping = dict(zip(self.gaps, (DAMPING + 2 * lift.rates).tolist(), strict=True))
        # Error bars also walk at twice this step, which must still be stable.
        fastest = float(np.abs(np.linalg.eigvals(faded)).max())
        self.longest_step = min(self.longest_step, 0.9 / fastest)

        hazards = model.loading * lift.weights
        self.hazards = (hazards @ to_factors).tolist()
        speeds = np.where(lift.rates > FLEETING, lift.rates, model.speed)
        self.guessed = [
            (float(k), (hazards * (speeds == k) @ to_factors).tolist()) for k in np.unique(speeds)
        ]

        def component(index: int, time: Array) -> Array:
            return lifted.mean(time)[..., index]

        self.means = nn.ModuleList(Tabulated(partial(component, i)) for i in range(ones.size))
        integral = lifted.mean.antiderivative()
        self.mean_deaths = Tabulated(
            lambda time: model.loading * model.start * time + integral(time) @ hazards
        )

    def _of_gaps(self, weights: Sequence[float], point: Point) -> Number:
        return _combine(weights, [point[gap] for gap in self.gaps])

    def enter(self, point: Point) -> Point:
        apart = [
            point[column] - mean(point.time) for column, mean in zip(self.memory, self.means, strict=True)
        ]
        gaps = {gap: _combine(row, apart) for gap, row in zip(self.gaps, self.to_gaps, strict=True)}
        return super().enter(point).replace(**gaps)

    def columns(self, point: Point) -> dict[str, Number]:
        return super().columns(point) | {
            column: mean(point.time) + self._of_gaps(row, point)
            for column, mean, row in zip(self.memory, self.means, self.to_factors, strict=True)
        }

    def drift(self, point: Point) -> dict[str, Number]:
        pulls = {gap: self._of_gaps(row, point) for gap, row in zip(self.gaps, self.pull, strict=True)}
        return super().drift(point) | pulls

    def volatility(self, point: Point) -> dict[str, Sequence[Number]]:
        own = {gap: self.mix(None, None, noise) for gap, noise in zip(self.gaps, self.noise, strict=True)}
        return super().volatility(point) | own

    def extra_hazard(self, point: Point) -> Number:
        return self.mean_deaths(point.time, 1) + self._of_gaps(self.hazards, point)

    def guess_extra_deaths(self, point: Point, term: Number) -> Number:
        """The hazard returns to its mean as if it had no memory and no noise. The network learns both."""
        deaths = self.mean_deaths(term + point.time) - self.mean_deaths(point.time)
        return sum((duration(speed, term) * self._of_gaps(row, point) for speed, row in self.guessed), deaths)


def _combine(weights: Sequence[float], numbers: Sequence[Number]) -> Number:
    return sum(number * weight for number, weight in zip(numbers, weights, strict=True))
