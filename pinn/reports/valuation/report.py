"""The page and the terminal's summary of a valued book."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from closed_form import Setting
from closed_form.contracts.variable_annuity import LEGS
from closed_form.record import Array
from pinn.reports.page import Figure, Section, Table, write_page
from pinn.reports.valuation import assumptions, behaviour, studies
from pinn.reports.valuation.figures import NAMES, cash_flow_figure
from pinn.valuation.summary import BANDS, Summary, named

METHODS = {
    "exact": "by formula",
    "grid": "on the grid",
    "monte-carlo": "by Monte Carlo",
    "network": "by networks",
}
CORRECTED = (
    "Every total on this page is corrected by the networks' errors along sampled policies and paths. The "
    "values per policy are not, so their sum differs from the total by the corrections. The cash flows of "
    "these rows are those of the sampled policies, scaled to the totals."
)
MEANING = (
    "A cost is the present value of what is paid beyond the fund. The net liability is the three costs less "
    "the part of the fees that pays for the riders. The price is the value of all that the holders receive: "
    "the fund and the three costs, less all fees and surrender charges."
)


@dataclass(frozen=True)
class Record:
    """What the run read. `keys` has, for each layer of the basis, whom it is for, how many, and its keys."""

    book: str
    valuation_date: date | None
    product: str | None
    notes: Sequence[str]
    keys: Sequence[tuple[str, int, Mapping[str, Any]]]
    checksums: Mapping[str, str]


class _Money:
    """Whole units for a large book, and more digits for a small one."""

    def __init__(self, summary: Summary):
        sums = named(summary.sums)
        size = max(sums["fund"], sums["guarantee"])
        self.digits = 0 if size >= 1e6 else 2 if size >= 1e3 else 4

    def __call__(self, amount: float) -> str:
        return f"{amount:z,.{self.digits}f}"


def _count(number: float) -> str:
    return f"{number:z,.2f}".removesuffix(".00")


def _has_errors(summary: Summary) -> bool:
    return bool(summary.methods.keys() & {"monte-carlo", "network"})


def headline(summary: Summary) -> list[list[str]]:
    """Each total, and its standard error if anything was simulated or learnt."""
    money, totals, errors = _Money(summary), summary.totals, summary.totals_se
    rider_fees = sum(totals[leg] for leg in LEGS[:3]) - totals["net_liability"]
    rows = [
        [NAMES[name], money(totals[name]), *[money(errors[name])] * _has_errors(summary)]
        for name in ("net_liability", *LEGS, "fund", "price")
    ]
    if money(rider_fees) != money(totals["fee_income"]):
        rows.insert(5, ["of which for the riders", money(rider_fees), *[""] * (len(rows[0]) - 2)])
    return rows


def _valued(summary: Summary) -> str:
    ways = [
        f"{summary.methods[method]:,} {words}" for method, words in METHODS.items() if summary.methods[method]
    ]
    rows = summary.rows - summary.rows_left_out
    policies = _count(named(summary.sums)["policies"])
    noun = "policy" if policies == "1" else "policies"
    how = f": {', '.join(ways)}" if ways else ""
    return f"{rows:,} of {summary.rows:,} rows are valued, which hold {policies} {noun}{how}."


def _checked(summary: Summary) -> list[str]:
    if summary.worst_error is None:
        return []
    rows = "Simulated rows apart, the" if summary.methods["monte-carlo"] else "The"
    worst = f"{summary.worst_error:.2g} of that policy's size"
    return [f"{rows} largest error that the check found in a price is {worst}; see the column `error`."]


def _warning(summary: Summary) -> str:
    if not summary.left_out:
        return ""
    fund = _Money(summary)(summary.fund_left_out)
    return f"The totals leave out {summary.rows_left_out:,} row(s), with a fund of {fund}."


def lines(summary: Summary) -> Iterator[str]:
    """For the terminal."""
    if summary.methods:
        yield from _aligned([[name.lower(), *figures] for name, *figures in headline(summary)])
        yield from (_valued(summary), *_checked(summary))
        for title, rows in studies.headlines(summary, _Money(summary), _has_errors(summary)):
            yield from ("", title, *_aligned(rows))
    else:
        yield f"0 of {summary.rows:,} rows are valued, so there is no net liability."
    if summary.left_out:
        yield _warning(summary)
        commonest = sorted(summary.left_out.values(), key=lambda entry: -entry.rows)
        yield from (f"  {entry.rows:,} row(s): {entry.status}" for entry in commonest[:5])


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Each is a name, an amount and any standard error."""
    names, amounts = (max(len(row[column]) for row in rows) for column in (0, 1))
    for name, amount, *error in rows:
        yield f"{name:<{max(names + 1, 25)}}{amount:>{amounts}}" + "".join(f"  ± {x}" for x in error if x)


