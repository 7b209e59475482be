"""The rows of a chunk that one network has valued, and its errors on a sample of them."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from closed_form.policies import Policies, stacked
from closed_form.pricing.annuity.flows import Values, joined
from closed_form.pricing.annuity.schedule import Indices, periods_of
from pinn.valuation.annuity_methods import NETWORK, Learnt
from pinn.valuation.holdings import Holding
from pinn.valuation.samples import POLICIES, Sample, policies_for, sample_of

if TYPE_CHECKING:
    from pinn.problems.variable_annuity.problem import AnnuityProblem

#: For each sampled policy. Fewer policies get more paths each.
PATHS, MOST_PATHS = 16, 256
# Measured in seconds on one core, for one date of one path; and where the equation has a residual too.
ON_A_DATE, WITH_A_RESIDUAL = 2.0e-5, 8.0e-5


class Draw(NamedTuple):
    sample: Sample
    paths: int
    seed: int
    seconds: float


def paths_for(wanted: int, sample: Sample, most: float = MOST_PATHS) -> int:
    """For each policy of a sample that should have had the `wanted` number."""
    return int(np.clip(wanted * PATHS // max(sample.chosen.size, 1), PATHS, most))


class Pool:
    """Each of the `lots` has the rows of one plan, and the network as that plan knows it."""

    def __init__(self, lots: Sequence[tuple[Learnt, Holding]], share_of_book: float):
        self.networks, holdings = [network for network, _ in lots], [holding for _, holding in lots]
        self.name, self.share_of_book = self.networks[0].name, share_of_book
        self.behaviour = holdings[0].pricer.contract.behaviour
        assert self.networks[0].problem is not None
        self.problem = self.networks[0].problem
        self.rows = stacked([holding.rows for holding in holdings])
        self.count = np.concatenate([holding.count for holding in holdings])
        self.numbers = np.concatenate([holding.numbers for holding in holdings])
        self.legs = np.concatenate([holding.legs for holding in holdings])
        self.lot_of = np.repeat(np.arange(len(lots)), [holding.count.size for holding in holdings])
        self.plans = np.array([network.cells[0].plan for network in self.networks])[self.lot_of]

    def draw(self, effort: float, seed: int) -> Draw:
        """An `effort` of 1 stands for `POLICIES` over the whole book."""
        wanted = policies_for(self.share_of_book, POLICIES * effort)
        sample = sample_of(self.rows, self.count, wanted, (seed, int(self.numbers[0])))
        paths = paths_for(wanted, sample, MOST_PATHS * max(effort, 1))
        dates = int(periods_of(self.rows.take(sample.chosen))[1].sum())
        for_each = ON_A_DATE if self.problem.annuities.is_lognormal else WITH_A_RESIDUAL
        return Draw(sample, paths, seed, dates * paths * for_each)

    def errors(self, draw: Draw) -> Values:
        """The true legs of the sampled policies less the network's."""
        chosen = draw.sample.chosen
        return self.errors_as(draw, self.problem, self.rows.take(chosen), np.arange(chosen.size))

    def errors_as(self, draw: Draw, problem: "AnnuityProblem", rows: Policies, index: Indices) -> Values:
        """The same for changed copies of those policies, on the same paths. All but the `index` get 0."""
        from pinn.valuation.annuity_network import network_errors  # It needs torch.

        own = draw.sample.chosen[index]
        plans, numbers = self.plans[own], self.numbers[own]
        found = network_errors(problem, rows.take(index), plans, numbers, draw.paths, draw.seed)
        return joined(rows.fund.size, [(index, found)])


def pools_of(holdings: Sequence[Holding], share_of_book: float) -> list[Pool]:
    lots = defaultdict(list)
    for holding in holdings:
        for number, network in enumerate(holding.pricer.networks):
            if (own := holding.methods == NETWORK + number).any():
                lots[network.name].append((network, holding.take(own)))
    return [Pool(own, share_of_book) for own in lots.values()]
