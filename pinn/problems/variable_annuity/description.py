"""A network's plans and cells as plain containers, for its model file."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from pydantic import TypeAdapter

from closed_form import LifeTable, Setting
from closed_form.basis import AnyMortality
from closed_form.basis.select_table import SelectTable
from closed_form.contracts import VariableAnnuity
from closed_form.limits import insist
from closed_form.markets import AnyMarket
from pinn.problems.variable_annuity.cells import Cell, issue_ages
from pinn.problems.variable_annuity.shape import Shape


def described(plans: Sequence[Setting], cells: Sequence[Cell], shape: Shape) -> dict[str, Any]:
    """Each life table stands once, and a plan names its own by their numbers."""
    tables: dict[Any, int] = {}

    def number(table: Any) -> int:
        plain = LifeTable(**dict(table)) if isinstance(table, SelectTable) else table
        return tables.setdefault(plain, len(tables))

    def of_plan(plan: Setting) -> dict[str, Any]:
        described = {part: getattr(plan, part).model_dump(mode="json") for part in ("market", "contract")}
        described["table"] = number(mortality := plan.mortality)
        if isinstance(mortality, SelectTable):
            own = {age: mortality.at_issue(age) for age in issue_ages(cells)}
            described["select"] = [[age, number(table)] for age, table in own.items() if table]
        return described

    # A warm start needs the same `network`, but may change these.
    free = {"points_per_step", "test_rows"}
    return {
        "network": shape.model_dump(exclude=free),
        "run": shape.model_dump(include=free),
        "plans": [of_plan(plan) for plan in plans],
        "tables": [table.model_dump(mode="json") for table in tables],
        "cells": [asdict(cell) for cell in cells],
    }


@insist("all")  # What is stored was accepted when it was trained.
def rebuilt(description: Mapping[str, Any]) -> tuple[list[Setting], list[Cell], Shape]:
    tables = [TypeAdapter(AnyMortality).validate_python(table) for table in description["tables"]]

    def plan_of(stored: Mapping[str, Any]) -> Setting:
        mortality = tables[stored["table"]]
        if "select" in stored:
            mortality = SelectTable.of(mortality, {age: tables[n] for age, n in stored["select"]}.get)
        market = TypeAdapter(AnyMarket).validate_python(stored["market"])
        return Setting(market=market, mortality=mortality, contract=VariableAnnuity(**stored["contract"]))

    plans, cells = map(plan_of, description["plans"]), (Cell(**cell) for cell in description["cells"])
    return list(plans), list(cells), Shape(**description["network"], **description["run"])
