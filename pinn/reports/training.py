"""The section of a pricing network's report that tells how it was trained."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pinn.problems.base import Problem
from pinn.reports.errors import BASIS_POINTS
from pinn.reports.page import Figure, Section, new_canvas


def training_section(problem: Problem, training: Mapping[str, Any], form: str, rows: str) -> Section:
    """`form` follows the number of weights, and `rows` names those that the run was watched on."""
    weights = sum(weight.numel() for weight in problem.parameters())
    text = (
        f"{weights:,} weights {form}; {training['steps']:,} steps of "
        f"{problem.points_per_step:,} points in {training['seconds']:.0f} s on {training['device']} "
        f"(processes: {training['ranks']}, threads in each: {training['threads']}), seed {training['seed']}."
    )
    if not (history := training["history"]):
        return Section("Training", [text])
    canvas, (left, right) = new_canvas(columns=2)
    curves = [(left, "validation/price_error", "mean"), (left, "validation/worst_price_error", "worst")]
    curves += [
        (right, name, name[5:]) for name in history[-1] if name.startswith("loss/") and name != "loss/total"
    ]
    for axes, name, label in curves:
        points = np.array([(entry["step"], entry[name]) for entry in history if name in entry])
        # A guess that is exact has errors of 0, which a logarithmic axis cannot show.
        values = np.maximum(points[:, 1], 1e-16) * (BASIS_POINTS if axes is left else 1)
        axes.semilogy(points[:, 0], values, ".-", label=label)
        axes.legend(frameon=False)
    left.set(xlabel="step", ylabel="price error (basis points)")
    right.set(xlabel="step", ylabel="loss")
    caption = f"The price error on {rows}, and the loss that was minimised."
    return Section("Training", [text, Figure(canvas, caption)])
