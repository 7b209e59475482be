"""Error against wall time for our network and for DeepXDE on the same GMAB, with our guess and without it.

python benchmarks/peer.py [pairs] [time_value]      about 20 minutes; it draws docs/images/peer.png
python benchmarks/peer.py ablations                 what each of our parts gives

Run it on an idle machine. For each seed, DeepXDE trains for as long as we did, on as many threads as suit it.
Each run is a new process, whose clock leaves out start-up and the report. Ours counts validating, and
DeepXDE's counts neither that nor its compiling. Curves are on the same 2,000 validation rows, and final
errors on the same test sets of 50,000. Each run is made once, and kept.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from zlib import crc32

import numpy as np
from nested_autograd import NestedAutograd
from runner import RUNS, kept, read_run, trained

import pinn
from closed_form.cores import cores
from closed_form.pricing.valuation import expected_account
from pinn.config.compose import compose
from pinn.config.problems import build_problem
from pinn.reports.feynman_kac import judge
from pinn.reports.page import new_canvas

SEEDS, LAWS, TEST_ROWS, PROBE_SECONDS, ABLATION_STEPS = (0, 1, 2), ("wide", "paper"), 50_000, 3, 800
# What won DeepXDE's search, in our keys.
TUNED = [
    "network.activation=silu",
    "optimizer.learning_rate=0.02",
    "sampling.carried=0",
    "sampling.near_strike=0",
    "trainer.max_steps=5000",
]
# The name of our run, and its overrides.
PAIRS = {"without the guess": ("plain", [*TUNED, "network.head=plain"]), "with the guess": ("tuned", TUNED)}
ERRORS = {"wide": "wide mean", "worst": "wide worst", "paper": "paper mean"}
OURS, PEER = "annuity-pinn", "DeepXDE"
ABLATIONS = {
    "all parts": [],
    "no prior head": ["network.head=plain"],
    "Adam for SOAP": ["optimizer=adam"],
    "uniform points": [f"sampling.{share}=0" for share in ("short", "carried", "near_strike")],
}
BASIS_POINT = 1e-4


def time_value(_):
    """A row's time value is its price, less the price if the fund were sure to end at its forward."""
    problem = build_problem(compose("train", [])).double()
    for law in LAWS:
        rows = judge.draw_rows(problem, law, TEST_ROWS, judge.TEST)
        account = expected_account(problem.policy.setting, rows, rows.maturity)[1]
        paid = account.guarantee + account.call(account.guarantee)
        share = 1 - np.maximum(account.fund, account.guarantee) / paid
        guess = np.abs(judge.prior_prices(problem, rows) / problem.policy.exact(rows) - 1).mean()
        print(
            f"{law} set: the time value is under 1 bp of the price in {np.mean(share < BASIS_POINT):.1%} of "
            f"{TEST_ROWS:,} rows; the untrained guess has a mean error of {guess:.1e}"
        )


def summary(run):
    curve = [(entry["seconds"], entry["validation/price_error"]) for entry in run["history"]]
    means = {law: errors["mean"] for law, errors in run["test_sets"].items()}
    return {"curve": curve, "worst": run["test_sets"]["wide"]["worst"], **means}


def our_run(pair, seed):
    stem, overrides = PAIRS[pair]
    return summary(trained(stem + f"_seed_{seed}" * bool(seed), [*overrides, f"seed={seed}"]))


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peer_train(pair, *arguments):
    import deepxde_gmab  # DeepXDE changes torch's settings, so only these processes import it.

    return deepxde_gmab.train(deepxde_gmab.BEST[pair], *arguments)


def probe(pair, threads):
    """DeepXDE's steps a second."""
    return peer_train(pair, PROBE_SECONDS, 0, threads).model.train_state.step / PROBE_SECONDS


def peer_run(pair, seconds, seed, threads):
    run = peer_train(pair, seconds, seed, threads)
    errors = {law: run.errors(run.rows(law, TEST_ROWS, judge.TEST)) for law in LAWS}
    means = {law: float(own.mean()) for law, own in errors.items()}
    return {"curve": run.curve, "worst": float(errors["wide"].max()), **means}


