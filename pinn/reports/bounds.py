"""What every method of `pinn bounds` returns, and the page that shows it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pinn.reports.page import Section, Table, write_page
from pinn.runs import flatten


@dataclass(frozen=True)
class View:
    """One view of mortality risk: a price, the range around it, and how to read that range."""

    name: str  # such as "Strict bounds"
    subject: str  # such as "GMIB at age 60 over 5 years"
    baseline: float
    lower: float
    upper: float
    assumes: str  # one sentence
    notes: Sequence[str] = ()  # sentences for the terminal and the page, such as how it was solved
    metrics: Mapping[str, Any] = field(default_factory=dict)  # added to metrics.json
    sections: Sequence[Section] = ()

    @property
    def title(self) -> str:
        return f"{self.name}: {self.subject}"

    def rows(self) -> list[tuple[str, str, str]]:
        """Each value as text, with its distance from the baseline."""

        def distance(value: float) -> str:
            share = f" ({(value - self.baseline) / abs(self.baseline):+.3%})" if self.baseline else ""
            return f"{value - self.baseline:+.6f}{share}"

        return [
            ("baseline", f"{self.baseline:.6f}", ""),
            ("lower", f"{self.lower:.6f}", distance(self.lower)),
            ("upper", f"{self.upper:.6f}", distance(self.upper)),
        ]


def write_report(path: Path, view: View, config: Mapping[str, Any]) -> None:
    lead = (
        f"The baseline price is {view.baseline:.4f}, and the price lies between {view.lower:.4f} and "
        f"{view.upper:.4f}. {view.assumes}"
    )
    result = Section("Result", [Table(["", "Price", "Against the baseline"], view.rows()), *view.notes])
    keys = [(key, "null" if value is None else str(value)) for key, value in flatten(config)]
    setting = Section("Setting", [Table(["Key", "Value"], keys)])
    write_page(path, view.title, lead, [result, *view.sections, setting])
