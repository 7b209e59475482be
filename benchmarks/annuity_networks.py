"""The errors of the variable annuity's networks, and how well their error bars and brackets hold.

python benchmarks/annuity_networks.py [NAME ...]

Run it on an idle machine. Two networks train at a time, each on one core.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
from runner import trained

from closed_form.contracts.variable_annuity import LEGS
from pinn.problems.variable_annuity.problem import AnnuityProblem
from pinn.reports.variable_annuity import judge
from pinn.training.model_file import load_model
from pinn.valuation.annuity_methods import CHECK_PATHS, amounts_of
from pinn.valuation.annuity_network import network_errors, network_legs

LAPSES = [
    "contract.lapse_table=[0.02,0.03,0.04,0.05,0.06,0.07,0.25,0.1]",
    "contract.surrender_charges=[0.07,0.06,0.05,0.04,0.03,0.02,0]",
    "contract.lapse_factors=[[0.6,0.3],[1,1],[1.4,1.6]]",
    "domain.duration=[0,10]",
]
RUNS = {
    "withdrawal": ["experiment=withdrawal"],
    "ratchet": ["experiment=ratchet"],
    "lifetime_withdrawal": ["experiment=lifetime_withdrawal"],
    "ratchet_lapses": ["experiment=ratchet", *LAPSES],
    **{
        f"{rider}_{name}": [f"experiment={rider}", f"market={market}"]
        for name, market in (("hull_white", "hull_white"), ("heston", "heston_hull_white"))
        for rider in ("ratchet", "lifetime_withdrawal")
    },
    "ratchet_barely_trained": ["experiment=ratchet", "trainer.max_steps=20"],
    "ratchet_lapses_barely_trained": ["experiment=ratchet", *LAPSES, "trainer.max_steps=20"],
    **{
        f"{choice}{name}": [f"experiment={choice}", *keys]
        for name, keys in (
            ("", []),
            ("_hull_white", ["market=hull_white"]),
            ("_heston", ["market=heston_hull_white"]),
            ("_barely_trained", ["trainer.max_steps=20"]),
        )
        for choice in ("optimal_surrender", "optimal_withdrawal")
    },
}
SHOWN = (*LEGS[:3], "net_liability")
# No run and no report uses these rows.
UNSEEN, ROWS, SIMULATED_ROWS, PATHS = (5, 3), 300, 60, 1024


def measured(name: str) -> str:
    run = trained(name, RUNS[name])
    problem = load_model(run["folder"])[0]
    line = f"{name}: {run['wall']:.0f} s, {run['megabytes']:.0f} MB"
    return f"{line}; {(with_a_choice if problem.annuities.riders.has_choice else static)(problem)}"


def with_a_choice(problem: AnnuityProblem) -> str:
    simulated, is_slow = judge.why_no_grid(problem), problem.annuities.riders.optimal_withdrawal
    size = (SIMULATED_ROWS // (5 if is_slow else 1)) if simulated else ROWS // (3 if is_slow else 1)
    rows, plans = judge.draw_rows(problem, size, UNSEEN)
    began = time.process_time()
    bracket = judge.bracket(problem, rows, plans, CHECK_PATHS)
    seconds = (time.process_time() - began) / size
    line = f"{size} brackets of {np.ptp(bracket, axis=0).mean():.1e}, in {seconds:.2f} s each"
    if simulated:
        return f"{line}; the price is {np.abs(bracket.mean(0)).mean():.1e} from their middles"
    tested = judge.judged(problem, rows, plans)
    errors, holds = tested.errors(problem), tested.lies_in(problem, bracket).mean()
    means = " ".join(f"{errors[amount].mean():.1e}" for amount in SHOWN)
    price = f"price {errors['price'].mean():.1e}, worst {errors['price'].max():.1e}"
    return f"{means}; {price}; {line}, hold on {holds:.1%}"


def static(problem: AnnuityProblem) -> str:
    simulated = judge.why_no_grid(problem)
    rows, plans = judge.draw_rows(problem, SIMULATED_ROWS if simulated else ROWS, UNSEEN)
    tested = judge.judged(problem, rows, plans, PATHS)
    errors = tested.errors(problem)
    means = " ".join(f"{errors[amount].mean():.1e}" for amount in SHOWN)
    worst = errors["net_liability"].max()
    line = f"{means}; worst {worst:.1e}"
    if simulated:
        return f"{line}; the judge's own noise {tested.noise()['net_liability'].mean():.1e}"
    bars = network_errors(problem, rows, plans, np.arange(plans.size), CHECK_PATHS, seed=1)
    missed = network_legs(problem, rows, plans) + bars.legs - tested.truth.legs
    found = amounts_of(type(bars)(missed, bars.flows, bars.covariance), rows)
    covered = np.abs(found["price"]) <= 4 * found["price_se"]
    return f"{line}; error bars of {np.mean(found['price_se'] / tested.size):.1e} cover {covered.mean():.1%}"


if __name__ == "__main__":
    torch.set_num_threads(1)
    print(f"name: wall time, memory; mean errors of {', '.join(SHOWN)}; the worst net_liability")
    with ThreadPoolExecutor(2) as pool:
        for line in pool.map(measured, sys.argv[1:] or RUNS):
            print(line, flush=True)
