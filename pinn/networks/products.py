"""Matrix products on the CPU, by the quicker of the two libraries that torch brings."""

from functools import cache

import torch
from torch import Tensor

# For fewer multiplications, calling oneDNN takes longer than it saves.
LEAST_WORK = 1_000_000


def product(left: Tensor, right: Tensor) -> Tensor:
    """`left @ right`, with no gradient. On AMD processors only oneDNN uses AVX-512, at twice the speed."""
    large = left.numel() * right.shape[1] >= LEAST_WORK
    if large and left.dtype == torch.float32 and torch.backends.mkldnn.enabled and _has_onednn():
        return _by_onednn(left, right)
    return left @ right


def _by_onednn(left: Tensor, right: Tensor) -> Tensor:
    return torch.ops.mkldnn._linear_pointwise(left.contiguous(), right.T, None, "none", [], "")


@cache
def _has_onednn() -> bool:
    """torch does not promise this operator, so it is tried first."""
    if torch.backends.cpu.get_cpu_capability() != "AVX512":
        return False
    left = torch.arange(6, dtype=torch.float32, device="cpu").view(2, 3)
    try:
        return torch.equal(_by_onednn(left, left.T), left @ left.T)
    except (AttributeError, RuntimeError, TypeError):
        return False
