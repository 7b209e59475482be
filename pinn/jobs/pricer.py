"""The pricer of a trained model, or of a setting given by keys."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from closed_form.contracts import VariableAnnuity
from closed_form.contracts.terms import SHARES
from closed_form.errors import InputError
from pinn.config.compose import Config, compose, split_override
from pinn.config.effects import idle_in, leverage, no_effect
from pinn.config.setting import build_setting
from pinn.devices import choose_device
from pinn.portfolio.layout import NEVER_EMPTY
from pinn.portfolio.writers import FORMATS, check_output
from pinn.runs import flatten

if TYPE_CHECKING:
    from pinn.valuation.annuity import AnnuityPricer
    from pinn.valuation.pricer import Pricer

_SETTING_KEYS = ("experiment", "market", "curve", "mortality", "contract")
_RUN_KEYS = ("seed", "insist", "trainer.accelerator")


def price_config(model: str | None, overrides: Sequence[str], method: str, seed: int | None) -> Config:
    """With the seed and the device, which their keys may give as they do to the other commands."""
    keys = [split_override(override)[0] for override in overrides]
    for key, override in zip(keys, overrides, strict=True):
        if key == "trainer":
            raise InputError(f"{override}: the presets are for training; use trainer.accelerator=gpu")
        if model is not None and key not in _RUN_KEYS:
            raise InputError(
                f"{override}: a model's setting is fixed; leave out --model, or use --map or --set"
            )
        if key.split(".")[0] not in _SETTING_KEYS and key not in _RUN_KEYS:
            raise InputError(
                f"{override}: the keys here are those of {', '.join(_SETTING_KEYS)}; "
                "for a column, use --map or --set"
            )
    if "contract=variable_annuity" in overrides and "experiment" not in keys:
        overrides = ["experiment=variable_annuity", *overrides]  # The default one is about the paper's GMAB.
    if model is None and method == "network" and "contract=variable_annuity" not in overrides:
        raise InputError("give --model DIR, or use --method exact or --method monte-carlo, or --method grid")
    config: Config = compose("train", overrides) if overrides or not model else {"seed": 0}
    seed = config["seed"] if seed is None else seed
    if not isinstance(seed, int) or not 0 <= seed < 2**63:
        raise InputError(f"seed: must be a whole number, 0 or more, not {seed}")
    device = choose_device(config["trainer"]["accelerator"]) if "trainer.accelerator" in keys else "cpu"
    return config | {"seed": seed, "device": device}


def build_pricer(model: str | None, config: Config, output: Path | None) -> Any:
    if model is not None:
        return load_pricer(model, config["device"])
    if output is not None:
        files = [Path(file).expanduser() for key, file in flatten(config) if key.endswith("path") and file]
        check_output(output, tuple(FORMATS), files)
    setting = build_setting(config, for_rows=True)
    if isinstance(setting.contract, VariableAnnuity):
        from pinn.valuation.annuity import AnnuityPricer

        return AnnuityPricer(setting, config["device"])
    from pinn.valuation.pricer import Pricer

    pricer = Pricer(setting, config["device"])
    if setting.contract.age != config["contract"]["age"]:  # The table lacks it, so it can be no default.
        pricer.rules.required += ("age",)
    return pricer


def idle_keys(
    pricer: "Pricer", config: Config, overrides: Sequence[str], given: Collection[str]
) -> list[str]:
    """A sentence for each key that moves no price of a portfolio with the `given` columns."""
    idle = idle_in(pricer.setting, given) if pricer.setting else {}
    for name in given:
        only = "" if name in NEVER_EMPTY else ", and the key serves only its empty cells"
        keys = [f"contract.{name}", *["market.variance"] * (name == "variance")]
        if name == "short_rate" and config.get("market", {}).get("kind") == "constant_rate":
            keys.append("curve.rate")
        idle |= dict.fromkeys(keys, f"the portfolio gives {name}{only}")
    notes = [] if {*SHARES} & {*given} else leverage(overrides, config)
    if config.get("mortality", {}).get("kind") == "lee_carter" and "age" in given:
        del idle["contract.age"]
        notes.append(f"all rows share one table, of the cohort with contract.age={config['contract']['age']}")
    return no_effect(overrides, idle) + notes


def load_pricer(folder: str, device: str = "cpu") -> "Pricer | AnnuityPricer":
    from pinn.api import load
    from pinn.valuation.annuity import AnnuityPricer
    from pinn.valuation.pricer import Pricer

    if not isinstance(pricer := load(folder, device=device), Pricer | AnnuityPricer):
        raise InputError(f"{folder} holds mortality bounds, not a pricer; give the folder of a pricing run")
    return pricer
