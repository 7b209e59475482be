"""Rows of variable annuities: complete, checked, and each with its own life table."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from closed_form.basis import Makeham
from closed_form.basis.laws import Mortality
from closed_form.basis.select_table import SelectTable
from closed_form.contracts.variable_annuity import VariableAnnuity
from closed_form.limits import Faults
from closed_form.markets import HestonHullWhite
from closed_form.policies import LONGEST, Policies, faults, fill
from closed_form.pricing.valuation import policies
from closed_form.record import Array
from closed_form.setting import Setting

LAST_AGE_OF_A_LAW = 115
# An age at issue that was worked out from rounded figures may fall this short of its birthday.
ROUNDING = 0.02
# Every method works per unit of guarantee, so this share of the policy's size stands for one of 0.
USED_UP = 1e-10


def contract_of(setting: Setting) -> VariableAnnuity:
    assert isinstance(setting.contract, VariableAnnuity)
    return setting.contract


def financial(setting: Setting) -> Setting:
    """The market alone: nobody dies, and the stock has volatility 1, so that any fund is a share of it."""
    market = setting.market
    if not isinstance(market, HestonHullWhite):
        market = market.model_copy(update={"stock_volatility": 1.0})
    return setting.model_copy(update={"market": market, "mortality": Makeham()})


def annuity_rows(setting: Setting, columns: Mapping[str, ArrayLike]) -> Policies:
    """Every term and state. `stock_share` is the fund's share of the stock of `financial`."""
    market, rows = setting.market, policies(financial(setting), columns)
    stated = ~np.isnan(getattr(rows, "volatility", np.nan))
    if isinstance(market, HestonHullWhite):
        long_run = np.sqrt(market.variance_level)
        fill(vars(rows), "volatility", rows.stock_share * long_run)
        with np.errstate(all="ignore"):
            rows.stock_share = np.where(stated, rows.volatility / long_run, rows.stock_share)
    else:
        fill(vars(rows), "volatility", rows.stock_share * market.stock_volatility)
        rows.stock_share = rows.volatility
    least = np.maximum(USED_UP * np.maximum(rows.fund, rows.withdrawal), 1e-30)
    rows.guarantee = np.where(rows.guarantee == 0, least, rows.guarantee)
    rows.mortality_bond_share = np.zeros_like(rows.fund)

    last_age = np.nan_to_num(_table_ages(setting.mortality, rows)[1], posinf=LAST_AGE_OF_A_LAW)
    for_life = np.where(rows.lifetime_withdrawal > 0, last_age - rows.age, np.nan)
    fill(vars(rows), "maturity", for_life)
    fill(vars(rows), "bond_maturity", rows.maturity)
    fill(vars(rows), "term", rows.maturity + rows.duration)
    return rows


def tables_of(mortality: Mortality, rows: Policies) -> Iterator[tuple[Mortality, NDArray[np.bool_]]]:
    """Each life table that the rows use, and the rows that use it."""
    if not isinstance(mortality, SelectTable):
        yield mortality, np.ones(rows.age.shape, dtype=bool)
        return
    issue_age = np.floor(rows.issue_age + ROUNDING)
    for age in np.unique(issue_age[(issue_age >= 0) & (issue_age < LONGEST)]):
        if table := mortality.at_issue(int(age)):
            yield table, issue_age == age


def _table_ages(mortality: Mortality, rows: Policies) -> Array:
    """The first and the last age of each row's table, [2, rows]. NaN where it has none."""
    ages = np.full((2, *rows.age.shape), np.nan)
    for table, own in tables_of(mortality, rows):
        ages[:, own] = np.array(table.ages)[:, None]
    return ages


def outliving_the_table(setting: Setting, rows: Policies) -> Array:
    """Where a lifetime withdrawal runs to the end of its table, the share that is then alive. Elsewhere 0."""
    alive = np.zeros(rows.age.shape)
    for table, own in tables_of(setting.mortality, rows):
        first_age, last_age = np.nan_to_num(table.ages, posinf=LAST_AGE_OF_A_LAW)
        in_table = own & (rows.age >= first_age) & (rows.age < last_age)
        cut_short = in_table & (rows.lifetime_withdrawal > 0) & np.isclose(rows.age + rows.maturity, last_age)
        alive[cut_short] = table.survival(rows.age[cut_short], last_age - rows.age[cut_short])
    return alive


def annuity_faults(setting: Setting, rows: Policies) -> Faults:
    yield (
        np.isnan(rows.maturity) & ~np.isnan(rows.age),
        "maturity is empty, and only a lifetime_withdrawal needs none",
    )
    first_age, last_age = _table_ages(setting.mortality, rows)
    yield np.isnan(first_age) & (rows.issue_age > -1), "the select table has no rates for this age at issue"
    select = isinstance(setting.mortality, SelectTable)
    yield from faults(setting.contract, rows, (0, np.inf) if select else setting.mortality.ages)
    yield rows.age + ROUNDING < first_age, "age is below the first age of its select table"
    yield (
        rows.age + rows.maturity > last_age + 1e-9,
        "age + maturity is past the end of its select table; mortality.ultimate can continue it",
    )
