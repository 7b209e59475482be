"""Variable annuities as their cash flows: at maturity, while alive, at death and on lapse."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from closed_form.record import Record


@dataclass(frozen=True)
class Account:
    """One policy's amounts on the day of a payment, as arrays, tensors or Ito numbers.

    `call(strike)` stands for max(fund - strike, 0). A method that passes the forward as `fund` and an
    option price as `call` gets the expected payment from the same few lines that define the payment.
    """

    fund: Any
    guarantee: Any
    call: Callable[[Any], Any]
    cap: Any = None
    income: Any = 0.0
    surrender_charge: Any = 0.0


CashFlow = Callable[[Account], Any]


class Contract(Record):
    """The terms of a policy at time 0. Times are years; rates and shares are decimals.

    The fund keeps constant shares in the stock, a zero-coupon bond and a mortality bond (both due at
    `bond_maturity`, by default with the contract), the rest in cash, and pays `fee` continuously. The
    guarantee grows continuously at `roll_up`. A cash flow that the contract does not pay is None.
    """

    kind: Literal["gmab", "gmib", "gmdb", "gmab_gmdb", "combined"] = "gmab"
    fund: PositiveFloat = 100.0
    guarantee: PositiveFloat = 100.0
    age: NonNegativeFloat = 50.0
    maturity: PositiveFloat = 10.0
    stock_share: float = 1.0
    bond_share: float = 0.0
    mortality_bond_share: float = 0.0
    bond_maturity: PositiveFloat | None = None
    roll_up: float = 0.0
    fee: float = 0.0
    cap: PositiveFloat | None = None
    income: NonNegativeFloat | None = None
    lapse_rate: NonNegativeFloat = 0.0
    lapse_sensitivity: NonNegativeFloat = 0.0
    surrender_charge: Annotated[float, Field(ge=0, le=1)] = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.bond_maturity is not None and self.bond_maturity < self.maturity:
            raise ValueError(f"bond_maturity: must not come before the maturity, {self.maturity:g}")
        highest = self.guarantee * np.exp(max(self.roll_up, 0) * self.maturity)
        if self.cap is not None and self.cap < highest:
            raise ValueError(f"cap: must not be below the guarantee, which reaches {highest:g}")
        return self

    def _lump_sum(self, account: Account) -> Any:
        """max(fund, guarantee), up to the cap."""
        benefit = account.guarantee + account.call(account.guarantee)
        return benefit if account.cap is None else benefit - account.call(account.cap)

    def at_maturity(self, account: Account) -> Any:
        return self._lump_sum(account) if self.kind in ("gmab", "gmab_gmdb", "combined") else None

    def at_death(self, account: Account) -> Any:
        return self._lump_sum(account) if self.kind in ("gmdb", "gmab_gmdb", "combined") else None

    def while_alive(self, account: Account) -> Any:
        """A yearly rate, paid continuously."""
        return account.income + account.call(account.guarantee) if self.kind in ("gmib", "combined") else None

    def on_lapse(self, account: Account) -> Any:
        return (1 - account.surrender_charge) * account.fund

    def lapse_factor(self, moneyness: Any) -> Any:
        """What multiplies `lapse_rate` at fund / guarantee = `moneyness`.

        It is 1 at the money, falls to 0 as the guarantee gains value, and rises to 2 as it loses it.
        """
        return 2 / (1 + moneyness**-self.lapse_sensitivity) if self.lapse_sensitivity else 1.0
