"""How a valued chunk's totals change under shocks.

Every row is valued again by its own method, and on its own paths. A network's errors change too. That change
is found on a sample of policies, along paths that the base and the shock share.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from closed_form.contracts.variable_annuity import SURRENDER
from closed_form.pricing.annuity.flows import Values
from closed_form.pricing.annuity.schedule import Schedule
from closed_form.pricing.annuity.shock import Shock
from closed_form.record import Array
from pinn.valuation.accuracy import allowed_variances, until_accurate
from pinn.valuation.annuity_methods import AMOUNTS, NETWORK, PATHS, Learnt
from pinn.valuation.book import ROWS_AT_ONCE, Book, Part
from pinn.valuation.families import TRAINING
from pinn.valuation.holdings import NO_FLOWS, Figures, Holding, weighted
from pinn.valuation.pools import Draw, Pool, pools_of
from pinn.valuation.reuse import is_within, on_plans, ranges_of

#: A sum of changes from the base, each times its weight.
Move = Sequence[tuple[float, Shock]]
FIRST_EFFORT = 1 / 8
# The sample for the changes must be independent of that for the base, so its seed is this much higher.
OTHER_SEED = 2**32
# For the rows that are simulated only under a shock: if that were the whole book, and the least for one.
PATHS_OUTSIDE, FEWEST_PATHS_OUTSIDE = 4_000_000, 64
A_DAY = 1 / 365
PRICE = AMOUNTS.index("price")


def _zeros() -> Array:
    return np.zeros(len(AMOUNTS))


@dataclass
class Change:
    """Of the book's fund and `AMOUNTS`. `total_variance` is that of the base and the change together."""

    fund: float = 0.0
    amounts: Array = field(default_factory=_zeros)
    variance: Array = field(default_factory=_zeros)
    total_variance: Array = field(default_factory=_zeros)
    #: The rows that were taken outside their network's ranges.
    rows_outside: int = 0
    #: As an `Account` has it.
    too_slow: bool = False


class _Sampled(NamedTuple):
    amounts: Array
    variance: Array
    seconds: float


class _Shocked:
    """The networks under one shock. Unless it is `ranged`, they keep all their rows."""

    def __init__(self, shock: Shock, pools: Sequence[Pool], ranged: bool):
        self.shock, self.staying = shock, 1 - shock.mass_lapse
        self.problems = {pool.name: pool.problem for pool in pools}
        self.ranges = {pool.name: ranges_of(pool.problem) for pool in pools if ranged}
        for pool in pools if shock.changes_setting else ():
            plans = pool.problem.plans[: pool.plans.max() + 1]
            self.problems[pool.name] = on_plans(pool.problem, [shock.setting(plan) for plan in plans])

    def figures(self, lot: Holding, paths_outside: int) -> tuple[Figures, int]:
        """With the number of rows that are outside their networks' ranges."""
        pricer, outside, figures = lot.pricer, np.zeros(lot.count.size, dtype=bool), lot.today
        moved = replace(lot, rows=self.shock.rows(pricer.setting.market, lot.rows))
        if self.shock.changes_policies:
            setting = self.shock.setting(pricer.setting)
            for number, network in enumerate(pricer.networks):
                if network.name in self.ranges and (own := lot.methods == NETWORK + number).any():
                    outside[own] = ~is_within(self.ranges[network.name], setting, moved.rows.take(own))
            figures = moved.revalued(
                setting, list(map(self._network, pricer.networks)), outside, paths_outside
            )
        if self.shock.mass_lapse:
            figures = weighted([(self.staying, figures), (self.shock.mass_lapse, _on_leaving(moved))])
        return figures, int(outside.sum())

    def _network(self, network: Learnt) -> Learnt:
        return replace(network, problem=self.problems.get(network.name))

    def errors(self, pool: Pool, draw: Draw) -> Figures:
        """Of the sampled policies. One that the network no longer values has none."""
        problem, rows = self.problems[pool.name], pool.rows.take(draw.sample.chosen)
        moved = self.shock.rows(pool.problem.plans[0].market, rows)
        inside = np.ones(rows.fund.size, dtype=bool)
        if pool.name in self.ranges:
            inside = is_within(self.ranges[pool.name], problem.plans[0], moved)
        return Figures.of(pool.errors_as(draw, problem, moved, np.flatnonzero(inside)), moved)


