"""Value a book into a run folder."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from closed_form import InputError, insist
from closed_form.pricing.annuity.shock import Shock
from pinn import runs
from pinn.config.basis import Basis
from pinn.config.book import Settings
from pinn.config.effects import insisting
from pinn.config.shocks import check_real_world, shocks_of
from pinn.devices import choose_device
from pinn.files import atomic, remove_leftovers
from pinn.jobs.value import record
from pinn.jobs.value.assumptions import notes_on
from pinn.jobs.value.models import EarlierRun
from pinn.jobs.value.networks import Networks
from pinn.jobs.value.reading import Reading, SoundRows, as_in_a_basis, reading, sound_rows, survey
from pinn.jobs.value.shocks import check_shocks, closing_words
from pinn.portfolio.matching import Match
from pinn.portfolio.pricing import closing_notes, write_back
from pinn.portfolio.writers import FORMATS
from pinn.reports.valuation.report import Record, write_report
from pinn.valuation.accuracy import ACCURACY
from pinn.valuation.annuity_methods import METHODS, Request
from pinn.valuation.book import Book, Group
from pinn.valuation.capital.risk import Capital
from pinn.valuation.families import Census
from pinn.valuation.rules import check_simulation
from pinn.valuation.studies import Studies
from pinn.valuation.summary import Summary

#: Takes the share that is done, and either the number of those rows or the words for another stage.
Progress = Callable[[float, int | str], None]
# No smaller book can be quicker by a network, so `auto` need not look.
FEWEST_ROWS = 20
SAMPLED_FLOWS = "the cash flows of the networks' rows are estimates from a sample of policies and paths"
BLANKS = {"fair_fee": "no fee pays for their riders, or none that their network has learnt"}


def value_book(
    book: Any,
    basis: Basis,
    asked: Request,
    tell: Callable[[str], None],
    progress: Progress = lambda share, rows: None,
) -> tuple[Summary, Path]:
    """All that can be refused is refused before the folder is made."""
    book = Path(book).expanduser() if isinstance(book, str | Path) else book
    try:
        return _Job(book, basis, tell).run(asked, progress)
    except InputError as error:
        raise InputError(as_in_a_basis(str(error))) from None


class _Job:
    def __init__(self, book: Any, basis: Basis, tell: Callable[[str], None]):
        self.book, self.basis, self.settings, self._tell = book, basis, Settings(basis), tell
        self.options = self.settings.run()
        self.names = [f"policies.{self.options.output}", "cash_flows.csv", record.BASIS, runs.REPORT]
        self.notes: dict[str, None] = {}
        self.shocks: dict[str, Shock] = {}
        #: The names of those that were weighed for a network.
        self.families: list[str] = []

    def tell(self, notes: Iterable[str]) -> None:
        for note in map(as_in_a_basis, notes):
            if note not in self.notes:
                self.notes[note] = None
                self._tell(note)

    def run(self, asked: Request, progress: Progress) -> tuple[Summary, Path]:
        options, basis = self.options, self.basis
        folder = runs.choose_folder(options.run_dir, "value")
        stated_units = [term for term, unit in basis.layout().unit.items() if unit == "decimal"]
        with insisting({"insist": options.insist}), insist(*stated_units):
            self.shocks = shocks_of(basis)
            groups, rows, given = survey(self.book, self.settings)
            book = Book(groups, self._completed(asked, groups), rows.total())
            self._check(book, given)
            files = [self.book] * isinstance(self.book, Path) + [Path(path) for path in self.settings.notes]
            notes = list(notes_on(self.settings, groups, given, asked.capital))
            if asked.models is not None:
                earlier = EarlierRun(book)
                earlier.survey(self._sound_rows(book))
                book = replace(book, groups=earlier.given_to(groups))
                files, notes = files + earlier.files, [*notes, *earlier.notes()]
            checksums = record.checksums_of(files)
            record.check_free(folder, self.names, [*checksums, basis.name])
            with runs.claim(folder):
                self.tell([*notes, *record.changes(basis, checksums)])
                if asked.models is None:
                    book = replace(book, groups=self._with_networks(book, folder, progress))
                summary = self._write(folder, book, rows, checksums, progress)
                of_the_run = {"accuracy": book.asked.accuracy, "families": self.families}
                runs.write_metrics(folder, summary.metrics() | of_the_run | {"notes": list(self.notes)})
        return summary, folder

    def _completed(self, asked: Request, groups: Mapping[Match, Group]) -> Request:
        """With what the keys and the book add to the flags."""
        options = self.options
        return replace(
            asked,
            paths=options.paths,
            seed=options.seed,
            device=choose_device(options.trainer["accelerator"]),
            bracket=any(group.pricer.has_choice for group in groups.values()),
            accuracy=options.accuracy or (ACCURACY if asked.models or self.shocks else None),
        )

    def _check(self, book: Book, given: list[str]) -> None:
        check_simulation(book.asked.paths, book.asked.seed)
        _check_method(book, given)
        for match, group in book.groups.items() if book.asked.capital else ():
            assert not isinstance(match, str)
            check_real_world(group.pricer.setting.market, self.settings.keys(match))
        check_shocks(self.shocks, self.basis, book, self._sound_rows(book))

    def _sound_rows(self, book: Book) -> Iterator[SoundRows]:
        return sound_rows(self.book, self.basis, book.groups)

    def _with_networks(self, book: Book, folder: Path, progress: Progress) -> Mapping[Match, Group]:
        asked = book.asked
        may_pay = book.rows >= FEWEST_ROWS or any(
            group.pricer.needs_network for group in book.groups.values()
        )
        if asked.method != "network" and not (asked.method == "auto" and may_pay):
            return book.groups
        census = Census(asked, book.rows, list(self.shocks.values()))
        for part in self._sound_rows(book):
            census.add(part.match, part.group.pricer, part.columns)
        self.families = sorted(census.names)
        networks = Networks(list(census.families()), self.options, asked.device, folder)
        if untrained := len(networks.untrained):
            words = f"Training {untrained} network(s)"
            self._tell(f"{words.lower()}, each within minutes; if stopped, run again with run_dir={folder}")
            progress(0.0, words)
            networks.train(lambda share: progress(share, words))
        if kept := len(networks.folders) - untrained:
            self._tell(f"carried on with {kept} network(s) that {folder} held")
        self.tell(f"warning: the training of the network {name} diverged" for name in networks.failed)
        return networks.given_to(book.groups)

    def _write(
        self, folder: Path, book: Book, rows: Counter[Match], checksums: dict[str, str], progress: Progress
    ) -> Summary:
        """The files appear together, once all are whole."""
        basis = self.basis
        for name in self.names:
            remove_leftovers(folder / name)
        with ExitStack() as files:
            policies, flows, resolved, page = (files.enter_context(atomic(folder / x)) for x in self.names)
            with reading(self.book, basis) as opened:
                self.tell(opened.source.notes)
                summary = self._value(opened, book, policies, progress)
            summary.studies.finish(progress)
            summary.cash_flows().write_csv(flows)
            resolved.write_text(record.resolved_text(basis, book.asked, checksums), encoding="utf-8")
            title = self.book.name if isinstance(self.book, Path) else "the book"
            day, layers = basis.layout().valuation_date, record.layers_of(basis, rows)
            settings = {record.rules_of(basis, match): x.pricer.setting for match, x in book.groups.items()}
            as_read = Record(title, day, opened.product, list(self.notes), layers, checksums)
            write_report(page, summary, as_read, settings)
        return summary

    def _studies(self, asked: Request) -> Studies:
        options = self.options
        capital = Capital(asked, options.capital.scenarios, options.capital.policies)
        return Studies(self.shocks, options.key_maturities * asked.greeks, capital if asked.capital else None)

    def _value(self, opened: Reading, book: Book, path: Path, progress: Progress) -> Summary:
        summary, done, target = Summary(self._studies(book.asked)), 0, Path(self.names[0])

        def advance(rows: int) -> None:
            nonlocal done
            done += rows
            progress(done / book.rows, done)

        with FORMATS[target.suffix](path) as write:
            for chunk in opened.source.chunks:
                read = opened.terms.read(chunk)
                matches = opened.matcher.match(chunk.frame)
                for wrong, rows in book.wrong_labels(matches):
                    opened.terms.refuse_labels(chunk, read, wrong, rows)
                self.tell([*opened.source.notes, *book.doubts(read, matches)])
                part = book.value(read, matches, summary.rows, advance)
                summary.add(part, read.columns["count"], opened.products(chunk.frame))
                summary.studies.add(book, part, progress)
                renamed = write_back(write, target, chunk, read, part.results)
        summary.behaviours = book.behaviours
        for name, account in book.accounts.items():
            summary.networks[name] = account.figures()
            self.tell(account.doubts(name, book.asked))
        self.tell([SAMPLED_FLOWS] * bool(book.accounts))
        self.tell(closing_words(summary, book))
        self.tell([*opened.source.notes, *closing_notes(opened.terms, renamed)])
        self.tell(
            f"{name} is empty in {summary.blanks[name]:,} valued row(s): {why}"
            for name, why in BLANKS.items()
            if summary.blanks[name]
        )
        return summary


def _check_method(book: Book, given: list[str]) -> None:
    """A method that serves some groups leaves the others with a status."""
    if book.asked.method not in ("auto", *METHODS):
        raise InputError(f"no method {book.asked.method!r}; choose from auto, {', '.join(METHODS)}")
    reasons = [group.pricer.why_not(book.asked.method, given) for group in book.groups.values()]
    if reasons and all(reasons):
        raise InputError(str(reasons[0]))
