"""Value a book into a run folder."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from closed_form import InputError, insist
from pinn import runs
from pinn.config.basis import Basis, read_basis
from pinn.config.book import Settings
from pinn.config.effects import insisting
from pinn.devices import choose_device
from pinn.files import atomic, remove_leftovers
from pinn.jobs.value import record
from pinn.jobs.value.assumptions import notes_on
from pinn.jobs.value.networks import Networks
from pinn.jobs.value.reading import Reading, as_in_a_basis, census_of, reading, survey
from pinn.portfolio.matching import Match
from pinn.portfolio.pricing import closing_notes, log_note, write_back
from pinn.portfolio.writers import FORMATS
from pinn.reports.valuation.report import Record, write_report
from pinn.valuation.annuity_methods import METHODS, Request
from pinn.valuation.book import Book, Group
from pinn.valuation.families import Census
from pinn.valuation.rules import check_simulation
from pinn.valuation.summary import Summary

#: Takes the share that is done, and either the number of those rows or the words for another stage.
Progress = Callable[[float, int | str], None]
# No smaller book can be quicker by a network, so `auto` need not look.
FEWEST_ROWS = 20
BLANKS = {"fair_fee": "no fee pays for their riders"}


@dataclass(frozen=True)
class Valuation:
    """What `pinn.value` returns. The folder holds the rest."""

    folder: Path
    #: The fund, the price, the five legs and the net liability, over the valued rows.
    totals: dict[str, float]
    totals_se: dict[str, float]
    rows_left_out: int


def value(
    book: Any,
    basis: str | Path | Mapping[str, Any],
    run_dir: str | Path | None = None,
    *,
    method: str = "auto",
    greeks: bool = False,
    fair_fee: bool = False,
    check: bool = False,
    keys: Mapping[str, Any] | None = None,
) -> Valuation:
    """Value a book as `pinn value` does, and write its run folder.

    `book` is a file, a polars or pandas frame, or a dict of columns. `basis` is a YAML file, or the same as a
    dict. `keys` override the basis, as the command line's do. Notes go to the logger `pinn`.
    """
    overrides = dict(keys or {}) | ({} if run_dir is None else {"run_dir": run_dir})
    summary, folder = value_book(
        book, read_basis(basis, overrides), Request(method, greeks, fair_fee, check=check), log_note
    )
    if summary.rows_left_out:
        log_note(
            f"warning: the totals leave out {summary.rows_left_out:,} row(s); see their status in {folder}"
        )
    return Valuation(folder, summary.totals, summary.totals_se, summary.rows_left_out)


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
            groups, rows, given = survey(self.book, self.settings)
            device = choose_device(options.trainer["accelerator"])
            bracket = any(group.pricer.has_choice for group in groups.values())
            asked = replace(asked, paths=options.paths, seed=options.seed, device=device, bracket=bracket)
            check_simulation(asked.paths, asked.seed)
            book = Book(groups, asked, rows.total())
            _check_method(book, given)
            files = [self.book] * isinstance(self.book, Path) + [Path(path) for path in self.settings.notes]
            checksums = record.checksums_of(files)
            record.check_free(folder, self.names, [*checksums, basis.name])
            notes = [*notes_on(self.settings, groups, given), *record.changes(basis, checksums)]
            with runs.claim(folder):
                self.tell(notes)
                book = replace(book, groups=self._with_networks(book, folder, progress))
                summary = self._write(folder, book, rows, checksums, progress)
                runs.write_metrics(folder, summary.metrics() | {"notes": list(self.notes)})
        return summary, folder

    def _with_networks(self, book: Book, folder: Path, progress: Progress) -> Mapping[Match, Group]:
        asked = book.asked
        may_pay = book.rows >= FEWEST_ROWS or any(
            group.pricer.needs_network for group in book.groups.values()
        )
        if asked.method != "network" and not (asked.method == "auto" and may_pay):
            return book.groups
        census = census_of(self.book, self.basis, book.groups, Census(asked, book.rows))
        networks = Networks(list(census.families()), self.options, asked.device, folder)
        if untrained := len(networks.untrained):
            words = f"Training {untrained} network(s)"
            self._tell(f"{words.lower()}, a few minutes each; if stopped, run again with run_dir={folder}")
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
                summary = self._value(
                    opened, book, policies, lambda done: progress(done / rows.total(), done)
                )
            summary.cash_flows().write_csv(flows)
            resolved.write_text(record.resolved_text(basis, book.asked, checksums), encoding="utf-8")
            title = self.book.name if isinstance(self.book, Path) else "the book"
            day, layers = basis.layout().valuation_date, record.layers_of(basis, rows)
            settings = {record.rules_of(basis, match): x.pricer.setting for match, x in book.groups.items()}
            as_read = Record(title, day, opened.product, list(self.notes), layers, checksums)
            write_report(page, summary, as_read, settings)
        return summary

    def _value(self, opened: Reading, book: Book, path: Path, progress: Callable[[int], None]) -> Summary:
        summary, done, target = Summary(), 0, Path(self.names[0])

        def advance(rows: int) -> None:
            nonlocal done
            done += rows
            progress(done)

        with FORMATS[target.suffix](path) as write:
            for chunk in opened.source.chunks:
                read = opened.terms.read(chunk)
                matches = opened.matcher.match(chunk.frame)
                for wrong, rows in book.wrong_labels(matches):
                    opened.terms.refuse_labels(chunk, read, wrong, rows)
                self.tell([*opened.source.notes, *book.doubts(read, matches)])
                part = book.value(read, matches, summary.rows, advance)
                summary.add(part, read.columns["count"], opened.products(chunk.frame))
                renamed = write_back(write, target, chunk, read, part.results)
        summary.behaviours = book.behaviours
        for name, account in book.accounts.items():
            summary.networks[name] = account.figures()
            self.tell(account.doubts(name))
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
    if book.asked.fair_fee and any(group.pricer.needs_network for group in book.groups.values()):
        raise InputError("--fair-fee with a choice needs the grid, and so a market whose rate has no noise")
