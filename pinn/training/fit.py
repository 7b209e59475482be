"""Train a problem in a run folder."""

import itertools
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import LambdaCallback

from pinn import runs
from pinn.problems.base import Problem
from pinn.randomness import seeded
from pinn.threads import torch_threads
from pinn.training import model_file
from pinn.training.checkpoints import Keeper, newest_whole
from pinn.training.module import Learner
from pinn.training.monitor import Monitor
from pinn.training.options import Training
from pinn.training.ranks import Ranks
from pinn.training.scheduler import STOPS, Signals


@contextmanager
def torch_settings(threads: int) -> Iterator[None]:
    """TF32 would ruin the residual. Lightning's advice is about data loaders, which we do not have."""
    before = torch.get_float32_matmul_precision()
    loggers = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    torch.set_float32_matmul_precision("highest")
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with torch_threads(threads), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"lightning\..*")
            yield
    finally:
        torch.set_float32_matmul_precision(before)
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def fit(
    problem: Problem,
    folder: Path,
    options: Training,
    ranks: Ranks,
    signals: Signals,
    config: Mapping[str, Any],
    seed: int = 0,
    resume: bool = False,
    warm_start: str | Path | None = None,
) -> None:
    """Train `problem` in place and write its model file. The caller holds the folder."""
    with torch_settings(options.threads):
        learner = Learner(problem, options, seed)
        problem.requires_grad_(True).to("cpu", torch.float64 if options.precision == 64 else torch.float32)
        if snapshot := ranks.from_first(lambda: newest_whole(folder / runs.CHECKPOINTS) if resume else None):
            learner.restore(snapshot)
        else:
            with torch.no_grad():
                problem.initialise(seeded(seed))
            if warm_start is not None:
                model_file.warm_start(problem, warm_start)
            ranks.from_first(lambda: runs.write_config(folder, config))
        if learner.step < options.max_steps:
            _take_steps(learner, folder, ranks, signals, config)
        if ranks.first:
            # Lightning has moved it back to the CPU.
            problem.to(ranks.device)
            with torch.no_grad():
                problem.finish(seeded(seed, 0, 0, 1, device=ranks.device))
            record = {"steps": learner.step, **learner.spent, "seed": seed, "history": learner.history}
            hardware = {"device": ranks.device.type, "ranks": ranks.size, "threads": options.threads}
            model_file.save_model(folder, problem, record | hardware)


def _take_steps(
    learner: Learner, folder: Path, ranks: Ranks, signals: Signals, config: Mapping[str, Any]
) -> None:
    # Lightning's own handler of SIGTERM would stop in the middle of a draw, and its broadcast would put the
    # ranks out of step. It is replaced before anything that takes time.
    listener = LambdaCallback(on_train_start=lambda *_: signals.listen(STOPS))
    # The monitor goes before the keeper, so that a checkpoint holds the history up to its own step.
    monitor = Monitor(folder / runs.EVENTS, dict(runs.flatten(config)), learner.options.progress)
    keeper = Keeper(folder / runs.CHECKPOINTS, learner.options.checkpoint_seconds, ranks, signals)
    trainer = Trainer(
        **ranks.trainer_arguments(),
        max_epochs=1,
        callbacks=[listener, monitor, keeper],
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
        default_root_dir=folder,
    )
    with closing(monitor), signals.noted(STOPS):
        trainer.fit(learner, train_dataloaders=itertools.repeat(0))
        # No rank leaves before the first has saved: a launcher ends them all when one fails.
        ranks.from_first(keeper.explain_stop)
