"""The policies that a network values: a few cells, each with a plan and a range for every term.

Nothing here needs torch, so that a book can be sorted into cells before that is loaded.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from closed_form import Setting
from closed_form.policies import Policies
from closed_form.pricing.gaussian import expected_rate
from closed_form.record import Array

#: The columns that are coordinates as they stand.
PLAIN = (
    *("time", "age", "maturity", "duration", "volatility", "bond_share", "fee", "roll_up", "ratchet"),
    *("dates_a_year", "lifetime_withdrawal", "withdrawal_penalty", "lapse_rate", "lapse_floor"),
    *("surrender_charge", "death_guarantee", "maturity_guarantee"),
)
#: The others, each with its name in a status.
DERIVED = {
    "fund": "fund / guarantee",
    "withdrawal": "withdrawal / guarantee",
    "last_age": "age + maturity",
    "bond_maturity": "bond_maturity - maturity",
    "rate_gap": "short_rate less its expected value",
    "variance": "variance",
    "choice": "behaviour",
}
COORDINATES = (*PLAIN, *DERIVED)
#: A leg is multiplied by its switch, so a network that has learnt one on has learnt it off; unless the
#: holder has a choice, which goes by the sum of the legs.
LINEAR = ("death_guarantee", "maturity_guarantee")
QUANTILES = 9
# A term from a file in single precision is off by up to this share.
ROUNDING = 1e-7


@dataclass(frozen=True)
class Cell:
    """`spans` has `QUANTILES` rising values of each coordinate. `share` is the cell's part of the points."""

    plan: int
    share: float
    spans: Mapping[str, Sequence[float]]

    def limits(self, found: Mapping[str, Any]) -> Iterator[tuple[Any, str]]:
        """For each coordinate, the rows whose `found` value is in the cell, and the status of the others."""
        for name in COORDINATES:
            low, high, label = self.spans[name][0], self.spans[name][-1], DERIVED.get(name, name)
            low, slack = (
                0.0 if name in LINEAR and not self.spans["choice"][0] else low,
                ROUNDING * max(1.0, abs(high)),
            )
            inside = (found[name] >= low - slack) & (found[name] <= high + slack)
            if high - low > slack:
                yield inside, f"{label} is outside the trained range, {low:.6g} to {high:.6g}"
            else:
                yield inside, f"{label} is fixed at {high:.6g} in this model"

    def holds(self, found: Mapping[str, Array]) -> Any:
        return np.logical_and.reduce([inside for inside, _ in self.limits(found)])


def coordinates(rows: Any, rate_gap: Any) -> dict[str, Any]:
    """Of complete rows, on arrays or on tensors."""
    return {name: getattr(rows, name) for name in PLAIN} | {
        "fund": rows.fund / rows.guarantee,
        "withdrawal": rows.withdrawal / rows.guarantee,
        "last_age": rows.age + rows.maturity,
        "bond_maturity": (rows.bond_maturity - rows.maturity) * (rows.bond_share != 0),
        "rate_gap": rate_gap,
        "choice": rows.choice,
        "variance": getattr(rows, "variance", 0 * rate_gap),
    }


def coordinates_of(setting: Setting, rows: Policies) -> dict[str, Array]:
    return coordinates(rows, rows.short_rate - expected_rate(setting.market, rows.time))


def evenly(name: str, low: float, high: float) -> list[float]:
    """The quantiles of a plain range. Amounts of money are even in their logarithm, down to a small one."""
    if name == "dates_a_year":
        return np.geomspace(low, high, QUANTILES).tolist()
    if name not in ("fund", "withdrawal") or high <= low:
        return np.linspace(low, high, QUANTILES).tolist()
    small = high / 10 if name == "fund" else high / 100
    return [low, *(np.geomspace(low + small, high + small, QUANTILES)[1:-1] - small).tolist(), high]


def issue_ages(cells: Sequence[Cell]) -> range:
    """A stated age at issue may be a year off."""
    youngest = min(cell.spans["age"][0] - cell.spans["duration"][-1] for cell in cells)
    oldest = max(cell.spans["age"][-1] - cell.spans["duration"][0] for cell in cells)
    return range(max(int(youngest) - 1, 0), int(oldest) + 2)
