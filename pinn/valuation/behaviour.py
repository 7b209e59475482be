"""What the holders' choices cost, beside static behaviour; and the strategy of one policy."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from closed_form.contracts.variable_annuity import STATIC
from closed_form.policies import Policies
from closed_form.pricing.annuity import grid
from closed_form.pricing.annuity.flows import Decisions
from closed_form.pricing.annuity.schedule import Indices
from closed_form.record import Array
from pinn.valuation.annuity import AnnuityPricer
from pinn.valuation.annuity_methods import AMOUNTS, NETWORK, Request, Valued, amounts_of
from pinn.valuation.rules import Statuses
from pinn.valuation.samples import policies_for, sample_of

COSTS = ("price", "net_liability")
# Where the static policies are simulated: for all the sampled ones together, and the least for one.
PATHS, FEWEST_PATHS = 200_000, 200
MONEYNESS = np.linspace(0.0, 2.5, 126)[1:]


class Example(NamedTuple):
    """A policy whose strategy can be shown. `number` is its place in the book."""

    size: float
    number: int
    pricer: AnnuityPricer
    row: Policies

    def decisions(self) -> Decisions:
        """The grid's where there is one, and else its network's, with the market at its expected state."""
        if not grid.why_no_grid(self.pricer.setting):
            from closed_form.pricing.annuity.decisions import decisions_of  # numba takes a moment to load

            return decisions_of(self.pricer.setting, self.row, MONEYNESS)
        from pinn.valuation.annuity_network import network_decisions

        method = self.pricer.with_networks(self.row, Request("network"), Statuses(1))[0]
        problem, row, plans = self.pricer.networks[method - NETWORK].of(self.row)
        return network_decisions(problem, row, plans, MONEYNESS)


@dataclass
class Behaviour:
    """Of all the rows with one behaviour: the optimal less the static value of each of `COSTS`."""

    rows: int = 0
    cost: Array = field(default_factory=lambda: np.zeros(len(COSTS)))
    variance: Array = field(default_factory=lambda: np.zeros(len(COSTS)))
    example: Example | None = None

    def add(
        self,
        pricer: AnnuityPricer,
        rows: Policies,
        optimal: Mapping[str, Array],
        count: Array,
        numbers: Indices,
        share_of_book: float,
        asked: Request,
    ) -> None:
        """Valued rows of one group, with their `optimal` figures."""
        sample = sample_of(rows, count, policies_for(share_of_book), (asked.seed, int(numbers[0])))
        self.rows += count.size
        if not (chosen := sample.chosen).size:
            return
        setting = pricer.setting.model_copy(update={"contract": pricer.contract.replace(behaviour="static")})
        static = Policies(**vars(rows.take(chosen)) | {"choice": np.full(chosen.size, float(STATIC))})
        methods = AnnuityPricer(setting).without_networks(static)
        few_paths = replace(asked, paths=max(PATHS // max(chosen.size, 10), FEWEST_PATHS))
        values = Valued(setting, static, methods, numbers[chosen], few_paths).values(np.zeros(chosen.size))
        found = amounts_of(values, static)
        found["price"] = found["price"] + static.fund
        gains = np.column_stack([optimal[name][chosen] - found[name] for name in COSTS])
        self.cost += sample.stands_for @ gains
        self.variance += sample.variance(gains, np.column_stack([found[f"{name}_se"] for name in COSTS]))

        # A policy with under two years left has hardly a choice to show.
        sizes = count * rows.guarantee * (rows.maturity > 2)
        if sizes[largest := int(sizes.argmax())] > (self.example.size if self.example else 0):
            self.example = Example(sizes[largest], int(numbers[largest]), pricer, rows.take([largest]))

    def correct(self, amounts: Array, variance: Array) -> None:
        """By what a network's correction adds to each total of `AMOUNTS`."""
        costs = [AMOUNTS.index(name) for name in COSTS]
        self.cost += amounts[costs]
        self.variance += variance[costs]

    def figures(self) -> dict[str, float]:
        errors = {f"{name}_se": x for name, x in zip(COSTS, np.sqrt(self.variance).tolist(), strict=True)}
        return {"rows": self.rows, **dict(zip(COSTS, self.cost.tolist(), strict=True)), **errors}
