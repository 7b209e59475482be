"""One training step of the default experiment: against nested autograd, and against the machine's peak.

python benchmarks/step.py        on an idle machine
"""

import os
import time
from statistics import median
from unittest.mock import patch

import torch
from nested_autograd import NestedAutograd

from closed_form.cores import cores
from pinn.config.compose import compose
from pinn.config.problems import build_problem
from pinn.networks.products import product
from pinn.problems.base import split
from pinn.randomness import seeded
from pinn.training.compiling import compiled_losses
from pinn.training.soap import Soap

ROUNDS = 30


def draw(problem):
    with torch.no_grad():
        return split(problem.draw(seeded(1), 0.0), problem.steps_per_draw)


def loss_and_gradient(problem, losses, batch):
    def work():
        problem.zero_grad()
        loss = losses(batch)["residual"]
        loss.backward()
        return loss.detach()

    return work


def on_all_cores(work):
    def shared():
        with patch.dict(os.environ, {"OMP_NUM_THREADS": str(cores())}):
            return work()

    return shared


def main():
    torch.set_num_threads(1)
    os.environ["OMP_NUM_THREADS"] = "1"
    ours = build_problem(compose("train", []))
    with torch.no_grad():
        ours.initialise(seeded(0))
        ours.network.last.normal_(std=0.01, generator=seeded(2))
    nested = NestedAutograd.from_description(ours.describe())
    nested.load_state_dict(ours.state_dict())
    batch, network = draw(ours)[0], ours.network
    optimizer, square = Soap(ours.parameters(), lr=0.0), torch.randn(512, 512)
    works = {
        "nested autograd": loss_and_gradient(nested, nested.losses, draw(nested)[0]),
        "Ito numbers, compiled": loss_and_gradient(ours, compiled_losses(ours, batch), batch),
        "Ito numbers, on tiles": (tiled := loss_and_gradient(ours, ours.losses, batch)),
        "the same on all cores": on_all_cores(tiled),
        "ten SOAP updates": lambda: [optimizer.step() for _ in range(10)],
        "a draw": lambda: draw(ours),
        "a large product": lambda: product(square, square),
    }
    # In turns, so that a change in the machine's load falls on all alike.
    seconds = {name: [] for name in works}
    for _ in range(ROUNDS):
        for name, work in works.items():
            if name != "a draw":
                work()
            started = time.perf_counter()
            work()
            seconds[name].append(time.perf_counter() - started)
    took = {name: median(times) for name, times in seconds.items()}

    print(f"Loss and gradient at {ours.points_per_step} points, in wall time on one core")
    for name in list(works)[:4]:
        ratio = took["nested autograd"] / took[name]
        print(f"  {name:<24}{1e3 * took[name]:6.1f} ms {ratio:5.1f} times   loss {works[name]():.5e}")
    rest = {"SOAP": took["ten SOAP updates"] / 10, "points": took["a draw"] / ours.steps_per_draw}
    print("Beside that, in each step: " + ", ".join(f"{name} {1e3 * x:.1f} ms" for name, x in rest.items()))
    # Each weight meets each column forward, and twice backward; the first layer's inputs need no gradient.
    columns = batch["inside"]["inputs"][0].numel()
    operations = (
        2 * columns * (3 * (network.hidden.numel() + network.last.numel()) + 2 * network.first.numel())
    )
    peak, step = 2 * 512**3 / took["a large product"], took["Ito numbers, on tiles"] + sum(rest.values())
    print(f"At one core's peak of {peak / 1e9:.0f} GFLOP/s the step's products would take ", end="")
    print(
        f"{1e3 * operations / peak:.1f} ms: {operations / peak / step:.0%} of the step's {1e3 * step:.1f} ms."
    )


if __name__ == "__main__":
    main()
