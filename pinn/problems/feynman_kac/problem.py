"""A network that prices a family of policies, trained on the Feynman-Kac residual alone."""

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self

import torch
from torch import Tensor

from closed_form import Contract, InputError, Makeham, Setting
from closed_form.basis.laws import Mortality
from closed_form.limits import insist
from closed_form.markets import Market
from pinn.calculus import ito
from pinn.calculus.ito import Number
from pinn.dynamics.base import Dynamics
from pinn.dynamics.point import Point
from pinn.dynamics.policy import Policy, residual
from pinn.networks.options import Network
from pinn.networks.skip import SkipNetwork
from pinn.problems.base import Batch, Problem
from pinn.problems.feynman_kac.description import describe_policy, policy_parts
from pinn.problems.feynman_kac.domain import Domain
from pinn.problems.feynman_kac.own_parts import check_behaviour, check_names
from pinn.problems.feynman_kac.plain_head import PaperHead, PlainHead
from pinn.problems.feynman_kac.prior_head import PriorHead
from pinn.problems.feynman_kac.sampling import Sampler, Sampling
from pinn.randomness import seeded, uniform

HEADS: dict[str, Any] = {"prior": PriorHead, "plain": PlainHead, "paper": PaperHead}
POINTS_A_DRAW = 2**15


