"""The basis of `pinn value`: how to read the book, the keys for all its rows, and rules for some."""

import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from closed_form.errors import InputError
from closed_form.files.tabular.cells import quoted
from closed_form.files.tabular.dates import iso_date
from pinn.config.overrides import TEXT_KEY, split_override, text_value
from pinn.config.plain_yaml import Text, read_yaml, typed
from pinn.portfolio.layout import Layout

#: The parts of a basis that the command line may give as keys.
BOOK_KEYS = ("valuation_date", "sheet", "decimal", "date_order")
PARTS = (*BOOK_KEYS, "columns", "units", "keys", "rules", "shocks", "checksums")
#: The sections in which a rule may set keys.
SECTIONS = ("market", "curve", "mortality", "contract")


class Key(NamedTuple):
    """A value, and where it was given, for messages."""

    value: Any
    place: str


Keys = dict[str, Key]


@dataclass(frozen=True)
class Rule:
    #: By column, the values that match.
    where: dict[str, list[str]]
    keys: Keys
    place: str

    def __str__(self) -> str:
        conditions = [f"{column} = {' or '.join(values)}" for column, values in self.where.items()]
        return ", ".join(conditions) or "every row"


@dataclass(frozen=True)
class Basis:
    """Keys apply in this order: `keys`, those of each matching rule, and the command line's `overrides`."""

    name: str
    book: Keys = field(default_factory=dict)
    columns: Keys = field(default_factory=dict)
    units: Keys = field(default_factory=dict)
    keys: Keys = field(default_factory=dict)
    rules: Sequence[Rule] = ()
    overrides: Keys = field(default_factory=dict)
    #: Of the files that an earlier run read, if this basis is its record.
    checksums: Keys = field(default_factory=dict)
    #: By its name, what each changes.
    shocks: Keys = field(default_factory=dict)

    def layers(self, rules: Sequence[int]) -> list[Keys]:
        return [self.keys, *(self.rules[number].keys for number in rules), self.overrides]

    def layout(self) -> Layout:
        book = _values(self.book)
        if day := book.get("valuation_date"):
            book["valuation_date"] = iso_date(f"{self.book['valuation_date'].place}: valuation_date", day)
        terms = {term: column or "" for term, column in _values(self.columns).items() if term != "product"}
        return Layout(map=terms, unit=_values(self.units), **book)

    def resolved(self, checksums: Mapping[str, str]) -> dict[str, Any]:
        """A basis that repeats the run from any folder. The command line's keys are in their places."""
        setting = {key: given for key, given in self.overrides.items() if key.split(".")[0] in SECTIONS}
        own = {key: given for key, given in self.overrides.items() if key not in setting}
        rules = [{"where": rule.where, "keys": _values(rule.keys)} for rule in self.rules]
        rules += [{"keys": _values(setting)}] if setting else []
        keys = {key: value for key, value in _values(self.keys | own).items() if key != "run_dir"}
        parts = {"columns": _values(self.columns), "units": _values(self.units), "keys": keys, "rules": rules}
        parts["shocks"] = _values(self.shocks)
        filled = {name: part for name, part in parts.items() if part}
        return _values(self.book) | filled | {"checksums": dict(checksums)}


def _values(keys: Keys) -> dict[str, Any]:
    return {name: key.value for name, key in keys.items()}


def read_basis(source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any]) -> Basis:
    """From a YAML file, whose paths start at its folder, or from the same as a dictionary."""
    if isinstance(source, Mapping):
        reader, content = _Reader("the basis", Path()), _plain(source)
    elif isinstance(source, str | Path):
        path = Path(source).expanduser()
        reader, content = _Reader(str(path), path.parent), read_yaml(path)
    else:
        raise InputError(f"give the basis as a YAML file or a dict, not a {type(source).__name__}")
    parts, overrides = reader.mapping(content, "a basis", None), _plain(overrides)
    for name in parts:
        if name not in PARTS:
            close = difflib.get_close_matches(name, PARTS, 1)
            hint = f"did you mean {close[0]}?" if close else f"a basis has {', '.join(PARTS)}"
            hint = "it belongs under keys" if name.split(".")[0] in SECTIONS else hint
            raise InputError(f"{reader.place(name)}: {name}: no such part; {hint}")
    heads = {str(name): name for name in parts}
    if "shocks" in overrides:
        if overrides.pop("shocks") is not None:
            raise InputError(
                "shocks: write them in the basis; the command line takes only shocks=null, for none"
            )
        parts = {**parts, "shocks": None}
    typed_in = _Reader("the command line", Path())
    book = reader.texts({name: x for name, x in parts.items() if name in BOOK_KEYS}, None)
    book |= typed_in.texts({name: x for name, x in overrides.items() if name in BOOK_KEYS}, None)
    return Basis(
        reader.name,
        book,
        keys=reader.keys(parts.get("keys"), heads.get("keys")),
        rules=list(reader.rules(parts.get("rules"), heads.get("rules"))),
        overrides=typed_in.keys({name: x for name, x in overrides.items() if name not in BOOK_KEYS}, None),
        shocks=reader.shocks(parts.get("shocks"), heads.get("shocks")),
        **{
            name: reader.texts(parts.get(name), heads.get(name)) for name in ("columns", "units", "checksums")
        },
    )


