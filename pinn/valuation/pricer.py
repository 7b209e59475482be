"""Price rows of policies: by a trained network, by formula or by simulation."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from closed_form import FourFactor, InputError, Setting
from closed_form.policies import Policies
from closed_form.pricing.gaussian import expected_state
from closed_form.pricing.valuation import policies, price_unchecked, why_no_formula
from closed_form.record import Array
from pinn.portfolio import price_frame
from pinn.valuation.formula_greeks import formula_greeks
from pinn.valuation.rules import SPECTATORS, RowRules, Statuses, check_simulation
from pinn.valuation.sensitivities import GREEKS

if TYPE_CHECKING:
    from pinn.dynamics.base import Dynamics
    from pinn.dynamics.point import Point
    from pinn.dynamics.policy import Policy
    from pinn.problems.feynman_kac import FeynmanKac

METHODS = ("network", "exact", "monte-carlo")
MONTE_CARLO_PATHS, CHECK_PATHS = 20_000, 512
# As a share of a policy's size. Single precision biased the error bars of short terms by a tenth of this.
ROUNDING = 1e-10


class _DeferredPolicy:
    """What the rules for rows ask of a `Policy`. The formula needs no torch, so that loads on first use."""

    def __init__(self, setting: Setting, device: str):
        self.setting, self.contract, self.mortality = setting, setting.contract, setting.mortality
        self.device, self.has_mortality_bond = device, isinstance(setting.market, FourFactor)
        states = expected_state(setting, self.contract.age, 0.0)
        self.state_columns = [name for name in states if name not in SPECTATORS]
        if self.contract.method_needs():
            _ = self.policy  # It refuses now what it cannot serve.

    @cached_property
    def policy(self) -> "Policy":
        from pinn.dynamics.policy import Policy

        return Policy(self.setting.market, self.contract, self.mortality).double().to(self.device)

    @property
    def dynamics(self) -> "Dynamics":
        return self.policy.dynamics

    def rows(self, columns: Mapping[str, ArrayLike]) -> Policies:
        return policies(self.setting, columns)

    def point(self, rows: Policies) -> "Point":
        return self.policy.point(rows)


class Pricer:
    """What `pinn.load` returns for a pricing network.

    One made from a `Setting` has no network, and simulates on `device`.
    """

    def __init__(self, source: "Setting | FeynmanKac", device: str = "cpu"):
        self.problem = None if isinstance(source, Setting) else source
        self._policy = _DeferredPolicy(source, device) if isinstance(source, Setting) else source.policy
        self.setting = self._policy.setting
        self.rules = RowRules(self._policy, self.problem.domain.given if self.problem else {})
        self.columns = self.rules.columns

    @property
    def policy(self) -> "Policy":
        return self._policy.policy if isinstance(self._policy, _DeferredPolicy) else self._policy

    def price(self, frame: Any, method: str = "network", **options: Any) -> Any:
        """The same table with `price` and `status`. The options are `greeks`, `check`, `paths` and `seed`."""
        return price_frame(self, frame, method=method, **options)

    def check_method(self, method: str, *, greeks: bool = False, check: bool = False) -> None:
        if method == "grid":
            raise InputError(f"the grid serves contract=variable_annuity; use --method {', '.join(METHODS)}")
        if method not in METHODS:
            raise InputError(f"no method {method!r}; choose from {', '.join(METHODS)}")
        if method == "network" and self.problem is None:
            raise InputError("the network method needs --model DIR; or use --method exact or monte-carlo")
        reason = why_no_formula(self.setting) if self.setting else self.policy.why_no_formula
        if method == "exact" and reason:
            raise InputError(f"no formula exists: {reason}; use --method network or --method monte-carlo")
        if check and method != "network":
            raise InputError("--check estimates a network's error; use it with --method network")
        if greeks and method == "monte-carlo":
            raise InputError("--greeks needs --method network or --method exact")

    def price_columns(
        self,
        columns: Mapping[str, Array],
        *,
        method: str = "network",
        greeks: bool = False,
        check: bool = False,
        paths: int | None = None,
        seed: int = 0,
        first_row: int = 0,
    ) -> dict[str, Any]:
        """`price`, `status` and what else was asked for. NaN is an absent input, or a row not priced."""
        self.check_method(method, greeks=greeks, check=check)
        check_simulation(paths, seed)
        given, rows = self.rules.complete(columns)
        size = rows.fund.size
        names = ["price_se"] * (method == "monte-carlo") + [*GREEKS] * greeks + ["error", "error_se"] * check
        result = {name: np.full(size, np.nan) for name in ["price", *names]}
        statuses = Statuses(size)
        statuses.refuse_all(self.rules.faults(given, rows))
        with np.errstate(all="ignore"):
            if method == "network":
                from pinn.valuation.network_prices import network_prices

                assert self.problem is not None
                network_prices(self.problem, rows, greeks, statuses, result)
            if (method != "network" or check) and len(index := statuses.valid()):
                if method == "exact":
                    found = self._by_formula(rows.take(index), greeks)
                else:
                    found = self._simulate(rows.take(index), check, paths, seed, first_row + index)
                for name, column in found.items():
                    result[name][index] = column
        for name in (name for name in result if name not in GREEKS):
            statuses.refuse(~np.isfinite(result[name]), f"the {name} is not finite; check the row's units")
        for column in result.values():
            column[statuses.codes > 0] = np.nan
        return {"price": result.pop("price"), "status": statuses.texts(), **result}

    def _by_formula(self, rows: Policies, greeks: bool) -> dict[str, Array]:
        assert self.setting is not None
        prices = price_unchecked(self.setting, rows)
        return {"price": prices} | (formula_greeks(self.setting, rows, prices) if greeks else {})

    def _simulate(
        self, rows: Policies, check: bool, paths: int | None, seed: int, numbers: np.ndarray
    ) -> dict[str, Array]:
        from pinn.simulation.error_bars import shortfall

        value = self.problem.value_on_paths() if check and self.problem else None
        paths = paths or (CHECK_PATHS if check else MONTE_CARLO_PATHS)
        mean, error = shortfall(self.policy, value, self.policy.point(rows), paths, seed, numbers)
        if not check:
            return {"price": mean, "price_se": error}
        running = rows.time < rows.maturity
        error = np.hypot(error, ROUNDING * np.maximum(rows.fund, rows.guarantee))
        return {"error": mean * running, "error_se": error * running}
