"""Any curve or life table as a piecewise polynomial that lives on the device."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from closed_form.policies import LONGEST
from closed_form.record import Array
from pinn.calculus.ito import Ito, Number

# Cells end on whole ages and half-months, where tables and quoted curves have their kinks.
CELLS_A_YEAR, DEGREE = 24, 4
CELLS = LONGEST * CELLS_A_YEAR


class Tabulated(nn.Module):
    """Continuous functions of time or age on [0, LONGEST], for tensors and deterministic Ito numbers."""

    coefficients: Tensor

    def __init__(self, *functions: Callable[[Array], Array]):
        super().__init__()
        nodes = (1 - np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)) / 2
        places = (np.arange(CELLS) + nodes[:, None]) / CELLS_A_YEAR
        values = np.hstack([function(places) for function in functions])
        self._exact = np.linalg.solve(np.vander(nodes, increasing=True), values - values[0])
        self._exact[0] = values[0]
        self.register_buffer("coefficients", torch.tensor(self._exact, dtype=torch.float32), persistent=False)

    def _apply(self, fn: Any, recurse: bool = True) -> Self:
        # A model trains in float32 and prices in float64, which should get back the digits that it lost.
        super()._apply(fn, recurse)
        self.coefficients = torch.tensor(
            self._exact, dtype=self.coefficients.dtype, device=self.coefficients.device
        )
        return self

    def forward(self, x: Number, order: int = 0, which: Tensor | int = 0) -> Number:
        """The function numbered `which`, or with `order=1` its derivative."""
        position = (x.value if isinstance(x, Ito) else x) * CELLS_A_YEAR
        cell = position.detach().nan_to_num().floor().clamp(0, CELLS - 1)
        part, index = position - cell, (cell.long() + which * CELLS).flatten()
        powers = [row.index_select(0, index).view_as(part) for row in self.coefficients]
        for _ in range(order):
            powers = _differentiate(powers)
        if not isinstance(x, Ito):
            return _horner(powers, part)
        slopes = _differentiate(powers)
        return x.chain(
            _horner(powers, part), _horner(slopes, part), lambda: _horner(_differentiate(slopes), part)
        )


def _differentiate(powers: list[Tensor]) -> list[Tensor]:
    return [coefficient * (power * CELLS_A_YEAR) for power, coefficient in enumerate(powers) if power]


def _horner(powers: list[Tensor], x: Tensor) -> Tensor:
    total = powers[-1]
    for coefficient in reversed(powers[:-1]):
        total = torch.addcmul(coefficient, total, x)
    return total
