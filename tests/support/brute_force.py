"""A holder's best strategy by the words of the manual alone: on even steps of fund and guarantee, try all."""

import numpy as np
from scipy.special import ndtr

from closed_form.contracts.variable_annuity import LEGS

PRICE, DEATH, MATURITY, WITHDRAWAL, FEE, SURRENDER = range(6)


def brute_force(case, fund_step=0.5, guarantee_step=1.0, steps=6, top=400.0):
    """The price and the legs by name, at each fund. The price sums what the holder receives, not the legs.

    The curve is flat, today is a date, duration and maturity are whole, and a withdrawal is whole steps.
    """
    terms, rate = case.contract, case.market.curve.rate
    highest = top if terms.ratchet else terms.guarantee * np.exp(max(terms.roll_up, 0) * terms.maturity)
    fund = np.arange(0, top + fund_step / 2, fund_step)
    guarantee = np.arange(0, highest + 2 * guarantee_step, guarantee_step)[:, None]
    gap, dates = 1 / terms.dates_a_year, round(terms.maturity * terms.dates_a_year)
    years = gap / steps
    move = np.exp(-rate * years) * _moves(fund, (rate - terms.fee) * years, terms.volatility * years**0.5)

    def by_year(values, otherwise, date):
        year = round(terms.duration) + date // terms.dates_a_year
        return values[min(year, len(values) - 1)] if values else otherwise

    def half_step(value, period, time):
        """Deaths, lapses and fees, while the fund stands still."""
        grown = guarantee * np.exp(terms.roll_up * (time - period * gap))
        hazard = case.mortality.hazard(terms.age + time) * by_year(terms.mortality_factor, 1, period)
        knots = np.array(terms.lapse_factors or [(1, 1)]).T
        chance = by_year(terms.lapse_table, 1 - np.exp(-terms.lapse_rate), period)
        chance = chance * np.interp(fund / np.maximum(grown, 1e-9), *knots)
        lapse = -np.log(1 - np.clip(chance, terms.lapse_floor, 0.999))
        charge = by_year(terms.surrender_charges, terms.surrender_charge, period)
        topped_up = terms.death_guarantee * np.maximum(grown - fund, 0)
        leaving = np.maximum(hazard + lapse, 1e-12)
        lived = -np.expm1(-leaving * years / 2) / leaving
        value = value * np.exp(-leaving * years / 2)
        value[PRICE] += lived * (hazard * (fund + topped_up) + lapse * (1 - charge) * fund)
        value[DEATH] += lived * hazard * topped_up
        value[FEE] += lived * terms.fee * fund
        value[SURRENDER] += lived * lapse * charge * fund
        return value

    value = np.zeros((6, guarantee.size, fund.size))
    value[MATURITY] = terms.maturity_guarantee * np.maximum(
        guarantee * (1 - terms.withdrawal_penalty * (terms.withdrawal > 0)) - fund, 0
    )
    value[PRICE] = fund + value[MATURITY]
    for date in range(dates, 0, -1):
        if date < dates and terms.behaviour == "optimal_surrender":
            charge, leaving = by_year(terms.surrender_charges, terms.surrender_charge, date), 0 * value
            leaving[PRICE], leaving[SURRENDER] = (1 - charge) * fund, charge * fund
            value = np.where(leaving[PRICE] > value[PRICE] + 1e-9, leaving, value)
        if date < dates and terms.ratchet:
            value = _at(value, np.maximum(guarantee, fund) / guarantee_step)
        free = terms.behaviour == "optimal_withdrawal" and not (date == dates and terms.maturity_guarantee)
        value = _withdrawn(value, fund, guarantee, terms.withdrawal * gap, terms.withdrawal_penalty, free)
        value = _at(value, guarantee * np.exp(terms.roll_up * gap) / guarantee_step + 0 * fund)
        for step in range(steps, 0, -1):
            end = (date - 1) * gap + step * years
            value = half_step(half_step(value, date - 1, end) @ move.T, date - 1, end - years)
    today = value[:, round(terms.guarantee / guarantee_step)]
    return {"fund": fund} | dict(zip(["price", *LEGS], today, strict=True))


def _moves(fund, drift, deviation):
    """[from, to]: the exact mean of a value that is joined by lines, each kink of which is a Black call."""
    forward, strike = np.maximum(fund[:, None], 1e-12) * np.exp(drift), np.maximum(fund[:-1], 1e-300)
    above = np.log(forward / strike) / deviation + deviation / 2
    calls = forward * ndtr(above) - strike * ndtr(above - deviation)
    on_slopes = -np.diff(calls, append=0) / fund[1]
    moves = -np.diff(on_slopes, prepend=1, append=0)
    return moves * (abs(moves) > 1e-30)  # Products of tinier numbers are slow.


def _at(value, places):
    """Between the guarantees, by lines."""
    below, funds = np.minimum(places.astype(int), value.shape[1] - 2), np.arange(value.shape[2])
    return value[:, below, funds] + (places - below) * (value[:, below + 1, funds] - value[:, below, funds])


def _withdrawn(value, fund, guarantee, usual, penalty, free):
    rungs, funds, step = np.arange(guarantee.size)[:, None], np.arange(fund.size), guarantee[1, 0]

    def after(taken, of):
        left = np.maximum(funds - np.rint(taken / fund[1]).astype(int), 0)
        return value[of, rungs - np.rint(taken / step).astype(int), left]

    def received(taken):
        return taken - penalty * np.maximum(taken - usual, 0)

    taken = np.minimum(usual, guarantee) + 0 * fund
    best = received(taken) + after(taken, PRICE)
    for amount in guarantee[:, 0] if free else ():
        tried = np.minimum(amount, guarantee)
        worth = received(tried) + after(tried, PRICE)
        taken, best = np.where(worth > best + 1e-9, tried, taken), np.maximum(worth, best)
    before = after(taken, slice(None))
    before[PRICE] += received(taken)
    before[WITHDRAWAL] += np.maximum(taken - fund, 0)
    before[SURRENDER] += taken - received(taken)
    return before
