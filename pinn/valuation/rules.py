"""What a pricer asks of a row, and what it assumes where a row is silent."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from closed_form.contracts.terms import SHARES
from closed_form.errors import InputError
from closed_form.limits import Faults
from closed_form.markets import STATES
from closed_form.policies import Policies, column_faults, faults, hazard_faults
from closed_form.record import Array
from pinn.portfolio.layout import REQUIRED
from pinn.runs import in_words

# No price depends on these.
SPECTATORS = ("stock", "reference_mortality_rate")
# Contracts that a book may name, and that no setting prices by that name.
OTHER_RIDERS = ("gmwb", "glwb")
FEWEST_PATHS = 16


def check_simulation(paths: int | None, seed: int) -> None:
    if paths is not None and paths < FEWEST_PATHS:
        raise InputError(f"paths: a standard error needs at least {FEWEST_PATHS}, not {paths}")
    if seed < 0:
        raise InputError(f"seed: must not be negative, not {seed}")


class Statuses:
    """Each row is `ok`, or has the first reason for which it was refused."""

    def __init__(self, size: int):
        self.codes, self._reasons = np.zeros(size, dtype=np.intp), {"ok": 0}

    def refuse(self, index: Any, reason: str) -> None:
        code = self._reasons.setdefault(reason, len(self._reasons))
        self.codes[index] = np.where(self.codes[index], self.codes[index], code)

    def refuse_all(self, faults: Faults) -> None:
        with np.errstate(all="ignore"):
            for broken, reason in faults:
                self.refuse(np.flatnonzero(np.broadcast_to(broken, self.codes.shape)), reason)

    def take_over(self, index: NDArray[np.intp], others: "Statuses") -> None:
        """The refusals of `others`, whose rows are ours at `index`."""
        reasons = list(others._reasons)
        for code in np.unique(others.codes[others.codes > 0]):
            self.refuse(index[others.codes == code], reasons[code])

    def valid(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.codes == 0)

    def texts(self) -> NDArray[np.object_]:
        return np.array(list(self._reasons), dtype=object)[self.codes]


class RowRules:
    """`fixed` holds the numbers of the setting that no row can change. A column may only repeat one.

    `policy` is a `Policy`, or a pricer that completes rows as one does. `states` are the columns that are
    checked against the market although it may lack them.
    """

    #: The columns that a portfolio must have.
    required: tuple[str, ...] = REQUIRED

    def __init__(
        self, policy: Any, trained: Mapping[str, tuple[float, float]], states: Sequence[str] = STATES
    ):
        self.policy, self.contract = policy, policy.contract
        varied = [*self.contract.TERMS, *states, *policy.state_columns]
        market = {"rate_volatility": 0.0} | dict(policy.setting.market) if policy.setting else {}
        self.fixed = {
            name: value
            for name, value in (market | dict(self.contract)).items()
            if isinstance(value, float) and name not in (*varied, "stock_drift")
        }
        self.columns = tuple(dict.fromkeys([*varied, *self.fixed]))
        kinds = get_args(type(self.contract).model_fields["kind"].annotation)
        #: The words that a column of contracts must not hold, each with its status.
        self.labels = {
            kind: f"the row is a {kind}, and this setting prices a {self.contract.kind}"
            for kind in (*kinds, *OTHER_RIDERS)
            if kind != self.contract.kind
        }
        self._trained = trained
        # What the contract or a trained range holds was accepted before, however large.
        own = {name: np.array([x]) for name, x in self.contract if isinstance(x, float)}
        held = [own, {name: np.array(span) for name, span in trained.items()}]
        self._accepted = {
            why for columns in held for unusual, why in column_faults(self.contract, columns) if unusual.any()
        }

    def _column_faults(self, given: Mapping[str, Any]) -> Faults:
        for name in [name for name in self.fixed if name in given]:
            differs = ~np.isclose(given[name], self.fixed[name], rtol=1e-6, atol=0) & ~np.isnan(given[name])
            yield differs, f"{name} is {self.fixed[name]:g} in this setting, and no row can change it"
        yield from (fault for fault in column_faults(self.contract, given) if fault[1] not in self._accepted)

    def check_constants(self, constants: Mapping[str, float]) -> None:
        """Refuse at once a value that would cost every row its price."""
        for broken, why in self._column_faults({name: np.array(x) for name, x in constants.items()}):
            if broken:
                raise InputError(f"--set: {why}")

    def check_request(self, method: str, given: Collection[str]) -> None:
        """Refuse a method that can serve no row of a portfolio with these columns."""

    def complete(self, columns: Mapping[str, Array]) -> tuple[dict[str, Array], Policies]:
        """The columns that are read, and the rows with their defaults."""
        given = {name: np.asarray(x, dtype=float) for name, x in columns.items() if name in self.columns}
        return given, self.policy.rows({name: x for name, x in given.items() if name not in self.fixed})

    def faults(self, given: Mapping[str, Array], rows: Policies) -> Faults:
        """`rows` are the `given` columns, completed."""
        yield from self._column_faults(given)
        if "mortality_rate" in self.policy.state_columns and "mortality_rate" not in self._trained:
            yield from hazard_faults(self.policy.mortality, given, rows)
        yield from self._row_faults(rows)

    def _row_faults(self, rows: Policies) -> Faults:
        policy = self.policy
        yield from faults(self.contract, rows, policy.mortality.ages)
        if not policy.has_mortality_bond:
            why = "mortality_bond_share is not 0, but the market has no mortality bond"
            yield rows.mortality_bond_share != 0, why
        for name in sorted(set(vars(rows)) - {*self.contract.TERMS, *SPECTATORS, *policy.state_columns}):
            agrees = np.isclose(getattr(rows, name), self._implied(name, rows), rtol=1e-6, atol=0)
            yield ~agrees, f"{name} is not a state of this market, and differs from what the model assumes"

    def _implied(self, name: str, rows: Policies) -> Any:
        """What a market holds fixed, for a column that is a state in others."""
        if name == "mortality_rate":
            extra = _on_host(self.policy.dynamics.extra_hazard(self.policy.point(rows)))
            return self.policy.mortality.hazard(np.nan_to_num(rows.age + rows.time)) + extra
        if name == "short_rate":
            return _on_host(self.policy.dynamics.short_rate(self.policy.point(rows)))
        volatility = self.fixed.get("stock_volatility", np.nan)
        return volatility**2 if name == "variance" else np.nan

    def assumptions(self, given: Collection[str]) -> list[str]:
        """In sentences: the setting, the default of each column that is not `given`, and idle columns."""
        policy, idle = self.policy, self.contract.idle_terms(given)
        idle |= dict.fromkeys(SPECTATORS, "no price depends on it")
        market = policy.setting.market if policy.setting else None
        parts = {"market": market, "curve": market and market.curve, "mortality": policy.mortality}
        lines = [
            f"{key}: {in_words(part.model_dump(exclude={'stock_drift'}))}"
            for key, part in parts.items()
            if part
        ]
        absent = [
            name for name in [*self.contract.TERMS, *policy.state_columns] if name not in (*given, *idle)
        ]
        own = [f"{name}={x:g}" for name, x in self.contract if name in self.fixed and name not in idle]
        lines.append(f"contract: {', '.join([self.contract.kind, *own])}")
        if absent:
            lines.append("defaults: " + ", ".join(f"{name}={self.default(name, given)}" for name in absent))
        return lines + [
            f"{name} has no effect: {idle[name]}" for name in given if name in idle and name not in self.fixed
        ]

    def default(self, name: str, given: Collection[str]) -> str:
        """In words, what a row takes that does not give `name`."""
        if name in self.fixed:
            return f"{self.fixed[name]:g}"
        term = self.contract.TERMS.get(name)
        if term and term.follows and getattr(self.contract, name) is None:
            return term.follows + (f" times {term.multiple_of}" if term.multiple_of else "")
        if term is None and ("time" in given or (name == "mortality_rate" and "age" in given)):
            return "its expected value"
        if term and name not in ("time", "cap") and getattr(self.contract, name, None) is None:
            return "from the other terms"
        if not hasattr(rows := self.policy.rows({}), name):
            return "what the market implies"
        value = float(getattr(rows, name))
        return f"{value:.6g}" if np.isfinite(value) else "none"

    def doubts(self, given: Mapping[str, Array]) -> list[str]:
        """A warning for rows that give a part of the asset mix, and whose defaults take it past 100%."""
        if not given.keys() & {*SHARES}:
            return []
        stated = np.nansum([given[name] for name in SHARES if name in given], axis=0)
        rows = self.policy.rows({name: given[name] for name in SHARES if name in given})
        total = sum(getattr(rows, name) for name in SHARES)
        topped_up = (total > 1 + 1e-9) & (total > stated + 1e-9)
        if not np.any(topped_up & (stated <= 3)):  # Beyond, the row is refused.
            return []
        defaults = ", ".join(f"{name}={x:g}" for name in SHARES if (x := getattr(self.contract, name)))
        return [
            f"warning: with the default shares ({defaults}) some funds are over 100% invested, and borrow "
            "the rest; give every share, as in --set bond_share=0"
        ]


def _on_host(number: Any) -> Array:
    """Of a tensor or a float."""
    return np.asarray(number.cpu() if hasattr(number, "cpu") else number)
