"""What a run keeps of its inputs, so that it can be read and repeated."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from closed_form import InputError
from pinn import runs
from pinn.config.basis import Basis, Keys
from pinn.portfolio.matching import Match
from pinn.valuation.annuity_methods import Request

BASIS = "basis.yaml"


def checksums_of(paths: Iterable[Path]) -> dict[str, str]:
    checksums = {}
    for path in filter(Path.is_file, paths):
        with path.open("rb") as stream:
            checksums[str(path.absolute())] = hashlib.file_digest(stream, "sha256").hexdigest()
    return checksums


def changes(basis: Basis, checksums: Mapping[str, str]) -> Iterator[str]:
    """Where the basis is the record of an earlier run."""
    for path, before in basis.checksums.items():
        if checksums.get(path, before.value) != before.value:
            yield f"warning: {path} has changed since this basis was written"


def resolved_text(basis: Basis, asked: Request, checksums: Mapping[str, str]) -> str:
    flags = f" --method {asked.method}" + " --greeks" * asked.greeks + " --fair-fee" * asked.fair_fee
    flags += " --check" * asked.check + " --capital" * asked.capital
    if asked.models:
        flags += f" --models {json.dumps(str(Path(asked.models).expanduser().absolute()))}"
    content = runs.plain(basis.resolved(checksums))
    text = yaml.safe_dump(content, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110)
    return f"# The basis as it was read. To repeat the run: pinn value BOOK --basis {BASIS}{flags}\n{text}"


def layers_of(basis: Basis, rows: Mapping[Match, int]) -> list[tuple[str, int, dict[str, Any]]]:
    """Whom each layer of keys is for, how many rows that is, and the keys."""
    layers: list[tuple[str, int, Keys]] = [("every row", sum(rows.values()), basis.keys)]
    for number, rule in enumerate(basis.rules):
        matched = sum(
            count for match, count in rows.items() if not isinstance(match, str) and number in match
        )
        layers.append((str(rule), matched, rule.keys))
    overrides = {key: given for key, given in basis.overrides.items() if key != "run_dir"}
    layers.append(("every row, from the command line", sum(rows.values()), overrides))
    return [(whom, n, {key: given.value for key, given in keys.items()}) for whom, n, keys in layers if keys]


def rules_of(basis: Basis, match: Match) -> str:
    return "; ".join(str(basis.rules[int(number)]) for number in match) or "every row"


def check_free(folder: Path, names: list[str], inputs: list[str]) -> None:
    """Only what a killed run left may be replaced."""
    runs.check_unused(folder)
    for path in (folder / name for name in names if (folder / name).exists()):
        is_input = any(Path(other).exists() and path.samefile(other) for other in inputs)
        if is_input or not (folder / runs.LOCK).exists():
            raise InputError(f"{path} would be overwritten; choose another run_dir")
