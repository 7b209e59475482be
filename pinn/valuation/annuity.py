"""Check rows of variable annuities, and choose the method of each."""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from closed_form import InputError, Setting
from closed_form.contracts.variable_annuity import has_events
from closed_form.markets import HestonHullWhite
from closed_form.policies import Policies
from closed_form.pricing.annuity import formula, grid
from closed_form.pricing.annuity.rows import annuity_rows, contract_of
from closed_form.pricing.annuity.schedule import Indices
from closed_form.record import Array
from pinn.portfolio import price_frame
from pinn.problems.variable_annuity.cells import coordinates_of
from pinn.problems.variable_annuity.shape import why_no_network
from pinn.valuation.annuity_methods import EXACT, GRID, METHODS, NETWORK, SIMULATED, Learnt, Request, Valued
from pinn.valuation.annuity_rules import AnnuityRules
from pinn.valuation.rules import Statuses, check_simulation

if TYPE_CHECKING:
    from pinn.problems.variable_annuity.problem import AnnuityProblem

EVENTS = ("ratchet", "withdrawal", "lifetime_withdrawal")
# Of the log fund at maturity. Beyond, the paths that matter are too rare for a standard error to show them.
MOST_VARIANCE = 9.0
ONLY_A_NETWORK = "only a network has a strategy in this market, and none has learnt this row"


