"""The section on the holders' choices: their cost, and a map of each strategy."""

from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from pinn.reports.page import Figure, Section, Table, new_canvas
from pinn.valuation.behaviour import COSTS, MONEYNESS, Behaviour, Example

STAYS, LEAVES = "#dfe7ef", "#d1604f"
MEANING = (
    "Each figure is the value with the holders' best strategy, less that with static behaviour. The holder "
    "maximises the price. Beyond about a thousand rows the figures come from a sample of policies."
)


def section(behaviours: Mapping[str, Behaviour], money: Callable[[float], str]) -> Section:
    figures = {name: behaviour.figures() for name, behaviour in behaviours.items()}
    rows = [
        [name, f"{own['rows']:,}", *(money(own[cost + end]) for cost in COSTS for end in ("", "_se"))]
        for name, own in figures.items()
    ]
    header = ["Behaviour", "Rows", "Added price", "Standard error", "Added net liability", "Standard error"]
    maps = [_map(name, one.example) for name, one in behaviours.items() if one.example]
    return Section("Cost of behaviour", [Table(header, rows), MEANING, *filter(None, maps)])


def _map(behaviour: str, example: Example) -> Figure | None:
    decisions = example.decisions()
    if not decisions.time.size:
        return None
    canvas, axes = new_canvas()
    between = 1 / example.row.dates_a_year.item()
    times = (np.append(decisions.time, decisions.time[-1] + between) - between / 2).clip(0)
    edges = np.append(0, MONEYNESS) + MONEYNESS[0] / 2
    if behaviour == "optimal_surrender":
        axes.pcolormesh(
            times, edges, decisions.surrenders.T, cmap=ListedColormap([STAYS, LEAVES]), vmin=0, vmax=1
        )
        key = [Patch(color=LEAVES, label="surrenders"), Patch(color=STAYS, label="stays")]
        canvas.legend(handles=key, frameon=False, loc="outside right upper")
    else:
        shares = 100 * decisions.withdrawn / decisions.guarantee[:, None]
        image = axes.pcolormesh(times, edges, shares.T, cmap="viridis", vmin=0, vmax=100)
        canvas.colorbar(image, label="withdrawn (% of the guarantee)")
    axes.set(xlabel="date (years from today)", ylabel="fund / guarantee, just before the date")
    row, stays = example.row, behaviour == "optimal_surrender" and not decisions.surrenders.any()
    return Figure(
        canvas,
        f"The strategy of row {example.number + 1:,}, the largest guarantee with {behaviour}: "
        f"fund / guarantee {(row.fund / row.guarantee).item():.2f} and a fee of {row.fee.item():.2%}. "
        "Its guarantee is what the contract's own withdrawals leave, with no ratchet. "
        "Any random rate or variance is at its mean." + " Surrender never pays on this map." * stays,
    )
