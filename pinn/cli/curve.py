"""`pinn curve`."""

from closed_form.files.curves import read_curve
from closed_form.files.curves.quotes import COMPOUNDING, QUOTES
from closed_form.files.tabular.cells import UNITS, text_of
from pinn.cli.arguments import file_parser, tell

DESCRIPTION = """\
Print a yield curve as it was read, as CSV `maturity,discount_factor`. What was assumed goes to
standard error. FILE is CSV, spaced text, Excel or Parquet.
Other commands take it as curve=file curve.path=FILE, with these flags as keys.

examples:
  pinn curve Term_Structures.xlsx --sheet RFR_spot_no_VA --column Euro
  pinn curve daily-treasury-rates.csv --date 2023-10-10
  pinn curve swaps.csv --quote par --compounding annual --unit percent"""


def main(arguments: list[str]) -> int:
    parser = file_parser("curve", DESCRIPTION, dates=True)
    parser.add_argument("--date", metavar="YYYY-MM-DD", help="one date among many")
    parser.add_argument("--column", help="a column's header or letter, or a label such as a currency")
    parser.add_argument("--quote", choices=QUOTES, help="zero rates, par yields or discount factors")
    parser.add_argument(
        "--compounding", choices=COMPOUNDING, help="of zero rates; for par yields, the coupons"
    )
    parser.add_argument("--unit", choices=UNITS, help="of the rates, where the file does not say")
    parser.add_argument(
        "--offset",
        type=float,
        default=0,
        metavar="YEARS",
        help="added to each maturity: 1 if row 0 is one year",
    )
    curve, notes = read_curve(**vars(parser.parse_args(arguments)))
    tell("pinn curve", notes)
    quotes = zip(curve.maturities, curve.discount_factors, strict=True)
    print("maturity,discount_factor", *(f"{text_of(years)},{factor!r}" for years, factor in quotes), sep="\n")
    return 0
