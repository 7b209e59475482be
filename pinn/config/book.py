"""From a basis to the setting of each group of rows. A refusal names the place of the key at fault."""

import copy
from collections.abc import Callable, Collection, Sequence
from functools import cache
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, field_validator

from closed_form import InputError, Setting
from closed_form.record import Record
from pinn.config.basis import SECTIONS, Basis, Keys
from pinn.config.compose import Config, compose, flat_keys, no_such_key
from pinn.config.setting import build_contract, build_lives, build_market
from pinn.training.options import training_options

GROUPS = ("market", "curve", "mortality")


class CapitalOptions(Record):
    # With fewer scenarios, hardly any lie beyond the quantile. More would fill the memory.
    scenarios: Annotated[int, Field(ge=2_000, le=100_000)]
    policies: Annotated[int, Field(ge=100)]


class Run(Record):
    """Each is described in conf/value.yaml."""

    run_dir: str | None
    output: Literal["csv", "parquet", "xlsx"]
    paths: PositiveInt | None
    seed: NonNegativeInt
    insist: Any
    trainer: dict[str, Any]
    optimizer: dict[str, Any]
    accuracy: Annotated[float, Field(ge=1e-6, le=0.1)] | None
    key_maturities: tuple[PositiveFloat, ...]
    capital: CapitalOptions

    @field_validator("key_maturities")
    @classmethod
    def _rising(cls, maturities: tuple[float, ...]) -> tuple[float, ...]:
        if not maturities or list(maturities) != sorted(set(maturities)):
            raise ValueError("must rise, and hold at least one")
        return maturities


@cache
def _composed(choices: tuple[str, ...]) -> Config:
    """Hydra takes a tenth of a second, so it only makes the choices; a book has few of those."""
    return compose("value", choices)


