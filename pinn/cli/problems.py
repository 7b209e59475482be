"""From a config to the problem that it describes."""

from importlib import import_module
from typing import TYPE_CHECKING

from closed_form.errors import InputError
from pinn.cli.basis import build_setting
from pinn.cli.config import Config

if TYPE_CHECKING:
    from pinn.problems.base import Problem

# Each is a module with `build(config) -> Problem`.
BUILDERS = {
    "feynman_kac": "pinn.cli.problems",
    "mortality_hjb": "pinn.cli.hjb",
}


def build_problem(config: Config) -> "Problem":
    if config["problem"] not in BUILDERS:
        raise InputError(f"problem: choose from {', '.join(BUILDERS)}, best through an experiment")
    return import_module(BUILDERS[config["problem"]]).build(config)


def build(config: Config) -> "Problem":
    setting = build_setting(config)
    from pinn.problems.feynman_kac import FeynmanKac

    options = {key: config[key] for key in ("network", "sampling", "test_rows")}
    problem = FeynmanKac.of(setting, config["domain"], **options)
    problem.domain.warn_of_defaults()
    return problem
