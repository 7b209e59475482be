"""The default GMAB problem in DeepXDE, with our guess and without it.

python benchmarks/deepxde_gmab.py [ROUND ...]      tries the recipes below, and prints their validation errors

DeepXDE gets each of our advantages that it has a place for: the three states that matter, their drift and
covariance computed ahead, our points, network, optimiser and loss, and a compiled step. With the guess, our
prior head is its feature transform and its output transform. The derivatives are DeepXDE's own.
"""

import contextlib
import io
import os
import sys
import time
from dataclasses import dataclass, replace

os.environ["DDE_BACKEND"] = "pytorch"

import deepxde as dde
import numpy as np
import torch
from nested_autograd import coefficients
from torch.fx.experimental.proxy_tensor import make_fx

from pinn.calculus import ito
from pinn.config.compose import compose
from pinn.config.problems import build_problem
from pinn.dynamics.point import Point
from pinn.networks.skip import SkipNetwork
from pinn.problems.feynman_kac.sampling import draw_points
from pinn.randomness import seeded
from pinn.reports.feynman_kac import judge
from pinn.training.soap import Soap

# DeepXDE's inputs. A policy's other terms reach the transforms beside them, so that nothing differentiates
# by those. The states are in the order of the dynamics.
STATES = ("rate_gap", "mortality_gap", "fund")
INPUTS = (*STATES, "time")
POINTS_A_DRAW, LBFGS_BATCHES, WARM_UP_STEPS, LOOKS = 2**15, 4, 100, 30
# Losses as small as ours would fall below the fixed thresholds of Adam and L-BFGS.
LOSS_UNIT = 1e-4


@dataclass(frozen=True)
class Recipe:
    """The optimiser's rate falls to 0 over its share of the time. L-BFGS takes the rest, on fixed points."""

    head: str = "guess"  # ours; or the output times a smoothed "payoff"; or "plain", with a terminal loss
    network: str = "fnn"  # DeepXDE's own, or our "skip"
    width: int = 48
    activation: str = "tanh"
    points: int = 512
    autodiff: str = "reverse"
    compiled: bool = True
    sampler: str = "ours"  # or "uniform"
    optimiser: str = "soap"  # or "adam"
    rate: float = 1e-2
    lbfgs_share: float = 0.0

    @property
    def graph(self):
        """All that a compiled step depends on."""
        return self.head, self.network, self.width, self.activation, self.points, self.autodiff


GUESS, NO_GUESS = Recipe(), Recipe(head="payoff", activation="silu")
RATES = [{}, {"rate": 3e-3}, {"rate": 3e-2}, {"optimiser": "adam"}]
FINISH = {"lbfgs_share": 0.3}
# From which recipe, for how many seconds, and with which changes, one at a time.
ROUNDS = [
    (GUESS, 10, [*RATES, {"network": "skip"}, {"points": 256}]),
    (NO_GUESS, 10, [*RATES, {"sampler": "uniform"}, {"head": "plain"}]),
    (
        replace(GUESS, rate=2e-2),
        25,
        [{}, FINISH, {"sampler": "uniform"}, {"network": "skip"}, {"activation": "silu"}],
    ),
    (
        replace(NO_GUESS, sampler="uniform"),
        20,
        [{}, FINISH, {"rate": 2e-2}, {"points": 256}, {"activation": "tanh"}],
    ),
    (
        replace(GUESS, rate=2e-2, activation="silu"),
        25,
        [{"sampler": "uniform"}, {"network": "skip"}, {"network": "skip", "sampler": "uniform"}],
    ),
    (replace(NO_GUESS, sampler="uniform", rate=2e-2), 20, [{"network": "skip"}, {"autodiff": "forward"}]),
]
TUNED = Recipe(network="skip", activation="silu", sampler="uniform", rate=2e-2)
BEST = {"with the guess": TUNED, "without the guess": replace(TUNED, head="payoff")}


class PayoffHead:
    """For DeepXDE without our guess: the fund in logarithms, and the terminal condition built in."""

    meets_payoff, outputs = True, 1

    def prepare(self, point):
        term = point.maturity - point.time
        times = [point.time, term, (term + 1e-6).sqrt(), point.bond_maturity - point.maturity]
        shares = [point.stock_share, point.bond_share, point.mortality_bond_share]
        return torch.stack([point.rate_gap, point.mortality_gap, point.fund.log(), *times, *shares]), point

    def finish(self, point, outputs):
        # A softplus as wide as the stock's noise, about the guarantee discounted at today's rate.
        term = point.maturity - point.time
        width = (0.105 * point.stock_share + 0.003) * (term + 1e-8).sqrt()
        bond = (-(0.04 + point.rate_gap) * term).exp()
        smooth = bond + bond * width * torch.nn.functional.softplus((point.fund / bond - 1) / width)
        return smooth * (1 + 0.02 * term * outputs[0])

    def scale(self, point, parts):
        return point.fund.clamp_min(1)


class PlainHead(PayoffHead):
    meets_payoff = False

    def finish(self, point, outputs):
        return outputs[0]


