"""Tables and pictures of relative price errors."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from closed_form.policies import Policies
from closed_form.record import Array
from pinn.reports.page import Table, new_canvas

BASIS_POINTS = 1e4
PERCENTILES = (5, 25, 50, 75, 95)


def statistics(errors: Array) -> dict[str, float]:
    percentiles = {f"p{level}": float(np.percentile(errors, level)) for level in PERCENTILES}
    return {
        "mean": float(errors.mean()),
        "std": float(errors.std()),
        **percentiles,
        "worst": float(errors.max()),
    }


def in_basis_points(error: float | None) -> str | None:
    """Three digits, without an exponent."""
    if error is None or not np.isfinite(error):
        return None
    return np.format_float_positional(error * BASIS_POINTS, precision=3, fractional=False, trim="-")


def as_text(table: Table) -> str:
    """For the terminal."""
    rows = (table.header, *table.rows)
    return "\n".join(f"{row[0]:<32}" + "".join(f"{cell or '-':>12}" for cell in row[1:]) for row in rows)


def error_by_class(label: str, values: Array, errors: Array, classes: int, caption: str) -> Table:
    """Classes of equal width."""
    edges = np.linspace(values.min(), values.max(), classes + 1)
    # Labels keep the digits that tell the classes apart.
    labels = np.round(edges, 1 - int(np.floor(np.log10(1.01 * (edges[1] - edges[0]))))) + 0.0
    members = np.clip(np.digitize(values, edges) - 1, 0, classes - 1)
    rows = [
        [
            f"{labels[number]:g} to {labels[number + 1]:g}",
            len(group),
            *(in_basis_points(figure) for figure in (group.mean(), group.std(), group.max())),
        ]
        for number in range(classes)
        if len(group := errors[members == number])
    ]
    return Table([label, "Rows", "Mean (bp)", "Standard deviation (bp)", "Worst (bp)"], rows, caption)


def error_heatmap(rows: Policies, errors: Array, logarithmic: bool = True) -> Canvas:
    """The mean error by moneyness and remaining term, with about twenty rows or more in a cell.

    A `logarithmic` axis of moneyness has no place for an empty fund.
    """
    cells = int(np.clip(np.sqrt(len(errors) / 20), 3, 20))
    moneyness, term = rows.fund / rows.guarantee, rows.maturity - rows.time
    place = np.log(moneyness) if logarithmic else moneyness
    counts, across, up = np.histogram2d(place, term, cells)
    sums = np.histogram2d(place, term, cells, weights=errors * BASIS_POINTS)[0]
    mean = sums / np.where(counts, counts, np.nan)
    edges = np.exp(across) if logarithmic else across
    canvas, axes = new_canvas(height=4.0)
    highest = max(float(np.nanmax(mean)), 1e-9)
    scale = LogNorm(max(min(float(np.nanmin(mean)), highest / 10), highest / 1e3), highest, clip=True)
    image = axes.pcolormesh(edges, up, np.maximum(mean.T, 1e-12), norm=scale, cmap="viridis")
    axes.set(xlabel="fund / guarantee", ylabel="remaining term (years)")
    if logarithmic:
        axes.set_xscale("log")
        axes.set_xticks([x for x in (0.1, 0.25, 0.5, 0.7, 1, 1.5, 2, 4, 10) if edges[0] <= x <= edges[-1]])
    plain = FuncFormatter(lambda value, _: f"{value:g}")
    axes.xaxis.set_major_formatter(plain)
    axes.xaxis.set_minor_formatter(NullFormatter())
    ticks = LogLocator(subs=(1, 2, 5))
    canvas.colorbar(image, label="mean error (basis points)", format=plain, ticks=ticks).minorticks_off()
    return canvas
