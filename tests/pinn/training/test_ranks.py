"""Several processes, started by Lightning, by torchrun and by a stand-in for SLURM, all on loopback."""

import json
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import time

import pytest
import torch
from torch.testing import assert_close

from closed_form import InputError
from pinn.jobs.train import _wait_for
from pinn.training import ranks
from pinn.training.module import Learner
from pinn.training.monitor import Monitor
from pinn.training.options import Training
from pinn.training.scheduler import Signals, Stopped
from tests.support import ROOT

TINY = ("network.width=12", "network.depth=1", "sampling.points_per_step=64", "trainer.accelerator=cpu")
PRICING = (*TINY, "test_rows=1000", "trainer.max_steps=200")
BOUNDS = (*TINY, "experiment=relaxed_4d", "contract.maturity=2", "trainer.max_steps=80", "bracket.paths=256")
# `pinn train`, with each rank leaving behind its first points and its last weights. The gradients must keep
# their layout, which is the order of their sum, or more than two ranks would not resume to the same bits.
WATCHED = """
import os, sys, torch
from pinn.cli.main import main
from pinn.training.module import Learner
batches = Learner.batches
def same_layout(self, optimizer):
    buckets = self.trainer.strategy.model.reducer._get_zeros_like_grad_buckets()
    layout = [[weight.shape for weight in bucket.parameters()] for bucket in buckets]
    assert layout == vars(self).setdefault("first_layout", layout)
def noted(self, step):
    self.points = batches(self, step)
    return self.points
def keep(self):
    losses = self.problem.losses(self.points[0])
    torch.save((dict(self.problem.state_dict()), sum(losses.values()).detach()), f"rank{self.global_rank}.pt")
Learner.batches, Learner.on_train_end, Learner.on_before_optimizer_step = noted, keep, same_layout
sys.exit(main(["train", *sys.argv[1:]]))
"""
# One task on each of two nodes. The second starts later, so its clock would name another folder.
SRUN = """#!/bin/bash
for task in 0 1; do
    SLURM_STEP_ID=0 SLURM_PROCID=$task SLURM_NODEID=$task SLURM_LOCALID=0 "$@" &
    echo $! > task$task.pid
    tasks+=($!)
    sleep 1
done
wait "${tasks[0]}"; first=$?
wait "${tasks[1]}" && exit $first
"""
SRUN_TASK = {"SLURM_JOB_ID": "77", "SLURM_NTASKS": "2", "SLURM_NTASKS_PER_NODE": "1", "SLURM_NNODES": "2"}
SRUN_TASK |= {"SLURM_PROCID": "1", "SLURM_NODEID": "1", "SLURM_LOCALID": "0", "SLURM_STEP_ID": "0"}
TORCHRUN = {"TORCHELASTIC_RUN_ID": "a", "WORLD_SIZE": "8", "LOCAL_WORLD_SIZE": "4", "LOCAL_RANK": "0"}


def only_run(where):
    (folder,) = (where / "runs").iterdir()
    return folder


def weights(folder):
    return torch.load(folder / "model.pt", weights_only=True)["weights"]


def two_ranks(where, *arguments, **variables):
    """They draw apart, keep the same weights, and write one folder."""
    (where / "watched.py").write_text(WATCHED)
    command, environment = [sys.executable, *arguments], os.environ | variables
    done = subprocess.run(command, cwd=where, env=environment, capture_output=True, text=True, timeout=600)
    assert done.stdout.count("Report:") == 1, done.stderr
    (first, first_loss), (second, second_loss) = (torch.load(where / f"rank{rank}.pt") for rank in (0, 1))
    assert_close(first, second, rtol=0, atol=0)
    assert first_loss != second_loss
    assert len(list((only_run(where) / "tensorboard").iterdir())) == 1
    metrics = json.loads((only_run(where) / "metrics.json").read_text())
    assert metrics["training"]["ranks"] == 2
    return done, metrics