class Skip(dde.nn.NN):
    """Our network, as one of DeepXDE's."""

    def __init__(self, inputs, outputs, recipe, generator):
        super().__init__()
        self.skip = SkipNetwork(inputs, outputs, recipe.width, 3, recipe.activation)
        self.skip.initialise(generator)

    def forward(self, x):
        outputs = self.skip.layers(self.skip.prepare(self._input_transform(x).T))
        return self._output_transform(x, outputs.T)


def root_mean_square(_, error):
    return (error.square().mean() + 1e-30).sqrt() / LOSS_UNIT


def as_inputs(point):
    return torch.stack([point[name] for name in INPUTS], 1)


class Equation:
    """The network, the points and the residual. A batch is a dictionary of tensors, [..., points]."""

    def __init__(self, recipe, seed):
        self.recipe, self.generator = recipe, seeded(seed, 0, 0, 0)
        self.problem = build_problem(compose("train", []))
        self.head = {"guess": self.problem.head, "payoff": PayoffHead(), "plain": PlainHead()}[recipe.head]
        self.terms = [name for name in self.problem.policy.contract.TERMS if name not in INPUTS]
        # The same for every seed, as a compiled step holds these numbers.
        features = self.head.prepare(self.problem.sampler(seeded(0, 0, 0, 0, 0), POINTS_A_DRAW))[0]
        self.spread, self.centre = torch.std_mean(features, 1)
        self.net = self._network(len(features))
        self.net.apply_feature_transform(self._features)
        self.net.apply_output_transform(lambda _, outputs: self.head.finish(self.parts, outputs.T)[:, None])

    def _network(self, inputs):
        recipe = self.recipe
        if recipe.network == "skip":
            return Skip(inputs, self.head.outputs, recipe, self.generator)
        activation = ito.tanh if recipe.activation == "tanh" else recipe.activation  # Ours is quicker.
        net = dde.nn.FNN([inputs, *[recipe.width] * 4, self.head.outputs], activation, "Glorot normal")
        torch.nn.init.zeros_(net.linears[-1].weight)  # It starts at the guess, as ours does.
        return net

    def _features(self, x):
        terms = {name: self.batch[name] for name in self.terms}
        features, self.parts = self.head.prepare(
            Point(**terms, **dict(zip(INPUTS, x.unbind(1), strict=True)))
        )
        return (features.T - self.centre) / self.spread

    def batches(self):
        """Without end, and drawn many at once."""
        problem, size = self.problem, self.recipe.points
        while True:
            if self.recipe.sampler == "ours":
                point = problem.sampler(self.generator, POINTS_A_DRAW)
            else:
                point = draw_points(problem.domain, self.generator, POINTS_A_DRAW, "wide", 0.1, short=0.3)
            known = coefficients(problem.policy, point)
            scale = self.head.scale(point, self.head.prepare(point)[1]) * (1 + known["discount_rate"].abs())
            known |= {name: point[name] for name in (*INPUTS, *self.terms)} | {"scale": scale}
            for start in range(0, POINTS_A_DRAW, size):
                yield {name: x[..., start : start + size].clone() for name, x in known.items()}

    def pde(self, x, y):
        def column(derivative):
            return (derivative[0] if self.recipe.autodiff == "forward" else derivative)[:, 0]

        known = self.batch
        drift = column(dde.grad.jacobian(y, x, j=INPUTS.index("time")))
        for i in range(len(STATES)):
            drift = drift + known["drift"][i] * column(dde.grad.jacobian(y, x, j=i))
            for j in range(i, len(STATES)):
                weight = known["covariance"][i, j] * (0.5 if i == j else 1.0)
                drift = drift + weight * column(dde.grad.hessian(y, x, i=i, j=j))
        errors = [(drift - known["discount_rate"] * column(y)) / known["scale"]]
        if not self.head.meets_payoff:
            at_maturity = as_inputs(Point(**known | {"time": known["maturity"]}))
            errors.append(self.net(at_maturity)[:, 0] / known["fund"].clamp_min(1) - 1)
        return [error[:, None] for error in errors]


