"""Value a book with the networks of an earlier run."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from closed_form import InputError
from closed_form.files.tabular.cells import listing
from closed_form.markets import HestonHullWhite, Market
from closed_form.pricing.annuity.rows import contract_of, financial
from pinn import runs
from pinn.jobs.value.networks import FOLDER
from pinn.jobs.value.reading import SoundRows
from pinn.portfolio.matching import Match
from pinn.problems.variable_annuity.shape import why_no_network
from pinn.valuation.annuity import AnnuityPricer
from pinn.valuation.annuity_methods import EXACT, Learnt, Request
from pinn.valuation.book import Book, Group
from pinn.valuation.families import Census, Kind, kinds_of
from pinn.valuation.reuse import is_within, on_plans, ranges_of

MOST_PRODUCTS = 24


class EarlierRun:
    """`survey` finds which of its networks each group needs, and then `given_to` hands those over."""

    def __init__(self, book: Book):
        self.asked, self.folder = book.asked, Path(str(book.asked.models)).expanduser()
        if self.asked.method not in ("auto", "network"):
            raise InputError(f"--models gives networks, which --method {self.asked.method} does not use")
        if not self.folder.is_dir():
            raise InputError(f"--models: {self.folder} is no folder; give that of an earlier `pinn value`")
        self.files = sorted(self.folder.glob(f"{FOLDER}/*/{runs.MODEL}"))
        if not self.files:
            raise InputError(
                f"--models: {self.folder} holds no networks; give the run of `pinn value` that trained them, "
                "as --method network always does"
            )
        self.problems = {path.parent.name: _loaded(path, self.asked.device) for path in self.files}
        #: The families that the run had, and valued with no network.
        self.unlearnt = _families(self.folder) - {_kind_of(one).name for one in self.problems.values()}
        self._needed: dict[Match, dict[str, None]] = defaultdict(dict)
        self._others = Census(Request("auto", paths=self.asked.paths), book.rows)
        self._left: Counter[str] = Counter()

    def survey(self, parts: Iterable[SoundRows]) -> None:
        """A product that the run knew nothing of is refused."""
        lacking: dict[str, dict[str, None]] = defaultdict(dict)
        for part in parts:
            for kind, own in self._learnable(part):
                fitting = [name for name, problem in self.problems.items() if _fits(problem, kind)]
                if fitting or kind.name in self.unlearnt:
                    self._needed[part.match] |= dict.fromkeys(fitting)
                    self._count_others(part, own, fitting)
                elif len(products := lacking[self._lack(kind)]) < MOST_PRODUCTS:
                    products |= dict.fromkeys(part.products.gather(own).drop_nulls().unique().sort())
        for why, products in lacking.items():
            whom = f"the product {listing(products)}" if any(products) else "some rows"
            raise InputError(
                f"--models: {self.folder} has no network for {whom}: {why}; without --models one is trained"
            )

    def _learnable(self, part: SoundRows) -> Iterator[tuple[Kind, Any]]:
        """Each kind of row that would take a network, with the places of those rows."""
        pricer = part.group.pricer
        if why_no_network(pricer.setting):
            return
        rows, statuses = pricer.checked(part.columns)
        wanted = statuses.valid()
        if self.asked.method != "network":
            wanted = wanted[pricer.without_networks(rows.take(wanted)) != EXACT]
        for kind, _, own in kinds_of(pricer.setting, rows.take(wanted)):
            yield kind, wanted[own]

    def _count_others(self, part: SoundRows, own: Any, fitting: list[str]) -> None:
        """The rows that none of the `fitting` networks serves."""
        pricer, columns = part.group.pricer, {name: column[own] for name, column in part.columns.items()}
        rows, outside = pricer.checked(columns)[0], np.ones(own.size, dtype=bool)
        for name in fitting:
            outside &= ~is_within(ranges_of(self.problems[name]), pricer.setting, rows)
        if outside.any():
            why = "lie outside the ranges of" if fitting else "are of families that got none of"
            self._left[why] += int(outside.sum())
            self._others.add(part.match, pricer, {name: column[outside] for name, column in columns.items()})

    def _lack(self, kind: Kind) -> str:
        others = [_kind_of(problem) for problem in self.problems.values()]
        if same_dates := [other for other in others if other.name == kind.name]:
            theirs, ours = (_states(one.market) for one in (same_dates[0], kind))
            return f"its network for {kind.name} has {theirs}, and this market has {ours}"
        return f"that needs one for {kind.name}, and it has {', '.join(sorted({x.name for x in others}))}"

    def notes(self) -> Iterator[str]:
        for why, rows in self._left.items():
            yield f"{rows:,} row(s) {why} the networks of {self.folder}, and take another method"
        if slow := sorted({family.name for family in self._others.families()}):
            yield (
                f"warning: so many rows of {', '.join(slow)} have no network that training would be quicker; "
                "leave out --models"
            )

    def given_to(self, groups: Mapping[Match, Group]) -> dict[Match, Group]:
        """The groups, each with a pricer that has its networks. A network serves one market at a time."""
        networks: dict[Match, list[Learnt]] = defaultdict(list)
        for name, problem in self.problems.items():
            by_market = defaultdict(list)
            for match in (match for match, names in self._needed.items() if name in names):
                by_market[financial(groups[match].pricer.setting).market].append(match)
            for number, (market, matches) in enumerate(by_market.items()):
                moved = on_plans(problem, [groups[match].pricer.setting for match in matches])
                label = f"{name} ({number + 1})" if number else name
                for plan, match in enumerate(matches):
                    # One that was trained in this very market has the first call on a row.
                    place = 0 if market == _kind_of(problem).market else len(networks[match])
                    networks[match].insert(place, Learnt(label, ranges_of(moved, plan), moved))
        return {
            match: replace(
                group, pricer=AnnuityPricer(group.pricer.setting, self.asked.device, networks[match])
            )
            for match, group in groups.items()
        }


def _loaded(path: Path, device: str) -> Any:
    from pinn.training.model_file import load_model  # It needs torch.

    problem = load_model(path)[0]
    if problem.kind != "variable_annuity":
        raise InputError(f"--models: {path} is not a network for variable annuities")
    return problem.to(device)


def _families(folder: Path) -> set[str]:
    """A run that was stopped has no record of them."""
    if not (path := folder / runs.METRICS).exists():
        return set()
    try:
        return set(map(str, json.loads(path.read_text(encoding="utf-8")).get("families", ())))
    except (AttributeError, OSError, TypeError, ValueError):
        raise InputError(f"--models: {path} is damaged, or is not a run's") from None


def _kind_of(problem: Any) -> Kind:
    plan = problem.plans[0]
    return Kind._make([financial(plan).market, *problem.annuities.riders[:4], contract_of(plan).behaviour])


def _states(market: Market) -> str:
    """All of a market that decides the shape of a network."""
    rate = "a random rate" if getattr(market, "rate_volatility", 0.0) else "no noise in the rate"
    return rate + " and a random variance" * isinstance(market, HestonHullWhite)


def _fits(problem: Any, kind: Kind) -> bool:
    own = _kind_of(problem)
    return own.name == kind.name and _states(own.market) == _states(kind.market)