class FeynmanKac(Problem):
    """The price of `contract` in `market`, for every policy in `domain`.

    `market` is one of `closed_form`, or a `Dynamics` of your own. `domain` maps a term or a state to its
    range, [low, high]. `network` and `sampling` take the keys of those config groups. `test_rows` is the size
    of each test set of the report.
    """

    kind = "feynman_kac"
    compiles_on = ("cuda",)  # On the CPU compiling takes longer than it gains on the tiles.
    sample_seed: Tensor

    def __init__(
        self,
        market: Market | Dynamics,
        contract: Contract | None = None,
        mortality: Mortality | None = None,
        domain: Mapping[str, Any] | None = None,
        *,
        network: Mapping[str, Any] | None = None,
        sampling: Mapping[str, Any] | None = None,
        test_rows: int | None = None,
    ):
        super().__init__()
        self.shape = Network.from_config("network", network or {})
        self.sampling = Sampling.from_config("sampling", sampling or {})
        if test_rows is not None and not (isinstance(test_rows, int) and test_rows >= 2):
            raise InputError(f"test_rows: must be a whole number, at least 2, not {test_rows}")
        self.test_rows = test_rows
        self.policy = Policy(
            market, contract or Contract(), mortality or Makeham(), self.shape.head == "paper"
        )
        check_names(self.policy)
        self.domain = Domain(self.policy, domain or {})
        self.head: PriorHead | PlainHead = HEADS[self.shape.head](self.domain)
        self.network = SkipNetwork(
            len(self.head.inputs),
            self.head.outputs,
            self.shape.width,
            self.shape.depth,
            self.shape.activation,
        )
        check_behaviour(self.domain, self.value)
        self.sampler = Sampler(self.domain, self.sampling)
        self.points_per_step = self.sampling.points_per_step
        self.steps_per_draw = max(1, min(32, POINTS_A_DRAW // self.points_per_step))
        self.register_buffer("sample_seed", torch.zeros((), dtype=torch.int64))
        self._fixed: dict[int, Point] = {}

    def value(self, point: Point) -> Number:
        """The network's price at a point of tensors or of Ito numbers, [points]."""
        return self._value(self.network, point)

    def _value(self, network: Callable[[Tensor], Number], point: Point) -> Number:
        inputs, parts = self.head.prepare(point)
        return self.head.finish(parts, network(self.network.prepare(inputs)))

    def value_on_paths(self) -> Callable[[Point], Number]:
        """`value` for error bars. The network, which is most of their work, runs as it was trained.

        In single precision that is twice as fast. Its rounding only touches the small corrections of the
        guess, and the pricer counts it in the standard error.
        """
        single = copy.deepcopy(self.network).float()
        same = all(map(torch.equal, self.network.parameters(), single.parameters()))
        overridden = getattr(self.value, "__func__", None) is not FeynmanKac.value
        if overridden or not (self.like.is_cpu and isinstance(self.head, PriorHead) and same):
            return self.value

        def network(prepared: Tensor) -> Number:
            return ito.apply(single(prepared.float()), lambda part: part.to(prepared))

        return partial(self._value, network)

    def initialise(self, generator: torch.Generator) -> None:
        self.network.initialise(generator)
        self.network.calibrate(self.head.prepare(self.sampler(generator, POINTS_A_DRAW))[0])
        for row, name in enumerate(self.head.inputs):
            self.network.spread[row] *= self.policy.dynamics.damping.get(name, 1.0)
        if isinstance(self.head, PaperHead):
            self.head.rescale(self.network)
        self.sample_seed.random_(generator=generator)

    def draw(self, generator: torch.Generator, progress: float) -> Batch:
        policy, size = self.policy, self.steps_per_draw * self.points_per_step
        point = self._points(generator, size, self.sampling.fixed)
        inputs, parts = self.head.prepare(policy.lift(point))
        rate = policy.discount_rate(point)
        # Where decrements are fast, an error in the equation dies out as fast.
        scale = self.head.scale(point, parts) * (1 if isinstance(self.head, PaperHead) else 1 + rate.abs())
        inside = {"payment_rate": policy.payment_rate(point), "discount_rate": rate, "scale": scale}
        batch = {"inside": inside | {"inputs": self.network.prepare(inputs), "parts": parts}}
        if not self.head.meets_payoff:
            size = self.steps_per_draw * max(2, self.points_per_step // 2)
            point = self._points(generator, size, (self.sampling.fixed + 1) // 2, at_maturity=True)
            inputs, parts = self.head.prepare(point)
            edge = {"payoff": policy.payoff(point), "scale": self.head.scale(point, parts)}
            batch["at_maturity"] = edge | {"inputs": self.network.prepare(inputs), "parts": parts}
        return batch

    def _points(self, generator: torch.Generator, size: int, fixed: int, at_maturity: bool = False) -> Point:
        if fixed:
            if at_maturity not in self._fixed:
                own = seeded(int(self.sample_seed), at_maturity, device=self.like.device)
                self._fixed[at_maturity] = self._points(own, fixed, 0, at_maturity)
            order = uniform(generator, self.like, fixed).argsort().repeat(-(-size // fixed))[:size]
            return self._fixed[at_maturity].map(lambda column: column[order])
        point = self.sampler(generator, size)
        if not at_maturity:
            return point
        # The columns stay as they were drawn, and so within their ranges; the guarantee has grown.
        grown = self.policy.own_states(point, point.maturity - point.time)
        columns = self.policy.dynamics.columns(point) | {"fund": point.fund * grown["guarantee"]}
        return self.policy.dynamics.enter(point.replace(time=point.maturity, **grown, **columns))

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        inside = batch["inside"]
        value = self.head.finish(inside["parts"], self.network(inside["inputs"]))
        errors = {
            "residual": residual(value, inside["payment_rate"], inside["discount_rate"]) / inside["scale"]
        }
        if edge := batch.get("at_maturity"):
            value = self.head.finish(edge["parts"], self.network(edge["inputs"]))
            errors["terminal"] = (value - edge["payoff"]) / edge["scale"]
        squares = {name: error.square().mean() for name, error in errors.items()}
        if self.shape.head == "paper":
            return squares
        # The root keeps the gradient's size steady as the error falls by orders of magnitude.
        return {name: (x + 1e-30).sqrt() for name, x in squares.items()}

    def describe(self) -> dict[str, Any]:
        return describe_policy(self.policy) | {
            "domain": {name: list(span) for name, span in self.domain.given.items()},
            "network": self.shape.model_dump(),
            "sampling": self.sampling.model_dump(),
            "test_rows": self.test_rows,
            "inputs": self.head.inputs,
        }

    @classmethod
    @insist("all")  # What is stored was accepted when it was trained.
    def from_description(cls, description: Mapping[str, Any], **own_parts: Any) -> Self:
        options = {key: description[key] for key in ("domain", "network", "sampling", "test_rows")}
        return cls(*policy_parts(description, **own_parts), **options)

    @classmethod
    def of(cls, setting: Setting, domain: Mapping[str, Any] | None = None, **options: Any) -> Self:
        return cls(setting.market, setting.contract, setting.mortality, domain, **options)
