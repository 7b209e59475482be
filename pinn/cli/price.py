"""`pinn price`."""

import argparse
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from closed_form.contracts import CONTRACTS
from closed_form.errors import InputError
from closed_form.files.tabular.dates import iso_date
from closed_form.files.tabular.sheets import file_format
from closed_form.markets import STATES
from pinn.cli.arguments import file_parser, tell
from pinn.cli.progress import progress_bar, stoppable

DESCRIPTION = """\
Price a portfolio in CSV, Excel or Parquet. Every row and column comes back, with `price`
(per policy) and `status` (ok, or why the price is empty). Totals go to the terminal.

columns:  fund, guarantee, maturity (required); time, age, fee, roll_up, cap, income,
          stock_share, bond_share, short_rate, count, ...; birth_date, maturity_date
          Times are years from the valuation date. Rates and shares are decimals.

examples:
  pinn price book.csv --model runs/first -o prices.csv --greeks --check
  pinn price book.csv --model runs/ratchet --method grid -o prices.csv
  pinn price book.csv --method exact market=hull_white contract=gmdb -o prices.xlsx
  pinn price extract.xlsx --model runs/book -o prices.parquet --valuation-date 2020-12-31 \\
      --map fund='Account value' --map birth_date=DOB --set fee=0.01

Exit status: 0 all rows priced; 1 some rows left unpriced; 2 refused, and nothing written."""

_REASONS_SHOWN = 5


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = file_parser("price", DESCRIPTION, dates=True)
    add = parser.add_argument
    add(
        "overrides",
        nargs="*",
        default=[],
        metavar="key=value",
        help="the keys of `pinn train`, in place of --model; and trainer.accelerator=gpu",
    )
    add("--model", metavar="DIR", help="the folder of a trained run")
    add("-o", "--output", metavar="OUT", help=".csv, .xlsx or .parquet (default: CSV on standard output)")
    add(
        "--method",
        choices=("network", "exact", "grid", "monte-carlo"),
        default="network",
        help="the model's network (default), the formula, a variable annuity's grid, or simulation",
    )
    add("--greeks", action="store_true", help="add delta, gamma, rho and theta")
    add("--check", action="store_true", help="add the network's estimated error and its standard error")
    add("--paths", type=int, help="simulated paths a row, for monte-carlo and --check")
    add("--seed", type=int, help="of the simulation (default: 0)")
    for flag, value, does in (
        ("--map", "COLUMN", "read a term from your column; with no COLUMN, read it from none"),
        ("--set", "VALUE", "give every row this value"),
        ("--unit", "UNIT", "decimal, percent, permille, bp, years or months"),
    ):
        add(flag, action="append", default=[], metavar=f"TERM={value}", help=does)
    add("--valuation-date", metavar="YYYY-MM-DD", help="time 0, for birth and maturity dates")
    return parser.parse_intermixed_args(arguments)


def main(arguments: list[str]) -> int:
    parsed = _parse(arguments)
    from pinn.config.effects import insisting, no_effect
    from pinn.jobs.pricer import build_pricer, idle_keys, price_config
    from pinn.portfolio import Layout, price_file
    from pinn.portfolio.writers import FORMATS, check_output

    layout = Layout(
        map=_pairs("--map", parsed.map),
        set=_pairs("--set", parsed.set),
        unit=_pairs("--unit", parsed.unit),
        valuation_date=iso_date("--valuation-date", parsed.valuation_date) if parsed.valuation_date else None,
        sheet=parsed.sheet,
        decimal=parsed.decimal,
        date_order=parsed.date_order,
    )
    if parsed.paths is not None and not (parsed.check or parsed.method == "monte-carlo"):
        raise InputError("--paths needs --method monte-carlo or --check")
    # Before the seconds that torch takes to load.
    path = Path(parsed.path).expanduser()
    output = Path(parsed.output).expanduser() if parsed.output else None
    file_format(path)
    if output is not None:
        check_output(output, tuple(FORMATS), [path])
    config = price_config(parsed.model, parsed.overrides, parsed.method, parsed.seed)
    with insisting(config):
        pricer = build_pricer(parsed.model, config, output)
    options = {"greeks": parsed.greeks, "check": parsed.check}
    pricer.check_method(parsed.method, **options)
    with insisting(config), stoppable(), progress_bar(output is not None) as progress:
        totals = price_file(
            pricer,
            path,
            output,
            layout,
            progress=progress,
            tell=lambda note: tell("pinn price", [note]),
            method=parsed.method,
            paths=parsed.paths,
            seed=config["seed"],
            **options,
        )
    tell("pinn price", idle_keys(pricer, config, parsed.overrides, totals.given))
    if not (parsed.check or parsed.method == "monte-carlo"):
        flags = [*parsed.overrides, *["--seed="] * (parsed.seed is not None)]
        tell("pinn price", no_effect(flags, {"*seed": "nothing is simulated"}))
    elif parsed.seed is not None:
        tell("pinn price", no_effect(parsed.overrides, {"seed": "--seed takes its place"}))
    print(*totals.lines(), sep="\n", file=sys.stdout if output else sys.stderr)
    commonest = sorted(totals.reasons.items(), key=lambda item: (-item[1], item[0]))[:_REASONS_SHOWN]
    tell("pinn price", (f"{rows:,} row(s) not priced: {reason}" for reason, rows in commonest))
    if others := totals.unpriced - sum(rows for _, rows in commonest):
        tell("pinn price", [f"{others:,} row(s) not priced for other reasons; see the column `status`"])
    return int(totals.unpriced > 0)


def _pairs(flag: str, given: list[str]) -> dict[str, str]:
    """Flags may repeat, or hold a list: a comma before TERM= starts the next pair."""
    terms = {name for contract in CONTRACTS for name in contract.TERMS}
    names = "|".join((*terms, *STATES, "count", "birth_date", "maturity_date", "issue_date"))
    pairs: dict[str, str] = {}
    for pair in (pair for text in given for pair in re.split(rf", ?(?=(?:{names})=)", text)):
        term, equals, value = pair.partition("=")
        if not equals:
            raise InputError(
                f"{flag} {pair}: write the term, then =, as in --map fund=premium or --set fee=0.01"
            )
        if (term := term.strip()) in pairs:
            raise InputError(f"{flag} gives {term} twice; keep one")
        if flag == "--map" and re.fullmatch(names, value) and not re.fullmatch(names, term):
            raise InputError(f"--map {pair}: the term comes first, as in --map {value}={term}")
        pairs[term] = value
    return pairs