def run_pair(pair):
    """Each side's runs, by seed."""
    recipes = crc32(Path(__file__).with_name("deepxde_gmab.py").read_bytes())
    home = RUNS / f"deepxde_{PAIRS[pair][0]}_{recipes:x}"
    home.mkdir(parents=True, exist_ok=True)
    speeds = {
        threads: kept(home / f"probe_{threads}.json", partial(in_new_process, probe, pair, threads))
        for threads in sorted({1, cores()})
    }
    threads, sides = max(speeds, key=speeds.get), {OURS: [], PEER: []}
    steps = ", ".join(f"{speed:.0f} on {count}" for count, speed in speeds.items())
    print(f"\n{pair.capitalize()}. DeepXDE's steps a second, by threads: {steps}", flush=True)
    for seed in SEEDS:
        sides[OURS].append(our_run(pair, seed))
        seconds = sides[OURS][-1]["curve"][-1][0]
        measure = partial(in_new_process, peer_run, pair, seconds, seed, threads)
        sides[PEER].append(kept(home / f"seed_{seed}_{seconds:.1f}_s.json", measure))
    return sides


def show(name, runs):
    seconds = " ".join(f"{run['curve'][-1][0]:.0f}" for run in runs)
    errors = "   ".join(
        f"{words} " + " ".join(f"{run[key]:.1e}" for run in runs) for key, words in ERRORS.items()
    )
    print(f"  {name:<34}{seconds} s   {errors}", flush=True)


def time_to(error, run):
    """In words, when the run is first seen at this validation error."""
    return next((f"{seconds:.0f} s" for seconds, own in run["curve"] if own <= error), "not in its run")


def compare(sides):
    for name, runs in sides.items():
        show(name, runs)
    for key, words in ERRORS.items():
        ours, theirs = (np.median([run[key] for run in sides[name]]) for name in (OURS, PEER))
        print(f"  {words}, medians: DeepXDE's {theirs:.1e} is {theirs / ours:.2f} times our {ours:.1e}")
    for name, other in ((OURS, PEER), (PEER, OURS)):
        error = np.median([run["curve"][-1][1] for run in sides[other]])
        times = ", ".join(time_to(error, run) for run in sides[name])
        print(f"  {name} reaches {other}'s median final validation error, {error:.1e}: {times}")


def draw(results, path):
    canvas, panels = new_canvas(columns=len(results), height=4.4)
    panels[1].sharey(panels[0])
    for axes, (pair, sides) in zip(panels, results.items(), strict=True):
        for colour, (name, runs) in zip(("C0", "C3"), sides.items(), strict=True):
            for seed, run in enumerate(runs):
                seconds, errors = np.array(run["curve"]).T
                axes.plot(
                    seconds, errors, color=colour, alpha=0.7, linewidth=1.2, label=None if seed else name
                )
                axes.plot(seconds[-1], errors[-1], "o", color=colour, markersize=5)
        axes.set(title=pair.capitalize(), yscale="log", xlim=(0, None), xlabel="wall time (seconds)")
        axes.grid(axis="y", alpha=0.25)
    panels[0].set(ylabel="mean relative price error, wide set", ylim=(None, 0.1))
    panels[-1].legend(frameon=False, title="three seeds each")
    path.parent.mkdir(parents=True, exist_ok=True)
    canvas.savefig(path, dpi=110, metadata={"Software": None})


def pairs(options):
    results = {}
    for pair in PAIRS:
        results[pair] = run_pair(pair)
        compare(results[pair])
    draw(results, options.figure)


def ablations(_):
    print(f"Ablations, {ABLATION_STEPS} steps each")
    for number, (name, overrides) in enumerate(ABLATIONS.items()):
        show(
            name,
            [summary(trained(f"ablation_{number}", [f"trainer.max_steps={ABLATION_STEPS}", *overrides]))],
        )
    if not (folder := RUNS / "ablation_autograd").exists():
        problem = NestedAutograd.from_description(build_problem(compose("train", [])).describe())
        pinn.train(problem, folder, max_steps=ABLATION_STEPS)
    show("nested autograd for Ito numbers", [summary(read_run(folder))])


def main():
    parts = {part.__name__: part for part in (time_value, pairs, ablations)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=["time_value", "pairs"], help=", ".join(parts))
    parser.add_argument("--figure", type=Path, default=Path(__file__).parents[1] / "docs/images/peer.png")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no part {unknown.pop()}; choose from {', '.join(parts)}")
    for part in options.parts:
        parts[part](options)


if __name__ == "__main__":
    main()
