"""Keep a run safe: save it often, and stop it cleanly on a signal or on a loss that is not finite."""

import sys
import time
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer

from closed_form.errors import Diverged, InputError, SolverError
from pinn.training import storage
from pinn.training.model_file import FORMAT
from pinn.training.module import Learner
from pinn.training.ranks import Ranks
from pinn.training.scheduler import Signals, Stopped, ends_the_run

KEPT = 2


def newest_whole(folder: Path, quiet: bool = False) -> dict[str, Any] | None:
    """The latest checkpoint that can be read, if the run got as far as one."""
    paths = sorted(folder.glob("step-*.ckpt"), reverse=True)
    for path in paths:
        try:
            return storage.read(path)
        except InputError:
            if not quiet:
                print(f"{path} is damaged; trying the checkpoint before it.", file=sys.stderr)
    if paths:
        raise InputError(f"every checkpoint in {folder} is damaged; train again in another run_dir")
    return None


class Keeper(Callback):
    """After each draw, all ranks agree on whether to save and whether to stop."""

    def __init__(self, folder: Path, every_seconds: float, ranks: Ranks, signals: Signals):
        self.folder, self.every_seconds, self.ranks, self.signals = folder, every_seconds, ranks, signals
        self._saved_at = time.monotonic()
        self._step, self._broken, self._stopped_by = 0, False, 0

    def on_train_start(self, trainer: Trainer, learner: Any) -> None:
        self._remember(learner, save=True)

    def on_train_batch_end(self, trainer: Trainer, learner: Any, outputs: Any, *_: Any) -> None:
        watched = [*outputs["terms"].values(), *(weight.detach().sum() for weight in learner.parameters())]
        broken = not torch.stack(watched).isfinite().all()
        due = time.monotonic() - self._saved_at >= self.every_seconds
        self._step, finished = learner.step, learner.step >= learner.options.max_steps
        number = 0 if finished else self.signals.take()
        flags = torch.tensor([broken, number, due], dtype=torch.int32, device=learner.device)
        self._broken, number, due = trainer.strategy.reduce(flags, reduce_op="max").tolist()
        if self._broken:
            self._save()
        else:
            self._remember(learner, save=bool(number or due or finished))
            if ends_the_run(number):
                self._stopped_by = number
        trainer.should_stop = bool(finished or self._broken or self._stopped_by)

    def explain_stop(self) -> None:
        """Raise why the run ended early, if it did. After a scheduler's warning, requeue the job first."""
        if self._broken:
            raise Diverged(
                f"the loss is not finite by step {self._step}; the last good state is in {self.folder}. "
                "Lower the optimizer's learning_rate, or narrow the domain"
            )
        if self._stopped_by:
            way_on = self.signals.requeue(self._stopped_by, f"resume=true run_dir={self.folder.parent}")
            raise Stopped(f"stopped and saved at step {self._step}; {way_on}")

    def _remember(self, learner: Learner, save: bool) -> None:
        """Hold the run's whole state in memory, as the last one that is known to be good."""
        if self.ranks.first:
            self._last_good = learner.snapshot()
        if save:
            self._save()

    def _save(self) -> None:
        # If it fails, all ranks must know: NCCL would let the others wait for half an hour.
        self.ranks.from_first(lambda: self._write(self._last_good))
        self._saved_at = time.monotonic()

    def _write(self, state: dict[str, Any]) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        path = self.folder / f"step-{state['global_step']:09d}.ckpt"
        try:
            storage.write(path, {"format": FORMAT, **state})
        except OSError as error:
            raise SolverError(
                f"cannot write {path}: {error.strerror}. Earlier checkpoints are kept; make room, and go "
                f"on with resume=true run_dir={self.folder.parent}"
            ) from None
        earlier = sorted(other for other in self.folder.glob("step-*.ckpt") if other <= path)
        for old in [*earlier[:-KEPT], *self.folder.glob(".*.part")]:
            old.unlink(missing_ok=True)
