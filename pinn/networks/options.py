"""The shape of a network."""

from typing import Literal

from pydantic import NonNegativeInt, PositiveInt

from closed_form.record import Record

Activation = Literal["tanh", "silu"]


class Network(Record):
    """`depth` counts the skip layers.

    The head `prior` corrects a guess that meets the terminal condition. `plain` is the network's own output,
    with a terminal loss. `paper` is `plain` with the inputs, scaling and loss of Hainaut (2024).
    """

    head: Literal["prior", "plain", "paper"] = "prior"
    width: PositiveInt = 48
    depth: NonNegativeInt = 3
    activation: Activation = "tanh"
