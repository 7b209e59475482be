"""A variable annuity by Monte Carlo, in any market.

Deaths and lapses are not drawn: each path carries their expected share. What a step pays is its expectation
given the step's start, as on the grid. So where only the fund is random, one step leads from date to date
with no bias. Elsewhere the paths are also walked in steps twice as long, and the bias that this shows is
removed, and counted in the error.
"""

from collections.abc import Iterator

import numpy as np
import torch

from closed_form import Setting
from closed_form.contracts.variable_annuity import LEGS
from closed_form.policies import Policies
from closed_form.pricing.annuity import grid
from closed_form.pricing.annuity.flows import Exposure, Values, joined, noise_of, values_of
from closed_form.pricing.annuity.rows import contract_of, financial
from closed_form.pricing.annuity.schedule import Indices, Schedule
from closed_form.record import Array
from pinn.dynamics.markets import HullWhiteDynamics
from pinn.dynamics.policy import dynamics_of
from pinn.randomness import normal, seeded
from pinn.simulation.annuity_paths import Strategy, follow
from pinn.threads import across_cores

ROWS_AT_ONCE = 1024
PAIRS_AT_ONCE, STEPS_AT_ONCE = 2**13, 2**20  # the second counts the steps of all the pairs


def by_simulation(
    setting: Setting,
    rows: Policies,
    count: Array,
    numbers: Indices,
    paths: int,
    seed: int,
    device: str = "cpu",
    strategy: Strategy | None = None,
) -> Values:
    """A row's paths depend on `seed` and on its number alone, not on the rows that it is valued with."""
    market = financial(setting)
    dynamics = dynamics_of(market.market, market.mortality).to(device, torch.float64)
    steps_a_year = 0.0 if grid.why_no_grid(setting) is None else 1 / (2 * dynamics.longest_step)
    if contract_of(setting).lapse_factors:
        steps_a_year = max(steps_a_year, grid.STEPS_A_YEAR)
    pairs = -(-paths // 2)

    def simulate(lot: tuple[Indices, int]) -> tuple[Indices, Values]:
        index, pairs_at_once = lot
        batch = rows.take(index)
        schedules = [Schedule(setting, batch, steps_a_year, k, nodes=2) for k in (2, 1) if steps_a_year]
        schedules = schedules or [Schedule(setting, batch)]
        sizes = [min(pairs_at_once, pairs - done) for done in range(0, pairs, pairs_at_once)]
        keys = [(seed, int(number)) for number in numbers[index]]
        return index, _estimate(dynamics, schedules, count[index], sizes, keys, strategy)

    lots = _batches(setting, rows, steps_a_year, pairs)
    return joined(count.size, across_cores(simulate, lots, torch.device(device)))


def _batches(
    setting: Setting, rows: Policies, steps_a_year: float, pairs: int
) -> Iterator[tuple[Indices, int]]:
    """Rows with the same number of steps, and how many pairs of paths each walks at once."""
    for start in range(0, rows.time.size, ROWS_AT_ONCE):
        block = np.arange(start, min(start + ROWS_AT_ONCE, rows.time.size))
        steps = np.diff(Schedule(setting, rows.take(block), steps_a_year, nodes=1).first)
        for number in np.unique(steps):
            most = int(np.clip(STEPS_AT_ONCE // (2 * number), 1, PAIRS_AT_ONCE))
            alike, together = block[steps == number], max(most // pairs, 1)
            yield from ((alike[at : at + together], most) for at in range(0, alike.size, together))


def _estimate(
    dynamics: HullWhiteDynamics,
    schedules: list[Schedule],
    count: Array,
    sizes: list[int],
    keys: list[tuple[int, int]],
    strategy: Strategy | None,
) -> Values:
    """From blocks of `sizes` pairs of paths, on the fine schedule and on any coarse one."""
    like, fine = dynamics.mean_interest.coefficients, schedules[0]
    # Richardson's rule, as weights on the fine and the coarse estimate.
    excess = 1 / (2**dynamics.weak_order - 1) if len(schedules) > 1 else 0.0
    weights = [1 + excess, -excess][: len(schedules)]
    exposures, samples = [Exposure.zeros(schedule) for schedule in schedules], []
    years = like.new_tensor((fine.end - fine.start).reshape(count.size, -1).T)
    for block, size in enumerate(sizes):
        generators = [seeded(*key, block, device=like.device) for key in keys]
        # Normals in single precision are drawn several times faster, and are as random.
        shocks = torch.stack(
            [normal(one, like.float(), len(years), len(dynamics.mixing[0]), size) for one in generators], 2
        )
        increments = torch.cat([shocks, -shocks], 3) * years.sqrt()[:, None, :, None]
        legs = [follow(dynamics, fine, increments, exposures[0], size / sum(sizes), strategy)]
        if len(schedules) > 1:
            longer = increments[::2] + increments[1::2]
            legs.append(follow(dynamics, schedules[1], longer, exposures[1], size / sum(sizes), strategy))
        by_path = sum(weight * each for weight, each in zip(weights, legs, strict=True))
        samples.append(by_path.unflatten(2, (2, size)).mean(2))  # type: ignore[union-attr]

    found = [values_of(*each, count) for each in zip(schedules, exposures, strict=True)]
    mean = np.tensordot(weights, [values.legs for values in found], 1)
    bias, scatter = found[0].legs - mean, torch.cat(samples, 2).cpu().numpy() - mean.T[..., None]
    covariance = np.einsum("irp,jrp->rij", scatter, scatter) / (sum(sizes) * (sum(sizes) - 1))
    covariance += bias.reshape(-1, len(LEGS), 1) * bias[:, None]
    flows = np.tensordot(weights, [values.flows for values in found], 1)
    return Values(mean, flows, covariance, noise=noise_of(scatter, bias))
