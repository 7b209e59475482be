"""From a config to the problem that it describes."""

import warnings
from typing import TYPE_CHECKING

from closed_form.errors import InputError
from pinn.config.compose import Config
from pinn.config.effects import idle_in, insisting, leverage, no_effect
from pinn.config.setting import build_setting
from pinn.problems.mortality_hjb.options import Network, Sampling, Simulation
from pinn.problems.variable_annuity.ranges import Ranges
from pinn.problems.variable_annuity.shape import Shape, why_no_network

if TYPE_CHECKING:
    from pinn.problems.base import Problem

OF_BOUNDS = dict.fromkeys(("bounds.*", "bracket.*"), "it belongs to the relaxed experiments")


def build_problem(config: Config) -> "Problem":
    """A builder loads torch last, so that bad input is refused at once. It also says which keys are idle."""
    builders = {
        "feynman_kac": _feynman_kac,
        "mortality_hjb": _mortality_hjb,
        "variable_annuity": _variable_annuity,
    }
    if config["problem"] not in builders:
        raise InputError(f"problem: choose from {', '.join(builders)}, best through an experiment")
    with insisting(config):
        problem, idle = builders[config["problem"]](config)
    idle |= _idle_in_stage("optimizer", config["optimizer"])
    overrides = config.get("overrides", [])
    for sentence in [*no_effect(overrides, idle), *leverage(overrides, config)]:
        warnings.warn(sentence, stacklevel=2)
    return problem


def _idle_in_stage(key: str, stage: Config) -> dict[str, str]:
    """The keys that an optimiser does not read, and those of the stages after it."""
    unread = {
        "adam": ("refresh",),
        "lbfgs": ("learning_rate", "warm_up", "decay", "betas", "refresh", "schedule"),
    }
    kind, idle = str(stage.get("kind")), {}
    if stage.get("schedule"):
        idle = {f"{key}.{name}": f"{key}.schedule takes its place" for name in ("warm_up", "decay")}
    idle |= {f"{key}.{name}": f"{kind} has no such setting" for name in unread.get(kind, ())}
    if isinstance(stage.get("then"), dict):
        return idle | _idle_in_stage(f"{key}.then", stage["then"])
    return idle | ({"optimizer.share": "there is only one stage"} if key == "optimizer" else {})


def _feynman_kac(config: Config) -> tuple["Problem", dict[str, str]]:
    if _is_annuity(config):
        raise InputError(
            "contract=variable_annuity has experiments of its own; "
            "use experiment=ratchet, withdrawal or lifetime_withdrawal, and leave out contract="
        )
    setting = build_setting(config)
    from pinn.problems.feynman_kac import FeynmanKac

    options = {key: config[key] for key in ("network", "sampling", "test_rows")}
    problem = FeynmanKac.of(setting, config["domain"], **options)
    problem.domain.warn_of_defaults()
    idle = idle_in(setting, [*problem.domain.terms, "short_rate", "mortality_rate"])
    if problem.sampling.law != "wide":
        idle["sampling.short"] = "it belongs to sampling.law=wide"
    idle |= {f"domain.{name}": why for name, why in problem.domain.idle_ranges().items()}
    return problem, idle | OF_BOUNDS


def _is_annuity(config: Config) -> bool:
    return isinstance(config["contract"], dict) and config["contract"].get("kind") == "variable_annuity"


def _variable_annuity(config: Config) -> tuple["Problem", dict[str, str]]:
    if not _is_annuity(config):
        raise InputError(
            "contract: this experiment learns a variable_annuity; for the others, use experiment=book"
        )
    setting, shape = build_setting(config), _annuity_shape(config)
    if reason := why_no_network(setting):
        method = "monte-carlo" if setting.contract.behaviour == "static" else "grid"  # type: ignore[attr-defined]
        raise InputError(
            f"no network learns this variable_annuity: {reason}; use `pinn price --method {method}`"
        )
    ranges = Ranges(setting, _section(config, "domain"))
    cell = ranges.cell()
    from pinn.problems.variable_annuity.problem import AnnuityProblem

    # With a range for the volatility, the stock's still gives its default.
    varied = ["stock_share" if name == "volatility" else name for name in ranges.given]
    idle = idle_in(setting, [*varied, "short_rate"]) | {f"domain.{n}": why for n, why in ranges.idle.items()}
    return AnnuityProblem([setting], [cell], shape), idle | OF_BOUNDS


def _section(config: Config, key: str) -> Config:
    if not isinstance(section := config[key], dict):
        raise InputError(f"{key}: expected a section of keys, not {section!r}")
    return section


def _annuity_shape(config: Config) -> Shape:
    """Its fields stand in two sections and at the top. Null leaves a field its default."""
    fields = Shape.from_config("", {"test_rows": config["test_rows"]}).model_dump()
    for key, names in (("network", ("width", "depth", "activation")), ("sampling", ("points_per_step",))):
        if unknown := _section(config, key).keys() - set(names):
            raise InputError(f"{key}.{min(unknown)}: no such key for a variable_annuity")
        given = {name: value for name, value in config[key].items() if value is not None}
        fields = Shape.from_config(key, fields | given).model_dump()
    return Shape(**fields)


def _mortality_hjb(config: Config) -> tuple["Problem", dict[str, str]]:
    from pinn.config.bounds import build_relaxed_problem

    relaxed = build_relaxed_problem(config)
    network = Network.from_config("network", config["network"])
    sampling = Sampling.from_config("sampling", config["sampling"])
    bracket = Simulation.from_config("bracket", config["bracket"])
    from pinn.problems.mortality_hjb.problem import MortalityHjb

    idle = dict.fromkeys(("test_rows", "domain", "domain.*"), "it belongs to a pricing network")
    others = config["bounds"].keys() - {"delta", "constraints"}
    idle |= {f"bounds.{key}": "a network takes only bounds.delta and bounds.constraints" for key in others}
    return MortalityHjb(relaxed, network, sampling, bracket), idle | idle_in(relaxed.setting, real_world=True)
