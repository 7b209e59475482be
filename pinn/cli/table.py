"""`pinn table`."""

from closed_form.files.life_tables import read_life_table
from closed_form.files.tabular.cells import UNITS
from closed_form.files.tabular.labels import SEXES
from pinn.cli.arguments import file_parser, tell

DESCRIPTION = """\
Print a life table as it was read, as CSV `age,qx`. What was assumed goes to standard error.
FILE is CSV, spaced text, Excel, Parquet or XTbML, or soa:NUMBER.
Other commands take it as mortality=file mortality.path=FILE, with these flags as keys.

examples:
  pinn table fltper_1x1.txt --year 2018
  pinn table nationallifetables.xlsx --sheet 2018-2020 --sex female
  pinn table soa:1152 --issue-age 60"""


def main(arguments: list[str]) -> int:
    parser = file_parser("table", DESCRIPTION, dates=False)
    parser.add_argument("--sex", choices=SEXES, type=str.lower, help="where the file has both")
    parser.add_argument("--year", help="a year or period, as the file writes it")
    parser.add_argument("--column", help="a column's header or letter, or a label such as a country")
    parser.add_argument("--issue-age", type=int, help="of a select table (default: the ultimate rates)")
    parser.add_argument("--unit", choices=UNITS, help="of the probabilities, where the file does not say")
    table, notes = read_life_table(**vars(parser.parse_args(arguments)))
    tell("pinn table", notes)
    print("age,qx", *(f"{age},{q!r}" for age, q in enumerate(table.qx, table.first_age)), sep="\n")
    return 0
