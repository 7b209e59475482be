"""`pinn value`."""

import shlex
from pathlib import Path

from pinn.cli.arguments import new_parser, tell
from pinn.cli.progress import progress_bar, stoppable

DESCRIPTION = """\
Value a book of variable annuities, in CSV, Excel or Parquet. The run folder gets policies.csv,
cash_flows.csv, metrics.json, report.html, the basis as it was read, and any networks.

The basis is a YAML file: the book's columns, the curve, the mortality, the terms by product,
plan, sex or fund, and any shocks. With no --basis, a commented one is written to start from.

examples:
  pinn value examples/book.csv --basis examples/basis.yaml
  pinn value inforce.xlsx
  pinn value inforce.xlsx --basis basis.yaml --greeks --fair-fee run_dir=runs/q4 output=xlsx
  pinn value inforce.xlsx --basis basis.yaml --method network --check run_dir=runs/learnt
  pinn value next.xlsx --basis next.yaml --models runs/learnt
  pinn value inforce.xlsx --basis basis.yaml --capital market.stock_drift=0.06 market.stock_volatility=0.18
  pinn value inforce.xlsx --basis basis.yaml market=hull_white contract.fee=0.012 --paths 2000

Exit status: 0 all rows valued; 1 some rows left out; 2 refused, and nothing written."""


def main(arguments: list[str]) -> int:
    parser = new_parser("value", DESCRIPTION)
    add = parser.add_argument
    add("book", metavar="BOOK", help="one row for each policy or model point")
    add("overrides", nargs="*", default=[], metavar="key=value", help="override a key of the basis")
    add("--basis", metavar="FILE", help="the columns, keys and rules, in YAML")
    add(
        "--method",
        choices=("auto", "exact", "grid", "network", "monte-carlo"),
        default="auto",
        help="auto takes the formula, else the grid or simulation while that is quicker than training",
    )
    add("--models", metavar="RUN", help="use the networks of this earlier run, and train nothing")
    add("--capital", action="store_true", help="add the one-year loss at 99.5%% and its expected shortfall")
    add("--greeks", action="store_true", help="add each price's greeks, and the book's hedge figures")
    add("--fair-fee", action="store_true", help="add the rider_fee that pays for the riders")
    add("--check", action="store_true", help="add each price's estimated error and its standard error")
    add("--paths", type=int, help="for each simulated row (default: 20,000), and to check a network's (256)")
    add("--seed", type=int, help="of the simulation and the networks (default: 0)")
    parsed = parser.parse_intermixed_args(arguments)
    from pinn.config.basis import parse_overrides, read_basis

    flags = {name: value for name in ("paths", "seed") if (value := getattr(parsed, name)) is not None}
    overrides, book = parse_overrides(parsed.overrides) | flags, Path(parsed.book).expanduser()
    if parsed.basis is None:
        from pinn.jobs.value.starter import write_starter

        path = write_starter(book, overrides)
        command = shlex.join(["pinn", "value", parsed.book, "--basis", str(path)])
        print(f"Wrote {path}. Fill it in, and then run: {command}")
        return 0
    basis = read_basis(parsed.basis, overrides)
    from pinn.jobs.value.run import value_book
    from pinn.reports.valuation.report import lines
    from pinn.valuation.annuity_methods import Request

    wanted = {name: getattr(parsed, name) for name in ("greeks", "fair_fee", "check", "models", "capital")}
    asked = Request(parsed.method, **wanted)
    with stoppable(), progress_bar(True) as progress:
        summary, folder = value_book(book, basis, asked, lambda note: tell("pinn value", [note]), progress)
    print(*lines(summary), f"Report: {folder / 'report.html'}", sep="\n")
    return int(summary.rows_left_out > 0)