class Run(dde.callbacks.Callback):
    """It feeds the steps, sets the rate, and takes the error now and then, with the clock stopped."""

    compiled_steps = {}  # noqa: RUF012  The recipes of a search share them.

    def __init__(self, recipe, seed, clock):
        super().__init__()
        self.recipe, self.clock, self.equation = recipe, clock, Equation(recipe, seed)
        self.judge = build_problem(compose("train", [])).double()
        self.validation = self.rows("wide", 2000, judge.VALIDATION)
        self.batches, self.weights = self.equation.batches(), list(self.equation.net.parameters())
        box = dde.geometry.Hypercube([-99.0] * len(INPUTS), [99.0] * len(INPUTS))
        data = dde.data.PDE(box, self.equation.pde, [], anchors=np.zeros((1, len(INPUTS)), np.float32))
        self.model = dde.Model(data, self.equation.net)
        self.model._test = lambda verbose=1: None  # It would only cost DeepXDE time.
        self.curve, self.started = [], clock()

    def rows(self, law, size, purpose):
        """Per unit of guarantee, with their true prices."""
        policy, rows = self.judge.policy, judge.draw_rows(self.judge, law, size, purpose)
        point = policy.scaled(policy.point(rows), 1 / policy.contract.guarantee)
        return point, policy.exact(rows) / rows.guarantee

    def errors(self, rows):
        """In double precision, as ours are."""
        (point, truth), equation, head = rows, self.equation, self.equation.head
        equation.batch = vars(point)
        equation.head = self.judge.head if self.recipe.head == "guess" else head
        with torch.no_grad():
            prices = equation.net.double()(as_inputs(point))[:, 0].numpy()
        equation.head, equation.net = head, equation.net.float()
        return np.abs(prices / truth - 1)

    @property
    def seconds(self):
        return self.clock() - self.started

    def look(self):
        seconds = self.seconds
        self.curve.append((seconds, float(self.errors(self.validation).mean())))
        self.started = self.clock() - seconds

    def prepare_step(self):
        """DeepXDE's loss and its gradient. torch.compile refuses nested autograd, but takes its trace."""

        def step(weights, batch):
            self.equation.batch = batch
            loss = self.model.outputs_losses_train(as_inputs(Point(**batch)), None, None)[1].sum()
            return loss.detach(), torch.autograd.grad(loss, weights)

        self.model.compile("adam", lr=0.0, loss=root_mean_square)
        self.step = step
        if self.recipe.compiled:
            batch = next(self.batches)
            if self.recipe.graph not in self.compiled_steps:
                # The compiler's cache must not hand one thread's kernels to several.
                threads = {"cpp.threads": count} if (count := torch.get_num_threads()) > 1 else None
                trace = make_fx(step)(self.weights, batch)
                trace.graph.eliminate_dead_code()  # Forward mode leaves checks that the compiler refuses.
                trace.recompile()
                graph = torch.compile(trace, dynamic=False, fullgraph=True, options=threads)
                self.compiled_steps[self.recipe.graph] = torch.no_grad()(graph)
            self.step = self.compiled_steps[self.recipe.graph]
            self.step(self.weights, batch)

    def _loss(self, batches):
        """Summed over the batches. It leaves the gradient on the weights."""
        losses, gradients = zip(*(self.step(self.weights, batch) for batch in batches), strict=True)
        for weight, (first, *rest) in zip(self.weights, zip(*gradients, strict=True), strict=True):
            weight.grad = sum(rest, first).contiguous()
        return sum(losses)

    def train_until(self, seconds):
        recipe, self.last = self.recipe, seconds
        kind = Soap if recipe.optimiser == "soap" else torch.optim.Adam
        self._stage(kind(self.weights, recipe.rate, (0.95, 0.99)), lambda: [next(self.batches)])
        if recipe.lbfgs_share:
            dde.optimizers.set_LBFGS_options(gtol=0, maxiter=10**9)
            dde.optimizers.LBFGS_options.update(iter_per_step=5, fun_per_step=10)
            fixed = [next(self.batches) for _ in range(LBFGS_BATCHES)]
            self._stage("L-BFGS", lambda: fixed)
        self.look()

    def _stage(self, optimiser, batches):
        self.model.compile(optimiser, loss=root_mean_square)
        self.model.train_step = lambda *_: self.model.opt.step(lambda: self._loss(batches()))
        self.model.train(iterations=10**9, callbacks=[self], verbose=0)

    @property
    def progress(self):
        return self.seconds / self.last

    def on_epoch_begin(self):
        if self.model.opt_name != "L-BFGS":
            warming = min((self.model.train_state.step + 1) / WARM_UP_STEPS, 1)
            left = max(1 - self.progress / (1 - self.recipe.lbfgs_share), 0)
            self.model.opt.param_groups[0]["lr"] = self.recipe.rate * warming * left**2

    def on_epoch_end(self):
        if len(self.curve) <= self.progress * LOOKS < LOOKS:
            self.look()
        end = 1.0 if self.model.opt_name == "L-BFGS" else 1 - self.recipe.lbfgs_share
        self.model.stop_training = self.progress >= end


def train(recipe, seconds, seed, threads=1, clock=time.perf_counter):
    """The clock starts after the compiling, and the run ends when it shows `seconds`."""
    torch.set_num_threads(threads)
    with contextlib.redirect_stdout(io.StringIO()):
        dde.config.set_random_seed(seed)
        dde.config.set_default_autodiff(recipe.autodiff)
        run = Run(recipe, seed, clock)
        run.prepare_step()
        run.started = clock()
        run.look()
        run.train_until(seconds)
    return run


def search(start, seconds, changes):
    print(f"{seconds} processor seconds each, after compiling, from {start}")
    for change in changes:
        run = train(replace(start, **change), seconds, seed=0, clock=time.process_time)
        steps, error = run.model.train_state.step, run.curve[-1][1]
        print(f"  {change!s:<64}{steps:7d} steps   error {error:.2e}", flush=True)


if __name__ == "__main__":
    for number in map(int, sys.argv[1:]) if sys.argv[1:] else range(1, len(ROUNDS) + 1):
        search(*ROUNDS[number - 1])
