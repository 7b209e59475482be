"""The report of a pricing network."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from closed_form.contracts import CONTRACTS
from pinn import runs
from pinn.problems.feynman_kac import FeynmanKac
from pinn.reports.errors import (
    PERCENTILES,
    as_text,
    error_by_class,
    error_heatmap,
    in_basis_points,
    statistics,
)
from pinn.reports.feynman_kac import judge
from pinn.reports.page import Figure, Section, Table, write_page
from pinn.reports.training import training_section
from pinn.reports.verdict import Verdict

# Hainaut (2024), Table 5: the network of four hidden layers, on its validation set.
PAPER = {
    "mean": 1.4e-3,
    "std": 5.5e-3,
    "p5": 7.73e-6,
    "p25": 3.91e-5,
    "p50": 9.28e-5,
    "p75": 3.293e-4,
    "p95": 7.3e-3,
}
SETS = {
    "paper": "The paper set is drawn as in Hainaut (2024), Table 2. Most of its terms are short and most "
    "of its funds far above the guarantee, so it is easy.",
    "today": "The today set is priced at time 0, with every maturity and state in range as likely.",
    "wide": "The wide set is priced at any time, with any remaining term as likely as another and the fund "
    "log-uniform on its range.",
}
# The paper's Tables 6 to 11: the number, the label, and the columns whose sum is grouped.
CLASSES = [
    (6, "Fund", ["fund"]),
    (7, "Short rate", ["short_rate"]),
    (8, "Mortality rate", ["mortality_rate"]),
    (9, "Reference mortality rate", ["reference_mortality_rate"]),
    (10, "Stock share", ["stock_share"]),
    (11, "Share in both bonds", ["bond_share", "mortality_bond_share"]),
]


def write_report(problem: FeynmanKac, folder: Path, training: Mapping[str, Any]) -> Verdict:
    size = problem.test_rows or judge.test_rows(problem)
    sets = {
        law: judge.judged(problem, judge.draw_rows(problem, law, size, judge.TEST))
        for law in judge.laws(problem)
    }
    found: dict[str, Any] = {}
    for law, tested in sets.items():
        prior = statistics(tested.errors(judge.prior_prices(problem, tested.rows)))
        found[law] = {"rows": size, **statistics(tested.errors()), "prior": prior}
        if tested.noise is not None:
            found[law]["mean_standard_error"] = float(np.mean(tested.noise / tested.size))
    reason = problem.policy.why_no_formula
    against = "error bars from simulation" if reason else "analytic prices"
    first, wide = next(iter(sets)), sets["wide"]
    means = " and ".join(f"{in_basis_points(found[law]['mean'])} on the {law} set" for law in sets)
    lead = (
        f"Mean price error in basis points, against {against}: {means}. "
        f"The worst of {2 * size:,} rows is {in_basis_points(max(f['worst'] for f in found.values()))}."
    )
    headline = _headline(found)
    sections = [
        Section(
            "Price error", [headline, *(SETS[law] for law in sets), _method(reason, found["wide"], size)]
        ),
        Section("Distribution of the error", [_distribution(found)]),
        Section("Error by class", _classes(problem, first, sets[first])),
        Section(
            "Error by moneyness and term",
            [
                Figure(
                    error_heatmap(wide.rows, wide.errors()), "The mean error in each cell, on the wide set."
                )
            ],
        ),
        training_section(
            problem, training, f"with the {problem.shape.head} head", "validation rows of the wide set"
        ),
        Section("What the model prices", [_domain(problem)]),
    ]
    write_page(folder / runs.REPORT, _title(problem), lead, sections)
    metrics = {"judge": "error_bars" if reason else "exact", "test_sets": found}
    return Verdict(metrics, f"Relative price error against {against}\n{as_text(headline)}")


def _title(problem: FeynmanKac) -> str:
    policy = problem.policy
    contract = policy.contract.kind if type(policy.contract) in CONTRACTS else type(policy.contract).__name__
    market = policy.setting.market.kind if policy.setting else type(policy.dynamics).__name__
    return f"Pricing network: {contract} in the {market} market"


def _headline(found: Mapping[str, Any]) -> Table:
    rows = []
    for law, network in found.items():
        named = [("network", network), ("untrained prior", network["prior"])]
        for name, figures in named + [("Hainaut (2024)", PAPER)] * (law == "paper"):
            rows.append(
                [f"{law} set: {name}", *(in_basis_points(figures.get(k)) for k in ("mean", "p95", "worst"))]
            )
    caption = "Absolute error over the true price. One basis point (bp) is 0.01%."
    if "paper" in found:
        caption += " The paper's figure is for its own market and contract."
    return Table(["", "Mean (bp)", "95% (bp)", "Worst (bp)"], rows, caption)


def _method(reason: str | None, wide: Mapping[str, Any], size: int) -> str:
    unseen = f"Each set has {size:,} rows that neither training nor validation saw. "
    if not reason:
        return unseen + "Their true prices come from the reference package, closed_form; training sees none."
    return unseen + (
        f"No formula exists, since {reason}. Each row's error is estimated from the residual along "
        f"{judge.TEST_PATHS} paths. On the wide set the mean standard error is "
        f"{in_basis_points(wide['mean_standard_error'])} bp, which makes the errors look too large."
    )


def _distribution(found: Mapping[str, Any]) -> Table:
    named = {f"{law} set": figures for law, figures in found.items()}
    named |= {"Hainaut (2024)": PAPER} if "paper" in found else {}
    keys = ["mean", "std", *(f"p{level}" for level in PERCENTILES)]
    rows = [[name, *(in_basis_points(figures[key]) for key in keys)] for name, figures in named.items()]
    caption = ("As the paper's Table 5, in" if "paper" in found else "In") + " basis points."
    return Table(["", "Mean", "Standard deviation", *(f"{level}%" for level in PERCENTILES)], rows, caption)


def _classes(problem: FeynmanKac, law: str, tested: judge.TestSet) -> list[Table]:
    rows, errors = vars(tested.rows), tested.errors()
    groups = [
        (f"As the paper's Table {n}: by", label, np.sum([rows[c] for c in cs], axis=0))
        for n, label, cs in CLASSES
        if law == "paper"
    ]
    if not groups:
        names = [*problem.domain.terms, *problem.policy.state_columns]
        groups = [("By", name.replace("_", " ").capitalize(), rows[name]) for name in names]
    classes = 10 if len(errors) >= 1000 else 4
    return [
        error_by_class(
            label,
            values,
            errors,
            classes * (1 + (label == "Fund")),
            f"{by} {label.lower()}, on the {law} set.",
        )
        for by, label, values in groups
        if np.isfinite(values).all() and np.ptp(values) > 0
    ]


def _domain(problem: FeynmanKac) -> Table:
    domain, column_of = problem.domain, problem.policy.dynamics.column_of
    rows: list[list[Any]] = []
    for name, (low, high) in (domain.terms | domain.columns | domain.states).items():
        unit = domain.unit(name).strip() or "about its expected value" * (name in column_of)
        rows.append([column_of.get(name, name), f"{low:.4g} to {high:.4g} {unit}"])
    for name, value in problem.policy.contract:
        if name not in (*domain.terms, "guarantee") and value is not None:
            rows.append([name, value])
    return Table(
        ["Column", "Range or fixed value"],
        rows,
        "A row outside these gets no price, and a status that says why.",
    )
