"""The report of a variable annuity's network."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from closed_form.contracts import VariableAnnuity
from closed_form.contracts.variable_annuity import BEHAVIOURS
from closed_form.pricing.annuity.flows import Values
from closed_form.record import Array
from pinn import runs
from pinn.dynamics.annuity import LISTS
from pinn.networks.skip import SkipNetwork
from pinn.problems.variable_annuity.cells import COORDINATES, DERIVED, LINEAR, coordinates
from pinn.problems.variable_annuity.problem import AnnuityProblem
from pinn.reports.errors import as_text, error_by_class, error_heatmap, in_basis_points, statistics
from pinn.reports.page import Figure, Section, Table, write_page
from pinn.reports.training import training_section
from pinn.reports.variable_annuity import judge
from pinn.reports.verdict import Verdict
from pinn.valuation.annuity_methods import AMOUNTS

#: The terms by which errors are grouped, where they vary.
CLASSES = (
    *("fund", "maturity", "age", "volatility", "fee", "roll_up"),
    *("withdrawal", "lifetime_withdrawal", "lapse_rate", "surrender_charge", "withdrawal_penalty"),
)
# Rounding, and the tiny fund that stands for an empty one, leave this much in a leg that is truly 0.
NEGLIGIBLE = 1e-8
#: As many rows as get a bracket in a few seconds.
BRACKETED_SURRENDERS, BRACKETED_WITHDRAWALS = 50, 6


def write_report(problem: AnnuityProblem, folder: Path, training: Mapping[str, Any]) -> Verdict:
    reason = judge.why_no_grid(problem)
    metrics: dict[str, Any] = {"judge": "error_bars" if reason else "grid"}
    rows, plans = judge.draw_rows(
        problem, problem.shape.test_rows or judge.affordable_rows(problem), judge.TEST
    )
    shape = problem.shape
    form = f"(width {shape.width}, depth {shape.depth}, {shape.activation})"
    about = [
        training_section(problem, training, form, "validation rows"),
        Section("What the model values", _domain(problem)),
    ]
    if not plans.size:
        lead = "The network was not judged: none of the rows drawn from its ranges is a valid policy."
        write_page(folder / runs.REPORT, _title(problem), lead, about)
        return Verdict(metrics | {"rows": 0, "errors": {}}, lead)

    tested = judge.judged(problem, rows, plans)
    errors, of_guess, noise = tested.errors(problem), tested.errors(_untrained(problem)), tested.noise()
    found: dict[str, Any] = {
        name: statistics(errors[name]) | {"guess": statistics(of_guess[name])} for name in AMOUNTS
    }
    for name in AMOUNTS if reason else ():
        found[name]["mean_standard_error"] = float(noise[name].mean())

    against, headline = "error bars from simulation" if reason else "the grid", _headline(found)
    lead = (
        f"Mean error against {against}, in basis points of the larger of fund and guarantee: "
        f"{in_basis_points(found['price']['mean'])} for the price and "
        f"{in_basis_points(found['net_liability']['mean'])} for the net liability. "
        f"The worst price of {plans.size:,} rows is off by {in_basis_points(found['price']['worst'])}."
    )
    heatmap = error_heatmap(rows, errors["price"], logarithmic=False)
    sections = [
        Section("Error of each leg", [headline, _method(reason, plans.size)]),
        Section("Error by class", _classes(tested, errors["price"])),
        Section(
            "Error by moneyness and term", [Figure(heatmap, "The mean error of the price in each cell.")]
        ),
    ]
    summary = f"Error against {against}, as a share of the larger of fund and guarantee\n{as_text(headline)}"
    if problem.annuities.riders.has_choice:
        metrics["bracket"], words = _bracket(problem, tested, on_grid=not reason)
        sections.insert(1, Section("Bracket on the price", [words]))
        summary += f"\n{words}"
    write_page(folder / runs.REPORT, _title(problem), lead, sections + about)
    return Verdict(metrics | {"rows": plans.size, "errors": found}, summary)


def _bracket(problem: AnnuityProblem, tested: judge.TestSet, on_grid: bool) -> tuple[dict[str, float], str]:
    most = BRACKETED_WITHDRAWALS if problem.annuities.riders.optimal_withdrawal else BRACKETED_SURRENDERS
    some = np.arange(min(tested.plans.size, most))
    rows, plans = tested.rows.take(some), tested.plans[some]
    bracket = judge.bracket(problem, rows, plans)
    figures = {"rows": some.size, "mean_width": float(np.ptp(bracket, axis=0).mean())}
    words = (
        f"On {some.size} of the rows, with {judge.TEST_PATHS} paths, the bracket on the true price is "
        f"{in_basis_points(figures['mean_width'])} bp wide on average. "
    )
    if not on_grid:
        return figures, words + "The errors above are against the network's own strategy, not the best one."
    truth = Values(tested.truth.legs[some], tested.truth.flows)
    figures["holds"] = float(judge.TestSet(rows, plans, truth).lies_in(problem, bracket).mean())
    return figures, words + f"It holds the grid's price on {figures['holds']:.0%} of them."


def _untrained(problem: AnnuityProblem) -> AnnuityProblem:
    """Networks whose outputs are all 0 leave the guess as it is."""
    guess = copy.deepcopy(problem).requires_grad_(False)
    for module in guess.modules():
        if isinstance(module, SkipNetwork):
            module.last.zero_()
    return guess


def _title(problem: AnnuityProblem) -> str:
    riders = problem.annuities.riders._asdict()
    riders |= {
        "moving_lapses": False,
        "withdrawal": riders["withdrawal"] and not riders["optimal_withdrawal"],
    }
    names = [name.replace("_", " ") for name, has in riders.items() if has]
    contract = "variable annuity" + (f" with {' and '.join(names)}" if names else "")
    return f"Pricing network: {contract} in the {problem.plans[0].market.kind} market"


def _headline(found: Mapping[str, Any]) -> Table:
    """A leg that no row has is left out."""
    simulated = "mean_standard_error" in found["price"]
    rows = []
    for name, of_leg in found.items():
        figures = [of_leg["mean"], of_leg["p95"], of_leg["worst"], of_leg["guess"]["mean"]]
        if name == "price" or max(figures) > NEGLIGIBLE:
            figures += [of_leg["mean_standard_error"]] if simulated else []
            rows.append([name, *map(in_basis_points, figures)])
    caption = (
        "Absolute error over the larger of fund and guarantee. One basis point (bp) is 0.01%. "
        "Guess is the mean error before any training."
    )
    caption += " Noise is the mean standard error of the simulation." * simulated
    header = ["", "Mean (bp)", "95% (bp)", "Worst (bp)", "Guess (bp)", *["Noise (bp)"] * simulated]
    return Table(header, rows, caption)


def _method(reason: str | None, size: int) -> str:
    unseen = f"The {size:,} rows lie in the model's ranges, and neither training nor validation saw them. "
    if not reason:
        return unseen + "Their true legs come from the grid of the package closed_form; training sees none."
    return unseen + (
        f"There is no grid, since {reason}. Each row's error is estimated from the residuals along "
        f"{judge.TEST_PATHS} paths. Their noise makes the errors look too large."
    )


def _classes(tested: judge.TestSet, errors: Array) -> list[Table]:
    terms, tables = coordinates(tested.rows, rate_gap=0.0), []
    for name in CLASSES:
        if np.ptp(terms[name]) > 1e-9:
            label = DERIVED.get(name, name)
            classes = 8 if errors.size >= 1000 else 4
            tables.append(error_by_class(label, terms[name], errors, classes, f"Of the price, by {label}."))
    return tables


def _domain(problem: AnnuityProblem) -> list[str | Table]:
    """Over all cells. A term that is always 0 is left out."""
    cells, rows = problem.cells, []
    for name in COORDINATES:
        low, high = min(c.spans[name][0] for c in cells), max(c.spans[name][-1] for c in cells)
        if name in LINEAR and high:
            rows.append([name, "true or false"])
        elif name == "choice":
            rows.append(["behaviour", BEHAVIOURS[int(high)]])
        elif low or high:
            rows.append([DERIVED.get(name, name), f"{low:.4g} to {high:.4g}" if low < high else f"{low:.4g}"])
    for name in (*LISTS, "lapse_factors"):
        if any(getattr(plan.contract, name) != getattr(VariableAnnuity(), name) for plan in problem.plans):
            rows.append([name, "as in the config"])
    caption = "Every other term is 0 or false. A row outside these gets no value, and a status that says why."
    table = Table(["Term", "Range or fixed value"], rows, caption)
    if len(cells) == 1:
        return [table]
    return [f"The network serves {len(cells)} groups of policies, each with a part of these ranges.", table]
