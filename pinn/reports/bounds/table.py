"""Strict and relaxed bounds, as what `pinn bounds` prints and writes."""

from itertools import pairwise
from typing import Any

import numpy as np

from closed_form import Contract, Setting
from closed_form.bounds.periods import Periods
from closed_form.bounds.refinement import LIMIT
from closed_form.bounds.relaxed import Extreme, RelaxedBounds
from closed_form.bounds.relaxed_problem import RelaxedProblem
from closed_form.bounds.strict import StrictBounds
from pinn.reports.bounds.table_figures import region_figure, survival_figure
from pinn.reports.bounds.view import View, subject
from pinn.reports.page import Section, Table


def _ages(contract: Contract, edges: Any) -> list[str]:
    return [f"{contract.age + start:g} to {contract.age + end:g}" for start, end in pairwise(edges)]


def constraint_ages(problem: RelaxedProblem) -> list[str]:
    edges = problem.periods.edges
    return _ages(problem.setting.contract, edges if problem.constraints == "yearly" else edges[[0, -1]])


def _period_metrics(periods: Periods) -> dict[str, Any]:
    return {"period_edges": periods.edges, "table_deaths": periods.deaths}


def _doubts(bounds: StrictBounds | RelaxedBounds) -> list[str]:
    """A warning if the error is large beside the range, and shows in the six decimals that are printed."""
    width = bounds.upper - bounds.lower
    if width == 0 or bounds.error <= max(LIMIT * width, 1e-6):
        return []
    share = bounds.error / width
    return [f"Warning: the grid settles slowly here, so a bound may be off by {share:.1%} of the range."]


def strict_view(setting: Setting, bounds: StrictBounds) -> View:
    if bounds.method == "optimal_stopping":
        how = (
            f"Solved by optimal stopping on a grid, as no formula holds here; error about {bounds.error:.2g}."
        )
    elif bounds.lower == bounds.upper:
        how = "Solved by formula: the timing of deaths within a year does not change this price."
    else:
        how = "Solved by formula, which is exact here: the extreme deaths fall on fixed dates."
    curves = {"lower": bounds.lower_curve, "upper": bounds.upper_curve}
    caption = "The extreme curves meet the table's at each birthday and differ between."
    if bounds.method == "optimal_stopping":
        caption += " The time of death depends on the market, so they are risk-neutral averages."
    periods, contract = bounds.periods, setting.contract
    rows = zip(_ages(contract, periods.edges), periods.deaths, periods.survival[1:], strict=True)
    table = Table(["Ages", "Deaths", "Alive at the end"], list(rows), "The table, per starting life.")
    return View(
        "Strict bounds",
        subject(contract),
        bounds.baseline,
        bounds.lower,
        bounds.upper,
        "The life table holds on every market path; only the timing of deaths within a year is open.",
        [how, *_doubts(bounds)],
        {"solver": bounds.method, "error": bounds.error, **_period_metrics(periods)},
        [Section("Extreme survival curves", [survival_figure(setting, curves, caption), table])],
    )


def relaxed_assumption(problem: RelaxedProblem) -> str:
    when = "at each birthday" if problem.constraints == "yearly" else "at maturity"
    return (
        f"The life table holds on average {when}; the hazard may follow the market, "
        f"within {problem.delta:g} a year of the table's."
    )


def relaxed_view(problem: RelaxedProblem, bounds: RelaxedBounds) -> View:
    metrics = {"error": bounds.error, **_period_metrics(problem.periods)}
    if bounds.lowest is None or bounds.highest is None:
        how = "Mortality has no freedom here, so both bounds are the baseline."
        figure = survival_figure(problem.setting, {}, "Both extreme curves are the table's.")
        sections = [Section("Extreme survival curves", [figure])]
    else:
        extremes = {"lower": bounds.lowest, "upper": bounds.highest}
        gap, mismatch = (max(getattr(e, name) for e in extremes.values()) for name in ("gap", "mismatch"))
        how = (
            f"Solved on a lattice at {bounds.steps} steps a year: error about {bounds.error:.2g}, "
            f"duality gap {gap:.1g}, the table's deaths met to a relative {mismatch:.1g}."
        )
        metrics |= {"duality_gap": gap, "table_mismatch": mismatch, "steps_a_year": bounds.steps}
        metrics |= {f"{name}_mortality": _extreme_metrics(problem, e) for name, e in extremes.items()}
        sections = _relaxed_sections(problem, extremes)
    return View(
        "Relaxed bounds",
        subject(problem.setting.contract),
        bounds.baseline,
        bounds.lower,
        bounds.upper,
        relaxed_assumption(problem),
        [how, *_doubts(bounds), *problem.notes],
        metrics,
        sections,
    )


def _extreme_metrics(problem: RelaxedProblem, extreme: Extreme) -> dict[str, Any]:
    # Eight steps of each period, its first and last among them: deaths crowd toward its ends.
    by_period = np.arange(extreme.region.share.shape[0]).reshape(problem.periods.hazards.size, -1)
    steps = by_period[:, np.linspace(0, by_period.shape[1] - 1, 8).round().astype(int)].ravel().tolist()
    return {
        "multipliers": extreme.multipliers,
        "duality_gap": extreme.gap,
        "deaths": extreme.deaths,
        "table_mismatch": extreme.mismatch,
        "high_mortality": [
            {"time": extreme.region.times[step], "funds": extreme.region.fund_intervals(step)}
            for step in steps
        ],
    }


def _relaxed_sections(problem: RelaxedProblem, extremes: dict[str, Extreme]) -> list[Section]:
    setting = problem.setting
    curves = [
        survival_figure(
            setting,
            {name: extreme.real_world for name, extreme in extremes.items()},
            "Expected survival in the real world, where the table must be met.",
        )
    ]
    if problem.price_of_risk(setting.market.curve.forward(0.0)):
        neutral = {name: extreme.risk_neutral for name, extreme in extremes.items()}
        caption = "Expected survival under the pricing measure, which the table does not bind."
        curves.append(survival_figure(setting, neutral, caption))
    ages = constraint_ages(problem)
    low, high = extremes["lower"], extremes["upper"]
    prices = [np.where(problem.targets > 0, extreme.multipliers, np.nan) for extreme in (low, high)]
    multipliers = Table(
        [
            "Ages",
            "Table's deaths",
            *(f"{what}, {side}" for what in ("Deaths", "Multiplier") for side in extremes),
        ],
        list(zip(ages, problem.targets, low.deaths, high.deaths, *prices, strict=True)),
        "Deaths are real-world expectations per starting life.",
    )
    meaning = (
        "A multiplier is the price of a death, in today's money: were a small share more of the lives to "
        "die at those ages, the bound would change by minus that share times the multiplier."
    )
    regions = {name: extreme.region for name, extreme in extremes.items()}
    return [
        Section("Extreme survival curves", curves),
        Section("Where mortality is high", [region_figure(setting, regions)]),
        Section("Multipliers", [meaning, multipliers]),
    ]
