"""Value a chunk of a book: each group of rows in its own setting."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from closed_form.pricing.annuity.flows import FLOWS, YEARS
from closed_form.pricing.annuity.schedule import Indices
from closed_form.record import Array
from pinn.portfolio.matching import Match
from pinn.portfolio.terms import Terms
from pinn.valuation.annuity import AnnuityPricer
from pinn.valuation.annuity_methods import Request

# Between two moves of the progress bar.
ROWS_AT_ONCE, SIMULATED_ROWS = 2048, 64


@dataclass(frozen=True)
class Group:
    """`needs` are the terms that have no default here, so that an empty cell costs its row."""

    pricer: AnnuityPricer
    needs: tuple[str, ...] = ()


@dataclass(frozen=True)
class Book:
    groups: Mapping[Match, Group]
    asked: Request

    @property
    def simulated(self) -> bool:
        return any(group.pricer.may_simulate(self.asked) for group in self.groups.values())

    def doubts(self, read: Terms, matches: Mapping[Match, Indices]) -> Iterator[str]:
        for match, rows in matches.items():
            if not isinstance(match, str):
                columns = {"time": np.zeros(rows.size)} | {name: x[rows] for name, x in read.columns.items()}
                yield from self.groups[match].pricer.rules.doubts(columns)

    def value(
        self, read: Terms, matches: Mapping[Match, Indices], first_row: int, advance: Callable[[int], None]
    ) -> tuple[pl.DataFrame, Array, Array]:
        """The rows' results, their fund and guarantee [2, rows], and the cash flows of all.

        `advance` is told of each lot of rows that is done.
        """
        count, size = read.columns["count"], len(read.columns["count"])
        figures = {name: np.zeros(size) for name in self.asked.columns(self.simulated)}
        method, status = np.full(size, None, dtype=object), np.full(size, "ok", dtype=object)
        status[list(read.faults)] = list(read.faults.values())
        sizes = np.array([read.columns.get(name, np.full(size, np.nan)) for name in ("fund", "guarantee")])
        flows = np.zeros((YEARS, len(FLOWS)))
        for match, rows in matches.items():
            if isinstance(match, str):
                status[rows[status[rows] == "ok"]] = match
                advance(rows.size)
                continue
            group = self.groups[match]
            for place, name in enumerate(("fund", "guarantee")):
                if name not in read.columns:
                    sizes[place, rows] = getattr(group.pricer.contract, name)
            for name in group.needs:
                empty = rows[np.isnan(read.columns[name][rows]) & (status[rows] == "ok")]
                status[empty] = f"{name} is empty, and the basis gives none"
            sound = _alike_together(read.columns, rows[status[rows] == "ok"])
            advance(rows.size - sound.size)
            at_once = SIMULATED_ROWS if group.pricer.may_simulate(self.asked) else ROWS_AT_ONCE
            for lot in (sound[at : at + at_once] for at in range(0, sound.size, at_once)):
                columns = {name: x[lot] for name, x in read.columns.items()} | {"fund": sizes[0, lot]}
                found, own_flows = group.pricer.value(columns, count[lot], first_row + lot, self.asked)
                method[lot], status[lot] = found.pop("method"), found.pop("status")
                for name, column in found.items():
                    figures[name][lot] = column
                flows += own_flows
                advance(lot.size)
        valued = status == "ok"
        columns = {
            name: pl.Series(np.where(valued, x, np.nan), nan_to_null=True) for name, x in figures.items()
        }
        words = {
            name: pl.Series(x.tolist(), dtype=pl.String)
            for name, x in (("method", method), ("status", status))
        }
        return pl.DataFrame(columns | words), sizes, flows


def _alike_together(columns: Mapping[str, Array], rows: Indices) -> Indices:
    """So that rows which can share a solve fall in the same lot."""
    terms = [x[rows] for name, x in columns.items() if name not in ("fund", "guarantee", "count")]
    return rows[np.lexsort(terms)] if terms else rows
