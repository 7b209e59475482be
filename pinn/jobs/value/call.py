"""`pinn.value`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pinn.config.basis import read_basis
from pinn.jobs.value.run import value_book
from pinn.portfolio.pricing import log_note
from pinn.valuation.annuity_methods import Request


@dataclass(frozen=True)
class Valuation:
    """What `pinn.value` returns. The folder holds the rest."""

    folder: Path
    #: The fund, the price, the five legs and the net liability, over the valued rows.
    totals: dict[str, float]
    totals_se: dict[str, float]
    rows_left_out: int
    #: Each as in `metrics.json`, and empty unless it was asked for.
    shocks: dict[str, Any] = field(default_factory=dict)
    hedge: dict[str, Any] = field(default_factory=dict)
    capital: dict[str, Any] = field(default_factory=dict)


def value(
    book: Any,
    basis: str | Path | Mapping[str, Any],
    run_dir: str | Path | None = None,
    *,
    method: str = "auto",
    greeks: bool = False,
    fair_fee: bool = False,
    check: bool = False,
    models: str | Path | None = None,
    capital: bool = False,
    keys: Mapping[str, Any] | None = None,
) -> Valuation:
    """Value a book as `pinn value` does, and write its run folder.

    `book` is a file, a polars or pandas frame, or a dict of columns. `basis` is a YAML file, or the same as a
    dict. `models` is the folder of an earlier run, whose networks then serve. `keys` override the basis, as
    the command line's do. Notes go to the logger `pinn`.
    """
    overrides = dict(keys or {}) | ({} if run_dir is None else {"run_dir": run_dir})
    earlier = None if models is None else str(models)
    asked = Request(method, greeks, fair_fee, check=check, models=earlier, capital=capital)
    summary, folder = value_book(book, read_basis(basis, overrides), asked, log_note)
    if summary.rows_left_out:
        log_note(
            f"warning: the totals leave out {summary.rows_left_out:,} row(s); see their status in {folder}"
        )
    metrics = summary.metrics()
    studies = (metrics[name] for name in ("shocks", "hedge", "capital"))
    return Valuation(folder, summary.totals, summary.totals_se, summary.rows_left_out, *studies)
