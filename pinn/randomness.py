"""Random numbers that are a pure function of a key, on the device of their user."""

import numpy as np
import torch
from torch import Tensor


def seeded(*key: int, device: torch.device | str = "cpu") -> torch.Generator:
    """A generator for a key such as (seed, step, rank)."""
    device = "cpu" if torch.device(device).type == "meta" else device
    # The length keeps keys apart that differ only in trailing zeros.
    state = np.random.SeedSequence((len(key), *key)).generate_state(1)[0]
    return torch.Generator(device).manual_seed(int(state))


def uniform(generator: torch.Generator, like: Tensor, *shape: int) -> Tensor:
    return torch.rand(shape, generator=generator, dtype=like.dtype, device=like.device)


def normal(generator: torch.Generator, like: Tensor, *shape: int) -> Tensor:
    return torch.randn(shape, generator=generator, dtype=like.dtype, device=like.device)
