"""The size of a variable annuity's network, and the settings that one can learn."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt, PositiveInt

from closed_form import Setting
from closed_form.markets import FourFactor, Volterra
from closed_form.record import Record


class Shape(Record):
    """`points_per_step` counts cases: a policy on one of its dates, with several funds."""

    width: PositiveInt = 64
    depth: NonNegativeInt = 3
    activation: Literal["tanh", "silu"] = "silu"
    points_per_step: Annotated[int, Field(ge=2)] = 192
    #: In the report; None: as many as can be judged in a few seconds.
    test_rows: Annotated[int, Field(ge=2)] | None = None


def why_no_network(setting: Setting) -> str | None:
    if isinstance(setting.market, FourFactor | Volterra):
        return f"market={setting.market.kind} has random mortality"
    return None
