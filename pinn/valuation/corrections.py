"""Correct a network's total along sampled policies and paths, and give those policies' cash flows.

The total then has no bias, whatever the network. With a choice it is that of the network's own strategy.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from closed_form.contracts.variable_annuity import LEGS, MATURITY
from closed_form.policies import Policies
from closed_form.pricing.annuity import grid
from closed_form.pricing.annuity.flows import FLOWS, YEARS, year_of
from closed_form.pricing.annuity.schedule import Indices, interest_to
from closed_form.record import Array
from pinn.valuation.accuracy import until_accurate
from pinn.valuation.annuity_methods import AMOUNTS, NET_LIABILITY, Learnt, Request, amounts_of
from pinn.valuation.families import TRAINING
from pinn.valuation.pools import Pool
from pinn.valuation.samples import Sample

PATHS_FOR_CASH_FLOWS = 32
# As shares of the larger of fund and guarantee: the errors above which a run warns.
LARGEST_IN_TOTAL, LARGEST_BY_POLICY = 1e-4, 1e-3
OWN_STRATEGY = (
    "where a network makes the holders' choices, the totals and their standard errors are those of its own "
    "strategy; the best one has a higher price, by no more than price_high of --check shows"
)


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
    #: Whether paths would have taken longer than training to reach the accuracy that was asked for.
    too_slow: bool = False
    has_choice: bool = False

    def figures(self) -> dict[str, float]:
        """Of the net liability."""
        by_policy = (max(self.squares, 0.0) / self.size) ** 0.5 if self.size else 0.0
        totals = {"correction": self.correction, "correction_se": self.variance**0.5}
        return {"rows": self.rows, "size": self.size, **totals, "error_by_policy": by_policy}

    def doubts(self, name: str, asked: Request) -> list[str]:
        figures, doubts = self.figures(), []
        if figures["correction_se"] > LARGEST_IN_TOTAL * self.size:
            share = figures["correction_se"] / self.size
            doubts.append(f"its total has a standard error of {share:.3%} of the policies' size")
        if figures["error_by_policy"] > LARGEST_BY_POLICY:
            doubts.append(
                f"a policy's own value is off by about {figures['error_by_policy']:.2%} of its size"
            )
        advice = "raise trainer.max_steps, or use another --method"
        if asked.models:
            advice = "without --models, a new one is trained on this basis"
        warning = f"warning: the network {name} is poor: {' and '.join(doubts)}; {advice}"
        return [warning] * bool(doubts) + [OWN_STRATEGY] * self.has_choice


class _Found(NamedTuple):
    """The sampled policies' errors: in their legs, and in `AMOUNTS` with their standard errors."""

    sample: Sample
    legs: Array
    mean: Array
    noise: Array
    variance: Array
    seconds: float


def corrections_of(
    pools: Sequence[Pool], allowed: Array, asked: Request, accounts: Mapping[str, Account]
) -> Iterator[Correction]:
    """Together they keep within the `allowed` variances, unless training would be quicker."""
    seconds = sum(TRAINING * pool.share_of_book for pool in pools)
    estimators = [partial(_found, pool, asked.seed) for pool in pools]
    estimates, too_slow = until_accurate(estimators, 1.0, allowed, seconds)
    for pool, found in zip(pools, estimates, strict=True):
        accounts[pool.name].too_slow |= too_slow
        yield _corrected(pool, found, asked, accounts[pool.name])


def _found(pool: Pool, seed: int, effort: float) -> _Found:
    draw = pool.draw(effort, seed)
    errors = pool.errors(draw)
    found = amounts_of(errors, pool.rows.take(draw.sample.chosen))
    mean, noise = (np.column_stack([found[name + end] for name in AMOUNTS]) for end in ("", "_se"))
    return _Found(draw.sample, errors.legs, mean, noise, draw.sample.variance(mean, noise), draw.seconds)


def _corrected(pool: Pool, found: _Found, asked: Request, account: Account) -> Correction:
    chosen, stands_for, count = found.sample.chosen, found.sample.stands_for, pool.count
    size = np.maximum(pool.rows.fund, pool.rows.guarantee)
    squares = (found.mean**2 - found.noise**2)[:, NET_LIABILITY]
    account.has_choice = pool.problem.annuities.riders.has_choice
    account.rows += count.size
    account.size += float(np.abs(count) @ size)
    account.correction += float(stands_for @ found.mean[:, NET_LIABILITY])
    account.variance += float(found.variance[NET_LIABILITY])
    account.squares += float(np.abs(stands_for) / size[chosen] @ squares)

    # More paths than the first draw's would not make the cash flows worth their time.
    first, flows = pool.draw(1.0, asked.seed).sample, np.zeros((YEARS, len(FLOWS)))
    for lot in np.unique(pool.lot_of[first.chosen]):
        of_lot = pool.lot_of[first.chosen] == lot
        own, counts = first.chosen[of_lot], first.stands_for[of_lot]
        flows += _flows(pool.networks[lot], pool.rows.take(own), counts, pool.numbers[own], asked)
    flows[:, [FLOWS.index("maturity_cost"), FLOWS.index("maturity_cost_pv")]] = _maturities(pool)
    flows = _scaled(flows, count.sum(), count @ pool.legs + stands_for @ found.legs)
    return Correction(pool.numbers[chosen], stands_for[:, None] * found.mean, found.variance, flows)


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


def _maturities(pool: Pool) -> Array:
    """As paid, and as present values, [years, 2]. Each falls in a known year, so no sample is needed."""
    rows, present = pool.rows, pool.count * pool.legs[:, MATURITY]
    interest = interest_to(pool.problem.plans[0], rows, np.arange(present.size), rows.maturity)
    return np.column_stack(
        [np.bincount(year_of(rows.maturity), x, YEARS) for x in (present * np.exp(interest), present)]
    )


def _scaled(flows: Array, policies: float, legs: Array) -> Array:
    """To the number of policies at the start, and to the present value of each leg."""
    sampled = np.append(flows[0, 0], flows[:, -len(LEGS) :].sum(axis=0))
    factors = np.divide(np.append(policies, legs), sampled, out=np.zeros(sampled.size), where=sampled != 0)
    return flows * np.append(factors, factors[1:])
