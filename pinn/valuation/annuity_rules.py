"""What is asked of a row of variable annuities, and what is allowed but looks like a slip."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from closed_form.contracts.variable_annuity import BEHAVIOURS, NO_WITHDRAWAL, WITH_RATCHET
from closed_form.errors import InputError
from closed_form.limits import Faults
from closed_form.policies import Policies
from closed_form.pricing.annuity.rows import annuity_faults, outliving_the_table
from closed_form.record import Array
from pinn.problems.variable_annuity.cells import PLAIN
from pinn.valuation.rules import RowRules

# Shares of the guarantee a year, and of the lives.
LEAST_WITHDRAWAL, MOST_OUTLIVING = 1e-3, 0.01


class AnnuityRules(RowRules):
    required = ("fund", "guarantee")

    def __init__(self, pricer: Any):
        cells = [cell for network in pricer.networks for cell in network.cells]
        trained = {
            name: (min(c.spans[name][0] for c in cells), max(c.spans[name][-1] for c in cells))
            for name in (*PLAIN, "variance")
            if cells
        }
        super().__init__(pricer, trained, states=())
        own = self.contract.behaviour
        others = [word for word in (*BEHAVIOURS, "optimal") if not own.startswith(word)]
        self.labels = dict.fromkeys(others, f"contract.behaviour is {own} here, and no column can change it")

    def check_request(self, method: str, given: Collection[str]) -> None:
        self.policy.check_method(method, given=given)
        if self.contract.behaviour == "optimal_withdrawal":
            if "withdrawal" not in given and not self.contract.withdrawal:
                raise InputError(NO_WITHDRAWAL)
            if "ratchet" not in given and self.contract.ratchet:
                raise InputError(WITH_RATCHET)

    @np.errstate(all="ignore")
    def doubts(self, given: Mapping[str, Array]) -> list[str]:
        rows = self.complete(given)[1]
        doubts = {
            "some withdrawal is below 0.1% of its guarantee; it is a yearly amount, not a rate": (
                (rows.withdrawal > 0) & (rows.withdrawal < LEAST_WITHDRAWAL * rows.guarantee)
            ),
            "some lifetime withdrawals stop where the life table ends, with over 1% of the lives left; "
            "give a longer table, or mortality.ultimate for a select one": (
                outliving_the_table(self.policy.setting, rows) > MOST_OUTLIVING
            ),
        }
        return [f"warning: {doubt}" for doubt, applies in doubts.items() if applies.any()]

    def default(self, name: str, given: Collection[str]) -> str:
        if name == "stock_share":  # A completed row holds the share of a stock whose volatility is 1.
            return f"{self.contract.stock_share:g}"
        if name == "volatility" and self.contract.volatility is None:
            own = "stock_share" in given
            of_stock = float(self.policy.rows({"stock_share": 1.0} if own else {}).volatility)
            return "stock_share times " * own + f"{of_stock:.6g}"
        if name == "maturity" and self.contract.maturity is None and "term" not in given:
            for_life = self.contract.lifetime_withdrawal or "lifetime_withdrawal" in given
            return "the life table's end for a lifetime_withdrawal" if for_life else "none"
        return super().default(name, given)

    def _row_faults(self, rows: Policies) -> Faults:
        return annuity_faults(self.policy.setting, rows)
