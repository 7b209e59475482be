"""Points of a domain: those that a network is trained on, and those that it is tested on."""

import math
from typing import Annotated, Literal

import torch
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt
from torch import Tensor

from closed_form.record import Record
from pinn.dynamics.point import Point
from pinn.dynamics.policy import NO_CAP
from pinn.problems.feynman_kac.domain import MULTIPLES, RANGED_TERMS, Domain, Range
from pinn.randomness import normal, seeded, uniform
from pinn.simulation.paths import walk

Share = Annotated[float, Field(ge=0, le=1)]
#: wide: any remaining term is as likely as another. today: time 0. paper: Hainaut (2024), Table 2.
Law = Literal["wide", "today", "paper"]

# Closer to expiry than this, in years, single precision cannot tell the time from the maturity.
SHORTEST_TERM = 1e-4
PATHS, SNAPSHOTS = 1024, 32


class Sampling(Record):
    """Where training looks.

    Each range is widened by `margin` of its length at both ends. Of the points, a share is `short` in term, a
    share is `carried` to states that paths from the domain reach, and a share has the fund `near_strike`.
    With `fixed` above 0, that many points are drawn once and reused, as in the paper.
    """

    law: Law = "wide"
    points_per_step: PositiveInt = 1024
    margin: NonNegativeFloat = 0.1
    short: Share = 0.3
    carried: Share = 0.25
    near_strike: Share = 0.5
    fixed: NonNegativeInt = 0


def draw_points(
    domain: Domain, generator: torch.Generator, size: int, law: Law, margin: float = 0.0, short: float = 0.0
) -> Point:
    """Uniform on each range, except as `law` says for times and the fund. The guarantee is 1."""
    policy, dynamics = domain.policy, domain.policy.dynamics

    def unit() -> Tensor:
        return uniform(generator, policy.deaths.coefficients, size)

    def within(span: Range, margin: float = 0.0) -> Tensor:
        return span[0] + (span[1] - span[0]) * (unit() * (1 + 2 * margin) - margin)

    point = _times(domain, law, unit(), unit(), unit(), unit() < short)
    low, high = domain.span("age")
    age = low + ((domain.oldest - point.maturity).clamp(low, high) - low) * unit()
    low, high = domain.terms["fund"]
    fund = within((low, high)) if law == "paper" else within((math.log(low), math.log(high)), margin).exp()
    point = point.replace(age=age, fund=fund, guarantee=torch.ones_like(fund))
    for name in RANGED_TERMS:
        if hasattr(point, name):
            continue
        if name not in domain.terms:
            value = torch.zeros_like(fund) + domain.fixed(point, name)
        elif name == "cap":
            value = (
                within((1 / domain.terms[name][0], 1 / domain.terms[name][1]))
                .clamp_min(1 / NO_CAP)
                .reciprocal()
            )
        else:
            value = within(domain.terms[name])
        point = point.replace(
            **{name: value / (point.roll_up * point.time).exp() if name in MULTIPLES else value}
        )
    uncapped = "cap" not in domain.terms and policy.contract.cap is None
    last_guarantee = (point.roll_up.clamp_min(0) * (point.maturity - point.time)).exp()
    point = point.replace(
        cap=torch.full_like(fund, NO_CAP) if uncapped else point.cap.maximum(last_guarantee)
    )

    # A column whose state is drawn directly only has to exist while the others enter.
    columns = dict.fromkeys(policy.state_columns, torch.zeros_like(fund))
    columns |= {name: within(span, margin) for name, span in domain.columns.items()}
    point = dynamics.enter(point.replace(**columns))
    states = {name: point[name] for name in dynamics.states}
    states |= {name: within(span, margin) for name, span in domain.states.items()}
    states |= {
        name: states[name].abs() for name in (*dynamics.non_negative, *dynamics.lognormal) if name in states
    }
    return dynamics.draw_states(point.replace(**states), torch.stack([unit() for _ in dynamics.states]))


def _times(domain: Domain, law: Law, first: Tensor, second: Tensor, third: Tensor, short: Tensor) -> Point:
    """`time`, `maturity` and `bond_maturity`, from three uniforms."""
    earliest, latest = domain.span("maturity")[0], domain.longest
    if law == "paper":
        time = latest * first
        maturity = (time - (-second).log1p() * (latest - time) / 6).clamp(earliest, latest)
    elif law == "today":
        time, maturity = torch.zeros_like(first), earliest + (latest - earliest) * first
    else:
        term = latest * torch.where(short, first**3, first)
        soonest = term.clamp_min(earliest)
        maturity = soonest + (latest - soonest) * second
        time = maturity - term
    maturity = maturity.clamp_min(SHORTEST_TERM)
    point = Point(time=time.minimum(maturity - SHORTEST_TERM).clamp_min(0), maturity=maturity)
    if "bond_maturity" not in domain.terms:
        return point
    low, high = domain.terms["bond_maturity"]
    soonest = maturity.clamp_min(low)
    beyond = -(-third).log1p() * (high - time) / 3 if law == "paper" else (high - soonest) * third
    return point.replace(bond_maturity=(soonest + beyond).clamp_max(high))


class Sampler:
    """Training points. A price depends on the equation wherever its paths go, so they go past the domain."""

    def __init__(self, domain: Domain, options: Sampling):
        self.domain, self.options = domain, options
        self._reached: Tensor | None = None

    def __call__(self, generator: torch.Generator, size: int) -> Point:
        options, dynamics = self.options, self.domain.policy.dynamics
        point = draw_points(self.domain, generator, size, options.law, options.margin, options.short)
        carried, near, pick = uniform(generator, point.fund, 3, size)
        if options.carried:
            reached = self.reached()
            states = reached[:, (pick * reached.shape[1]).long().clamp_max(reached.shape[1] - 1)]
            moved = zip(dynamics.states, states, strict=True)
            point = point.replace(
                **{n: torch.where(carried < options.carried, x, point[n]) for n, x in moved}
            )
        if options.near_strike:
            term = point.maturity - point.time
            growth = dynamics.guess_interest(point, term) - (point.fee + point.roll_up) * term
            spread = 1.5 * dynamics.guess_variance(point, term).clamp_min(1e-10).sqrt()
            at_cap = (near < options.near_strike / 3) & (point.cap < 100)
            strike = torch.where(at_cap, point.cap.log() - point.roll_up * term, 0.0)
            fund = (strike - growth + spread * normal(generator, term, size)).clamp(-12, 12).exp()
            point = point.replace(fund=torch.where(near < options.near_strike, fund, point.fund))
        return point

    def reached(self) -> Tensor:
        """[states, points] along paths from the domain, the fund in guarantees. Always the same."""
        like, dynamics = self.domain.policy.deaths.coefficients, self.domain.policy.dynamics
        if self._reached is None or (self._reached.device, self._reached.dtype) != (like.device, like.dtype):
            generator = seeded(0, device=like.device)
            start = draw_points(self.domain, generator, PATHS, "today")
            every = math.ceil(self.domain.longest / dynamics.longest_step / SNAPSHOTS)
            steps, motions = every * SNAPSHOTS, len(dynamics.volatility(start)["fund"])
            times = torch.linspace(0, 1, steps + 1).to(like)[:, None] * start.maturity
            shocks = normal(generator, like, steps, motions, PATHS) * (start.maturity / steps).sqrt()
            visits = [
                torch.stack([here.fund / here.guarantee if n == "fund" else here[n] for n in dynamics.states])
                for step, here in enumerate(walk(dynamics, start, times, shocks))
                if step and step % every == 0
            ]
            self._reached = torch.cat(visits, dim=1)
        return self._reached