def write_report(path: Path, summary: Summary, record: Record, settings: Mapping[str, Setting]) -> None:
    money, totals = _Money(summary), summary.totals
    simulated = _has_errors(summary)
    error = f", with a standard error of {money(summary.totals_se['net_liability'])}" * simulated
    lead = (
        f"The net liability is {money(totals['net_liability'])}{error}, on a fund of {money(totals['fund'])}."
    )
    if risk := summary.studies.risk:
        lead += f" The one-year value at risk is {money(risk.measures[0])}."
    if not summary.methods:
        lead = "No row has a value, so there is no net liability. The last section says why."
    bands = {band: sums for band, sums in zip(BANDS, summary.by_moneyness, strict=True) if sums.any()}
    products = {label or "(empty)": sums for label, sums in sorted(summary.by_product.items())}
    no_product = (
        "The book has no column for the product. Name one in the basis, as `columns: {product: COLUMN}`."
    )
    sections = [
        Section(
            "Net liability and its legs",
            [
                Table(["", "Present value", *["Standard error"] * simulated], headline(summary)),
                _valued(summary),
                *_checked(summary),
                MEANING,
            ],
        ),
        *studies.sections(summary, money, simulated),
        Section("By product", [_classes(record.product, products, money) if record.product else no_product]),
        Section("By moneyness", [_classes("Fund / guarantee", bands, money)]),
        Section("Cash flows by year", _cash_flows(summary, money)),
        *([behaviour.section(summary.behaviours, money)] if summary.behaviours else []),
        *([Section("Networks", _networks(summary, money))] if summary.networks else []),
        assumptions.section(record.notes, record.keys, record.checksums, settings),
        Section("Rows left out", [_left_out(summary, money) if summary.left_out else "None."]),
    ]
    when = f" on {record.valuation_date}" if record.valuation_date else ""
    doubts = [note.removeprefix("warning: ") for note in record.notes if note.startswith("warning: ")]
    warnings = [_warning(summary), *(f"Note: {doubt}." for doubt in doubts)]
    write_page(path, f"Valuation of {record.book}{when}", lead, sections, " ".join(filter(None, warnings)))


def _classes(label: str, classes: Mapping[str, Array], money: _Money) -> Table:
    """A leg that no class has gets no column."""
    sums = {name: named(own) for name, own in classes.items()}
    shown = ["net_liability", *(leg for leg in LEGS if any(own[leg] for own in sums.values())), "fund"]
    rows = [
        [name, _count(own["policies"]), *(money(own[column]) for column in shown)]
        for name, own in sums.items()
    ]
    return Table([label, "Policies", *(NAMES[column] for column in shown)], rows)


def _cash_flows(summary: Summary, money: _Money) -> list[str | Table | Figure]:
    flows = summary.cash_flows()
    legs = [leg for leg in LEGS if flows[leg].abs().sum()]
    rows = [
        [row["year"], f"{row['in_force']:z,.2f}", *(money(row[leg]) if row["year"] else "" for leg in legs)]
        for row in flows.iter_rows(named=True)
    ]
    while len(rows) > 1 and not any(cell.strip("0.") for cell in rows[-1][1:]):
        rows.pop()
    rows.append(["Present value", "", *(money(flows[f"{leg}_pv"].to_numpy().sum()) for leg in legs)])
    caption = (
        "Expected under the pricing measure, and not discounted. Policies are those left at the year's end."
    )
    table = Table(["Year", "Policies in force", *(NAMES[leg] for leg in legs)], rows, caption)
    return [cash_flow_figure(flows, legs), table] if legs else [table]


def _networks(summary: Summary, money: _Money) -> list[str | Table]:
    rows = [
        [
            name,
            f"{x['rows']:,}",
            money(x["correction"]),
            money(x["correction_se"]),
            f"{x['error_by_policy'] * 1e4:.2f}",
        ]
        for name, x in summary.networks.items()
    ]
    header = ["Network", "Rows", "Correction", "Standard error", "A policy's error (bp)"]
    caption = (
        "Of the net liability. A policy's error is a root mean square, in basis points of the larger of its "
        "fund and its guarantee."
    )
    return [Table(header, rows, caption), CORRECTED]


def _left_out(summary: Summary, money: _Money) -> Table:
    rows = [
        [
            entry.status,
            f"{entry.rows:,}",
            money(entry.fund),
            ", ".join(map(str, entry.first)) + ", …" * (entry.rows > len(entry.first)),
        ]
        for entry in summary.left_out.values()
    ]
    return Table(
        ["Status", "Rows", "Fund", "Which"],
        rows,
        "Rows are counted from the first policy. Each keeps its place among the policies, with its status.",
    )
