"""A book's shocks, hedge figures and capital, on the page and in the terminal."""

from collections.abc import Iterator

from closed_form.files.tabular.cells import quoted
from pinn.reports.page import Section
from pinn.reports.valuation import capital
from pinn.reports.valuation.shocks import Money, hedge_rows, hedge_section, shock_section
from pinn.valuation.summary import Summary


def sections(summary: Summary, money: Money, errors: bool) -> Iterator[Section]:
    """With `errors`, the book's figures have standard errors."""
    studies = summary.studies
    if studies.shocks and summary.methods:
        yield shock_section(studies.shocks, studies.shock_figures(summary.totals), money, errors)
    if studies.hedge and summary.methods:
        yield hedge_section(studies.hedge_figures(), money, errors)
    if studies.risk:
        yield capital.section(studies.risk, summary.methods.total(), bool(summary.behaviours), money)


def headlines(summary: Summary, money: Money, errors: bool) -> Iterator[tuple[str, list[list[str]]]]:
    """Each title, with rows of a name, an amount and any standard error."""

    def row(name: str, own: dict) -> list[str]:
        return [name, *(money(own[part]["net_liability"]) for part in ("change", "change_se")[: 1 + errors])]

    studies = summary.studies
    if studies.shocks and summary.methods:
        shocks = studies.shock_figures(summary.totals).items()
        yield "Change in the net liability", [row(quoted(name)[1:-1], own) for name, own in shocks]
    if studies.hedge and summary.methods:
        figures = hedge_rows(studies.hedge_figures())
        title = "Hedge figures of the net liability, for 1% of the funds, 1 point of volatility and 1 bp"
        yield title, [row(name.lower(), dict(own)) for name, _, own in figures]
    if studies.risk:
        found = studies.risk.figures()
        rows = [
            [x.lower(), money(found[name]), money(found[f"{name}_se"])] for name, x in capital.TITLES.items()
        ]
        yield "One-year loss", rows
