"""Value life-insurance guarantees with physics-informed neural networks.

The names in `__all__` are the public interface. Each is imported on first use, so that a command that
needs no torch loads none.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pinn.api import load, train
    from pinn.dynamics.base import Dynamics
    from pinn.jobs.value.call import value
    from pinn.problems.feynman_kac import FeynmanKac

__all__ = ["Dynamics", "FeynmanKac", "load", "train", "value"]

_HOMES = {
    "Dynamics": "dynamics.base",
    "FeynmanKac": "problems.feynman_kac",
    "load": "api",
    "train": "api",
    "value": "jobs.value.call",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pinn' has no attribute {name!r}")
    return getattr(import_module(f"pinn.{_HOMES[name]}"), name)
