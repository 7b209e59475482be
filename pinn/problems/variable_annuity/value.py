"""The legs of a variable annuity as a function of the point: the guess, the networks and the mixture."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_map

from pinn.calculus import ito
from pinn.calculus.ito import Number
from pinn.dynamics.annuity import EMPTY, Annuities
from pinn.dynamics.markets import Outlook
from pinn.dynamics.point import Point
from pinn.networks.skip import SkipNetwork
from pinn.problems.variable_annuity import correction
from pinn.problems.variable_annuity.correction import Correction
from pinn.problems.variable_annuity.future import Forecaster, unit_of
from pinn.problems.variable_annuity.guess import Guess, guess_of
from pinn.problems.variable_annuity.mixture import Claims, Mixture
from pinn.problems.variable_annuity.period import period_of, until_date
from pinn.problems.variable_annuity.powers import RateShapes
from pinn.problems.variable_annuity.shape import Shape

DEATH_NODES = 3
DATES_AT_ONCE = 2**16
SECOND_WIDTH, SECOND_DEPTH = 32, 1
# An input that hardly varies in training must not be blown up: another basis will move it.
LEAST_SPREAD = 0.1


class Parts(NamedTuple):
    """All of a value that needs no weights."""

    inputs: Tensor
    claims: Claims
    #: What turns the mixture into a present value, and the legs up to the next date.
    scale: Number
    until_date: Number = 0.0
    second_inputs: Tensor | None = None
    correction: Correction | None = None


class Value(nn.Module):
    """`example` is any point of the `annuities`, from which the networks' shapes are found."""

    def __init__(self, annuities: Annuities, example: Point, shape: Shape):
        super().__init__()
        self.annuities, self.forecaster = annuities, Forecaster(annuities)
        self.rates = RateShapes(annuities.dynamics)
        guess = self.guess(example)
        self.mixture = Mixture(annuities, self.rates, guess)
        inputs, second_inputs, _ = self._describe(example, guess)
        self.context = 0 if second_inputs is None else SECOND_WIDTH
        outputs = sum(self.mixture.counts) + self.context
        self.network = SkipNetwork(len(inputs), outputs, shape.width, shape.depth, shape.activation)
        self.second = None
        if second_inputs is not None:
            sizes = len(second_inputs), correction.OUTPUTS, SECOND_WIDTH, SECOND_DEPTH
            self.second = SkipNetwork(*sizes, shape.activation)

    @torch.no_grad()
    def initialise(self, generator: torch.Generator, sample: Point) -> None:
        *inputs, _ = self._describe(sample, self.guess(sample))
        for network, own in zip((self.network, self.second), inputs, strict=True):
            if network is not None:
                network.initialise(generator)
                network.calibrate(own.flatten(1))
                network.spread.copy_(own.flatten(1).std(1, keepdim=True).clamp_min(LEAST_SPREAD))

    def legs(self, point: Point, nodes: int = DEATH_NODES) -> Tensor:
        return self.finish(self.prepare(point, self.guess(point), nodes))

    def guess(self, point: Point) -> Guess:
        """It depends on the point's next date, and not on its fund or on the time until then.

        Cases with like numbers of dates are taken together, in blocks that stay near the cache.
        """
        counts, order = (point.dates_left[0] + 2).long().sort(descending=True, stable=True)
        futures = len(point.guarantee) if self.annuities.riders.withdrawal else 1
        dates, blocks, done = counts.tolist(), [], 0
        while done < len(dates):
            cases = order[done : done + max(DATES_AT_ONCE // (dates[done] * futures), 1)]
            blocks.append(self.guess_over(point.cases(cases), dates[done]))
            done += len(cases)
        back = order.argsort()
        return tree_map(lambda *parts: torch.cat(parts, -1).index_select(-1, back), *blocks)

    def guess_over(self, point: Point, dates: int) -> Guess:
        """With no branch on the data. `dates` is at least 2, and above every point's `dates_left`."""
        return guess_of(self.annuities, self.rates, point, self.forecaster(self.annuities, point, dates))

    def prepare(self, point: Point, guess: Guess, nodes: int = DEATH_NODES) -> Parts:
        """At a point of tensors or of Ito numbers, before its date."""
        inputs, second_inputs, parts = self._describe(point, guess, nodes)
        return parts._replace(
            inputs=_prepared(self.network, inputs),
            second_inputs=None if self.second is None else _prepared(self.second, second_inputs),
        )

    def prepare_on_date(self, point: Point, guess: Guess) -> Parts:
        """Just before the date's events."""
        unit = unit_of(self.annuities, point)
        view = Outlook(1.0, (point.fund / unit + EMPTY).log(), torch.zeros_like(unit), point.rate_gap)
        inputs = _prepared(self.network, self._inputs(point, guess))
        return Parts(inputs, self.mixture.claims(point, guess, view, on_date=True), unit)

    def finish(self, parts: Parts) -> Number:
        *outputs, context = ito.split(
            _through(self.network, parts.inputs), [*self.mixture.counts, self.context]
        )
        legs = self.mixture.legs(parts.claims, outputs)
        if parts.correction is not None and self.second is not None and parts.second_inputs is not None:
            legs = correction.corrected(
                legs, parts.correction, _through(self.second, parts.second_inputs, context)
            )
        return legs * parts.scale + parts.until_date

    def _describe(self, point: Point, guess: Guess, nodes: int = DEATH_NODES) -> tuple[Number, Number, Parts]:
        """The two networks' inputs, and the other parts."""
        annuities, plain = self.annuities, point.map(ito.value_of)
        unit, period = unit_of(annuities, plain), period_of(annuities, plain, nodes)
        outlook = annuities.dynamics.outlook(point, point.gap)
        view = outlook._replace(bond=1.0, forward=(outlook.forward / unit + EMPTY).log())

        on_date = plain.replace(time=plain.time + plain.gap)
        if annuities.heston:
            on_date = on_date.replace(variance=annuities.variance_on_date(point))
        claims = self.mixture.claims(on_date, guess, view)
        scale = outlook.bond * (period.staying * unit)
        parts = Parts(unit, claims, scale, until_date(annuities, point, period))
        if annuities.is_lognormal:
            return self._inputs(on_date, guess), None, parts
        second_inputs, rest = correction.prepare(annuities, point, period.year, view, guess)
        return self._inputs(on_date, guess), second_inputs, parts._replace(correction=rest)

    def _inputs(self, on_date: Point, guess: Guess) -> Number:
        if not (market := self.annuities.heston):
            return guess.features
        level = market.variance_level
        return ito.stack([*guess.features, (on_date.variance / (level + 1e-4) + 0.5).sqrt()])


def _prepared(network: SkipNetwork, inputs: Number) -> Tensor:
    """[inputs, parts, funds, cases]"""
    flat = network.prepare(ito.apply(inputs, lambda part: part.flatten(1)))
    return flat.unflatten(2, ito.value_of(inputs).shape[1:])


def _through(network: SkipNetwork, prepared: Tensor, shift: Number = None) -> Number:
    shape = prepared.shape[2:]
    if shift is not None:
        shift = ito.apply(shift, lambda part: part.expand(-1, *shape).flatten(1))
    return ito.apply(network(prepared.flatten(2), shift), lambda part: part.unflatten(1, shape))
