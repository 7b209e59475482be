"""Variable annuities that several test files share."""

import numpy as np

from closed_form import FlatCurve, Makeham, NelsonSiegel, Setting
from closed_form.contracts.variable_annuity import LEGS, VariableAnnuity
from closed_form.markets import BlackScholes
from pinn.valuation.annuity import AnnuityPricer
from pinn.valuation.annuity_methods import Request
from tests.support.settings import LAW, TABLE

FLAT = BlackScholes(stock_volatility=0.2, curve=FlatCurve(rate=0.03))
HUMPED = FLAT.replace(curve=NelsonSiegel(level=0.04, slope=-0.03, curvature=0.01, decay=0.5))
BY_YEAR = {
    "duration": 1.4,
    "lapse_table": [0.02, 0.05, 0.3, 0.1],
    "surrender_charges": [0.07, 0.05, 0.04, 0.03, 0.02, 0.01],
    "mortality_factor": [0.8, 1, 1.2],
}
FOLLOWING = {"lapse_factors": [[0.6, 0.3], [1, 1], [1.4, 1.6]], "lapse_floor": 0.01}
BOTH = {"death_guarantee": True, "maturity_guarantee": True}


def annuity(market=FLAT, mortality=LAW, **terms):
    return Setting(market=market, mortality=mortality, contract=VariableAnnuity(**terms))


def of_reference(case):
    terms = {key: x for key, x in case.items() if key not in (*LEGS, "price", "rate", "fair_fee")}
    return annuity(
        FLAT.replace(curve=FlatCurve(rate=case["rate"])), LAW if "age" in case else Makeham(), **terms
    )


def valued(setting, method="auto", count=1.0, columns=None, **request):
    """The results by name, and the cash flows."""
    columns = {"fund": [setting.contract.fund]} | (columns or {})
    arrays = dict(
        zip(columns, np.broadcast_arrays(*(np.array(x, dtype=float) for x in columns.values())), strict=True)
    )
    size = arrays["fund"].size
    return AnnuityPricer(setting).value(
        arrays, np.ones(size) * count, np.arange(size), Request(method, **request)
    )


def random_annuity(number, longest=8.0):
    """The numbers 0 to 11 have every mix of a withdrawal, a ratchet and lapses that follow the fund."""
    random = np.random.default_rng(number)
    withdrawal, ratchet, following = number % 3, number // 3 % 2, number // 6 % 2
    return annuity(
        HUMPED,
        TABLE,
        fund=random.uniform(50, 140),
        age=random.uniform(55, 88),
        maturity=random.uniform(0.1, longest),
        volatility=float(random.choice([0.015, 0.1, 0.2, 0.3])),
        fee=random.uniform(0, 0.03),
        roll_up=float(random.choice([0, 0.04])),
        death_guarantee=random.random() < 0.7,
        maturity_guarantee=random.random() < 0.7,
        ratchet=bool(ratchet),
        dates_a_year=int(random.choice([1, 2, 4, 12])),
        withdrawal=random.uniform(4, 25) * (withdrawal == 1),
        lifetime_withdrawal=0.09 * (withdrawal == 2),
        withdrawal_penalty=0.1,
        **BY_YEAR | {"duration": random.uniform(0, 5)},
        **FOLLOWING if following else {},
    )


def with_a_choice(case, behaviour):
    """Optimal withdrawal needs a `withdrawal`, and takes no other rider that acts on dates."""
    terms = {"behaviour": behaviour}
    if behaviour == "optimal_withdrawal":
        terms |= {"withdrawal": case.contract.withdrawal or 13, "ratchet": False, "lifetime_withdrawal": 0}
    return case.replace(contract=case.contract.replace(**terms))
