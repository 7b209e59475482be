"""The table of commands, and the exit status of each kind of failure."""

import gc
import io
import os
import sys
import warnings
from importlib import import_module
from typing import NoReturn

# Each is a module of this package with `main(arguments) -> status`, imported only when it is asked for.
COMMANDS = {
    "value": "value a book of variable annuities",
    "train": "train a network, then write its report",
    "evaluate": "write the report of a trained model",
    "price": "price a portfolio",
    "bounds": "bound a price over mortality, with no network",
    "longevity": "value and hedge under long-memory mortality",
    "table": "print a life table as it was read",
    "curve": "print a yield curve as it was read",
    "export": "write a model's pricer as ONNX",
    "doctor": "check this machine and its devices, for a bug report",
}

YOUNG_OBJECTS = 20_000

USAGE = """\
usage: pinn COMMAND [--help] ...

Value life-insurance guarantees with physics-informed neural networks.

{commands}

Exit status: 0 done; 1 failed, or some rows left unpriced; 2 refused input."""


def main(arguments: list[str]) -> int:
    if not arguments or arguments[0] in ("-h", "--help"):
        print(USAGE.format(commands="\n".join(f"  {name:<11}{does}" for name, does in COMMANDS.items())))
        return 0
    command, *rest = arguments
    if command == "--version":
        print(import_module("importlib.metadata").version("annuity-pinn"))
        return 0
    if command not in COMMANDS:
        print(f"pinn: no command {command!r}; choose from {', '.join(COMMANDS)}", file=sys.stderr)
        return 2
    try:
        return _guarded(command, rest)
    except KeyboardInterrupt:
        print(f"pinn {command}: interrupted", file=sys.stderr)
        return 1


def _guarded(command: str, arguments: list[str]) -> int:
    from closed_form.errors import InputError, SolverError

    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")  # A user's name for a thing may have any letters.
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_, **__: print(f"pinn {command}: {text}", file=sys.stderr)
            return import_module(f"pinn.cli.{command}").main(arguments)
    except BrokenPipeError:
        # The reader, such as `head`, has what it wanted. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (InputError, SolverError, OSError) as error:
        print(f"pinn {command}: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except SystemExit as stop:
        # argparse leaves this way after --help and after a wrong flag.
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)


def run(*command: str) -> NoReturn:
    # Imports make a million objects that stay. Searching them for garbage is a third of a short command.
    gc.set_threshold(YOUNG_OBJECTS)
    status = main([*command, *sys.argv[1:]])
    gc.freeze()
    sys.exit(status)
