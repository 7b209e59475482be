"""The Lightning module that trains every problem."""

import os
import time
from typing import Any

import torch
from lightning.pytorch import LightningModule
from lightning_utilities import apply_to_collection
from torch import Tensor

from pinn.problems.base import Batch, Problem, split
from pinn.randomness import seeded
from pinn.training.compiling import POINTS_THAT_PAY, Losses, compiled_losses
from pinn.training.options import Stage, Training
from pinn.training.soap import Soap

# L-BFGS needs a loss that holds still: through one draw it keeps this many steps' points.
LBFGS_BATCHES = 4


def make_optimizer(problem: Problem, stage: Stage) -> torch.optim.Optimizer:
    if stage.kind == "soap":
        return Soap(problem.parameters(), stage.learning_rate, stage.betas, stage.refresh)
    if stage.kind == "adam":
        return torch.optim.Adam(problem.parameters(), stage.learning_rate, stage.betas, eps=1e-12)
    return torch.optim.LBFGS(
        problem.parameters(),
        max_iter=1,
        max_eval=12,
        tolerance_grad=0,
        tolerance_change=0,
        line_search_fn="strong_wolfe",
    )


class Learner(LightningModule):
    """One Lightning batch is one draw of points, and takes an optimiser step on each share of it.

    So hooks, logging and the one look at the loss come once in a draw, and a step itself is only arithmetic.
    """

    def __init__(self, problem: Problem, options: Training, seed: int):
        super().__init__()
        self.problem, self.options, self.seed = problem, options, seed
        self.automatic_optimization = False
        self.step = 0
        self._description = problem.describe()
        self._optimizer_states: list[dict[str, Any]] = []
        self.history: list[dict[str, float]] = []
        self._started = _clocks()
        self._losses: Losses | None = None

    @property
    def spent(self) -> dict[str, float]:
        """Wall and processor time of this run, over all the times that it was resumed."""
        return {clock: now - self._started[clock] for clock, now in _clocks().items()}

    def configure_optimizers(self) -> list[torch.optim.Optimizer]:
        optimizers = [make_optimizer(self.problem, stage) for stage in self.options.stages]
        for optimizer, state in zip(optimizers, self._optimizer_states, strict=False):
            optimizer.load_state_dict(state)
        return optimizers

    def snapshot(self) -> dict[str, Any]:
        """A copy of all that the next step depends on, as tensors and plain containers.

        Lightning's own checkpoint is not used, since it can be taken only of the present state and onto disk;
        this one is also the state to fall back on when a draw ends in NaN.
        """
        # L-BFGS starts afresh at each draw.
        optimizers: list[dict[str, Any]] = [
            o.state_dict() | ({"state": {}} if isinstance(o, torch.optim.LBFGS) else {})
            for o in self.trainer.optimizers
        ]
        tensors = {"state_dict": dict(self.problem.state_dict()), "optimizer_states": optimizers}
        return apply_to_collection(tensors, Tensor, torch.clone) | {
            "global_step": self.step,
            "kind": self.problem.kind,
            "problem": self._description,
            "spent": self.spent,
            "history": list(self.history),
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.problem.load_state_dict(snapshot["state_dict"])
        self._optimizer_states, self.step = snapshot["optimizer_states"], snapshot["global_step"]
        self.history = snapshot["history"]
        self._started = {clock: start - snapshot["spent"][clock] for clock, start in self._started.items()}

    def batches(self, step: int) -> list[Batch]:
        """The points of the draw that starts at `step`: a pure function of seed, step, rank and weights."""
        generator = seeded(self.seed, step + 1, self.global_rank, device=self.device)
        with torch.no_grad():
            draw = self.problem.draw(generator, step / self.options.max_steps)
        return split(draw, self.problem.steps_per_draw // self.problem.passes) * self.problem.passes

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        if self._losses is None:
            points = self.options.max_steps * self.problem.points_per_step
            pays = self.device.type in self.problem.compiles_on and points >= POINTS_THAT_PAY
            wanted = pays if self.options.compile == "auto" else self.options.compile
            self._losses = compiled_losses(self.problem, batch) if wanted else self.problem.losses
        return self._losses(batch)

    def training_step(self, _: Any) -> dict[str, Any]:
        first = self.step
        number, start, end = self.options.stage_at(first)
        stage, optimizers = self.options.stages[number], self.optimizers()
        optimizer = optimizers[number] if isinstance(optimizers, list) else optimizers
        batches = self.batches(first)
        if self._losses is None and self.trainer.world_size > 1:
            # torch rearranges the gradients after a process's first backward pass, and with them the order of
            # their sum over ranks. That pass is thrown away, so that a resumed run ends in the same bits.
            self.manual_backward(_total(self.losses(batches[0])))
        steps = range(first, min(first + len(batches), end))
        self.step = steps.stop
        if stage.kind == "lbfgs":
            return {"terms": self._line_searches(optimizer, batches[:LBFGS_BATCHES], len(steps)), "rate": 1.0}
        for step, batch in zip(steps, batches, strict=False):
            optimizer.param_groups[0]["lr"] = rate = stage.rate(step - start, end - start)
            optimizer.zero_grad()
            terms = self.losses(batch)
            self.manual_backward(_total(terms))
            optimizer.step()
        return {"terms": {name: term.detach() for name, term in terms.items()}, "rate": rate}

    def _line_searches(self, optimizer: Any, batches: list[Batch], steps: int) -> dict[str, Tensor]:
        optimizer.state.clear()
        strategy, terms = self.trainer.strategy, dict[str, Tensor]()
        # torch's L-BFGS drops curvature below a fixed size, so the loss is scaled to start near 1.
        scale = strategy.reduce(_total(self.losses(batches[0])).detach()) * len(batches) + 1e-30

        def closure() -> Tensor:
            optimizer.zero_grad()
            total = torch.zeros_like(scale)
            for batch in batches:
                current = self.losses(batch)
                self.manual_backward(loss := _total(current) / scale)
                total += loss.detach()
                terms.update({name: term.detach() for name, term in current.items()})
            return strategy.reduce(total)

        for _ in range(steps):
            optimizer.step(closure=closure)
        return terms


def _clocks() -> dict[str, float]:
    """The processor time includes the compiler's."""
    return {"seconds": time.perf_counter(), "cpu_seconds": sum(os.times()[:4])}


def _total(terms: dict[str, Tensor]) -> Tensor:
    first, *rest = terms.values()
    return sum(rest, first)