class Settings:
    """Each file is read once. `notes` gathers, by file, what was assumed in reading it."""

    def __init__(self, basis: Basis):
        self.basis = basis
        self.notes: dict[str, dict[str, None]] = {}
        self._built: dict[str, Any] = {}

    def keys(self, rules: Sequence[int]) -> Keys:
        """All that apply. A later choice for a group drops the keys that only the earlier choice has."""
        merged: Keys = {}
        for layer in self.basis.layers(rules):
            changed = [
                group
                for group in GROUPS
                if group in layer and group in merged and layer[group].value != merged[group].value
            ]
            if changed:
                known = flat_keys(self._chosen(merged | layer))
                merged = {
                    key: x for key, x in merged.items() if key.split(".")[0] not in changed or key in known
                }
            merged = {key: x for key, x in merged.items() if key not in layer} | layer
        return merged

    def _chosen(self, keys: Keys) -> Config:
        if "contract" in keys and keys["contract"].value != "variable_annuity":
            raise InputError(
                f"{keys['contract'].place}: contract: must be variable_annuity; `pinn price` takes the others"
            )
        choices = {group: f"{group}={keys[group].value}" for group in GROUPS if group in keys}
        try:
            return _composed(tuple(choices.values()))
        except InputError as error:
            raise _placed(error, keys, choices) from None

    def config(self, rules: Sequence[int]) -> Config:
        keys = self.keys(rules)
        config = copy.deepcopy(self._chosen(keys))
        known = set(flat_keys(config))
        for key, given in keys.items():
            if key in SECTIONS:
                continue
            if f"contract.{key}" in known:
                raise InputError(f"{given.place}: {key}: no such key here; did you mean contract.{key}?")
            if key not in known:
                raise InputError(f"{given.place}: {no_such_key(key, config)}")
            *sections, name = key.split(".")
            section = config
            for part in sections:
                section = section[part]
            section[name] = given.value
        return config

    def run(self) -> Run:
        """From the keys of the whole run. Those of the setting may be complete only with the rules."""
        basis = self.basis
        own = {
            key: x for key, x in (basis.keys | basis.overrides).items() if key.split(".")[0] not in SECTIONS
        }
        config = Settings(Basis(basis.name, keys=own)).config(())
        try:
            training_options(config["trainer"], config["optimizer"], 0)
            return Run.from_config("", {key: config[key] for key in Run.model_fields})
        except InputError as error:
            raise _placed(error, own, own) from None

    def setting(self, rules: Sequence[int], given: Collection[str]) -> Setting:
        """Of the rows that match these rules, in a book with the `given` columns."""
        self._check_stated(self.keys(rules), self.config(rules), rules, given)
        return self.build(rules)

    def build(self, rules: Sequence[int]) -> Setting:
        keys, config = self.keys(rules), self.config(rules)
        if config["mortality"]["kind"] == "lee_carter":
            raise InputError(
                f"{keys['mortality'].place}: a Lee-Carter table is one cohort's; give a book a life table"
            )

        def built(build: Callable[[], Any], *sections: str) -> Any:
            if (name := repr([config[section] for section in sections])) not in self._built:
                try:
                    self._built[name] = build()
                except InputError as error:
                    raise _placed(error, keys, sections) from None
            return self._built[name]

        return Setting(
            market=built(lambda: build_market(config, self._note), "market", "curve"),
            mortality=built(lambda: build_lives(config["mortality"], 0.0, self._note), "mortality"),
            contract=built(lambda: build_contract(config, self._note), "contract", "mortality"),
        )

    def _note(self, path: str, notes: tuple[str, ...]) -> None:
        self.notes.setdefault(path, {}).update(dict.fromkeys(notes))

    def _check_stated(self, keys: Keys, config: Config, rules: Sequence[int], given: Collection[str]) -> None:
        def stated(*terms: str) -> bool:
            return any(term in given or f"contract.{term}" in keys for term in terms)

        nobody_dies = "mortality" in keys and keys["mortality"].value == "none"
        has_curve = "curve.rate" in keys or config["curve"]["kind"] != "flat"
        has_volatility = "volatility" in given or states_volatility(keys)
        has_age = stated("age", "issue_age") or nobody_dies
        has_maturity = stated("maturity", "term", "lifetime_withdrawal")
        needs = {
            "no curve; add `curve: file` and `curve.path`, or `curve: flat` and `curve.rate`": has_curve,
            "no mortality; add `mortality: file` and `mortality.path`, or `mortality: none`": (
                "mortality" in keys
            ),
            "no volatility; add `contract.volatility`, or a column of that name": has_volatility,
            "no fund; map a column to `fund`": stated("fund"),
            "no guarantee; map a column to `guarantee`": stated("guarantee"),
            "no age; map a column to `age`, `issue_age` or `birth_date`": has_age,
            "no maturity; map a column to `maturity`, `term` or `maturity_date`": has_maturity,
        }
        if missing := [need for need, met in needs.items() if not met]:
            matched = "; ".join(self.basis.rules[number].place for number in rules)
            rows = f" for the rows that match {matched}" if rules else ""
            raise InputError(f"{self.basis.name}: keys{rows}: {missing[0]}")


def states_volatility(keys: Keys) -> bool:
    """Whether the user gave the fund's volatility, or the stock's."""
    names = ("contract.volatility", "market.stock_volatility", "market.variance_level")
    return any(name in keys and keys[name].value is not None for name in names)


def _placed(error: InputError, keys: Keys, sections: Collection[str]) -> InputError:
    """At the last key of those sections that the message starts with, or else quotes, or else names."""
    message = str(error)
    own = {key: x for key, x in reversed(keys.items()) if key.split(".")[0] in sections or key in sections}

    def texts(value: Any) -> list[str]:
        return [str(x) for x in (value.values() if isinstance(value, dict) else [value])]

    tests: list[Callable[[str, Any], bool]] = [
        lambda key, value: message.startswith((f"{key}:", f"{key}=", f"{key}.")) and key not in SECTIONS,
        lambda key, value: "." in key and any(f"'{text}'" in message for text in texts(value)),
        lambda key, value: any(text in message for text in texts(value) if "path" in f"{key}{value}"),
        lambda key, value: key in message,
        lambda key, value: True,
    ]
    found = next((key for test in tests for key, x in own.items() if test(key, x.value)), None)
    if found is None:
        return error
    named = message if message.startswith(found) else f"{found}: {message}"
    return InputError(f"{own[found].place}: {named}")