def _on_leaving(lot: Holding) -> Figures:
    """The insurer keeps the charge of the policy year that is running."""
    schedule, legs = Schedule(lot.pricer.setting, lot.rows, nodes=1, until=A_DAY), np.zeros_like(lot.legs)
    legs[:, SURRENDER] = schedule.charge[schedule.first[:-1]] * lot.rows.fund
    return Figures.of(Values(legs, NO_FLOWS), lot.rows)


class Revaluation:
    def __init__(self, book: Book, part: Part):
        self.asked, self.share_of_book = book.asked, part.results.height / book.rows
        self.correction, self.its_variance = part.corrections.sum(axis=0), part.variance
        self.pools = pools_of(part.holdings, self.share_of_book)
        self.lots = [
            holding.take(slice(start, start + ROWS_AT_ONCE))
            for holding in part.holdings
            for start in range(0, holding.count.size, ROWS_AT_ONCE)
        ]
        self.fund = sum(float(lot.count @ lot.rows.fund) for lot in self.lots)
        self.paths_outside = self.asked.paths or int(
            np.clip(PATHS_OUTSIDE // book.rows, FEWEST_PATHS_OUTSIDE, PATHS)
        )
        self._base_errors = cache(partial(_base_errors, self.asked.seed + OTHER_SEED))

    def add(self, change: Change, move: Move, share_of_time: float | None) -> None:
        """Add this chunk's part to the `change`.

        A shock has a share of the time that training would take, to reach the accuracy in. With none, the
        move is a small step, in which each row keeps its method.
        """
        cases = [(weight, _Shocked(shock, self.pools, share_of_time is not None)) for weight, shock in move]
        amounts, totals = _zeros(), _zeros()
        for lot in self.lots:
            terms = [(-sum(weight for weight, _ in cases), lot.today)]
            for weight, case in cases:
                figures, outside = case.figures(lot, self.paths_outside)
                terms.append((weight, figures))
                change.rows_outside += outside
            difference = weighted(terms)
            after = weighted([(1.0, lot.today), (1.0, difference)])
            amounts += lot.count @ difference.mean
            totals += lot.count @ after.mean
            change.variance += lot.count**2 @ difference.error**2
            change.total_variance += lot.count**2 @ after.error**2

        fund = self.fund * sum(weight * shock.fund for weight, shock in move)
        amounts[PRICE] += fund
        totals[PRICE] += self.fund + fund
        # Those who leave take their share of the base's correction with them.
        leaving = sum(weight * shock.mass_lapse for weight, shock in move)
        change.fund += fund
        change.amounts += amounts - leaving * self.correction
        change.variance += leaving**2 * self.its_variance
        change.total_variance += (1 - leaving) ** 2 * self.its_variance
        if self.pools and any(shock.changes_policies for _, shock in move):
            self._add_errors(change, cases, totals, share_of_time)

    def _add_errors(
        self, change: Change, cases: list[tuple[float, _Shocked]], totals: Array, share_of_time: float | None
    ) -> None:
        allowed = np.full(len(AMOUNTS), np.inf)
        if share_of_time and self.asked.accuracy:
            in_all = allowed_variances(totals, self.asked.accuracy, self.share_of_book)
            allowed = np.maximum(in_all - self.its_variance, in_all / 4)
        seconds = TRAINING * len(self.pools) * self.share_of_book * (share_of_time or 0.0)
        estimators = [partial(self._sampled, pool, cases) for pool in self.pools]
        estimates, too_slow = until_accurate(estimators, FIRST_EFFORT, allowed, seconds)
        change.too_slow |= too_slow
        for found in estimates:
            change.amounts += found.amounts
            change.variance += found.variance
            change.total_variance += found.variance

    def _sampled(self, pool: Pool, cases: list[tuple[float, _Shocked]], effort: float) -> _Sampled:
        draw, before = self._base_errors(pool, effort)
        terms = [(weight * case.staying, case.errors(pool, draw)) for weight, case in cases]
        moved = weighted([*terms, (-sum(weight for weight, _ in terms), before)])
        variance = draw.sample.variance(moved.mean, moved.error)
        return _Sampled(draw.sample.stands_for @ moved.mean, variance, draw.seconds)


def _base_errors(seed: int, pool: Pool, effort: float) -> tuple[Draw, Figures]:
    draw = pool.draw(effort, seed)
    return draw, Figures.of(pool.errors(draw), pool.rows.take(draw.sample.chosen))
