"""The equations that a network can be trained on."""

from importlib import import_module
from typing import TYPE_CHECKING

from closed_form.errors import InputError

if TYPE_CHECKING:
    from pinn.problems.base import Problem

# A model file names a kind, never a class: loading one imports only what stands here.
KINDS = {
    "feynman_kac": ("pinn.problems.feynman_kac", "FeynmanKac"),
    "mortality_hjb": ("pinn.problems.mortality_hjb.problem", "MortalityHjb"),
    "variable_annuity": ("pinn.problems.variable_annuity.problem", "AnnuityProblem"),
}


def problem_class(kind: str) -> "type[Problem]":
    if kind not in KINDS:
        raise InputError(f"unknown problem {kind!r}; this release has {', '.join(KINDS)}")
    module, name = KINDS[kind]
    return getattr(import_module(module), name)
