"""The sizes of the network, of its training samples and of the bracket's simulation."""

from typing import Annotated

from pydantic import Field, PositiveFloat, PositiveInt

from closed_form.record import Record


class Network(Record):
    width: PositiveInt = 40
    depth: PositiveInt = 3


class Sampling(Record):
    """Each draw walks twice as many paths as a step has points."""

    points_per_step: Annotated[int, Field(ge=16)] = 512


class Simulation(Record):
    """`tolerance` is the widest bracket that is accepted, as a share of the range."""

    paths: Annotated[int, Field(ge=64)] | None = None
    steps_a_year: Annotated[int, Field(ge=2, le=1000, multiple_of=2)] | None = None
    tolerance: PositiveFloat = 0.01
