"""A book's value at risk and expected shortfall, with their standard errors.

All scenarios are ranked by interpolated values. A few at the quantile and beyond it are then valued directly,
with the networks' errors along paths, and both measures are corrected by what that shows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from closed_form.record import Array
from pinn.valuation.annuity_methods import NETWORK, PATHS, SIMULATED, Request
from pinn.valuation.capital.tail import CHECKED, LEVEL, ranks_to_check, tail_of
from pinn.valuation.holdings import Figures, Holding, sampled
from pinn.valuation.pools import paths_for
from pinn.valuation.samples import Sample, policies_for

MEASURES = ("value_at_risk", "expected_shortfall")
#: The networks' errors in the checked scenarios are found for so many policies.
CHECKED_POLICIES = 128
# A simulated row gets its paths over this at each node; with many such rows, they share those of a few.
NODES_FOR_A_ROW, FEW_ROWS, FEWEST_PATHS = 10, 10, 32
# Each checked scenario by itself, and then the mean of those at the quantile and of those beyond it.
_MEANS = np.hstack([np.eye(2 * CHECKED), np.repeat(np.eye(2), CHECKED, axis=0) / CHECKED])


@dataclass(frozen=True)
class Risk:
    #: Interpolated, in every scenario.
    losses: Array
    rows: int
    #: Each of `MEASURES`, what the check has added to it, and its variance by the source.
    measures: Array
    corrections: Array
    variances: dict[str, Array]
    #: Of each checked scenario: its `level`, its `loss`, and that as `checked`, with `checked_se`.
    checks: list[dict[str, float]]

    def figures(self) -> dict[str, Any]:
        figures: dict[str, Any] = {"level": LEVEL}
        for n, name in enumerate(MEASURES):
            variances = {source: float(variance[n]) for source, variance in self.variances.items()}
            figures |= {
                name: float(self.measures[n]),
                f"{name}_se": sum(variances.values()) ** 0.5,
                f"{name}_se_from": {source: variance**0.5 for source, variance in variances.items()},
                f"{name}_correction": float(self.corrections[n]),
            }
        sizes = {"scenarios": self.losses.size, "rows": self.rows}
        return figures | {"mean_loss": float(self.losses.mean()), **sizes, "checks": self.checks}


class Capital:
    """It keeps about `policies` rows of the book, so its memory does not grow with that."""

    def __init__(self, asked: Request, scenarios: int, policies: int):
        self.asked, self.scenarios, self.policies = asked, scenarios, policies
        self.holdings: list[Holding] = []
        self._samples: list[Sample] = []

    def add(self, holdings: Sequence[Holding], share_of_book: float) -> None:
        if holdings:
            wanted, key = policies_for(share_of_book, self.policies), (self.asked.seed, len(self._samples), 1)
            kept, sample = sampled(holdings, wanted, key)
            self.holdings += kept
            self._samples.append(sample)

    def risk(self, progress: Callable[[float], None]) -> Risk | None:
        """None if no policy has a value."""
        from pinn.simulation.real_world import brownian_paths  # These need torch.
        from pinn.valuation.capital.losses import direct_losses, interpolated_losses

        if not self.holdings:
            return None
        scenarios, paths = brownian_paths(self.scenarios, self.asked.seed), self._paths()
        sample = Sample(*map(np.concatenate, zip(*self._samples, strict=True)))
        losses, done = np.zeros(self.scenarios), 0
        for holding in self.holdings:
            for rows, own in interpolated_losses(
                holding, scenarios, max(paths // NODES_FOR_A_ROW, FEWEST_PATHS)
            ):
                losses, done = losses + own, done + rows
                progress(done / sample.chosen.size)

        ranks = ranks_to_check(self.scenarios)
        checked = np.argsort(losses, kind="stable")[ranks]
        mean, error = _together([direct_losses(one, scenarios[..., checked], paths) for one in self.holdings])
        missed, of_networks = self._missed(scenarios[..., checked])
        found, variance = sample.stands_for @ mean + missed, sample.stands_for**2 @ error**2 + of_networks

        added, tail = found - losses[checked] @ _MEANS, tail_of(losses)
        between_scenarios = added[:-2].reshape(2, CHECKED).var(axis=1, ddof=1) / CHECKED
        variances = {
            "scenarios": tail.variances,
            "policies": sample.variance(mean, np.zeros_like(error))[-2:],
            "valuation": variance[-2:] + between_scenarios,
        }
        table = np.column_stack(
            [(ranks + 0.5) / losses.size, losses[checked], found[:-2], variance[:-2] ** 0.5]
        )
        names = ("level", "loss", "checked", "checked_se")
        checks = [dict(zip(names, row, strict=True)) for row in sorted(table.tolist())]
        return Risk(losses, done, tail.measures + added[-2:], added[-2:], variances, checks)

    def _paths(self) -> int:
        """For a row that is simulated, or may be so because it has left its network's ranges."""
        rows = sum(int((holding.methods >= SIMULATED).sum()) for holding in self.holdings)
        return max((self.asked.paths or PATHS) * FEW_ROWS // max(rows, FEW_ROWS), FEWEST_PATHS)

    def _missed(self, scenarios: Array) -> tuple[Array, Array]:
        """What the networks' errors add to the total loss, and the variance of that."""
        from pinn.valuation.capital.losses import missed_losses

        learnt = [one.take(one.methods >= NETWORK) for one in self.holdings if one.methods.max() >= NETWORK]
        if not learnt:
            return np.zeros(_MEANS.shape[1]), np.zeros(_MEANS.shape[1])
        kept, sample = sampled(learnt, CHECKED_POLICIES, (self.asked.seed, 0, 2))
        paths = paths_for(CHECKED_POLICIES, sample)
        mean, error = _together([missed_losses(one, scenarios, paths, self.asked.seed) for one in kept])
        return sample.stands_for @ mean, sample.variance(mean, error)


def _together(parts: Sequence[Figures]) -> tuple[Array, Array]:
    """Each row's losses in the checked scenarios, followed by their two means; and the standard errors."""
    parts = [Figures(part.mean @ _MEANS, part.noise @ _MEANS) for part in parts]
    return np.vstack([part.mean for part in parts]), np.vstack([part.error for part in parts])