def _plain(value: Any) -> Any:
    """What a program gives, as YAML would: names are text, and every kind of sequence is a list."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    elif hasattr(value, "to_list"):
        value = value.to_list()
    if isinstance(value, Mapping):
        return {str(name): _plain(x) for name, x in value.items()}
    if isinstance(value, list | tuple | set | range):
        return [_plain(x) for x in value]
    return value.date() if isinstance(value, datetime) else value


def parse_overrides(overrides: Sequence[str]) -> dict[str, Any]:
    """`key=value` arguments, in Hydra's grammar."""
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    values: dict[str, Any] = {}
    for override in overrides:
        key, text = split_override(override)
        if TEXT_KEY.fullmatch(key) or key in BOOK_KEYS:
            values[key] = text_value(text)
            continue
        try:
            parsed = OverridesParser.create().parse_override(override)
        except HydraException:
            parsed = None
        if parsed is None or parsed.is_sweep_override() or parsed.is_delete():
            raise InputError(f"{override}: give one value; write a list as [a,b] and nothing as null")
        values[key] = parsed.value()
    return values


@dataclass(frozen=True)
class _Reader:
    name: str
    folder: Path

    def place(self, text: Any) -> str:
        return f"{self.name}, line {text.line}" if isinstance(text, Text) else self.name

    def mapping(self, value: Any, what: str, head: Any) -> Mapping[Any, Any]:
        if isinstance(value, Mapping):
            return value
        if not isinstance(value, list) and typed(value) is None:
            return {}
        raise InputError(f"{self.place(head)}: {what} must hold pairs such as `name: value`")

    def text(self, value: Any, name: Any) -> str | None:
        if isinstance(value, Mapping | list):
            raise InputError(f"{self.place(name)}: {name}: give one value")
        return None if typed(value) is None else str(value)

    def texts(self, value: Any, head: Any) -> Keys:
        return {
            str(name): Key(self.text(x, name), self.place(name))
            for name, x in self.mapping(value, head, head).items()
        }

    def keys(self, value: Any, head: Any, prefix: str = "") -> Keys:
        """A section may be written out, as `contract: {fee: 0.01}` or `curve: {kind: file, path: ...}`."""
        keys: Keys = {}
        for name, given in self.mapping(value, "keys", head).items():
            if isinstance(given, Mapping) and not prefix and "." not in name:
                own = self.keys(given, name, f"{name}.")
            else:
                key = (prefix + name).removesuffix(".kind")
                own = {key: Key(self._value(key, given, name), self.place(name))}
            if twice := own.keys() & keys.keys():
                raise InputError(f"{self.place(name)}: {min(twice)} is given twice")
            keys |= own
        return keys

    def _value(self, key: str, given: Any, name: Any) -> Any:
        if isinstance(given, Mapping):
            return {str(part): self._value(f"{key}.{part}", x, part) for part, x in given.items()}
        if not TEXT_KEY.fullmatch(key):
            return typed(given)
        text = self.text(given, name)
        if text is None or not re.search(r"path$|^run_dir$", key) or text.lower().startswith("soa:"):
            return text
        path = self.folder / Path(text).expanduser()
        return str(path if key == "run_dir" else path.absolute())

    def shocks(self, value: Any, head: Any) -> Keys:
        shocks = {}
        for name, given in self.mapping(value, "shocks", head).items():
            changes = self.mapping(given, f"shock {quoted(name)}", name)
            place = f"{self.place(name)}: shock {quoted(name)}"
            shocks[str(name)] = Key({str(part): typed(x) for part, x in changes.items()}, place)
        return shocks

    def rules(self, value: Any, head: Any) -> Iterator[Rule]:
        if not isinstance(value, list) and typed(value) is not None:
            raise InputError(f"{self.place(head)}: rules must be a list, each with `- where:` and `keys:`")
        for number, entry in enumerate(value if isinstance(value, list) else [], 1):
            parts = self.mapping(entry, "a rule", entry if isinstance(entry, Text) else head)
            first = next(iter(parts), head)
            place = f"{self.place(first)} (rule {number})"
            if unknown := [name for name in parts if name not in ("where", "keys")]:
                raise InputError(
                    f"{self.place(unknown[0])}: {unknown[0]}: a rule has only `where` and `keys`"
                )
            where = {
                str(column): [
                    self.text(x, column) or "" for x in (values if isinstance(values, list) else [values])
                ]
                for column, values in self.mapping(parts.get("where"), "where", first).items()
            }
            keys = self.keys(parts.get("keys"), first)
            for key, given in keys.items():
                if key.split(".")[0] not in SECTIONS:
                    raise InputError(f"{given.place}: {key}: a rule sets only keys of {', '.join(SECTIONS)}")
            yield Rule(where, keys, place)
