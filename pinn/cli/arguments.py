"""The parsers that commands share, and how they print a config or a note."""

import argparse
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NoReturn

import yaml

from closed_form.errors import InputError
from closed_form.files.tabular.cells import DECIMAL_MARKS
from closed_form.files.tabular.dates import DATE_ORDERS
from pinn.config.compose import Config, Sources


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
    parser.add_argument("path", metavar="FILE", help="the file to read")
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


def parse_arguments(
    command: str, description: str, arguments: Sequence[str], hydra: bool = False
) -> argparse.Namespace:
    """The arguments of a command that takes only overrides. With `hydra`, also Hydra's own flags."""
    parser = argparse.ArgumentParser(
        prog=f"pinn {command}", description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "overrides", nargs="*", metavar="key=value", help="change a key, or choose from a group"
    )
    parser.add_argument(
        "--cfg", "-c", action="store_true", help="print the config with all its keys, and stop"
    )
    if hydra:
        _add_hydra_flags(parser)
    # Hydra's own spelling is `--cfg job` or `--cfg=job`.
    arguments = [part for a in arguments for part in (a.split("=", 1) if a.startswith("--cfg=") else [a])]
    parsed = parser.parse_intermixed_args(arguments)
    kinds = [
        o for o in parsed.overrides if parsed.cfg and o in (("job", "hydra", "all") if hydra else ("job",))
    ]
    parsed.overrides = [override for override in parsed.overrides if override not in kinds]
    parsed.cfg = parsed.cfg and (kinds or ["job"])[-1]
    if hydra:
        if (parsed.resolve or parsed.package) and not parsed.cfg:
            raise InputError("--resolve and --package go with --cfg")
        parsed.sources = Sources(parsed.config_dir, parsed.config_path, parsed.config_name)
    return parsed


def _add_hydra_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-m", "--multirun", action="store_true", help="one run for each value in key=a,b,c")
    add(
        "--config-dir",
        "-cd",
        type=_absolute,
        metavar="DIR",
        help="a folder of your own configs, such as DIR/experiment/",
    )
    add("--config-name", "-cn", metavar="NAME", help="another top file")
    add(
        "--config-path",
        "-cp",
        type=_absolute,
        metavar="DIR",
        help="a folder in place of all the built-in configs",
    )
    add("--package", "-p", metavar="KEY", help="with --cfg, print one section; `--cfg hydra` prints Hydra's")
    add("--resolve", action="store_true", help="accepted with --cfg, which always resolves our keys")
    kinds = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")
    add("--info", "-i", nargs="?", const="all", choices=kinds, help="print what Hydra found, and stop")


def _absolute(folder: str) -> str:
    return str(Path(folder).expanduser().absolute())


def show(config: Config) -> int:
    """What `--cfg` does."""
    print(yaml.safe_dump(config, sort_keys=False, allow_unicode=True), end="")
    return 0
