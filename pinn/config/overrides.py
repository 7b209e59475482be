"""`key=value` arguments and Hydra's grammar: what bypasses it, what is quoted for it, and its refusals."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from closed_form.errors import InputError

# Paths and a file's own labels may hold commas, spaces, `=` and `${`. They bypass Hydra's grammar.
TEXT_KEY = re.compile(r"run_dir|warm_start|[\w.]+\.(\w*path|sheet|column|year|date)")
FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir")


def split_override(override: str) -> tuple[str, str]:
    key, equals, value = override.partition("=")
    if not equals and not key.startswith("~"):
        hint = "; if a pattern with * gave several paths, name only one" * ("/" in override)
        raise InputError(f"{override!r} is not of the form key=value{hint}")
    return key.lstrip("+~"), value


def text_value(value: str) -> str | None:
    """A path or label as typed, less the quotes or backslashes that a Hydra user would put in."""
    if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
        return value[1:-1].replace("\\" + value[0], value[0])
    return None if value in ("", "null") else re.sub(r"\\([ ,=])", r"\1", value)


def is_hydra_key(key: str) -> bool:
    return re.match(r"hydra($|[./])", key) is not None


def split_texts(overrides: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    """The values that bypass Hydra, by key, and the overrides that do not."""
    pairs = map(split_override, overrides)
    texts = {key: value for key, value in pairs if TEXT_KEY.fullmatch(key) and not is_hydra_key(key)}
    return texts, [override for override in overrides if split_override(override)[0] not in texts]


def literal(folder: Path) -> str:
    """A path as a value in which Hydra finds nothing to interpolate."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", str(folder))


def quoted(text: str) -> str:
    from hydra.core.override_parser.types import Quote, QuotedString

    return QuotedString(text, Quote.single).with_quotes()


def folder_quoted(override: str) -> str:
    """As any path, Hydra's folders may hold commas, spaces and `=`. They may also hold `${now:...}`."""
    key, value = split_override(override)
    is_folder = key in FOLDER_KEYS and not override.startswith("~")
    return f"{key}={quoted(text_value(value) or '')}" if is_folder else override


def parsed(overrides: Sequence[str], loader: Any) -> list[Any]:
    """Hydra's `loader` is for `glob(*)`, which lists a group."""
    from hydra.core.override_parser.overrides_parser import OverridesParser

    with hydra_errors():
        return OverridesParser.create(loader).parse_overrides(list(overrides))


def first_values(overrides: Sequence[str], loader: Any) -> list[str]:
    """The overrides of a sweep's first run. An interval has no first value, so its key stays as it is."""
    first = []
    for override in parsed(overrides, loader):
        if not override.is_sweep_override():
            first.append(override.input_line)
        elif override.is_discrete_sweep():
            if (value := next(override.sweep_string_iterator(), None)) is None:
                raise InputError(f"{override.input_line} gives no value to run with")
            first.append(f"{override.get_key_element()}={value}")
    return first


@contextmanager
def hydra_errors() -> Iterator[None]:
    from hydra.errors import HydraException
    from omegaconf.errors import OmegaConfBaseException

    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(one_line(error)) from None


def one_line(error: Exception) -> str:
    message = str(error) or str(error.__cause__)
    if ambiguous := re.search(r"Ambiguous value for argument '(.*)'", message):
        if is_hydra_key(split_override(ambiguous[1])[0]):
            return f"{ambiguous[1]}: Hydra's own keys cannot be swept; give one value, or quote it"
        return f"{ambiguous[1]}: write a list as [a,b], or add --multirun to train once for each value"
    lines = [line.strip() for line in message.splitlines() if line.strip() and not line.startswith("See ")]
    override = getattr(error, "override", None)
    return (f"{override}: " if override else "") + " ".join(lines[:2])
