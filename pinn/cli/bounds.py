"""`pinn bounds`: the range of a price over mortality, with no network."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from itertools import chain
from typing import TYPE_CHECKING

from closed_form.bounds import NotApplicable
from closed_form.errors import InputError, SolverError
from pinn import runs
from pinn.cli.config import Config, compose, parse_arguments, show, split_override

if TYPE_CHECKING:
    from pinn.reports.bounds import View

# Each method is a function from the config to a `View`, imported only when it is asked for.
METHODS = {
    "strict": "pinn.cli.table_bounds:strict",
    "relaxed": "pinn.cli.table_bounds:relaxed",
    "safe_side": "pinn.cli.views.safe_side:safe_side",
    "l2_ball": "pinn.cli.views.l2_ball:l2_ball",
}
KEYS = {
    "relaxed": ("delta", "constraints"),
    "safe_side": ("band", "level"),
    "l2_ball": ("epsilon", "mode_age", "trusted_age", "life_expectancy"),
}

DESCRIPTION = """\
Bound a price over mortality. Prints baseline, lower and upper, and writes metrics.json and report.html.

  bounds.method=strict      the life table holds on every path (the default)
  bounds.method=relaxed     it holds on average; see bounds.delta and bounds.constraints
  bounds.method=safe_side   the hazard stays in a band; see bounds.band, or bounds.level with Lee-Carter
  bounds.method=l2_ball     the lifetime stays near the table's; see bounds.epsilon, and the constraints
                            bounds.mode_age, bounds.trusted_age and bounds.life_expectancy
  bounds.method=all         every one of these that applies, and the widest range

examples:
  pinn bounds contract=gmdb contract.age=80 contract.maturity=15
  pinn bounds bounds.method=relaxed market=constant_rate market.stock_drift=0.05
  pinn bounds bounds.method=all mortality=file mortality.path=table.csv curve=file curve.path=curve.csv
  pinn bounds bounds.method=safe_side contract=pension 'bounds.band=[0.75,1.15]'
  pinn bounds bounds.method=safe_side mortality=lee_carter mortality.sex=female \\
      mortality.deaths_path=Deaths_1x1.txt mortality.exposures_path=Exposures_1x1.txt
  pinn bounds example=christiansen_denuit"""


def run_method(name: str, config: Config) -> "View":
    if name == "all":
        return _run_all(config)
    module, function = METHODS[name].split(":")
    return getattr(import_module(module), function)(config)


def _run_all(config: Config) -> "View":
    from pinn.reports.comparison import compare

    views, left_out = {}, {}
    # The quick methods go first, so that a refusal does not wait for a grid.
    for name in reversed(METHODS):
        try:
            views[name] = run_method(name, config)
        except NotApplicable as reason:
            left_out[name] = str(reason).rstrip(".")
        except SolverError as error:
            raise SolverError(f"{name}: {error}\nThe other methods can be run one by one.") from None
    if not views:
        raise InputError(f"no method applies: {left_out['safe_side']}")
    return compare(dict(reversed(views.items())), dict(reversed(left_out.items())))


def _checked_method(config: Config) -> str:
    """The method, once the keys beside it have passed the checks that need no contract."""
    from closed_form.bounds.relaxed_problem import Freedom
    from pinn.cli.views.options import Options

    section = config.get("bounds")
    if not isinstance(section, dict):
        raise InputError(f"bounds: is a section of keys; did you mean bounds.method={section}?")
    method = section.get("method")
    if method not in [*METHODS, "all"]:
        raise InputError(f"bounds.method: no method {method!r}; choose from {', '.join(METHODS)}, all")
    if unknown := section.keys() - {"method", *chain(*KEYS.values())}:
        raise InputError(f"bounds.{min(unknown)}: no such key; --cfg lists them all")
    Options.of(config)
    Freedom.from_config("bounds", {key: section[key] for key in KEYS["relaxed"] if key in section})
    return str(method)


def _unused(method: str, overrides: Sequence[str]) -> list[str]:
    """A sentence for each key that was given although the method does not read it."""
    given = {split_override(override)[0] for override in overrides}
    return [
        f"bounds.{key} has no effect here; it belongs to bounds.method={owner}."
        for owner, keys in KEYS.items()
        for key in keys
        if f"bounds.{key}" in given and method not in (owner, "all")
    ]


def _basis(config: Config) -> Config:
    """The curve and the table if they came from files, of which the config holds only the paths."""
    from pinn.cli.basis import build_curve, build_mortality

    basis = {}
    if "path" in config["curve"]:
        basis["curve"] = build_curve(config["curve"]).model_dump()
    if {"path", "deaths_path"} & config["mortality"].keys():
        basis["mortality"] = build_mortality(
            config["mortality"], float(config["contract"]["age"])
        ).model_dump()
    return basis


def main(arguments: Sequence[str]) -> int:
    options = parse_arguments("bounds", DESCRIPTION, arguments)
    config = compose("bounds", options.overrides)
    if options.cfg:
        return show(config)
    method = _checked_method(config)
    from pinn.reports.bounds import write_report

    with runs.claim(runs.choose_folder(config["run_dir"], "bounds")) as folder:
        view = run_method(method, config)
        view = replace(view, notes=[*view.notes, *_unused(method, options.overrides)])
        runs.write_config(folder, config)
        write_report(folder / runs.REPORT, view, config)
        runs.write_metrics(folder, {"method": method, **view.record(), "basis": _basis(config)})
    print(view.text(), f"Report: {folder / runs.REPORT}", sep="\n")
    return 0
