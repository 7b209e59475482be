"""What the commands that read a user's file have in common."""

import argparse
import sys
from collections.abc import Iterable
from typing import NoReturn

from closed_form.basis.tabular.cells import DECIMAL_MARKS
from closed_form.basis.tabular.dates import DATE_ORDERS
from closed_form.errors import InputError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def new_parser(command: str, description: str) -> argparse.ArgumentParser:
    """A parser whose refusals are one line, like any other."""
    return _Parser(
        prog=f"pinn {command}",
        description=description,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )


def file_parser(command: str, description: str, dates: bool) -> argparse.ArgumentParser:
    parser = new_parser(command, description)
    parser.add_argument("path", metavar="FILE")
    parser.add_argument("--sheet", help="the sheet of a workbook")
    parser.add_argument(
        "--decimal", choices=DECIMAL_MARKS, help="the decimal mark, where 1.234 leaves it open"
    )
    if dates:
        parser.add_argument("--date-order", choices=DATE_ORDERS, help="where 01/02/2024 leaves it open")
    return parser


def tell(prefix: str, notes: Iterable[str]) -> None:
    """Print what was assumed, on standard error."""
    for note in notes:
        print(f"{prefix}: {note}", file=sys.stderr)
