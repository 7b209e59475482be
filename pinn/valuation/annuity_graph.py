"""A variable annuity's network, from a portfolio's columns to its legs, in a form that can be traced."""

from functools import reduce

import numpy as np
import torch
from torch import Tensor, nn

from closed_form.contracts.variable_annuity import FEE, IN_PRICE
from closed_form.policies import LONGEST, Policies, column_faults
from closed_form.pricing.annuity.rows import LAST_AGE_OF_A_LAW, ROUNDING, tables_of
from closed_form.record import Array
from pinn.calculus.tabulated import Tabulated
from pinn.dynamics.point import Point
from pinn.portfolio.layout import NEVER_EMPTY
from pinn.problems.variable_annuity.cells import COORDINATES, LINEAR, PLAIN, coordinates
from pinn.valuation.annuity import AnnuityPricer
from pinn.valuation.annuity_methods import AMOUNTS


class AnnuityGraph(nn.Module):
    """`AnnuityPricer.price_columns` with no branch on the data.

    The inputs are the columns that the model varies. NaN in one that is optional stands for its default.
    """

    outputs = (*AMOUNTS, "in_range")
    table_ages: Tensor

    def __init__(self, pricer: AnnuityPricer):
        super().__init__()
        (network,) = pricer.networks
        assert network.problem is not None
        self.pricer, self.problem, self.cells = pricer, network.problem, network.cells
        self.contract, self.annuities = pricer.contract, network.problem.annuities
        varied = [name for name in (*PLAIN, "withdrawal", "bond_maturity") if self._varies(name)]
        always = ["fund", "guarantee", "maturity"]
        self.inputs = list(dict.fromkeys([*always, *varied, "rider_fee", *pricer.state_columns]))
        #: The volatility of a fund that holds nothing but the stock.
        self.stock_volatility = float(pricer.rows({"stock_share": 1.0}).volatility)
        self.mean_variance = Tabulated(self._mean_variance).double()
        self.register_buffer("table_ages", torch.tensor(self._table_ages()))

    def _varies(self, name: str) -> bool:
        """A guarantee that is on may be off too, and a withdrawal goes with the size of the policy."""
        ends = {cell.spans[name][end] for cell in self.cells for end in (0, -1)}
        return len(ends) > 1 or (name in (*LINEAR, "withdrawal", "bond_maturity") and ends != {0})

    def _mean_variance(self, time: Array) -> Array:
        return getattr(self.pricer.rows({"time": time}), "variance", 0 * time)

    def _table_ages(self) -> Array:
        """By age at issue: its table's first and last age, and the end of a lifetime withdrawal. Or NaN."""
        at_issue, ages = np.arange(LONGEST, dtype=float), np.full((LONGEST, 3), np.nan)
        for table, own in tables_of(self.pricer.mortality, Policies(age=at_issue, issue_age=at_issue)):
            first, last = table.ages
            ages[own] = first, min(last, LONGEST), last if np.isfinite(last) else LAST_AGE_OF_A_LAW
        return ages.T.copy()

    def forward(self, columns: list[Tensor]) -> tuple[Tensor, ...]:
        given = dict(zip(self.inputs, columns, strict=True))
        rows, rate_gap = self._complete(given)
        sound = self._is_valid(given, rows) & self._is_learnt(rows, rate_gap)
        # An index made from NaN would stop the whole batch in a table look-up.
        rows = rows.map(lambda column: torch.where(sound, column, 1.0))
        legs = self._legs(rows)
        price = rows.fund + (legs * legs.new_tensor(IN_PRICE)[:, None]).sum(0)
        riders_part = torch.where(rows.fee > 0, rows.rider_fee / rows.fee, 0.0)
        net_liability = legs[:FEE].sum(0) - riders_part * legs[FEE]
        in_range = sound & (price.abs() < torch.inf)
        return *(torch.where(in_range, x, torch.nan) for x in (price, *legs, net_liability)), in_range

    def _legs(self, rows: Point) -> Tensor:
        """As `network_legs`, [legs, rows], but every row is given as many dates as the longest can have."""
        value, cases = self.problem.value, rows.map(lambda column: column[None])
        point = self.annuities.enter(cases.replace(plan=torch.zeros_like(cases.fund, dtype=torch.int64)))
        guess = value.guess_over(point, self.problem.domain.most_dates(self.annuities.riders))
        return self.annuities.not_below_zero(value.finish(value.prepare(point, guess)))[:, 0]

    def _complete(self, given: dict[str, Tensor]) -> tuple[Point, Tensor]:
        """As `annuity_rows`, on tensors; and the short rate less its expected value."""
        point, zero = Point(**given), torch.zeros_like(given["fund"])
        rows = vars(point)

        def default(name: str, value: Tensor | float) -> None:
            if name not in rows:
                rows[name] = zero + value
            elif name not in NEVER_EMPTY or name == "maturity":
                rows[name] = torch.where(rows[name].isnan(), value, rows[name])

        self.contract.complete_terms(point, default)
        del rows["cap"]
        default(
            "maturity", torch.where(point.lifetime_withdrawal > 0, self._ages(point)[2] - point.age, np.nan)
        )
        default("bond_maturity", point.maturity)
        default("term", point.maturity + point.duration)
        default("volatility", point.stock_share * self.stock_volatility)
        # As in `financial`, the stock has a volatility of 1 unless its variance is a state.
        market = self.annuities.dynamics.market
        rows["stock_share"] = point.volatility / getattr(market, "variance_level", 1.0) ** 0.5

        time = torch.where(point.time.abs() <= LONGEST, point.time, 0.0)
        default("short_rate", mean_rate := self.annuities.dynamics.mean_interest(time, 1))
        if self.annuities.has_variance:
            default("variance", self.mean_variance(time))
        return point, point.short_rate - mean_rate

    def _ages(self, rows: Point) -> Tensor:
        issue_age = (rows.issue_age + ROUNDING).nan_to_num().floor().clamp(0, LONGEST - 1)
        return self.table_ages.index_select(1, issue_age.long())

    def _is_valid(self, given: dict[str, Tensor], rows: Point) -> Tensor:
        faults = [*column_faults(self.contract, given, usual=False), *self.contract.term_faults(rows)]
        first_age, last_age, _ = self._ages(rows)
        rules = [~broken for broken, _ in faults]
        rules += [rows.age + ROUNDING >= first_age, rows.age + rows.maturity <= last_age + 1e-9]
        rules.append(torch.stack([*vars(rows).values()]).abs().sum(0) < torch.inf)
        return reduce(torch.logical_and, rules)

    def _is_learnt(self, rows: Point, rate_gap: Tensor) -> Tensor:
        found = coordinates(rows, rate_gap)
        in_cells = (reduce(torch.logical_and, [ok for ok, _ in cell.limits(found)]) for cell in self.cells)
        return reduce(torch.logical_or, in_cells)

    def limits(self) -> list[str]:
        """Each reason for which `in_range` may be false, beyond a row that is no policy."""
        anywhere = dict.fromkeys(COORDINATES, 0.0)
        return [why for cell in self.cells for _, why in cell.limits(anywhere) if " is fixed at " not in why]
