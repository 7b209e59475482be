"""From a config to the relaxed bounds' problem."""

from typing import TYPE_CHECKING

from pinn.cli.config import Config
from pinn.cli.table_bounds import build_relaxed_problem
from pinn.problems.mortality_hjb.options import Network, Sampling, Simulation

if TYPE_CHECKING:
    from pinn.problems.base import Problem


def build(config: Config) -> "Problem":
    relaxed = build_relaxed_problem(config)
    network = Network.from_config("network", config["network"])
    sampling = Sampling.from_config("sampling", config["sampling"])
    bracket = Simulation.from_config("bracket", config["bracket"])
    # Only now, so that bad input is refused before torch is loaded.
    from pinn.problems.mortality_hjb.problem import MortalityHjb

    return MortalityHjb(relaxed, network, sampling, bracket)
