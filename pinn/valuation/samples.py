"""Estimate a book's total from some of its policies.

Policies are sampled with chances in proportion to their size, evenly over the maturities. Each one's figure
counts once over its chance (Horvitz and Thompson), so the total has no bias.
"""

from typing import NamedTuple

import numpy as np

from closed_form.policies import Policies
from closed_form.pricing.annuity.schedule import Indices
from closed_form.record import Array

#: Over the whole book, and at least from each part of it.
POLICIES, FEWEST_POLICIES = 1000, 64
# Fewer policies could agree by chance, so their scatter is taken about 0.
FEWEST_TO_CENTRE = 16


class Sample(NamedTuple):
    chosen: Indices
    chance: Array
    #: The number of policies that each chosen row stands for.
    stands_for: Array

    def variance(self, figures: Array, noise: Array) -> Array:
        """Of the totals of `figures`, [chosen, totals], which have the standard errors `noise`.

        It is Hájek's for a sample of fixed size, which an even spread over the maturities tends to lower.
        """
        parts, open_to_chance = self.stands_for[:, None] * figures, 1 - self.chance
        if (drawn := np.count_nonzero(open_to_chance)) >= FEWEST_TO_CENTRE:
            mean = np.average(parts, axis=0, weights=open_to_chance)
            parts = (parts - mean) * np.sqrt(drawn / (drawn - 1))
        return open_to_chance @ parts**2 + (self.chance * self.stands_for**2) @ noise**2


def policies_for(share_of_book: float, in_all: float = POLICIES) -> int:
    return max(round(in_all * share_of_book), FEWEST_POLICIES)


def sample_of(rows: Policies, count: Array, wanted: int, key: tuple[int, ...]) -> Sample:
    """About `wanted` rows, or all of them if there are no more."""
    sizes = np.abs(count) * np.maximum(rows.fund, rows.guarantee)
    chance = (sizes > 0).astype(float)
    if chance.sum() > wanted:
        certain = np.zeros(sizes.size, dtype=bool)
        for _ in range(8):  # What the largest rows cannot take goes to the others.
            scale = max(wanted - certain.sum(), 1) / sizes[~certain].sum()
            chance = np.where(certain, 1.0, np.minimum(sizes * scale, 1))
            certain = chance >= 1
    in_order = np.argsort(rows.maturity, kind="stable")
    reached = np.random.default_rng(key).random() + np.append(0, chance[in_order].cumsum())
    chosen = in_order[np.diff(np.floor(reached)) > 0]
    return Sample(chosen, chance[chosen], count[chosen] / chance[chosen])
