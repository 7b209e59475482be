"""The sections on a book's shocks and on its hedge figures."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter

from closed_form.contracts.variable_annuity import LEGS
from closed_form.pricing.annuity.shock import Shock
from pinn.reports.page import Figure, Section, Table, new_canvas
from pinn.reports.valuation.figures import COLOURS, NAMES

Money = Callable[[float], str]
MOST_BARS, LONGEST_LABEL = 30, 36
SHOCKED = (
    "Each shock comes at once, lasts, and applies to every policy. Under a mass lapse the fund and the price "
    "include what is paid to those who leave."
)
HEDGED = (
    "A rho's shift falls to 0 at the key maturities on either side, and is flat beyond the first and the "
    "last. So the rhos add up to a shift of the whole curve."
)


def in_words(shock: Shock) -> str:
    words = [
        f"{name} {100 * x:+g}%" for name in ("fund", "mortality", "lapse") if (x := getattr(shock, name))
    ]
    words += [f"volatility {100 * shock.volatility:+g} points"] * bool(shock.volatility)
    if shifts := [1e4 * shift for _, shift in shock.rate]:
        words.append(
            f"rates {' to '.join(dict.fromkeys(f'{x:+.4g}' for x in (min(shifts), max(shifts))))} bp"
        )
    words += [f"{100 * shock.mass_lapse:g}% leave"] * bool(shock.mass_lapse)
    return ", ".join(words) or "nothing"


def shock_section(
    shocks: Mapping[str, Shock], figures: Mapping[str, Mapping[str, Any]], money: Money, errors: bool
) -> Section:
    """With `errors`, each figure has its standard error."""
    titles = {"totals": "Net liability", "totals_se": "Standard error", "change": "Change"}
    titles["change_se"] = "Standard error"
    shown = [part for part in titles if errors or not part.endswith("_se")]
    rows = [
        [name, in_words(shocks[name]), *(money(own[part]["net_liability"]) for part in shown)]
        for name, own in figures.items()
    ]
    moved = [name for name in (*LEGS, "price") if any(own["change"][name] for own in figures.values())]
    by_leg = [[name, *(money(own["change"][leg]) for leg in moved)] for name, own in figures.items()]
    blocks: list[str | Table | Figure] = [
        Table(["Shock", "What changes", *(titles[part] for part in shown)], rows),
        SHOCKED,
        _bars({name: own["change"]["net_liability"] for name, own in figures.items()}),
        Table(["Shock", *(NAMES[leg] for leg in moved)], by_leg, "The change in each leg, and in the price."),
    ]
    return Section("Shocks", blocks)


def _bars(changes: Mapping[str, float]) -> Figure:
    names = sorted(sorted(changes, key=lambda name: -abs(changes[name]))[:MOST_BARS], key=changes.__getitem__)
    amounts = np.array([changes[name] for name in names])
    canvas, axes = new_canvas(height=1.0 + 0.28 * len(names))
    colours = np.where(amounts > 0, COLOURS["maturity_cost"], COLOURS["fee_income"])
    axes.barh(np.arange(len(names)), amounts, color=colours.tolist())
    labels = [" ".join(name.split()) for name in names]
    labels = [x if len(x) <= LONGEST_LABEL else x[: LONGEST_LABEL - 1] + "…" for x in labels]
    axes.set_yticks(np.arange(len(names)), labels, parse_math=False)  # The labels are the user's text.
    axes.axvline(0, color="#1c2430", linewidth=0.8)
    axes.use_sticky_edges = False
    axes.set(xlabel="change in the net liability")
    if np.abs(amounts).max() >= 1e4:
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    which = "each shock" if len(names) == len(changes) else f"each of the {MOST_BARS} largest shocks"
    return Figure(canvas, f"What {which} adds to the net liability. A bar to the right is a loss.")


def hedge_rows(figures: Mapping[str, Mapping[str, Any]]) -> Iterator[tuple[str, str, Mapping[str, Any]]]:
    """Each figure's name, the rise that it is for, and its changes."""
    yield "Delta", "1% in every fund", figures["delta"]
    yield "Vega", "1 point in every volatility", figures["vega"]
    for maturity, own in figures["rho"].items():
        yield f"Rho at {maturity} year{'s' * (maturity != '1')}", "1 bp in that zero rate", own


def hedge_section(figures: Mapping[str, Mapping[str, Any]], money: Money, errors: bool) -> Section:
    parts = ["change", *["change_se"] * errors]
    totals = ("net_liability", "price")
    header = [title for total in totals for title in (NAMES[total], "Standard error")[: len(parts)]]
    rows = [
        [name, rise, *(money(own[part][total]) for total in totals for part in parts)]
        for name, rise, own in hedge_rows(figures)
    ]
    return Section("Hedge figures", [Table(["", "For a rise of", *header], rows), HEDGED])
