"""Keep a run safe: save it often, and stop it cleanly on a signal or on a loss that is not finite."""

import signal
import sys
import threading
import time
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer

from closed_form.errors import InputError, SolverError
from pinn.training import storage
from pinn.training.model_file import FORMAT
from pinn.training.module import Learner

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
    """After each draw, all ranks agree on whether to save and whether to stop. `stopped` then says why."""

    def __init__(self, folder: Path, every_seconds: float):
        self.folder, self.every_seconds = folder, every_seconds
        self.stopped = ""
        self._signalled, self._saved_at = False, time.monotonic()
        self._handlers: dict[int, Any] = {}

    def on_train_start(self, trainer: Trainer, learner: Any) -> None:
        # Lightning has just set its own handlers, which would stop in the middle of a draw.
        if threading.current_thread() is threading.main_thread():
            self._handlers = {
                number: signal.signal(number, self._note) for number in (signal.SIGINT, signal.SIGTERM)
            }
        self._remember(learner, save=True)

    def _note(self, number: int, frame: Any) -> None:
        self._signalled = True

    def release_signals(self) -> None:
        if signal.SIGINT in self._handlers:
            signal.signal(signal.SIGINT, self._handlers[signal.SIGINT])

    def on_train_batch_end(self, trainer: Trainer, learner: Any, outputs: Any, *_: Any) -> None:
        watched = [*outputs["terms"].values(), *(weight.detach().sum() for weight in learner.parameters())]
        broken = not torch.stack(watched).isfinite().all()
        due = time.monotonic() - self._saved_at >= self.every_seconds
        flags = torch.tensor([broken, self._signalled, due], dtype=torch.float32, device=learner.device)
        broken, signalled, due = trainer.strategy.reduce(flags, reduce_op="sum").bool().tolist()
        finished = learner.step >= learner.options.max_steps
        if broken:
            if trainer.is_global_zero:
                self._write(self._last_good)
            self.stopped = (
                f"the loss is not finite by step {learner.step}; the last good state is in {self.folder}. "
                "Lower the optimizer's learning_rate, or narrow the domain"
            )
        else:
            self._remember(learner, save=signalled or due or finished)
            if signalled and not finished:
                way_on = f"go on with resume=true run_dir={self.folder.parent}"
                self.stopped = f"stopped and saved at step {learner.step}; {way_on}"
        trainer.should_stop = finished or bool(self.stopped)

    def _remember(self, learner: Learner, save: bool) -> None:
        """Hold the run's whole state in memory, as the last one that is known to be good."""
        if learner.global_rank == 0:
            self._last_good = learner.snapshot()
            if save:
                self._write(self._last_good)
        if save:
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
