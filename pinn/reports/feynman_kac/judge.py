"""How wrong a pricing network is: against the formula where there is one, and by error bars where not."""

import copy
from dataclasses import dataclass

import numpy as np
import torch

from closed_form import FourFactor, HestonHullWhite
from closed_form.policies import Policies
from closed_form.record import Array
from pinn.dynamics.point import Point, in_blocks
from pinn.problems.feynman_kac.prior_head import PriorHead
from pinn.problems.feynman_kac.problem import FeynmanKac
from pinn.problems.feynman_kac.sampling import Law, draw_points
from pinn.randomness import seeded
from pinn.reports.errors import error_heatmap
from pinn.reports.verdict import Watch
from pinn.simulation.error_bars import shortfall

# No run's points come from these keys, which are shorter than (seed, step, rank).
VALIDATION, TEST = 1, 2
VALIDATION_PATHS, TEST_PATHS = 32, 256


@dataclass(frozen=True)
class TestSet:
    """Rows with their true prices. Where those are estimates, `noise` is their standard error."""

    rows: Policies
    prices: Array
    truth: Array
    noise: Array | None = None

    def errors(self, prices: Array | None = None) -> Array:
        """Relative and absolute. A price of nearly nothing counts as a millionth of the guarantee."""
        missed = (self.prices if prices is None else prices) - self.truth
        return np.abs(missed) / self.size

    @property
    def size(self) -> Array:
        return np.maximum(np.abs(self.truth), 1e-6 * self.rows.guarantee)


def laws(problem: FeynmanKac) -> tuple[Law, Law]:
    """The paper's test set exists only for its market and its kind of domain."""
    setting, terms = problem.policy.setting, problem.domain.terms
    papers_market = setting and isinstance(setting.market, FourFactor)
    return "paper" if papers_market and {"maturity", "bond_maturity"} <= set(terms) else "today", "wide"


def test_rows(problem: FeynmanKac) -> int:
    """As many as the judge can price in a few seconds."""
    policy = problem.policy
    if policy.why_no_formula:
        return 200
    assert policy.setting is not None
    pays_early = policy.pays("at_death") or policy.pays("while_alive")
    one_date = not pays_early and problem.domain.span("lapse_rate")[1] == 0
    if isinstance(policy.setting.market, HestonHullWhite):
        return 10_000 if one_date else 200
    return 50_000 if one_date else 10_000


def draw_rows(problem: FeynmanKac, law: Law, size: int, purpose: int) -> Policies:
    """From the priced domain, with the contract's guarantee. `problem` is in double precision."""
    # A GPU has other random numbers, and every device should be judged on the same rows.
    problem = problem if problem.like.is_cpu else copy.deepcopy(problem).cpu()
    generator = seeded(purpose, ("wide", "today", "paper").index(law))
    point = draw_points(problem.domain, generator, size, law)
    rows = problem.policy.rows_at(problem.policy.scaled(point, problem.policy.contract.guarantee))
    span = problem.domain.given.get("reference_mortality_rate")
    if span and hasattr(rows, "reference_mortality_rate"):
        # The report groups by it, as the paper does, whether or not the network takes it.
        unit = torch.rand(size, generator=generator).double().numpy()
        rows.reference_mortality_rate = span[0] + (span[1] - span[0]) * unit
    return rows


def prior_prices(problem: FeynmanKac, rows: Policies) -> Array:
    head = PriorHead(problem.domain)

    def guess(point: Point) -> torch.Tensor:
        return head.guess(head.prepare(point)[1])

    return in_blocks(guess, problem.policy.point(rows)).cpu().numpy()


def judged(
    problem: FeynmanKac, rows: Policies, paths: int = TEST_PATHS, exact: Array | None = None
) -> TestSet:
    policy, prices = problem.policy, in_blocks(problem.value, problem.policy.point(rows)).cpu().numpy()
    if not policy.why_no_formula:
        return TestSet(rows, prices, policy.exact(rows) if exact is None else exact)
    value = problem.value_on_paths()
    error, noise = shortfall(policy, value, policy.point(rows), paths, 0, np.arange(len(prices)))
    return TestSet(rows, prices, prices + error, noise)


def watch(problem: FeynmanKac) -> Watch:
    """Validation prices as a user's would be made: by a copy in double precision, on the same device."""
    twin = copy.deepcopy(problem).requires_grad_(False).double()
    formula = not twin.policy.why_no_formula
    size = min(problem.test_rows or 2000, test_rows(problem) // 10 + 40, 2000)
    rows = {law: draw_rows(twin, law, size, VALIDATION) for law in laws(problem)[::-1][: 2 if formula else 1]}
    latest: dict[str, TestSet] = {}

    def scalars() -> dict[str, float]:
        twin.load_state_dict(problem.state_dict())
        for law in rows:
            latest[law] = judged(
                twin, rows[law], VALIDATION_PATHS, latest[law].truth if law in latest else None
            )
        errors = latest["wide"].errors()
        found = {"validation/price_error": errors.mean(), "validation/worst_price_error": errors.max()}
        return found | {
            f"validation/price_error_{law}": latest[law].errors().mean() for law in list(rows)[1:]
        }

    def figures() -> dict:
        heatmap = error_heatmap(latest["wide"].rows, latest["wide"].errors())
        return {"validation/error_by_moneyness_and_term": heatmap}

    return Watch(scalars, figures, times=30 if formula else 8)