class AnnuityPricer:
    """It serves `pinn price` as a `Pricer` does, and each group of rows of `pinn value`."""

    def __init__(self, setting: Setting, device: str = "cpu", networks: Sequence[Learnt] = ()):
        self.device, self.networks = device, networks
        self.setting, self.contract, self.mortality = setting, contract_of(setting), setting.mortality
        self.state_columns = ["short_rate", *["variance"] * isinstance(setting.market, HestonHullWhite)]
        self.rules = AnnuityRules(self)
        self.columns = self.rules.columns
        self.has_choice = (behaviour := self.contract.behaviour) != "static"
        no_strategy = f"behaviour={behaviour} needs a strategy" if self.has_choice else None
        self._why_not = [
            formula.why_no_formula(setting),
            grid.why_no_grid(setting),
            no_strategy,
            why_no_network(setting),
        ]

    @classmethod
    def of(cls, problem: "AnnuityProblem") -> "AnnuityPricer":
        """Of a trained network."""
        if len(problem.plans) > 1:
            raise InputError("this network serves several groups of a book, so only `pinn value` can use it")
        return cls(problem.plans[0], str(problem.like.device), [Learnt("", problem.cells, problem)])

    def rows(self, columns: Mapping[str, Any]) -> Policies:
        return annuity_rows(self.setting, columns)

    def why_not(self, method: str, given: Collection[str] = EVENTS) -> str | None:
        """Why `method` can serve no row of a portfolio with the `given` columns, and which methods can."""
        events = [name for name in EVENTS if name not in given and getattr(self.contract, name)]
        reasons = [self._why_not[EXACT] or (f"it has a {events[0]}" if events else None), *self._why_not[1:]]
        if all(reasons):
            lacking = f"{reasons[SIMULATED]}; for the grid, {reasons[GRID]}; and {reasons[NETWORK]}"
            return f"no method can value this variable_annuity: {lacking}"
        if method == "auto" or not (why := reasons[METHODS.index(method)]):
            return None
        able = " or ".join(name for name, reason in zip(METHODS, reasons, strict=True) if not reason)
        return f"--method {method} cannot value this variable_annuity: {why}; use --method {able}"

    def check_method(
        self, method: str, *, greeks: bool = False, check: bool = False, given: Collection[str] = EVENTS
    ) -> None:
        if method not in ("auto", *METHODS):
            raise InputError(f"no method {method!r}; choose from {', '.join(METHODS)}")
        if reason := self.why_not(method, given):
            raise InputError(reason)
        if method == "network" and not self.networks:
            others = " or ".join(name for name in METHODS[GRID:NETWORK] if not self.why_not(name, given))
            raise InputError(
                "the network method needs --model DIR" + f"; or use --method {others}" * bool(others)
            )
        if check and method != "network":
            raise InputError("--check estimates a network's error; use it with --method network")

    @property
    def needs_network(self) -> bool:
        """Whether no other method can value it."""
        return all(self._why_not[:NETWORK])

    def may_simulate(self, asked: Request) -> bool:
        if self.has_choice:
            return False
        falls_back = asked.method == "auto" or (asked.method == "network" and not asked.strict)
        return asked.method == "monte-carlo" or (falls_back and self._why_not[GRID] is not None)

    def price(self, frame: Any, method: str = "network", **options: Any) -> Any:
        """The same table with the results. The options are `greeks`, `check`, `paths` and `seed`."""
        return price_frame(self, frame, method=method, **options)

    def price_columns(
        self, columns: Mapping[str, Array], *, first_row: int = 0, **request: Any
    ) -> dict[str, Any]:
        """As `Pricer.price_columns`, with the legs and the net liability."""
        request = {"method": "network" if self.networks else "auto"} | request
        asked, size = (
            Request(**request, device=self.device, strict=True, bracket=self.has_choice),
            len(columns["fund"]),
        )
        self.check_method(asked.method, check=asked.check)
        found, _ = self.value(columns, np.zeros(size), first_row + np.arange(size), asked)
        return {name: column for name, column in found.items() if name != "method"}

    @np.errstate(all="ignore")
    def checked(self, columns: Mapping[str, Array]) -> tuple[Policies, Statuses]:
        """The complete rows, and which of them are no policies."""
        given, rows = self.rules.complete(columns)
        statuses = Statuses(rows.fund.size)
        statuses.refuse_all(self.rules.faults(given, rows))
        return rows, statuses

    @np.errstate(all="ignore")
    def choose(self, columns: Mapping[str, Array], asked: Request) -> tuple[Policies, Indices, Statuses]:
        """The complete rows, the method of each, and which of them are refused."""
        rows, statuses = self.checked(columns)
        if reason := self.why_not(asked.method):
            statuses.refuse(slice(None), reason)
        if asked.method in ("auto", "network"):
            methods = self.with_networks(rows, asked, statuses)
        else:
            methods = np.full(rows.fund.size, METHODS.index(asked.method))
        if self.needs_network:
            statuses.refuse(methods < NETWORK, ONLY_A_NETWORK)
        wild = rows.volatility**2 * (rows.maturity - rows.time) > MOST_VARIANCE
        statuses.refuse(
            wild & ((methods == SIMULATED) | ((methods >= NETWORK) & asked.check)),
            "the fund is so volatile for so long that paths would miss most of its value",
        )
        if asked.method == "exact":
            able = " or ".join(METHODS[SIMULATED if self._why_not[GRID] else GRID : NETWORK])
            statuses.refuse(
                has_events(rows), f"a ratchet or a withdrawal has no formula; use --method {able}"
            )
        return rows, methods, statuses

    def without_networks(self, rows: Policies) -> Indices:
        general = SIMULATED if self._why_not[GRID] else GRID
        return np.where(has_events(rows) | bool(self._why_not[EXACT]), general, EXACT)

    def with_networks(self, rows: Policies, asked: Request, statuses: Statuses) -> Indices:
        methods = self.without_networks(rows)
        if not self.networks:
            return methods
        found, is_open = coordinates_of(self.setting, rows), (methods != EXACT) | (asked.method == "network")
        for number, network in enumerate(self.networks):
            learnt = is_open & np.logical_or.reduce([cell.holds(found) for cell in network.cells])
            methods, is_open = np.where(learnt, NETWORK + number, methods), is_open & ~learnt
            if network.failure:
                statuses.refuse(learnt, network.failure)
        if asked.strict:
            statuses.refuse_all(
                (is_open & ~inside, why) for inside, why in self.networks[0].cells[0].limits(found)
            )
        return methods

    @np.errstate(all="ignore")
    def value(
        self, columns: Mapping[str, Array], count: Array, numbers: Indices, asked: Request
    ) -> tuple[dict[str, Any], Array]:
        """Each row's results, `method` and `status`, and the cash flows of `count` policies of each."""
        check_simulation(asked.paths, asked.seed)
        rows, methods, statuses = self.choose(columns, asked)
        results = {name: np.full(count.size, np.nan) for name in asked.columns(self.may_simulate(asked))}
        for _ in range(2):  # A second time without any row that has spoilt the cash flows.
            index = statuses.valid()
            valued = Valued(
                self.setting, rows.take(index), methods[index], numbers[index], asked, self.networks
            )
            values = valued.values(count[index])
            if not (spoilt := ~np.isfinite(values.legs).all(axis=1)).any():
                break
            statuses.refuse(index[spoilt], "the price is not finite; check the row's units")
        others = valued.methods if self.needs_network else self.without_networks(valued.rows)
        for name, column in valued.results(values, others).items():
            if name in results:
                results[name][index] = column
        method = np.array([*METHODS, None], dtype=object)[
            np.where(statuses.codes, -1, methods.clip(max=NETWORK))
        ]
        return results | {"method": method, "status": statuses.texts()}, values.flows
