"""Show a run: TensorBoard, the history for the report, and the progress bar."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, Trainer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from pinn.reports.evaluation import watch

FIGURES = 3


class Monitor(Callback):
    """Only the first rank has one. Where standard error is no terminal, plain lines stand in for the bar."""

    def __init__(self, folder: Path, hyperparameters: Mapping[str, Any], progress: bool):
        self.folder, self.hyperparameters = folder, hyperparameters
        self.console = Console(stderr=True, quiet=not progress, markup=False, highlight=False)
        self.bar = Progress(
            TextColumn("training"),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(elapsed_when_finished=True),
            TextColumn("{task.description}", markup=False),
            console=self.console,
            disable=not (progress and self.console.is_terminal),
        )
        self.writer: SummaryWriter | None = None

    def on_train_start(self, trainer: Trainer, learner: Any) -> None:
        if not trainer.is_global_zero:
            return
        # Events after the checkpoint of a resumed run are about to be written again.
        self.writer = SummaryWriter(str(self.folder), purge_step=learner.step + 1 if learner.step else None)
        self.watch = watch(learner.problem)
        self.task = self.bar.add_task("", total=learner.options.max_steps, completed=learner.step)
        scalars = self._validate(learner, {}) if not learner.history else learner.history[-1]
        simple = {
            k: v if isinstance(v, int | float | str) else str(v) for k, v in self.hyperparameters.items()
        }
        for summary in hparams(simple, {name: 0 for name in scalars if "/" in name}):
            self.writer._get_file_writer().add_summary(summary)
        self.bar.start()
        self._first: tuple[int, float] | None = None

    def on_train_batch_start(self, trainer: Trainer, learner: Any, *_: Any) -> None:
        self._before = learner.step, time.perf_counter()

    def on_train_batch_end(self, trainer: Trainer, learner: Any, outputs: Any, *_: Any) -> None:
        if self.writer is None:
            return
        (before, began), step, total = self._before, learner.step, learner.options.max_steps
        losses = {f"loss/{name}": float(term) for name, term in outputs["terms"].items()}
        losses["loss/total"] = sum(losses.values())
        points = (step - before) * learner.problem.points_per_step * trainer.world_size
        speed = {
            "learning_rate": outputs["rate"],
            "points_per_second": points / (time.perf_counter() - began),
        }
        for name, value in (losses | speed).items():
            self.writer.add_scalar(name, value, step)
        self.bar.update(self.task, completed=step)
        # The first draw includes compiling, which says nothing about the time left.
        self._first = self._first or (step, time.perf_counter())
        if not all(weight.isfinite().all() for weight in learner.parameters()):
            return

        def passed(parts: int) -> bool:
            return step * parts // total > before * parts // total

        if passed(min(self.watch.times, 1 + total // 200)):
            self._validate(learner, losses)
        if passed(min(FIGURES, 1 + total // 1000)):
            for name, figure in self.watch.figures().items():
                self.writer.add_figure(name, figure, step, close=False)
        if passed(10) and not self.console.is_terminal:
            first_step, first_time = self._first
            left = (time.perf_counter() - first_time) * (total - step) / max(step - first_step, 1)
            parts = [f"{left:.0f} s left" * (step > first_step), self.bar.tasks[0].description]
            self.console.print(", ".join([f"step {step} of {total}", *filter(None, parts)]), soft_wrap=True)

    def _validate(self, learner: Any, losses: dict[str, float]) -> dict[str, float]:
        assert self.writer is not None
        scalars = {name: float(value) for name, value in self.watch.scalars().items()}
        for name, value in scalars.items():
            self.writer.add_scalar(name, value, learner.step)
        learner.history.append({"step": learner.step, **learner.spent, **losses, **scalars})
        name, value = next(iter(scalars.items()))
        self.bar.update(self.task, description=f"{name.split('/')[-1].replace('_', ' ')} {value:.3g}")
        self.writer.flush()
        return scalars

    def close(self) -> None:
        if self.writer is not None:
            self.bar.stop()
            self.writer.close()
