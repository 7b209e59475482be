"""The report on a network's relaxed bounds: the brackets, their judges, and the mortality behind them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from closed_form.bounds import NotApplicable
from closed_form.bounds.relaxed import RelaxedBounds, relaxed_bounds
from closed_form.bounds.strict import strict_bounds
from closed_form.errors import SolverError
from pinn import runs
from pinn.problems.base import Verdict
from pinn.problems.mortality_hjb.equation import SIDES
from pinn.problems.mortality_hjb.timetable import first_periods
from pinn.reports import hjb_figures as figures
from pinn.reports.bounds import View, amount
from pinn.reports.page import Section, Table, write_page
from pinn.reports.table_bounds import subject
from pinn.simulation.bracket import STANDARD_ERRORS, Bracket
from pinn.simulation.extreme_mortality import ExtremeMortality

if TYPE_CHECKING:
    from pinn.problems.mortality_hjb.problem import MortalityHjb

# The table counts as met if each constraint's deaths are within this share of it, beyond sampling error.
TABLE_TOLERANCE = 0.05


def report(problem: "MortalityHjb", folder: Path, training: Mapping[str, Any]) -> Verdict:
    relaxed = problem.relaxed
    brackets, extreme = problem.judge(training["seed"])
    lower, upper = brackets
    judges, absent = _judges(problem)
    width = max(b.ends[1] - b.ends[0] for b in brackets)
    share = width / (upper.value - lower.value) if upper.value > lower.value else np.inf if width else 0.0

    when = "at each birthday" if relaxed.constraints == "yearly" else "at maturity"
    assumes = (
        f"The life table holds on average {when}; the hazard may follow the market, "
        f"within {relaxed.delta:g} a year of the table's."
    )
    how = f"The wider bracket is {share:.2%} of the range, from {problem.bracket_paths:,} fresh paths."
    notes = [how if extreme else "Mortality has no freedom here, so both bounds are the baseline."]
    rows = [
        (f"{side} bound's bracket", *map(amount, b.ends), "") for side, b in zip(SIDES, brackets, strict=True)
    ]
    rows += [(name, amount(found.lower), amount(found.upper), "") for name, found in judges.items()]
    metrics = {f"{side}_bracket": b.ends for side, b in zip(SIDES, brackets, strict=True)}
    view = View(
        "Relaxed bounds",
        subject(relaxed.setting.contract),
        lower.baseline,
        lower.value,
        upper.value,
        assumes,
        [*notes, *relaxed.notes, *absent],
        metrics | {"bracket_share": share} | _details(problem, brackets, extreme, judges),
        summary=Table(["", "From", "To", ""], rows),
    )
    warning = " ".join(_faults(problem, brackets, extreme, share, training["steps"]))

    result = [
        Table(["", "Price", "Against the baseline"], view.rows()),
        Table(["", "From", "To"], [r[:3] for r in rows]),
    ]
    sections = [Section("Result", [*result, figures.ranges(brackets, judges), *view.notes])]
    if extreme:
        sections += [
            Section("What the range means", _meaning(view)),
            Section("Where mortality is driven high", [figures.region(relaxed.setting.contract, extreme)]),
            _multipliers(problem, extreme, judges.get("relaxed bounds on the grid")),
            _anatomy(problem, brackets),
        ]
        if len(training["history"]) > 2:
            sections.append(Section("Training", [figures.training(training["history"], brackets)]))
    lead = (
        f"The baseline price is {view.baseline:z.4f}. Over all mortality that the life table allows, "
        f"the price lies between {view.lower:z.4f} and {view.upper:z.4f}. {assumes}"
    )
    write_page(folder / runs.REPORT, view.title, lead, [*sections, _setting(problem)], warning)
    return Verdict(view.record() | {"warning": warning or None}, view.text(), warning)


def _judges(problem: "MortalityHjb") -> tuple[dict[str, Any], list[str]]:
    """The answers that need no network, and why any is missing. They are shown, and used for nothing else."""
    found, absent, relaxed = {}, [], problem.relaxed
    solvers: dict[str, Any] = {"strict bounds": lambda: strict_bounds(relaxed.setting)}
    if relaxed.setting.market.kind == "constant_rate":
        solvers = {"relaxed bounds on the grid": lambda: relaxed_bounds(relaxed)} | solvers
    for name, solve in solvers.items():
        try:
            found[name] = solve()
        except (NotApplicable, SolverError) as error:
            absent.append(f"No {name}: {error}.")
    return found, absent


def _faults(
    problem: "MortalityHjb",
    brackets: Sequence[Bracket],
    extreme: ExtremeMortality | None,
    share: float,
    steps: int,
) -> list[str]:
    """Each way in which the run falls short, with the key to raise."""
    if extreme is None:
        return []
    faults = []
    paths, finer = (
        f"bracket.paths (now {problem.bracket_paths})",
        f"bracket.steps_a_year (now {problem.bracket_steps})",
    )
    if not share <= problem.bracket.tolerance:
        widest = max(brackets, key=lambda b: b.ends[1] - b.ends[0])
        longer = f"trainer.max_steps (now {steps})"
        causes = {
            longer: abs(widest.outer - widest.inner),
            f"{paths} or {longer}": STANDARD_ERRORS * (widest.inner_se + widest.outer_se),
            finer: widest.inner_bias + widest.outer_bias,
        }
        faults.append(
            f"A bracket is {share:.2%} of the range, wider than bracket.tolerance = {problem.bracket.tolerance:.2%}: "
            f"trust only the brackets, and raise {max(causes, key=causes.__getitem__)}."
        )
    targets = problem.relaxed.targets
    # The policy was fitted on as many paths as it is checked on, which doubles the variance.
    excess = np.abs(extreme.deaths - targets) - STANDARD_ERRORS * 2**0.5 * extreme.deaths_se
    excess = excess / np.maximum(targets, 1e-300)
    if not excess.max() <= TABLE_TOLERANCE:
        side, worst = np.unravel_index(excess.argmax(), excess.shape)
        faults.append(
            f"The life table is not met: the {SIDES[side]} bound's hazard gives {extreme.deaths[side, worst]:.4g} "
            f"deaths at ages {_ages(problem)[worst]}, and the table {targets[worst]:.4g}. Raise {paths} and {finer}."
        )
    return faults


def _details(
    problem: "MortalityHjb",
    brackets: Sequence[Bracket],
    extreme: ExtremeMortality | None,
    judges: Mapping[str, Any],
) -> dict[str, Any]:
    details: dict[str, Any] = {"table_deaths": problem.relaxed.targets}
    for name, found in judges.items():
        details["grid" if "grid" in name else "strict"] = {"lower": found.lower, "upper": found.upper}
    if extreme:
        multipliers = problem.equation.multipliers.tolist()
        for number, (side, bracket) in enumerate(zip(SIDES, brackets, strict=True)):
            parts = {name: x for name, x in asdict(bracket).items() if name not in ("side", "baseline")}
            deaths = {"deaths": extreme.deaths[number], "deaths_se": extreme.deaths_se[number]}
            details[f"{side}_mortality"] = {"multipliers": multipliers[number], **deaths, **parts}
    return details


def _meaning(view: View) -> list[str]:
    return [
        "A life table says how many die each year on average. It does not say whether they die when markets are "
        f"high or low. The baseline, {view.baseline:z.4f}, assumes that deaths ignore the market. If instead they "
        f"fall when that costs the insurer most, the contract is worth {view.upper:z.4f}; if when it costs least, "
        f"{view.lower:z.4f}. No model of mortality that agrees with the table, and keeps the hazard within its "
        "limits, gives a price outside this range.",
        "The range is a limit on model risk, not a forecast and not a confidence interval: its ends need deaths "
        "that follow the market closely. The strict bounds ask that the table hold on every market path, which "
        "leaves only the timing within a year. The brackets are another matter: they say how precisely each end "
        "of the range has been computed.",
    ]


def _ages(problem: "MortalityHjb") -> list[str]:
    ages = (
        problem.relaxed.setting.contract.age + problem.relaxed.periods.edges[first_periods(problem.relaxed)]
    )
    return [f"{start:g} to {end:g}" for start, end in zip(ages[:-1], ages[1:], strict=True)]


def _multipliers(problem: "MortalityHjb", extreme: ExtremeMortality, grid: RelaxedBounds | None) -> Section:
    targets = problem.relaxed.targets
    columns: dict[str, Any] = {"Ages": _ages(problem), "Table's deaths": [f"{x:.5g}" for x in targets]}
    for side, deaths, errors in zip(SIDES, extreme.deaths, extreme.deaths_se, strict=True):
        columns[f"Deaths, {side}"] = [
            f"{x:.4g} ± {error:.1g}" for x, error in zip(deaths, errors, strict=True)
        ]
    on_grid = (grid.lowest, grid.highest) if grid else (None, None)
    for side, ours, theirs in zip(SIDES, problem.equation.multipliers.tolist(), on_grid, strict=True):
        for name, values in (("Multiplier", ours), ("Grid's", theirs and theirs.multipliers)):
            if values is not None:
                columns[f"{name}, {side}"] = [
                    f"{x:.5g}" if d else None for x, d in zip(values, targets, strict=True)
                ]
    meaning = (
        "A multiplier is the price of a death, in today's money: were a small share more of the lives to "
        "die at those ages, the bound would fall by that share times the multiplier."
    )
    caption = (
        "Real-world deaths per starting life under the model's hazard, on fresh paths, ± a standard error."
    )
    return Section(
        "Multipliers", [meaning, Table(list(columns), list(zip(*columns.values(), strict=True)), caption)]
    )


def _anatomy(problem: "MortalityHjb", brackets: Sequence[Bracket]) -> Section:
    text = (
        "The network's own value is corrected by its residual along fresh paths. The inner value is that of a "
        "hazard that meets the table; the outer lets each path choose in hindsight. The true bound lies between, "
        f"however good the network. Each is moved outward by {STANDARD_ERRORS:g} standard errors and by the change "
        "that doubling the time step brings. The reported bound is the middle of inner and outer."
    )
    rows = [
        (f"{side}, {name}", amount(value), *(f"{x:.1e}" for x in errors), *[None] * (2 - len(errors)))
        for side, b in zip(SIDES, brackets, strict=True)
        for name, value, *errors in (
            ("network alone", b.raw),
            ("inner", b.inner, b.inner_se, b.inner_bias),
            ("outer", b.outer, b.outer_se, b.outer_bias),
        )
    ]
    caption = f"{problem.bracket_paths:,} paths, {problem.bracket_steps} steps a year."
    return Section(
        "The brackets", [text, Table(["", "Value", "Standard error", "Time-step bias"], rows, caption)]
    )


def _setting(problem: "MortalityHjb") -> Section:
    description = problem.describe()
    relaxed = description.pop("relaxed")
    keys = runs.flatten(relaxed.pop("setting") | {"bounds": relaxed} | description)
    rows = [(key, f"{len(x)} values" if isinstance(x, list | tuple) else x) for key, x in keys]
    return Section("Setting", [Table(["Key", "Value"], rows)])
