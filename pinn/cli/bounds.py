"""`pinn bounds`: the range of a price over mortality, with no network."""

from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING

from closed_form.errors import InputError
from pinn import runs
from pinn.cli.config import Config, compose, parse_arguments, show

if TYPE_CHECKING:
    from pinn.reports.bounds import View

# Each method is a function from the config to a `View`, imported only when it is asked for.
METHODS = {
    "strict": "pinn.cli.table_bounds:strict",
    "relaxed": "pinn.cli.table_bounds:relaxed",
}

DESCRIPTION = """\
Bound a price over mortality. Prints baseline, lower and upper, and writes metrics.json and report.html.

  bounds.method=strict    the life table holds on every path (the default)
  bounds.method=relaxed   it holds on average; see bounds.delta and bounds.constraints

examples:
  pinn bounds contract=gmdb contract.age=80 contract.maturity=15
  pinn bounds bounds.method=relaxed market=constant_rate market.stock_drift=0.05
  pinn bounds mortality=file mortality.path=table.csv curve=file curve.path=curve.csv"""


def run_method(name: str, config: Config) -> "View":
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"bounds.method: no method {name!r}; choose from {', '.join(METHODS)}")
    module, function = METHODS[name].split(":")
    return getattr(import_module(module), function)(config)


def main(arguments: Sequence[str]) -> int:
    options = parse_arguments("bounds", DESCRIPTION, arguments)
    config = compose("bounds", options.overrides)
    if options.cfg:
        return show(config)
    if not isinstance(config["bounds"], dict):
        raise InputError(f"bounds: is a section of keys; did you mean bounds.method={config['bounds']}?")
    from pinn.reports.bounds import write_report

    method = config["bounds"]["method"]
    with runs.claim(runs.choose_folder(config["run_dir"], "bounds")) as folder:
        view = run_method(method, config)
        values = {"baseline": view.baseline, "lower": view.lower, "upper": view.upper}
        runs.write_config(folder, config)
        write_report(folder / runs.REPORT, view, config)
        runs.write_metrics(
            folder, {**values, "method": method, "assumes": view.assumes, "notes": view.notes, **view.metrics}
        )
    rows = view.rows()
    width = max(len(value) for _, value, _ in rows)
    lines = [f"  {name:<9}{value:>{width}}  {distance}".rstrip() for name, value, distance in rows]
    print(view.title, *lines, view.assumes, *view.notes, f"Report: {folder / runs.REPORT}", sep="\n")
    return 0
