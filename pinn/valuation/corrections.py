"""Correct a network's total along sampled policies and paths, and give those policies' cash flows.

The total then has no bias, whatever the network.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from closed_form.contracts.variable_annuity import LEGS
from closed_form.policies import Policies
from closed_form.pricing.annuity import grid
from closed_form.pricing.annuity.flows import FLOWS, YEARS
from closed_form.pricing.annuity.schedule import Indices
from closed_form.record import Array
from pinn.valuation.annuity_methods import AMOUNTS, Learnt, Request, amounts_of
from pinn.valuation.samples import policies_for, sample_of

#: For each sampled policy. Fewer policies get more paths each.
PATHS, MOST_PATHS, PATHS_FOR_CASH_FLOWS = 16, 256, 32
# As shares of the larger of fund and guarantee: the errors above which a run warns.
LARGEST_IN_TOTAL, LARGEST_BY_POLICY = 1e-4, 1e-3
NET_LIABILITY = AMOUNTS.index("net_liability")


class Lot(NamedTuple):
    """Rows of one plan that a network has valued. `numbers` are their places in the book."""

    network: Learnt
    rows: Policies
    counts: Array
    numbers: Indices
    legs: Array


class Correction(NamedTuple):
    """What the rows with these `numbers` add to the totals, [rows, amounts], and the variance of all that."""

    numbers: Indices
    amounts: Array
    variance: Array
    flows: Array


@dataclass
class Account:
    """Of one network over the book. `squares` sums its policies' squared errors, each over its size."""

    rows: int = 0
    size: float = 0.0
    correction: float = 0.0
    variance: float = 0.0
    squares: float = 0.0

    def figures(self) -> dict[str, float]:
        """Of the net liability."""
        by_policy = (max(self.squares, 0.0) / self.size) ** 0.5 if self.size else 0.0
        totals = {"correction": self.correction, "correction_se": self.variance**0.5}
        return {"rows": self.rows, "size": self.size, **totals, "error_by_policy": by_policy}

    def doubts(self, name: str) -> list[str]:
        figures, doubts = self.figures(), []
        if figures["correction_se"] > LARGEST_IN_TOTAL * self.size:
            share = figures["correction_se"] / self.size
            doubts.append(f"its total has a standard error of {share:.3%} of the policies' size")
        if figures["error_by_policy"] > LARGEST_BY_POLICY:
            doubts.append(
                f"a policy's own value is off by about {figures['error_by_policy']:.2%} of its size"
            )
        advice = "raise trainer.max_steps, or use another --method"
        return [f"warning: the network {name} is poor: {' and '.join(doubts)}; {advice}"] * bool(doubts)


def corrected(lots: Sequence[Lot], share_of_book: float, asked: Request, account: Account) -> Correction:
    """The `lots` have one network. They come from this share of the book's rows."""
    from pinn.valuation.annuity_network import network_errors  # It needs torch.

    rows = Policies(
        **{name: np.concatenate([vars(lot.rows)[name] for lot in lots]) for name in vars(lots[0].rows)}
    )
    count, numbers, legs = (np.concatenate(parts) for parts in zip(*(lot[2:] for lot in lots), strict=True))
    lot_of = np.repeat(np.arange(len(lots)), [lot.counts.size for lot in lots])
    size = np.maximum(rows.fund, rows.guarantee)
    wanted = policies_for(share_of_book)
    drawn = sample_of(rows, count, wanted, (asked.seed, int(numbers[0])))
    chosen, stands_for, sample = drawn.chosen, drawn.stands_for, rows.take(drawn.chosen)

    paths = int(np.clip(wanted * PATHS // max(chosen.size, 1), PATHS, MOST_PATHS))
    plans, problem = np.array([lot.network.cells[0].plan for lot in lots]), lots[0].network.problem
    assert problem is not None
    errors = network_errors(problem, sample, plans[lot_of[chosen]], numbers[chosen], paths, asked.seed)
    found = amounts_of(errors, sample)
    mean, noise = (np.column_stack([found[name + end] for name in AMOUNTS]) for end in ("", "_se"))
    variance = drawn.variance(mean, noise)

    account.rows += count.size
    account.size += float(np.abs(count) @ size)
    account.correction += float(stands_for @ mean[:, NET_LIABILITY])
    account.variance += float(variance[NET_LIABILITY])
    account.squares += float(np.abs(stands_for) / size[chosen] @ (mean**2 - noise**2)[:, NET_LIABILITY])

    flows = np.zeros((YEARS, len(FLOWS)))
    for lot in np.unique(lot_of[chosen]):
        own = lot_of[chosen] == lot
        flows += _flows(lots[lot].network, sample.take(own), stands_for[own], numbers[chosen[own]], asked)
    flows = _scaled(flows, count.sum(), count @ legs + stands_for @ errors.legs)
    return Correction(numbers[chosen], stands_for[:, None] * mean, variance, flows)


def _flows(network: Learnt, rows: Policies, count: Array, numbers: Indices, asked: Request) -> Array:
    from pinn.simulation.annuity import by_simulation
    from pinn.valuation.annuity_network import strategy_of

    problem, plan = network.problem, network.cells[0].plan
    assert problem is not None
    setting, riders = problem.plans[plan], problem.annuities.riders
    grid_is_slow = (riders.ratchet and riders.withdrawal) or riders.optimal_withdrawal
    if not (grid.why_no_grid(setting) or grid_is_slow):
        return grid.by_grid(setting, rows, count).flows
    paths, strategy = max(PATHS_FOR_CASH_FLOWS, 4096 // count.size), strategy_of(problem, plan)
    return by_simulation(setting, rows, count, numbers, paths, asked.seed, asked.device, strategy).flows


def _scaled(flows: Array, policies: float, legs: Array) -> Array:
    """To the number of policies at the start, and to the present value of each leg."""
    sampled = np.append(flows[0, 0], flows[:, -len(LEGS) :].sum(axis=0))
    factors = np.divide(np.append(policies, legs), sampled, out=np.zeros(sampled.size), where=sampled != 0)
    return flows * np.append(factors, factors[1:])