@pytest.fixture(scope="module")
def by_lightning(tmp_path_factory):
    where = tmp_path_factory.mktemp("lightning")
    return where, *two_ranks(where, "watched.py", *PRICING, "trainer.devices=2")


def test_lightning_starts_two_ranks_that_do_as_well_as_one(by_lightning, trained):
    _, done, metrics = by_lightning
    alone = json.loads((trained(*PRICING) / "metrics.json").read_text())
    assert done.returncode == 0
    assert metrics["test_sets"]["wide"]["mean"] < 2 * alone["test_sets"]["wide"]["mean"]


def test_torchrun_on_a_later_task_of_srun_still_has_a_first_rank(tmp_path):
    torchrun = ("-m", "torch.distributed.run", "--standalone", "--local-addr=127.0.0.1", "--nproc-per-node=2")
    two_ranks(tmp_path, *torchrun, "watched.py", *BOUNDS, **SRUN_TASK)
    assert (only_run(tmp_path) / "model.pt").exists()


def test_the_manuals_job_is_warned_requeued_and_ends_in_the_same_bits(tmp_path, by_lightning):
    (script,) = re.findall(
        r"```sh\n(#!/bin/bash\n#SBATCH.*?)```", (ROOT / "docs/long-runs.md").read_text(), re.S
    )
    warning = getattr(signal, "SIG" + re.search(r"--signal=(\w+)@", script)[1])
    smaller = shlex.join([*PRICING, "trainer.checkpoint_seconds=1000"])
    programs = {
        "job": script,
        "srun": SRUN,
        "scontrol": '#!/bin/bash\necho "$@" >> scontrol.log',
        "pinn": f'#!/bin/bash\nexec {shlex.quote(sys.executable)} -m pinn "$@" {smaller}',
    }
    for name, text in programs.items():
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = {"SLURM_NODELIST": "127.0.0.1", "MASTER_PORT": str(free.getsockname()[1])}
    variables = os.environ | SRUN_TASK | address | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    how = {"cwd": tmp_path, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}

    with subprocess.Popen("./job", env=variables, **how) as job:
        while not list(tmp_path.glob("runs/*/checkpoints/*.ckpt")):
            assert job.poll() is None, job.stdout.read()
            time.sleep(0.005)
        # One rank's signal is enough for all.
        os.kill(int((tmp_path / "task1.pid").read_text()), warning)
        said = job.communicate(timeout=600)[0]
    assert "job 77 is requeued" in said
    assert (tmp_path / "scontrol.log").read_text() == "requeue 77\n"
    assert not (only_run(tmp_path) / "model.pt").exists()
    assert len(list(tmp_path.glob("runs/*/checkpoints/*.ckpt"))) == 2

    done = subprocess.run("./job", env=variables | {"SLURM_RESTART_COUNT": "1"}, timeout=600, **how)
    assert done.returncode == 0, done.stdout
    assert "step 32 of" not in done.stdout
    assert_close(weights(only_run(tmp_path)), weights(only_run(by_lightning[0])), rtol=0, atol=0)


def layout(monkeypatch, variables, **keys):
    monkeypatch.setattr(os, "environ", os.environ | variables)
    return ranks._layout(ranks._environment(), Training(accelerator="cpu", **keys))


@pytest.mark.parametrize(
    ("variables", "keys", "expected"),
    [
        (SRUN_TASK, {}, (1, 2)),
        (SRUN_TASK, {"num_nodes": 2, "devices": "auto"}, (1, 2)),
        (SRUN_TASK | TORCHRUN, {}, (4, 2)),
        (SRUN_TASK | {"SLURM_NTASKS": "1"}, {"devices": 2}, (2, 1)),
        ({"SLURM_NTASKS": "4", "SLURM_PROCID": "0", "ENVIRONMENT": "BATCH"}, {}, (1, 1)),
        ({"SLURM_NTASKS": "4"}, {}, (1, 1)),
        ({"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": "1", "NODE_RANK": "1"}, {"num_nodes": 2}, (1, 2)),
    ],
    ids=["srun", "keys agree", "torchrun under srun", "one task", "no srun", "salloc", "by hand"],
)
def test_the_launcher_decides_how_many_ranks_there_are(monkeypatch, variables, keys, expected):
    assert layout(monkeypatch, variables, **keys) == expected


