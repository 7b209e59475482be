"""The ranges under `domain`, as every pricing problem reads them. Nothing here needs torch."""

import difflib
import math
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np

from closed_form import Contract
from closed_form.errors import InputError
from closed_form.limits import usual_faults
from closed_form.markets import States

Range = tuple[float, float]


def checked_range(
    name: str, span: Any, known: Collection[str], lowest: float = -math.inf, highest: float = math.inf
) -> Range:
    if name not in known:
        close = difflib.get_close_matches(name, sorted(known), 1)
        raise InputError(
            f"domain.{name}: no such term or state" + (f"; did you mean {close[0]}?" if close else "")
        )
    try:
        low, high = map(float, () if isinstance(span, str) else span)
    except (TypeError, ValueError):
        raise InputError(f"domain.{name}: write a range as [low, high], not {span!r}") from None
    if not low < high:
        raise InputError(
            f"domain.{name}: the range [{low:g}, {high:g}] is empty; its first end must be the lower "
            "(to fix a term, set its range to null)"
        )
    if not math.isfinite(low) or not (math.isfinite(high) or name == "cap"):
        raise InputError(f"domain.{name}: both ends must be finite")
    if low < lowest:
        raise InputError(f"domain.{name}: must not start below {lowest:g}")
    if high > highest:
        raise InputError(f"domain.{name}: must not end above {highest:g}")
    return low, high


def check_usual(contract: Contract, name: str, span: Range) -> None:
    """Refuse a range that looks like one of per cents."""
    if name in (fields := States.model_fields | type(contract).model_fields) or name == "rate_gap":
        for unusual, why in usual_faults(name, fields.get(name, fields["short_rate"]), np.array(span)):
            if unusual.any():
                raise InputError(f"domain.{name}: {why}")


def warn_if_outside(name: str, value: float, unit: float, span: Range) -> None:
    """A contract's value outside its range is probably a change that the user expected to count.

    The range is in multiples of `unit`.
    """
    low, high = span
    if not low <= value / unit <= high:
        warnings.warn(
            f"contract.{name}={value:g} lies outside domain.{name}=[{low:g}, {high:g}], so the "
            f"network will not price it; widen it, or fix the term with domain.{name}=null",
            stacklevel=4,
        )
