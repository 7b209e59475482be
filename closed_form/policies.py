"""Rows of policies: their columns, the defaults of those left out, and what makes a row invalid."""

from collections.abc import Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from closed_form.basis.laws import Mortality
from closed_form.contracts import Contract
from closed_form.errors import InputError
from closed_form.limits import Faults, bound_faults, is_insisted, per_cent, usual_faults
from closed_form.markets import States
from closed_form.record import Array

# Neither a term nor an age goes beyond this, even under a law that has no last age.
LONGEST = 150


class Policies(SimpleNamespace):
    """Columns of one shape, by name. `guarantee` is the amount at `time`; `age` is the age at time 0."""

    def take(self, index: Any) -> "Policies":
        return Policies(**{name: column[index] for name, column in vars(self).items()})


def stacked(parts: Sequence[Policies]) -> Policies:
    """One after another, in the columns that all of them have."""
    names = [name for name in vars(parts[0]) if all(hasattr(part, name) for part in parts)]
    return Policies(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})


def rows_of(contract: Contract, columns: Mapping[str, ArrayLike]) -> Policies:
    """The given columns, and the contract's value for every term left out or NaN. No cap is infinity."""
    try:
        arrays = np.broadcast_arrays(*(np.asarray(column, dtype=float) for column in columns.values()))
    except ValueError as error:
        raise InputError(f"columns must be numbers, all of one length: {error}") from None
    rows = Policies(**dict(zip(columns, arrays, strict=True)))
    shape = arrays[0].shape if arrays else ()

    def default(name: str, value: ArrayLike) -> None:
        fill(vars(rows), name, np.broadcast_to(np.asarray(value, dtype=float), shape))

    with np.errstate(over="ignore", invalid="ignore"):
        contract.complete_terms(rows, default)
    return rows


def fill(rows: dict[str, Array], name: str, default: Array) -> None:
    """Use `default` where the column is absent or NaN."""
    rows[name] = np.where(np.isnan(rows[name]), default, rows[name]) if name in rows else default


def column_faults(contract: Contract, given: Mapping[str, Any], usual: bool = True) -> Faults:
    """The limits of each term and state, on the columns that were given. A row may be at its expiry."""
    fields = States.model_fields | type(contract).model_fields
    for name in fields:
        if name in given and name not in ("maturity", "bond_maturity"):
            yield from bound_faults(name, fields[name], given[name])
            if usual:
                yield from usual_faults(name, fields[name], given[name])


def hazard_faults(mortality: Mortality, given: Mapping[str, Any], rows: Policies) -> Faults:
    """A hazard has no usual range of its own, but one in per cent is 100 times that of the basis."""
    if "mortality_rate" in given and not is_insisted("mortality_rate"):
        highest = 25 * mortality.hazard(np.nan_to_num(rows.age + rows.time)) + 0.05
        yield given["mortality_rate"] > highest, per_cent("mortality_rate", "over 25 times that of the basis")


def faults(
    contract: Contract, rows: Policies, ages: tuple[float, float]
) -> Iterator[tuple[NDArray[np.bool_], str]]:
    """Each rule that a valid policy meets, as the rows that break it and the reason."""
    for name, column in vars(rows).items():
        yield np.isnan(column) if name == "cap" else ~np.isfinite(column), f"{name} is not a finite number"
    with np.errstate(over="ignore", invalid="ignore"):
        of_terms = list(contract.term_faults(rows))
    yield from of_terms
    yield rows.age < ages[0], f"age is below the first age of the mortality basis, {ages[0]:g}"
    yield rows.age + rows.maturity > ages[1] + 1e-9, f"age + maturity is past the table's end, {ages[1]:g}"
    yield rows.age + rows.maturity > LONGEST, f"age + maturity is past {LONGEST}; both are in years"
