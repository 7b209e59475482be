"""Draw policies from a network's cells."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from closed_form.contracts.variable_annuity import DATES_A_YEAR
from pinn.dynamics.annuity import EMPTY, Annuities, Riders
from pinn.dynamics.point import Point
from pinn.problems.variable_annuity.cells import COORDINATES, LINEAR, QUANTILES, Cell
from pinn.randomness import uniform


class Domain(nn.Module):
    spans: Tensor
    shares: Tensor
    plans: Tensor

    def __init__(self, cells: Sequence[Cell]):
        super().__init__()
        self.cells = cells
        spans = torch.tensor([[cell.spans[name] for cell in cells] for name in COORDINATES])
        shares = torch.tensor([float(cell.share) for cell in cells])
        self.register_buffer("spans", spans.float(), persistent=False)
        self.register_buffer("shares", shares.cumsum(0) / shares.sum(), persistent=False)
        self.register_buffer("plans", torch.tensor([cell.plan for cell in cells]), persistent=False)

    def most_dates(self, riders: Riders) -> int:
        """That a policy can have ahead."""
        return max(
            int(np.ceil(spans["maturity"][-1] * (spans["dates_a_year"][-1] if riders.has_events else 1))) + 1
            for spans in (cell.spans for cell in self.cells)
        )

    def draw(self, annuities: Annuities, generator: torch.Generator, size: int) -> Point:
        """Complete rows with a guarantee of 1, and their `plan`: [1, size]."""
        unit = uniform(generator, self.spans, len(COORDINATES) + 1, 1, size)
        cell = torch.searchsorted(self.shares, unit[-1]).clamp_max(len(self.shares) - 1)
        spans = dict(zip(COORDINATES, self.spans[:, cell], strict=True))
        places = dict(zip(COORDINATES, unit, strict=False))
        drawn = {name: _quantile(spans[name], places[name]) for name in COORDINATES}

        # The maturity must suit the age, and come after the time.
        lowest = spans["maturity"][..., 0].maximum(spans["last_age"][..., 0] - drawn["age"])
        highest = spans["maturity"][..., -1].minimum(spans["last_age"][..., -1] - drawn["age"])
        suits = (drawn["maturity"] >= lowest) & (drawn["maturity"] <= highest)
        maturity = torch.where(suits, drawn["maturity"], lowest.lerp(highest, places["last_age"])).clamp_min(
            1e-3
        )
        time = torch.where(drawn["time"] < maturity, drawn["time"], maturity * places["time"])

        choices = self.spans.new_tensor(DATES_A_YEAR)
        nearest = (drawn["dates_a_year"][..., None].log() - choices.log()).abs().argmin(-1)
        market = annuities.dynamics.market
        stock_volatility = getattr(market, "variance_level", 1.0) ** 0.5
        rows = drawn | {
            name: torch.where(drawn["choice"] > 0, drawn[name].round(), spans[name][..., -1])
            for name in LINEAR
        }
        rows |= {
            "plan": self.plans[cell],
            "guarantee": torch.ones_like(time),
            "fund": drawn["fund"].clamp_min(EMPTY),
            "time": time,
            "maturity": maturity,
            "bond_maturity": maturity + drawn["bond_maturity"],
            "ratchet": drawn["ratchet"].round(),
            "dates_a_year": choices[nearest],
            "issue_age": drawn["age"] - drawn["duration"],
            "stock_share": drawn["volatility"] / stock_volatility,
            "short_rate": drawn["rate_gap"] + annuities.dynamics.mean_interest(time, 1),
        }
        unread = ("last_age", "rate_gap", *["variance"] * (not annuities.has_variance))
        return Point(**{name: column for name, column in rows.items() if name not in unread})


def _quantile(spans: Tensor, place: Tensor) -> Tensor:
    position = place * (QUANTILES - 1)
    below = position.floor().clamp_max(QUANTILES - 2)
    low, high = (spans.take_along_dim(below.long()[..., None] + k, -1)[..., 0] for k in (0, 1))
    return low.lerp(high, position - below)
