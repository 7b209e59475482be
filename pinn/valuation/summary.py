"""What a valued book adds up to: in all, by product, by moneyness and by year; and what it leaves out."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from closed_form.pricing.annuity.flows import FLOWS, YEARS
from closed_form.record import Array
from pinn.portfolio.totals import CELL_AT_THE_END
from pinn.valuation.annuity_methods import AMOUNTS
from pinn.valuation.behaviour import Behaviour
from pinn.valuation.book import Part
from pinn.valuation.studies import Studies

SUMS = ("rows", "policies", "fund", "guarantee", *AMOUNTS)
MONEYNESS = (0.7, 0.9, 1.1, 1.3)
BANDS = ("below 0.7", "0.7 to 0.9", "0.9 to 1.1", "1.1 to 1.3", "1.3 and above")
MOST_CLASSES, EXAMPLES = 200, 5


@dataclass
class LeftOut:
    """The rows with one kind of status. `first` are the numbers of some, the book's first policy being 1."""

    status: str
    rows: int = 0
    fund: float = 0.0
    first: list[int] = field(default_factory=list)


class Summary:
    """Amounts are sums over the valued rows, each times its `count`. Memory does not grow with the book."""

    def __init__(self, studies: Studies | None = None):
        self.rows, self.studies = 0, studies or Studies()
        self.sums, self.variances = np.zeros(len(SUMS)), np.zeros(len(AMOUNTS))
        self.by_product: dict[str, Array] = {}
        self.by_moneyness = np.zeros((len(BANDS), len(SUMS)))
        self.flows = np.zeros((YEARS, len(FLOWS)))
        self.methods: Counter[str] = Counter()
        self.left_out: dict[str, LeftOut] = {}
        #: The figures of each network's correction, by its name.
        self.networks: dict[str, dict[str, float]] = {}
        self.behaviours: dict[str, Behaviour] = {}
        #: By column, the valued rows that have no figure in it.
        self.blanks: Counter[str] = Counter()
        #: The largest `error` that a check has found, as a share of the policy's size.
        self.worst_error: float | None = None

    @np.errstate(divide="ignore", invalid="ignore")  # A guarantee may be used up.
    def add(self, part: Part, count: Array, products: pl.Series) -> None:
        results, sizes = part.results, part.sizes
        valued = (results["status"] == "ok").to_numpy()
        self._leave_out(results["status"], np.flatnonzero(~valued), count * sizes[0])
        self.rows += len(valued)
        self.flows += part.flows
        self.variances += part.variance
        results, count, sizes = results.filter(valued), count[valued], sizes[:, valued]
        amounts = np.column_stack([*sizes, results.select(AMOUNTS).to_numpy()]) * count[:, None]
        amounts[:, len(sizes) :] += part.corrections[valued]
        sums = np.column_stack([np.ones_like(count), count, amounts])
        self.sums += sums.sum(axis=0)
        if "price_se" in results.columns:
            errors = results.select(f"{name}_se" for name in AMOUNTS).to_numpy() * count[:, None]
            self.variances += np.square(errors).sum(axis=0)
        if "error" in results.columns and (checked := (results["method"] != "monte-carlo").to_numpy()).any():
            shares = np.abs(results["error"].to_numpy()) / sizes.max(axis=0)
            self.worst_error = float(np.fmax.reduce(shares[checked], initial=self.worst_error or 0.0))
        np.add.at(self.by_moneyness, np.digitize(sizes[0] / sizes[1], MONEYNESS), sums)
        labels, product = np.unique(
            products.filter(valued).fill_null("").str.strip_chars().to_numpy(), return_inverse=True
        )
        by_label = np.zeros((len(labels), len(SUMS)))
        np.add.at(by_label, product, sums)
        for label, own in zip(labels, by_label, strict=True):
            label = label if label in self.by_product or len(self.by_product) < MOST_CLASSES else "all others"
            self.by_product[label] = self.by_product.get(label, 0) + own
        self.methods.update(dict(results["method"].value_counts().rows()))
        self.blanks.update({column.name: column.null_count() for column in results if column.null_count()})

    @np.errstate(invalid="ignore")
    def _leave_out(self, statuses: pl.Series, rows: np.ndarray, funds: Array) -> None:
        for row, status in zip(rows.tolist(), statuses.gather(rows), strict=True):
            kind = re.sub(CELL_AT_THE_END, "", status)
            if kind not in self.left_out and len(self.left_out) >= MOST_CLASSES:
                kind = status = "other reasons"
            entry = self.left_out.setdefault(kind, LeftOut(status))
            entry.status = entry.status if entry.status == status else kind
            entry.rows += 1
            entry.fund += funds[row] if np.isfinite(funds[row]) and kind != "a total, not a policy" else 0.0
            entry.first += [self.rows + row + 1][: EXAMPLES - len(entry.first)]

    @property
    def totals(self) -> dict[str, float]:
        return {name: total for name, total in named(self.sums).items() if name in ("fund", *AMOUNTS)}

    @property
    def totals_se(self) -> dict[str, float]:
        """Of the simulated rows, and of the networks' corrections."""
        return {"fund": 0.0} | dict(zip(AMOUNTS, np.sqrt(self.variances).tolist(), strict=True))

    @property
    def rows_left_out(self) -> int:
        return sum(entry.rows for entry in self.left_out.values())

    @property
    def fund_left_out(self) -> float:
        return float(sum(entry.fund for entry in self.left_out.values()))

    def cash_flows(self) -> pl.DataFrame:
        """Up to the last year in which anything is paid."""
        years = np.flatnonzero(self.flows.any(axis=1)).max(initial=0) + 1
        return pl.DataFrame({"year": np.arange(years), **dict(zip(FLOWS, self.flows[:years].T, strict=True))})

    def metrics(self) -> dict[str, Any]:
        reasons = [vars(entry) for entry in self.left_out.values()]
        return {
            "totals": self.totals,
            "totals_se": self.totals_se,
            "shocks": self.studies.shock_figures(self.totals),
            "hedge": self.studies.hedge_figures(),
            "capital": self.studies.risk.figures() if self.studies.risk else {},
            "rows": self.rows,
            "policies": named(self.sums)["policies"],
            "methods": dict(self.methods),
            "networks": self.networks,
            "cost_of_behaviour": {name: one.figures() for name, one in self.behaviours.items()},
            "left_out": {"rows": self.rows_left_out, "fund": self.fund_left_out, "reasons": reasons},
            "by_product": {label: named(sums) for label, sums in sorted(self.by_product.items())},
            "by_moneyness": {band: named(sums) for band, sums in zip(BANDS, self.by_moneyness, strict=True)},
        }


def named(sums: Array) -> dict[str, float]:
    return dict(zip(SUMS, sums.tolist(), strict=True))
