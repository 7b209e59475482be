"""The section on a book's capital."""

from collections.abc import Callable

import numpy as np
from matplotlib.ticker import EngFormatter, PercentFormatter

from pinn.reports.page import Figure, Section, Table, new_canvas
from pinn.reports.valuation.figures import COLOURS
from pinn.valuation.capital.risk import MEASURES, Risk
from pinn.valuation.capital.tail import LEVEL

TITLES = dict(zip(MEASURES, (f"Value at risk, {LEVEL:.1%}", "Expected shortfall"), strict=True))
BINS = 80
MEANING = (
    "The loss is the year's costs less its fees for the riders, plus the net liability at the year's end, "
    "all discounted, less today's net liability. No hedge and no other asset is counted. All funds move with "
    "one stock, each at its own volatility. Deaths and lapses are as expected."
)
CHOICES = " Holders who have a choice follow their best strategy, within the year too."
CHECKS = (
    "The scenarios at the quantile and beyond it, valued again: directly in place of by interpolation, and "
    "with any network's errors along paths. Both measures are corrected by the mean of the differences."
)


def section(risk: Risk, valued_rows: int, choice: bool, money: Callable[[float], str]) -> Section:
    figures = risk.figures()
    rows = [
        [
            title,
            *(money(figures[name + end]) for end in ("", "_se")),
            *map(money, figures[f"{name}_se_from"].values()),
        ]
        for name, title in TITLES.items()
    ]
    header = ["", "Loss", "Standard error", *(f"from the {source}" for source in risk.variances)]
    whom = "every row" if risk.rows >= valued_rows else f"a sample of {risk.rows:,} rows"
    caption = f"Over one year, from {risk.losses.size:,} scenarios for {whom}."
    caption += f" The mean loss is {money(figures['mean_loss'])}, with no correction."
    checks = [
        [
            f"{x['level']:.3%}",
            *map(money, (x["loss"], x["checked"], x["checked"] - x["loss"], x["checked_se"])),
        ]
        for x in risk.checks
    ]
    return Section(
        "Capital",
        [
            Table(header, rows, caption),
            MEANING + CHOICES * choice,
            _distribution(risk),
            Table(["Level", "Loss", "Checked", "Difference", "Standard error"], checks, CHECKS),
        ],
    )


def _distribution(risk: Risk) -> Figure:
    canvas, (density, tail) = new_canvas(columns=2)
    losses, scenarios = np.sort(risk.losses), risk.losses.size
    # A few scenarios far out would squeeze all the others into one corner.
    low, high = np.quantile(losses, [0.0005, 0.9995])
    if high - low > 1e-9 * max(abs(low), abs(high)):
        counts, edges = np.histogram(losses, BINS, (low, high))
        density.stairs(counts / scenarios, edges, fill=True, color=COLOURS["surrender_income"])
    else:
        density.vlines(low, 0, 1, color=COLOURS["surrender_income"], linewidth=6)
    density.set(xlabel="loss", ylabel="share of the scenarios")
    density.yaxis.set_major_formatter(PercentFormatter(1))
    chances = 1 - (np.arange(scenarios) + 0.5) / scenarios
    tail.semilogy(losses[scenarios // 2 :], chances[scenarios // 2 :], color=COLOURS["fee_income"])
    tail.set(xlabel="loss", ylabel="chance of a larger loss")
    tail.yaxis.set_major_formatter(lambda chance, _: f"{100 * chance:g}%")
    tail.minorticks_off()
    for axes in (density, tail):
        for title, measure, style in zip(TITLES.values(), risk.measures, ("-", "--"), strict=True):
            axes.axvline(
                measure, color=COLOURS["death_cost"], linestyle=style, linewidth=1, label=title.lower()
            )
        axes.locator_params(axis="x", nbins=5)
        if np.abs(losses).max() >= 1e4:
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    tail.legend(frameon=False, fontsize="small", loc="lower left")
    return Figure(canvas, "The distribution of the one-year loss, and its upper half on a logarithmic scale.")
