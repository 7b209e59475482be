"""A trained network's prices of valid rows, block by block on the machine's cores."""

import numpy as np
import torch

from closed_form.policies import Policies
from closed_form.record import Array
from pinn.dynamics.point import Point
from pinn.problems.feynman_kac import FeynmanKac
from pinn.threads import across_cores
from pinn.valuation.greeks import network_greeks
from pinn.valuation.rules import Statuses

ROWS_AT_ONCE = 16_384


def network_prices(
    problem: FeynmanKac, rows: Policies, greeks: bool, statuses: Statuses, result: dict[str, Array]
) -> None:
    """Fill the `result` of each valid row, or refuse the row if it lies outside the trained ranges."""
    policy, valid = problem.policy, statuses.valid()

    def price_block(index: np.ndarray) -> Statuses:
        block, own = rows.take(index), Statuses(len(index))
        point = policy.point(block)
        for limit in problem.domain.limits(point):
            own.refuse(np.flatnonzero(~limit.holds().cpu().numpy()), limit.why)
        if len(inside := own.valid()) < len(index):
            index, block = index[inside], block.take(inside)
            point = policy.point(block)
        if len(index):
            found = {"price": network_price(problem, point).cpu().numpy()}
            if greeks:
                found |= network_greeks(policy, problem.value, policy.columns_of(block))
            for name, column in found.items():
                result[name][index] = column
        return own

    blocks = [valid[start : start + ROWS_AT_ONCE] for start in range(0, len(valid), ROWS_AT_ONCE)]
    for index, own in zip(blocks, across_cores(price_block, blocks, problem.like.device), strict=True):
        statuses.take_over(index, own)


def network_price(problem: FeynmanKac, point: Point) -> torch.Tensor:
    """Unchecked. At expiry it is the payoff itself."""
    running = problem.value(point.replace(maturity=point.maturity.maximum(point.time + 1e-12)))
    return torch.where(point.time < point.maturity, running, problem.policy.payoff(point))
