"""A price as a guess that the network corrects.

The guess pays each cash flow on a few dates, the legs. On each, the fund is taken to be lognormal, with the
interest, deaths and variance that the dynamics suggest at the present point. The network corrects each leg's
weight, discount and variance. At expiry the guess is the payoff, kink included, and the corrections vanish.
"""

from itertools import pairwise

import torch
from torch import Tensor

from closed_form import Account
from pinn.calculus import ito
from pinn.calculus.black import averaging_gain, unit_call
from pinn.calculus.ito import Number, value_of
from pinn.dynamics.point import Point
from pinn.problems.feynman_kac.domain import Domain

Parts = dict[str, Number]

# Where the term is cut for what is paid before maturity. Each piece has a leg at its middle.
EDGES = (0.0, 0.1, 0.4, 1.0)
# An output of 1 moves a leg's weight or discount by this much for each year, and its deviation by this share.
YEARLY_CORRECTION, DEVIATION_CORRECTION = 0.02, 0.3


def _squashed(log_moneyness: Number, deviation: Number) -> Number:
    """The distance to a strike in deviations, kept within [-1, 1] as expiry nears."""
    return (log_moneyness / deviation * 0.4).tanh()


class PriorHead:
    """`prepare` does all that needs no weights; `finish` turns the network's outputs into the price."""

    meets_payoff = True

    def __init__(self, domain: Domain):
        self.domain, self.policy = domain, domain.policy
        contract = self.policy.contract
        flows = [name for name in ("at_death", "while_alive") if self.policy.pays(name)]
        flows += ["on_lapse"] * (domain.span("lapse_rate")[1] > 0)
        self.pieces = list(pairwise(EDGES)) if flows else []
        self.matures = self.policy.pays("at_maturity")
        self.flows = {name: getattr(contract, name) for name in flows + ["at_maturity"] * self.matures}
        self.dates = [(start + end) / 2 for start, end in self.pieces] + [1.0] * self.matures
        self.capped = "cap" in domain.terms or contract.cap is not None
        self.roughness = self.policy.roughness if flows else None
        self.outputs = 3 * len(self.dates)
        states = [name for name in self.policy.dynamics.states if name != "fund"]
        terms = [name for name in domain.terms if name not in ("fund", "maturity")]
        self.own_inputs = [*states, *terms]
        self.inputs = ["time", "term", "root_term", "forward", "deviation", "standard_moneyness"]
        self.inputs += ["first_moneyness"] * bool(flows) + ["cap_moneyness"] * self.capped + self.own_inputs

    def prepare(self, point: Point) -> tuple[Number, Parts]:
        """The network's inputs [inputs, points], and the guess, by leg: [legs, points].

        A leg's `forward` is log(fund / guarantee) + interest - lag x years, for its own years ahead.
        """
        dynamics, contract, term = self.policy.dynamics, self.policy.contract, point.maturity - point.time
        ahead = ito.stack([term * date for date in self.dates])
        interest = dynamics.guess_interest(point, ahead)
        guarantee = self.policy.own_states(point, ahead)["guarantee"]
        moneyness = (point.fund / point.guarantee).log()
        forward = moneyness + interest - ahead * contract.moneyness_lag(point)
        least_variance = ahead * (ahead * ahead * 1e-6 + 1e-10)  # leaves the network a deviation to correct
        variance = dynamics.guess_variance(point, ahead) + least_variance
        deviation = variance.sqrt()
        discounted_guarantee = guarantee * (-interest).exp()
        parts = {name: chance * discounted_guarantee for name, chance in self._weights(point, term).items()}
        parts |= {"forward": forward, "log_deviation": variance.log() * 0.5}
        # Legs before maturity lose their weight at expiry, so they need not lose their corrections.
        parts["correction"] = ito.stack([(term + (date < 1)) * YEARLY_CORRECTION for date in self.dates])
        parts["spread"] = (term / (term + 1)).sqrt() * DEVIATION_CORRECTION
        parts["surrender_charge"] = point.surrender_charge
        if "while_alive" in self.flows:
            parts["income"] = point.income / guarantee

        to_strike = _squashed(forward, deviation)
        inputs = [point.time, term, term.sqrt(), forward[-1], deviation[-1], to_strike[-1]]
        if self.pieces:
            inputs.append(to_strike[0])
            first_leg = averaging_gain(moneyness, deviation[0])
            later_legs = [torch.zeros_like(value_of(first_leg))] * (len(self.dates) - 1)
            parts["averaging"] = ito.stack([first_leg, *later_legs])
        if self.capped:
            parts["cap"] = point.cap / guarantee
            inputs.append(_squashed(forward[-1] - parts["cap"][-1].log(), deviation[-1]))
        return ito.stack(inputs + [self._input(point, name) for name in self.own_inputs]), parts

    def _input(self, point: Point, name: str) -> Number:
        if name == "age":
            return point.time + point.age
        if name == "bond_maturity":
            return point.bond_maturity - point.maturity
        value = self.domain.relative(point, name)
        return 1 / value if name == "cap" else value

    def _weights(self, point: Point, term: Number) -> Parts:
        """For each cash flow and leg, the guessed chance that it is paid; for an income, the years.

        That is the piece's hazard, lapses or length, times the mean of exp(-deaths - lapses) over the piece.
        """
        policy, none = self.policy, torch.zeros_like(value_of(term))
        edges = ito.stack([term * edge for edge in (EDGES if self.pieces else (1.0,))])
        deaths = self._deaths(point, edges)
        lapses: Number = edges * policy.lapse_rate(point) if "on_lapse" in self.flows else 0.0
        root = ((deaths + lapses) * -0.5).exp()
        staying = root * root
        if not self.pieces:
            return {"at_maturity": staying}
        in_force = (staying[:-1] + root[:-1] * root[1:] * 4 + staying[1:]) / 6  # Simpson's rule
        weights = {"at_maturity": [none] * len(self.pieces) + [staying[-1]]}
        for name, passing in (("at_death", deaths), ("while_alive", edges), ("on_lapse", lapses)):
            if name in self.flows:
                weights[name] = [*((passing[1:] - passing[:-1]) * in_force).unbind(), *[none] * self.matures]
        return {name: ito.stack(weights[name]) for name in self.flows}

    def _deaths(self, point: Point, edges: Number) -> Number:
        """The hazard integrated from now to each edge."""
        policy, age = self.policy, point.time + point.age
        of_the_basis = policy.deaths(edges + age) - policy.deaths(age)
        deaths = of_the_basis + policy.dynamics.guess_extra_deaths(point, edges)
        if self.roughness is None:
            return deaths
        # A price feels a table's bumps where the term starts and ends, not where the guess cuts it.
        cuts, none = edges[1:-1], torch.zeros_like(value_of(age))
        less_bumps = self.roughness(cuts + age) * (cuts * -cuts).expm1()
        return deaths + ito.stack([none, *less_bumps.unbind(), none])

    def finish(self, parts: Parts, outputs: Number) -> Number:
        """[points], from outputs [3 legs, points]: the sum of chance x payment x exp(weight + discount).

        A leg's payment is the contract's own, on a fund of exp(forward - discount) and with Black's calls.
        """
        by_leg = ito.apply(outputs, lambda part: part.unflatten(0, (3, -1)))
        weight, discount, spread = by_leg.unbind()
        discount = discount * parts["correction"]
        forward = parts["forward"] - discount
        log_deviation = parts["log_deviation"] + spread * parts["spread"]
        fund = forward.exp()
        # In units of the leg's guarantee.
        guarantee = torch.ones_like(value_of(fund))
        at_the_money = unit_call(forward, log_deviation) + parts.get("averaging", 0.0)

        def call(strike: Number) -> Number:
            if strike is guarantee:
                return at_the_money
            return unit_call(forward - (guarantee * strike).log(), log_deviation) * strike

        account = Account(
            fund, guarantee, call, parts.get("cap"), parts.get("income"), parts["surrender_charge"]
        )
        first, *rest = [parts[name] * flow(account) for name, flow in self.flows.items()]
        payments = sum(rest, first)
        return (payments * (weight * parts["correction"] + discount).exp()).sum(0)

    def guess(self, parts: Parts) -> Number:
        """The untrained price."""
        return self.finish(parts, torch.zeros_like(value_of(parts["forward"])).repeat(3, 1))

    def scale(self, point: Point, parts: Parts) -> Tensor:
        """The size of the residual that costs a relative error of 1 in a year."""
        guess = self.guess({name: value_of(part) for name, part in parts.items()}).abs()
        if not self.matures:
            guess = guess * (1 + 1 / (point.maturity - point.time))
        # An income far out of the money is worth nearly nothing, and no relative error matters there.
        floor = 3e-2 if "while_alive" in self.flows else 1e-3
        return guess + floor * point.fund.maximum(point.guarantee)
