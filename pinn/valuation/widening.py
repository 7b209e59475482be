"""Where shocks, a year of capital and fair fees take a book's rows, so that a network can learn those too."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from closed_form import Setting
from closed_form.pricing.annuity.shock import Shock
from closed_form.record import Array

#: Of a year's noise. The quantile of capital lies about this far out.
DEVIATIONS = 2.6
#: A network that must find fair fees learns every fee from 0 to this much above the highest.
FAIR_FEES = 0.05


def with_every_fee(found: Mapping[str, Array]) -> dict[str, Array]:
    return {**found, "fee": np.array([0.0, found["fee"].max() + FAIR_FEES])}


def moved_copies(
    setting: Setting, found: Mapping[str, Array], shocks: Sequence[Shock], capital: bool
) -> Iterator[tuple[Setting, dict[str, Array]]]:
    """For each shock, the plan and the coordinates of rows that had the coordinates `found`.

    A network's plans share one curve, so the rate's gap stands in for a shift.
    """
    for shock in shocks:
        if shock.changes_policies:
            shifts = [shift for _, shift in shock.rate] or [0.0]
            moved = {
                "fund": found["fund"] * (1 + shock.fund),
                "volatility": found["volatility"] + shock.volatility,
                "lapse_rate": found["lapse_rate"] * (1 + shock.lapse),
                "rate_gap": np.array([min(shifts), max(shifts)]),
            }
            yield shock.replace(rate=()).setting(setting), {**found, **moved}
    if capital:
        both_ways = np.array([-DEVIATIONS, DEVIATIONS])
        funds = found["fund"] * np.exp(both_ways[:, None] * found["volatility"])
        gaps = both_ways * getattr(setting.market, "rate_volatility", 0.0)
        yield setting, {**found, "fund": funds.ravel(), "rate_gap": gaps}
