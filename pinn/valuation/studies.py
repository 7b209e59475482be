"""What a run asks beyond the book's value: its shocks, its hedge figures and its capital."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from closed_form.errors import SolverError
from closed_form.pricing.annuity.shock import Shock
from closed_form.record import Array
from pinn.valuation.annuity_methods import AMOUNTS
from pinn.valuation.book import Book, Part
from pinn.valuation.capital.risk import Capital, Risk
from pinn.valuation.hedge import hedge_moves
from pinn.valuation.revaluation import Change, Revaluation

#: Takes the share of a stage that is done, and the words for that stage.
Stage = Callable[[float, str], None]


class Studies:
    """With no `key_maturities` there are no hedge figures."""

    def __init__(
        self,
        shocks: Mapping[str, Shock] | None = None,
        key_maturities: Sequence[float] = (),
        capital: Capital | None = None,
    ):
        self.shocks, self._capital = shocks or {}, capital
        self._hedge_moves = hedge_moves(key_maturities) if key_maturities else {}
        self.changes = {name: Change() for name in self.shocks}
        self.hedge = {name: Change() for name in self._hedge_moves}
        self.risk: Risk | None = None

    def add(self, book: Book, part: Part, progress: Stage) -> None:
        if self._capital:
            self._capital.add(part.holdings, part.results.height / book.rows)
        if not (self.shocks or self.hedge):
            return
        revaluation = Revaluation(book, part)
        for done, (name, shock) in enumerate(self.shocks.items()):
            progress(done / len(self.shocks), f"Shock {done + 1} of {len(self.shocks)}")
            try:
                revaluation.add(self.changes[name], [(1.0, shock)], 1 / len(self.shocks))
            except SolverError as error:
                raise SolverError(f"shock {name!r}: {error}") from None
        for done, (figure, move) in enumerate(self._hedge_moves.items()):
            progress(done / len(self.hedge), "Hedge figures")
            revaluation.add(self.hedge[figure], move, None)

    def finish(self, progress: Stage) -> None:
        if self._capital:
            progress(0.0, "Capital")
            self.risk = self._capital.risk(lambda share: progress(share, "Capital"))

    def shock_figures(self, base: Mapping[str, float]) -> dict[str, dict[str, Any]]:
        """By name. `base` has the totals before any shock."""
        figures = {}
        for name, change in self.changes.items():
            moved = _named(change.amounts, change.fund)
            figures[name] = {
                "totals": {total: base[total] + amount for total, amount in moved.items()},
                "totals_se": _named(np.sqrt(change.total_variance)),
                "change": moved,
                "change_se": _named(np.sqrt(change.variance)),
                "rows_outside_networks": change.rows_outside,
            }
        return figures

    def hedge_figures(self) -> dict[str, dict[str, Any]]:
        """The change of each total, and its standard error. Rho is by its key maturity."""
        figures: dict[str, dict[str, Any]] = {}
        for name, change in self.hedge.items():
            own = {
                "change": _named(change.amounts, change.fund),
                "change_se": _named(np.sqrt(change.variance)),
            }
            if isinstance(name, str):
                figures[name] = own
            else:
                figures.setdefault("rho", {})[f"{name:g}"] = own
        return figures


def _named(amounts: Array, fund: float = 0.0) -> dict[str, float]:
    return {"fund": fund} | dict(zip(AMOUNTS, amounts.tolist(), strict=True))
