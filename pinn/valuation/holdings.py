"""Valued rows of a book, kept so that they can be valued again in another state or on another basis."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from closed_form import Setting
from closed_form.contracts.variable_annuity import LEGS
from closed_form.errors import SolverError
from closed_form.policies import Policies, stacked
from closed_form.pricing.annuity.flows import FLOWS, YEARS, Values, joined
from closed_form.pricing.annuity.schedule import Indices
from closed_form.record import Array
from pinn.valuation.annuity import AnnuityPricer
from pinn.valuation.annuity_methods import (
    CHECK_PATHS,
    NETWORK,
    SIMULATED,
    Learnt,
    Request,
    Valued,
    in_amounts,
)
from pinn.valuation.samples import Sample, sample_of

Flags = NDArray[np.bool_]
NO_FLOWS = np.zeros((YEARS, len(FLOWS)))


class Figures(NamedTuple):
    """`AMOUNTS` per policy, the price being less the fund: [rows, amounts].

    `noise` is as that of `Values`, [rows, parts, amounts]. With no paths behind it, it has one part, of 0.
    """

    mean: Array
    noise: Array

    @classmethod
    def of(cls, values: Values, rows: Policies) -> "Figures":
        weights = in_amounts(rows).transpose(1, 2, 0)
        noise = np.zeros_like(values.legs[:, None]) if values.noise is None else values.noise
        return cls((values.legs[:, None] @ weights)[:, 0], noise @ weights)

    @property
    def error(self) -> Array:
        return np.sqrt(np.square(self.noise).sum(axis=1))

    def take(self, index: Any) -> "Figures":
        return Figures(self.mean[index], self.noise[index])


def weighted(terms: Iterable[tuple[Any, Figures]]) -> Figures:
    """Their sum, each times its weight, which is one number or one for each row."""
    mean: Any = 0.0
    noise: Any = 0.0
    for weight, figures in terms:
        by_row = np.reshape(weight, (-1, 1))
        mean, noise = mean + by_row * figures.mean, noise + by_row[..., None] * figures.noise
    return Figures(mean, noise)


@dataclass(frozen=True)
class Holding:
    """Complete rows of one group, with the `legs` that their `methods` gave. `numbers` are their places."""

    pricer: AnnuityPricer
    asked: Request
    rows: Policies
    methods: Indices
    count: Array
    numbers: Indices
    legs: Array

    def take(self, index: Any) -> "Holding":
        columns = {name: getattr(self, name)[index] for name in ("methods", "count", "numbers", "legs")}
        return replace(self, rows=self.rows.take(index), **columns)

    @cached_property
    def today(self) -> Figures:
        """Simulated rows walk their paths again, for the parts of their noise."""
        parts = [(np.arange(self.count.size), Values(self.legs, NO_FLOWS))]
        if (index := np.flatnonzero(self.methods == SIMULATED)).size:
            valued = Valued(self.pricer.setting, self.rows, self.methods, self.numbers, self.asked)
            parts.append((index, valued.take(index).values(np.zeros(index.size))))
        return Figures.of(joined(self.count.size, parts), self.rows)

    def revalued(
        self, setting: Setting, networks: Sequence[Learnt], outside: Flags, paths_outside: int
    ) -> Figures:
        """Of its rows, once they have been changed. Each keeps its method and its paths.

        A row `outside` its network's ranges goes to the formula, the grid or simulation. If only a network
        has a strategy for it, it gets the value of that strategy along paths of its own.
        """
        valued = Valued(setting, self.rows, self.methods, self.numbers, self.asked, networks)
        others = replace(valued, asked=replace(self.asked, paths=paths_outside))
        if not self.pricer.needs_network:
            others = replace(others, methods=self.pricer.without_networks(self.rows))
        ways = ((np.flatnonzero(~outside), valued), (np.flatnonzero(outside), others))
        with np.errstate(all="ignore"):
            parts = [(own, way.take(own).values(np.zeros(own.size))) for own, way in ways if own.size]
        figures = Figures.of(joined(outside.size, parts), self.rows)
        if self.pricer.needs_network and outside.any():
            errors = self.errors(networks, outside, min(paths_outside, CHECK_PATHS), self.asked.seed)
            figures = weighted([(1.0, figures), (1.0, errors)])
        if (spoilt := ~np.isfinite(figures.mean).all(axis=1)).any():
            raise SolverError(f"the value of row {self.numbers[spoilt][0] + 1:,} is not finite")
        return figures

    def errors(self, networks: Sequence[Learnt], wanted: Flags, paths: int, seed: int) -> Figures:
        """The true figures less those of the `networks`, for the `wanted` rows that have one; else 0."""
        parts = [(np.arange(wanted.size), Values(np.zeros((wanted.size, len(LEGS))), NO_FLOWS))]
        for method in np.unique(self.methods[wanted & (self.methods >= NETWORK)]):
            from pinn.valuation.annuity_network import network_errors  # It needs torch.

            own = np.flatnonzero(wanted & (self.methods == method))
            problem, rows, plans = networks[int(method) - NETWORK].of(self.rows.take(own))
            parts.append((own, network_errors(problem, rows, plans, self.numbers[own], paths, seed)))
        return Figures.of(joined(wanted.size, parts), self.rows)


def sampled(holdings: Sequence[Holding], wanted: int, key: tuple[int, ...]) -> tuple[list[Holding], Sample]:
    """The chosen rows, each with the count that it stands for; and their sample, in the same order."""
    rows, count = stacked([one.rows for one in holdings]), np.concatenate([one.count for one in holdings])
    drawn = sample_of(rows, count, wanted, key)
    sample, kept, start = Sample._make(part[np.argsort(drawn.chosen)] for part in drawn), [], 0
    for holding in holdings:
        if (own := (sample.chosen >= start) & (sample.chosen < start + holding.count.size)).any():
            kept.append(replace(holding.take(sample.chosen[own] - start), count=sample.stands_for[own]))
        start += holding.count.size
    return kept, sample