@pytest.mark.parametrize(
    ("variables", "keys", "words"),
    [
        (SRUN_TASK, {"devices": 2}, "leave both keys out"),
        (TORCHRUN, {"num_nodes": 3}, "leave both keys out"),
        ({"SLURM_NTASKS": "2", "SLURM_PROCID": "0"}, {}, "--ntasks-per-node"),
        ({}, {"num_nodes": 2}, "srun or torchrun"),
    ],
)
def test_ranks_that_would_wait_for_ever_are_refused(monkeypatch, variables, keys, words):
    with pytest.raises(InputError, match=words):
        layout(monkeypatch, variables, **keys)


def test_a_few_more_processes_than_cores_may_train(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    assert layout(monkeypatch, {}, devices=3) == (3, 1)


def test_tasks_that_each_see_one_gpu_are_told_the_flag(monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ | SRUN_TASK | {"SLURM_NTASKS_PER_NODE": "2"})
    for module in ("pinn.devices", "pinn.training.ranks"):
        monkeypatch.setattr(f"{module}.gpus", lambda: 1)
    with pytest.raises(InputError, match="--gpus-per-node"):
        ranks.meet(Training())


def test_lightnings_handler_never_gets_sigterm_as_its_broadcast_would_hang_ranks(cli, tmp_path, monkeypatch):
    seen = []

    def signalled(self, trainer, learner):
        signal.raise_signal(signal.SIGTERM)
        seen.append(trainer.received_sigterm)

    monkeypatch.setattr(Monitor, "on_train_start", signalled)
    assert "stopped and saved" in cli("train", *PRICING, f"run_dir={tmp_path}").stderr
    assert seen == [False]


@pytest.fixture
def requeues(monkeypatch, tmp_path):
    """In a SLURM job, the log of a stand-in for `scontrol`."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scontrol").write_text('#!/bin/sh\necho "$@" >> scontrol.log')
    (tmp_path / "scontrol").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("SLURM_JOB_ID", "77")
    return tmp_path / "scontrol.log"


def test_a_warning_too_late_for_one_run_of_a_sweep_requeues_at_the_next(cli, requeues, monkeypatch, tmp_path):
    def warned(learner):
        if learner.step == 2:
            signal.raise_signal(signal.SIGUSR1)

    monkeypatch.setattr(Learner, "on_train_end", warned)
    done = cli("train", "-m", *TINY, "test_rows=20", "trainer.max_steps=2,200", "run_dir=swept")
    assert (done.returncode, requeues.read_text()) == (1, "requeue 77\n")
    assert [path.parent.name for path in tmp_path.glob("swept/*/metrics.json")] == ["0"]


@pytest.mark.parametrize("name", ["USR1", "USR2"])
def test_a_sweep_requeues_even_if_the_warning_kills_the_process_of_its_run(requeues, name):
    with pytest.raises(Stopped, match="job 77 is requeued"):
        _wait_for(["sh", "-c", f"kill -{name} $PPID; exec sleep 60"])
    assert requeues.read_text() == "requeue 77\n"


def test_a_requeue_that_fails_says_how_to_go_on(monkeypatch, tmp_path):
    for name, value in {"PATH": str(tmp_path), "SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "3"}.items():
        monkeypatch.setenv(name, value)
    assert Signals().requeue(signal.SIGUSR1, "x") == "`scontrol requeue 7_3` failed, so go on with x"
    assert Signals().requeue(signal.SIGTERM, "x") == "go on with x"
