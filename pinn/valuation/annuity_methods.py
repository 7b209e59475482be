"""Value valid rows of variable annuities, each by the method that was chosen for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from closed_form import Setting
from closed_form.contracts.variable_annuity import IN_PRICE, LEGS, in_net_liability
from closed_form.policies import Policies
from closed_form.pricing.annuity import formula, grid
from closed_form.pricing.annuity.flows import FLOWS, YEARS, Values, joined
from closed_form.pricing.annuity.schedule import Indices
from closed_form.record import Array
from pinn.problems.variable_annuity.cells import Cell
from pinn.valuation.sensitivities import GREEKS, fair_fees, greeks_of

if TYPE_CHECKING:
    from pinn.problems.variable_annuity.problem import AnnuityProblem

METHODS = ("exact", "grid", "monte-carlo", "network")
#: A row's method. Beyond `NETWORK`, the numbers go on through the networks of its setting.
EXACT, GRID, SIMULATED, NETWORK = range(len(METHODS))
AMOUNTS = ("price", *LEGS, "net_liability")
NET_LIABILITY = AMOUNTS.index("net_liability")
CHECKED = ("error", "error_se", "price_low", "price_high")
PATHS, CHECK_PATHS = 20_000, 256
#: A bracket lies this many standard errors beyond its estimates.
SAFETY = 4
# The standard errors of simulated greeks come from this many independent estimates.
REPLICATES = 8
# As a share of the guarantee. A network's small error, over a fund below this, is a large one in delta.
NEARLY_EMPTY = 0.05


@dataclass(frozen=True)
class Request:
    """`auto` takes the formula, else a network that has learnt the row, else the grid, else simulation.

    A row that no network has learnt gets a status if `strict`, and else the method that `auto` would take.
    """

    method: str = "auto"
    greeks: bool = False
    fair_fee: bool = False
    paths: int | None = None
    seed: int = 0
    device: str = "cpu"
    check: bool = False
    strict: bool = False
    #: Whether `check` gives a bracket too. It does in a book in which any holder has a choice.
    bracket: bool = False
    #: Of a book: the folder of a run whose networks serve, whether its capital is wanted, and the accuracy
    #: that paths are drawn for, as `accuracy.py` defines it.
    models: str | None = None
    capital: bool = False
    accuracy: float | None = None

    def columns(self, simulated: bool) -> list[str]:
        names = [*AMOUNTS, *GREEKS * self.greeks, *["fair_fee"] * self.fair_fee]
        checked = [*CHECKED[:2], *CHECKED[2:] * self.bracket] * self.check
        return names + [f"{name}_se" for name in names if simulated] + checked


@dataclass(frozen=True)
class Learnt:
    """A network, as one of its plans knows it. If its training failed, it has only the `failure`."""

    name: str
    cells: Sequence[Cell]
    problem: "AnnuityProblem | None"
    failure: str = ""

    def of(self, rows: Policies) -> tuple[Any, Policies, Indices]:
        """The arguments of the functions in `annuity_network.py`."""
        return self.problem, rows, np.full(rows.fund.size, self.cells[0].plan)


def in_amounts(rows: Policies) -> Array:
    """What each leg adds to each of `AMOUNTS`, the price being less the fund: [amounts, rows, legs]."""
    in_legs = [np.tile(weights, (rows.fund.size, 1)) for weights in (IN_PRICE, *np.eye(len(LEGS)))]
    return np.array([*in_legs, in_net_liability(rows)])


def amounts_of(values: Values, rows: Policies) -> dict[str, Array]:
    """Each of `AMOUNTS`, the price less the fund, with its standard error."""
    found = {}
    for name, weights in zip(AMOUNTS, in_amounts(rows), strict=True):
        found[name], found[f"{name}_se"] = values.combined(weights)
    return found


@dataclass(frozen=True)
class Valued:
    """Valid rows, each with its method and with the number that seeds its paths."""

    setting: Setting
    rows: Policies
    methods: Indices
    numbers: Indices
    asked: Request
    networks: Sequence[Learnt] = ()

    def take(self, index: Indices, rows: Policies | None = None) -> "Valued":
        rows = self.rows.take(index) if rows is None else rows
        return replace(self, rows=rows, methods=self.methods[index], numbers=self.numbers[index])

    def values(self, count: Array) -> Values:
        """A network gives no cash flows."""
        indices = (np.flatnonzero(self.methods == method) for method in np.unique(self.methods))
        return joined(
            count.size, [(index, self.take(index)._by_one_method(count[index])) for index in indices]
        )

    def _by_one_method(self, count: Array) -> Values:
        method, asked = self.methods[0], self.asked
        if method in (EXACT, GRID):
            return (formula.by_formula if method == EXACT else grid.by_grid)(self.setting, self.rows, count)
        # Only these methods need torch.
        if method == SIMULATED:
            from pinn.simulation.annuity import by_simulation

            paths = asked.paths or PATHS
            return by_simulation(
                self.setting, self.rows, count, self.numbers, paths, asked.seed, asked.device
            )
        from pinn.valuation.annuity_network import network_legs

        legs = network_legs(*self.networks[method - NETWORK].of(self.rows))
        return Values(legs, np.zeros((YEARS, len(FLOWS))))

    def moved(self, index: Indices, rows: Policies) -> Values:
        """Of `rows`, which are changed copies of those at `index`, on the same paths."""
        return self.take(index, rows).values(np.zeros(index.size))

    def results(self, values: Values, others: Indices) -> dict[str, Array]:
        """`others` are the methods that stand in for a network, where there are any.

        They find every fair fee, which may lie far from the fees learnt; and a nearly empty fund's greeks.
        """
        by_network = self.methods >= NETWORK
        found = amounts_of(values, self.rows)
        found["price"] = found["price"] + self.rows.fund
        if self.asked.fair_fee:
            methods = np.where(by_network, others, self.methods)
            found["fair_fee"], found["fair_fee_se"] = replace(self, methods=methods)._fair_fees()
        if self.asked.check:
            error, noise, least, most = self._errors(values)
            found |= dict(
                zip(CHECKED, [error, noise, found["price"] + least, found["price"] + most], strict=True)
            )
        if self.asked.greeks:
            nearly_empty = by_network & (self.rows.fund < NEARLY_EMPTY * self.rows.guarantee)
            found |= replace(self, methods=np.where(nearly_empty, others, self.methods))._greeks()
        return found

    def _fair_fees(self) -> Array:
        """With their standard errors. A network gives none beyond the fees that it has learnt."""
        found = np.array(fair_fees(self.moved, self.rows))
        fee = self.rows.fee - self.rows.rider_fee + found[0]
        for number, network in enumerate(self.networks):
            spans = np.array([cell.spans["fee"] for cell in network.cells])
            found[:, (self.methods == NETWORK + number) & ((fee < spans.min()) | (fee > spans.max()))] = (
                np.nan
            )
        return found

    def _errors(self, values: Values) -> Array:
        """The true price less that of `values`, its standard error, and its least and its most.

        The formula's are 0.
        """
        in_price = np.tile(IN_PRICE, (self.methods.size, 1))
        found = np.array([np.zeros(self.methods.size), values.combined(in_price)[1]])
        if (index := np.flatnonzero(self.methods == GRID)).size:
            finer = grid.by_grid(self.setting, self.rows.take(index), np.zeros(index.size), refinement=2)
            found[0, index] = (finer.legs - values.legs[index]) @ IN_PRICE
            found[1, index] = np.abs(found[0, index])
        found = np.vstack([found, found[0] - SAFETY * found[1], found[0] + SAFETY * found[1]])
        for method in np.unique(self.methods[self.methods >= NETWORK]):
            from pinn.valuation.annuity_network import network_errors

            index, asked = np.flatnonzero(self.methods == method), self.asked
            problem, rows, plans = self.networks[method - NETWORK].of(self.rows.take(index))
            errors = network_errors(
                problem, rows, plans, self.numbers[index], asked.paths or CHECK_PATHS, asked.seed
            )
            found[:, index] = [*errors.combined(in_price[index]), *errors.bracket(SAFETY)]
        return found

    def _greeks(self) -> dict[str, Array]:
        greeks, errors = np.zeros((2, len(GREEKS), self.methods.size))
        if (index := np.flatnonzero(self.methods != SIMULATED)).size:
            own = self.take(index)
            greeks[:, index] = greeks_of(own.moved, own.rows, self.setting.market)
        if (index := np.flatnonzero(self.methods == SIMULATED)).size:
            estimates = [self.take(index)._simulated_greeks(n) for n in range(REPLICATES)]
            greeks[:, index] = np.mean(estimates, axis=0)
            errors[:, index] = np.std(estimates, axis=0, ddof=1) / REPLICATES**0.5
        return dict(zip([*GREEKS, *(f"{name}_se" for name in GREEKS)], [*greeks, *errors], strict=True))

    def _simulated_greeks(self, replicate: int) -> Array:
        """From a share of the paths, with a seed of its own. Noise needs wider steps in the fund."""
        paths = max((self.asked.paths or PATHS) // REPLICATES, 4)
        asked = replace(self.asked, paths=paths, seed=REPLICATES * self.asked.seed + 1 + replicate)
        return greeks_of(replace(self, asked=asked).moved, self.rows, self.setting.market, reach=0.2)
