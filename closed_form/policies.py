"""Rows of policies: their columns, the defaults of those left out, and what makes a row invalid."""

from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from closed_form.contracts import Contract
from closed_form.errors import InputError
from closed_form.record import Array

TERMS = (
    "fund",
    "guarantee",
    "maturity",
    "time",
    "age",
    "stock_share",
    "bond_share",
    "mortality_bond_share",
    "bond_maturity",
    "fee",
    "roll_up",
    "cap",
    "income",
    "lapse_rate",
    "surrender_charge",
)
MEMORY = ("memory_1", "memory_2", "memory_3", "memory_4", "memory_5")
STATES = ("short_rate", "mortality_rate", "reference_mortality_rate", "stock", "variance", *MEMORY)
# Neither a term nor an age goes beyond this, even under a law that has no last age.
LONGEST = 150


class Policies(SimpleNamespace):
    """Columns of one shape, by name. `guarantee` is the amount at `time`; `age` is the age at time 0."""

    def take(self, index: Any) -> "Policies":
        return Policies(**{name: column[index] for name, column in vars(self).items()})


def complete_terms(contract: Contract, columns: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """The given columns, and the contract's value for every term left out or NaN. No cap is infinity."""
    try:
        arrays = np.broadcast_arrays(*(np.asarray(column, dtype=float) for column in columns.values()))
    except ValueError as error:
        raise InputError(f"columns must be numbers, all of one length: {error}") from None
    rows = dict(zip(columns, arrays, strict=True))
    shape = arrays[0].shape if arrays else ()

    def default(name: str, value: ArrayLike) -> None:
        fill(rows, name, np.broadcast_to(np.asarray(value, dtype=float), shape))

    default("time", 0.0)
    for name in TERMS:
        if (value := getattr(contract, name, None)) is not None and name != "guarantee":
            default(name, value)
    with np.errstate(over="ignore", invalid="ignore"):
        growth = np.exp(rows["roll_up"] * rows["time"])
        default("guarantee", contract.guarantee * growth)
        default("income", rows["roll_up"] * rows["guarantee"] / growth)
    default("bond_maturity", rows["maturity"])
    default("cap", np.inf)
    return rows


def fill(rows: dict[str, Array], name: str, default: Array) -> None:
    """Use `default` where the column is absent or NaN."""
    rows[name] = np.where(np.isnan(rows[name]), default, rows[name]) if name in rows else default


def faults(rows: Policies, ages: tuple[float, float]) -> Iterator[tuple[NDArray[np.bool_], str]]:
    """Each rule that a valid policy meets, as the rows that break it and the reason."""
    for name, column in vars(rows).items():
        yield np.isnan(column) if name == "cap" else ~np.isfinite(column), f"{name} is not a finite number"
    yield rows.fund <= 0, "fund must be above 0"
    yield rows.guarantee <= 0, "guarantee must be above 0"
    yield rows.time < 0, "time must not be negative"
    yield rows.maturity < rows.time, "maturity is before time"
    yield rows.bond_maturity < rows.maturity, "bond_maturity is before maturity"
    with np.errstate(over="ignore", invalid="ignore"):
        highest = rows.guarantee * np.exp(np.maximum(rows.roll_up, 0) * (rows.maturity - rows.time))
    yield rows.cap < highest * (1 - 1e-12), "cap is below the guarantee"
    yield rows.age < ages[0], f"age is below the first age of the mortality basis, {ages[0]:g}"
    yield rows.age + rows.maturity > ages[1] + 1e-9, f"age + maturity is past the table's end, {ages[1]:g}"
    yield rows.age + rows.maturity > LONGEST, f"age + maturity is past {LONGEST}; both are in years"
    yield rows.lapse_rate < 0, "lapse_rate must not be negative"
    yield (rows.surrender_charge < 0) | (rows.surrender_charge > 1), "surrender_charge must lie in [0, 1]"
    if hasattr(rows, "variance"):
        yield rows.variance < 0, "variance must not be negative"
