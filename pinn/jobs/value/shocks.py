"""Refuse an impossible shock before any work, and say afterwards what the shocks and the paths came to."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from closed_form import InputError
from closed_form.pricing.annuity.shock import Shock
from pinn.config.basis import Basis
from pinn.config.shocks import at_shock
from pinn.jobs.value.reading import SoundRows
from pinn.valuation.accuracy import accuracy_of
from pinn.valuation.annuity import MOST_VARIANCE
from pinn.valuation.annuity_methods import AMOUNTS, SIMULATED
from pinn.valuation.book import Book
from pinn.valuation.summary import Summary


def check_shocks(shocks: Mapping[str, Shock], basis: Basis, book: Book, parts: Iterable[SoundRows]) -> None:
    """The `parts` of the book are read only if a shock changes their volatilities."""
    for name, shock in shocks.items():
        with at_shock(basis, name):
            for group in book.groups.values():
                shock.setting(group.pricer.setting)
    added = {name: shock.volatility for name, shock in shocks.items() if shock.volatility}
    for part in parts if added else ():
        pricer = part.group.pricer
        rows, statuses = pricer.checked(part.columns)
        rows, numbers = rows.take(statuses.valid()), part.numbers[statuses.valid()]
        simulated = (pricer.without_networks(rows) == SIMULATED) | (book.asked.method == "monte-carlo")
        simulated &= rows.volatility**2 * rows.maturity <= MOST_VARIANCE
        for name, step in added.items():
            volatility = rows.volatility + step
            faults = {
                "which is below 0": volatility < 0,
                "at which paths would miss most of its value": (
                    simulated & (volatility**2 * rows.maturity > MOST_VARIANCE)
                ),
            }
            for why, broken in faults.items():
                if broken.any():
                    row, value = numbers[broken][0] + 1, volatility[broken][0]
                    with at_shock(basis, name):
                        raise InputError(f"volatility: it gives row {row:,} a volatility of {value:g}, {why}")


def closing_words(summary: Summary, book: Book) -> Iterator[str]:
    asked, changes = book.asked, summary.studies.changes
    if asked.models and summary.networks:
        errors = [figures["error_by_policy"] * 1e4 for figures in summary.networks.values()]
        span = " to ".join(dict.fromkeys(f"{error:.2g}" for error in (min(errors), max(errors))))
        yield (
            f"nothing was trained: the networks are those of {asked.models}. The totals are corrected, but "
            f"the values per policy are uncorrected, and off by about {span} bp of a policy's size; "
            "--check gives each one's error"
        )
    elif asked.models:
        yield f"no row was valued by a network of {asked.models}"
    for name, change in changes.items():
        if summary.methods and not (change.fund or change.amounts.any()):
            yield f"shock {name!r} changes no total"
        if change.rows_outside:
            rows = f"{change.rows_outside:,} row(s)"
            yield f"shock {name!r} takes {rows} outside a network's ranges; another method values them there"
    if asked.accuracy and (summary.networks or summary.variances.any()):
        yield from _on_accuracy(summary, book, asked.accuracy)


def _on_accuracy(summary: Summary, book: Book, wanted: float) -> Iterator[str]:
    totals = np.array([summary.totals[name] for name in AMOUNTS])
    cases = {"the base": (totals, summary.variances, any(x.too_slow for x in book.accounts.values()))}
    for name, change in summary.studies.changes.items():
        cases[f"shock {name!r}"] = totals + change.amounts, change.total_variance, change.too_slow
    reached = {case: accuracy_of(*figures[:2]) for case, figures in cases.items()}
    missed, worst = [case for case in cases if reached[case] > wanted], max(reached.values())
    if not missed:
        yield f"the totals reach accuracy={wanted:g}: no standard error is above {worst:.2g} of its scale"
        return
    if not any(cases[case][2] for case in missed):
        why = "raise --paths for the rows that are simulated, or lower accuracy"
    elif book.asked.models:
        why = "on this basis training would be quicker than more paths; leave out --models, or ask for less"
    else:
        why = "longer training would be quicker than more paths; raise trainer.max_steps"
    whose = ", ".join(missed)
    yield f"warning: the totals of {whose} reach an accuracy of only {worst:.2g}, not {wanted:g}; {why}"
