"""From the `shocks` of a basis to typed ones, and what `--capital` needs of a basis."""

import difflib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from closed_form import InputError
from closed_form.markets import FourFactor, HestonHullWhite, Market, Volterra
from closed_form.pricing.annuity.shock import Shock
from pinn.config.basis import Basis, Keys


@contextmanager
def at_shock(basis: Basis, name: str) -> Iterator[None]:
    """A refusal names the shock and its line."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{basis.shocks[name].place}: {error}") from None


def shocks_of(basis: Basis) -> dict[str, Shock]:
    shocks = {}
    for name, given in basis.shocks.items():
        with at_shock(basis, name):
            if not name.strip():
                raise InputError("a shock needs a name")
            shocks[name] = _shock(given.value)
    return shocks


def _shock(changes: Mapping[str, object]) -> Shock:
    known = f"a shock changes {', '.join(Shock.model_fields)}"
    if not changes:
        raise InputError(f"it is empty; {known}")
    for part in changes:
        if part not in Shock.model_fields:
            close = difflib.get_close_matches(part, Shock.model_fields, 1)
            raise InputError(f"{part}: no such shock; {f'did you mean {close[0]}?' if close else known}")
    return Shock.from_config("", changes)


def check_real_world(market: Market, keys: Keys) -> None:
    """The stock's drift and volatility must be the user's own, although a market has defaults for them."""
    if isinstance(market, FourFactor | Volterra):
        raise InputError(f"--capital cannot draw market={market.kind}, which has random mortality")
    noise = "variance_level" if isinstance(market, HestonHullWhite) else "stock_volatility"
    needed = [f"market.{name}" for name in ("stock_drift", noise)]
    if missing := [key for key in needed if key not in keys or keys[key].value is None]:
        raise InputError(
            "--capital needs the stock's real-world drift and its volatility, and takes no default for "
            f"them; add {' and '.join(missing)}"
        )
    if not getattr(market, noise):
        raise InputError(f"{keys[needed[1]].place}: {needed[1]}: must be above 0 for --capital")
