"""Networks of variable annuities, and rows to try them on."""

import numpy as np
import torch

from pinn.config.compose import compose
from pinn.config.problems import build_problem
from pinn.networks.skip import SkipNetwork
from tests.support.files import write_csv
from tests.support.select_layouts import by_issue

#: For the fixture `trained`. Checkpoints follow every draw, so that the run can be resumed from its middle.
RATCHET = (
    *("experiment=ratchet", "domain.maturity=[0,12]", "trainer.max_steps=192", "test_rows=60"),
    *("sampling.points_per_step=64", "network.width=24", "trainer.checkpoint_seconds=0"),
)
LAPSES = ("contract.lapse_table=[0.02,0.2,0.1]", "contract.lapse_factors=[[0.6,0.3],[1.4,1.6]]")


def problem_of(*overrides):
    return build_problem(compose("train", overrides) | {"overrides": list(overrides)})


def stirred(problem):
    """With random weights, in double precision, so that every output of the networks counts."""
    generator = torch.Generator().manual_seed(0)
    for network in (module for module in problem.modules() if isinstance(module, SkipNetwork)):
        network.initialise(generator)
        network.last.data.normal_(std=0.003, generator=generator)
    return problem.double().requires_grad_(False)


def select_table(folder):
    """The keys of a table with six years of rates for each age at issue from 50 to 69."""
    path = write_csv(folder / "select.csv", [["issue age", *range(1, 7)], *by_issue(5)[10:30]])
    return "mortality=file", f"mortality.path={path}", "mortality.select=true"


def rows_around(pricer, names, count=600):
    """Rows in and just beyond every range, with defaults and nonsense among them."""
    rng, (cell,) = np.random.default_rng(0), pricer.networks[0].cells
    rows = {"guarantee": rng.uniform(1e3, 1e6, count)}
    for name, span in cell.spans.items():
        rows[name] = span[0] + (span[-1] - span[0]) * rng.uniform(-0.01, 1.01, count)
    for name in ("fund", "withdrawal"):
        rows[name] *= rows["guarantee"]
    for name in ("death_guarantee", "maturity_guarantee", "ratchet"):
        rows[name] = rng.integers(2, size=count).astype(float)
    rows["dates_a_year"] = rng.choice([1.0, 2.0, 3.0, 4.0], count)
    rows["rider_fee"] = rows["fee"] * rng.uniform(0, 1.02, count)
    rows["short_rate"] = pricer.rows({"time": rows["time"]}).short_rate + rows["rate_gap"]
    rows["fund"][:30], rows["maturity"][30:60] = 0.0, rows["maturity"][30:60].round()
    if pricer.contract.lifetime_withdrawal:
        rows["maturity"][60:] = np.nan
    rows = {name: rows[name] for name in names}
    for column in rows.values():
        column[rng.random(count) < 0.01] = rng.choice([np.inf, -1.0, 1e300])
        column[rng.random(count) < 0.04] = np.nan
    return rows
