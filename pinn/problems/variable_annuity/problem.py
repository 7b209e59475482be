"""A network for a family of variable annuities, trained on the equation and on the dates' jumps alone."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from closed_form import InputError, Setting
from closed_form.errors import Diverged
from closed_form.policies import Policies
from closed_form.pricing.annuity.rows import contract_of
from pinn.dynamics import ladder
from pinn.dynamics.annuity import Annuities, Riders, in_price
from pinn.dynamics.point import Point
from pinn.dynamics.policy import residual
from pinn.problems.base import Batch, Problem
from pinn.problems.variable_annuity import best_withdrawal
from pinn.problems.variable_annuity.cells import Cell, issue_ages
from pinn.problems.variable_annuity.description import described, rebuilt
from pinn.problems.variable_annuity.domain import Domain
from pinn.problems.variable_annuity.guess import Guess
from pinn.problems.variable_annuity.sampling import before_the_date, on_a_date
from pinn.problems.variable_annuity.shape import Shape, why_no_network
from pinn.problems.variable_annuity.value import DEATH_NODES, Parts, Value
from pinn.randomness import seeded

#: For each case, on its date and before it. A ratchet and a fixed withdrawal give each fund its own future.
FUNDS, FUNDS_BETWEEN_DATES, FUNDS_WITH_OWN_FUTURES = 8, 1, 3
BATCHES_A_DRAW = 24
#: The best withdrawals are found once for each draw, so they grow stale if a draw serves many steps.
PASSES_ON_LADDERS = 4
#: The error bars take the deaths at this many nodes.
FINE_NODES = 6
# As a share of a policy's size on each date, this residual is many times that of any guess.
HOPELESS = 0.2
# The part of a case's residual that its funds share adds up over the dates; the rest mostly averages out.
WEIGHT_OF_THE_MEAN = 4.0
WEIGHT_OF_THE_EQUATION = 2.0
#: Beside that of the price, where the holder has a choice.
WEIGHT_OF_THE_LEGS = 0.2


class Jump(NamedTuple):
    """With no `after`, what the date leaves is part of what is `paid`, and no gradient goes through it."""

    before: Parts
    paid: Tensor
    after: Parts | None = None
    goes_on: Tensor | None = None
    on_surrender: Tensor | None = None


class Flow(NamedTuple):
    lifted: Parts
    payment_rate: Tensor
    discount_rate: Tensor


class AnnuityProblem(Problem):
    """The legs of every policy in the `cells`. Each cell names one of the `plans`, which share a market.

    Methods that end in `_at` take any point of the `annuities`, and give [legs, funds, cases].
    """

    kind = "variable_annuity"
    compiles_on = ()

    def __init__(self, plans: Sequence[Setting], cells: Sequence[Cell], shape: Shape | None = None):
        super().__init__()
        if reason := next(filter(None, map(why_no_network, plans)), None):
            raise InputError(f"no network learns this variable_annuity: {reason}")
        self.plans, self.cells, self.shape, self.domain = plans, cells, shape or Shape(), Domain(cells)
        ever = (any(cell.spans[name][-1] > 0 for cell in cells) for name in Riders._fields[:3])
        contracts = [contract_of(plan) for plan in plans]
        moving_lapses = any(contract.lapse_factors for contract in contracts)
        choices = (contracts[0].behaviour == name for name in Riders._fields[-2:])
        riders = Riders._make([*ever, moving_lapses, *choices])
        annuities = Annuities(plans, riders, issue_ages(cells))
        self.value = Value(annuities, annuities.enter(self.domain.draw(annuities, seeded(0), 2)), self.shape)
        self.points_per_step = self.shape.points_per_step
        # A guess costs as much as the policy has dates, so then it serves more steps.
        self.passes = min(2 + self.domain.most_dates(riders) // 30, 8)
        if riders.optimal_withdrawal:
            self.passes = PASSES_ON_LADDERS
        self.steps_per_draw = BATCHES_A_DRAW * self.passes
        self.default_steps = self._steps_in_minutes()

    def _steps_in_minutes(self) -> int:
        """As many as one core takes in under three minutes."""
        annuities, steps = self.annuities, 10_000.0
        if annuities.has_variance:
            return 3_600
        if annuities.riders.moving_lapses:
            steps *= 0.6
        if annuities.dynamics.rate_volatility or (annuities.riders.ratchet and annuities.riders.withdrawal):
            steps *= 0.7
        return round(steps)

    @property
    def annuities(self) -> Annuities:
        return self.value.annuities

    def point(self, rows: Policies, plan: Any = 0) -> Point:
        """From complete rows, each with the number of its `plan`."""
        columns = {name: self.like.new_tensor(column)[None] for name, column in vars(rows).items()}
        plans = torch.as_tensor(plan, device=self.like.device).expand_as(columns["fund"])
        return self.annuities.enter(Point(**columns, plan=plans))

    def legs_at(self, point: Point, nodes: int = DEATH_NODES) -> Tensor:
        return self.value.legs(point, nodes)

    def legs_before(self, point: Point) -> Tensor:
        """Of a point just before its date."""
        return self.value.finish(self.value.prepare_on_date(point, self.value.guess(point)))

    def decided(self, point: Point) -> Point:
        """A point just before its date, with the amount that is `taken` if the holder may choose it."""
        if not self.annuities.riders.optimal_withdrawal:
            return point
        return point.replace(taken=best_withdrawal.best_amount(self.value, point))

    def quadrature_error_at(self, point: Point) -> Tensor:
        return self.legs_at(point, FINE_NODES) - self.legs_at(point)

    def jumps_at(self, point: Point) -> Tensor:
        """Of each option that the holder has, along a further first axis."""
        return self._jumps(self._prepare_jump(point, self.value.guess(point), FINE_NODES))

    def leaves_at(self, after: Point) -> Tensor:
        """Whether the holder surrenders, at the point that a date's events have left. It has no legs."""
        return in_price(self.annuities.on_surrender(after) - self.legs_at(after)) > 0

    def residual_at(self, point: Point) -> Tensor:
        return self._residual(self._prepare_flow(point, self.value.guess(self.annuities.on_its_date(point))))

    def _prepare_jump(self, point: Point, guess: Guess, nodes: int = DEATH_NODES) -> Jump:
        paid, after = self.annuities.on_date(point)
        later = self.value.prepare(after, self.value.guess(after), nodes)
        return Jump(
            self.value.prepare_on_date(point, guess),
            paid,
            later,
            point.dates_left > 0,
            self.annuities.on_surrender(after),
        )

    def _jumps(self, parts: Jump) -> Tensor:
        """What a date pays and leaves, less the value just before it, [options, legs, ...].

        The options are to go on, and then to surrender if the holder may.
        """
        if parts.after is None:
            return (parts.paid - self.value.finish(parts.before))[None]
        assert parts.goes_on is not None and parts.on_surrender is not None
        outcomes = [self.value.finish(parts.after)]
        if self.annuities.riders.optimal_surrender:
            outcomes.append(parts.on_surrender)
        return torch.stack(outcomes) * parts.goes_on + (parts.paid - self.value.finish(parts.before))

    def _jump(self, parts: Jump) -> Tensor:
        """That of the best option: zero for the true legs."""
        jumps = self._jumps(parts)
        return (
            jumps[0]
            if len(jumps) == 1
            else torch.where(in_price(jumps[1] - jumps[0]) > 0, jumps[1], jumps[0])
        )

    def _prepare_flow(self, point: Point, guess: Guess) -> Flow:
        return Flow(self.value.prepare(self.annuities.lift(point), guess), *self.annuities.rates(point))

    def _residual(self, parts: Flow) -> Tensor:
        return residual(self.value.finish(parts.lifted), parts.payment_rate, parts.discount_rate)

    def initialise(self, generator: torch.Generator) -> None:
        point = self._points(generator, 4096)[0]
        self.value.initialise(generator, before_the_date(self.annuities, point, generator, 1))

    def _points(self, generator: torch.Generator, size: int) -> tuple[Point, Tensor]:
        annuities, riders = self.annuities, self.annuities.riders
        start = annuities.enter(self.domain.draw(annuities, generator, size))
        funds = FUNDS_WITH_OWN_FUTURES if riders.ratchet and riders.withdrawal else FUNDS
        return on_a_date(annuities, start, generator, funds)

    def _on_ladders(self, generator: torch.Generator, size: int) -> tuple[Point, Tensor, Tensor]:
        """Points and their weights, with the legs that the best withdrawal gives by the present weights."""
        top, weight = self._points(generator, -(-size // best_withdrawal.RUNGS))
        rungs = ladder.rungs_below(top, best_withdrawal.RUNGS)
        best = best_withdrawal.on_rungs(self.value, top, rungs)
        mixed = torch.randperm(rungs.numel(), generator=generator, device=rungs.device)[:size]
        return ladder.lowered(top, rungs).cases(mixed), weight[:, mixed // rungs.shape[-1]], best[..., mixed]

    def draw(self, generator: torch.Generator, progress: float) -> Batch:
        size = BATCHES_A_DRAW * self.points_per_step
        if self.annuities.riders.optimal_withdrawal:
            point, weight, best = self._on_ladders(generator, size)
            jump = Jump(self.value.prepare_on_date(point, guess := self.value.guess(point)), best)
        else:
            point, weight = self._points(generator, size)
            jump = self._prepare_jump(point, guess := self.value.guess(point))
        weight = weight / point.fund.maximum(point.guarantee + point.withdrawal)
        batch: Batch = {"jump": (jump, weight)}
        if not self.annuities.is_lognormal:
            inside = before_the_date(self.annuities, point, generator, FUNDS_BETWEEN_DATES)
            over_a_period = WEIGHT_OF_THE_EQUATION * weight[:FUNDS_BETWEEN_DATES] / point.dates_a_year
            batch["residual"] = self._prepare_flow(inside, guess), over_a_period
        return batch

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        residuals: dict[str, Any] = {"jump": self._jump, "residual": self._residual}
        errors = {name: residuals[name](parts) * weight for name, (parts, weight) in batch.items()}
        if not self.annuities.riders.has_choice:
            return {name: _size(error) for name, error in errors.items()}
        # The legs jump on a boundary that is never quite in its place. The price does not, and decides it.
        return {
            name: _size(in_price(error)[None]) + WEIGHT_OF_THE_LEGS * _size(error)
            for name, error in errors.items()
        }

    def finish(self, generator: torch.Generator) -> None:
        loss = float(sum(self.losses(self.draw(generator, 1.0)).values()))
        if not loss < HOPELESS:
            raise Diverged(
                f"training has diverged, to a loss of {loss:.3g}; lower the optimizer's learning_rate"
            )

    def describe(self) -> dict[str, Any]:
        return described(self.plans, self.cells, self.shape)

    @classmethod
    def from_description(cls, description: Mapping[str, Any], **own_parts: Any) -> Self:
        if own_parts:
            raise InputError(f"the model holds its own {min(own_parts)}; load it without one")
        return cls(*rebuilt(description))


def _size(errors: Tensor) -> Tensor:
    """A root mean square over each case's funds, then a plain mean, so that no hard case rules the others."""
    return (errors.square().mean(1) + WEIGHT_OF_THE_MEAN * errors.mean(1).square() + 1e-14).sqrt().mean()
