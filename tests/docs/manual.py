"""Follow a page of the manual as its reader would, in a folder that holds only `examples/`.

| Block | What is done |
| --- | --- |
| `console` | each `$ command` runs, and must print the lines below it; … stands for any text or lines |
| `sh` | each command must succeed, but `pinn train` only checks its keys |
| `python` | it runs, and `expression  # 1.23` must give that number |
| `yaml` | it is parsed, and saved if a path follows the word `yaml` |
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import yaml

from pinn.cli.main import main
from tests.support import ROOT

#: The pages by the reader's job. Each job has a test file, so that the jobs run side by side.
JOBS = {
    "value": ["value", "variable-annuity", "own-data", "large-books", "portfolios"],
    "risk": ["shocks-and-capital", "bounds", "mortality-views", "longevity"],
    "train": ["training", "long-runs", "extending"],
    "reference": ["reference", "methods", "validation", "papers"],
}

NOT_RUN = {
    r"make |python3 -m venv|pip ": "installs or tests the project, as .ci/run and .ci/installed do",
    r"torchrun |srun ": "needs a launcher; tests/pinn/training/test_ranks.py runs these",
    r"python benchmarks/": "a benchmark, which takes minutes",
}

#: What is added to a command that would train for minutes. The first that matches counts.
BRIEFLY = {
    r"pinn train .*resume=true": "",
    r"pinn train .*relaxed": "trainer.max_steps=32 bracket.paths=512 bracket.tolerance=1000",
    r"pinn train": "trainer.max_steps=32 sampling.points_per_step=256 test_rows=100",
    r"pinn value .*--method network": "trainer.max_steps=8",
    r"pinn value .*--models": "accuracy=0.01",
    r"python examples/own_model.py": "20",
}
#: A brief network's figures and those of a few paths say nothing of the page's. Only the words must match.
ANY_FIGURES = "|".join([*BRIEFLY, r"pinn price .*--model", r".*monte-carlo"])

NUMBER = r"[-+]?(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?(?:e[-+]?\d+)?"
RELATIVE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Line:
    text: str
    #: On standard error. A page may leave such a line out without saying so.
    is_note: bool = False


def page(name: str) -> Path:
    return ROOT / "docs" / f"{name}.md"


def blocks(path: Path) -> list[tuple[str, str, str]]:
    """Each fenced block's language, file name and text."""
    return re.findall(r"^```(\w*) ?(\S*)\n(.*?)^```", path.read_text(encoding="utf-8"), re.S | re.M)


def transcript(block: str) -> Iterator[tuple[str, list[str]]]:
    """Each command of a console block, with the lines shown for it."""
    for entry in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.M)[1:]:
        command, *shown = entry.splitlines()
        yield " ".join(command.split()), shown


def script(block: str) -> list[str]:
    lines = (re.sub(r"(^|\s)#.*", "", line) for line in block.replace("\\\n", "").splitlines())
    return [" ".join(line.split()) for line in lines if line.strip()]


def is_close(shown: str, real: str) -> bool:
    """Within the tolerance, or a unit of the last digit shown unless the number may be a count."""
    figure = Decimal(shown.replace(",", ""))
    last_digit = 10.0 ** int(figure.as_tuple().exponent)
    return abs(float(real.replace(",", "")) - float(figure)) <= max(
        0 if shown.isdigit() else 1.001 * last_digit, RELATIVE_TOLERANCE * abs(float(figure))
    )


def line_matches(shown: str, real: str, figures: bool) -> bool:
    pieces = re.split(f"({NUMBER})", shown.strip())
    words = [re.sub(r"(\\ )+", " *", re.escape(text)).replace("…", ".*?") for text in pieces[::2]]
    found = re.fullmatch(f" *({NUMBER}) *".join(words), real.strip())
    return bool(found) and (not figures or all(map(is_close, pieces[1::2], found.groups())))


def output_matches(shown: list[str], real: list[Line], figures: bool = True) -> bool:
    if not shown:
        return all(line.is_note for line in real)
    if shown[0] == "…":
        return any(output_matches(shown[1:], real[skipped:], figures) for skipped in range(len(real) + 1))
    if not real:
        return False
    if line_matches(shown[0], real[0].text, figures) and output_matches(shown[1:], real[1:], figures):
        return True
    return real[0].is_note and output_matches(shown, real[1:], figures)


def run(command: str, in_shell: bool = False) -> list[Line]:
    """Run a command that must succeed. `pinn` is called in this process, which saves its start-up."""
    if command.startswith("pinn ") and not in_shell:
        with (
            contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8")) as out,
            contextlib.redirect_stderr(io.StringIO()) as err,
        ):
            status = main(shlex.split(command)[1:])
        out.seek(0)
        printed, notes = out.read(), err.getvalue()
    else:
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        done = subprocess.run(
            command, shell=True, capture_output=True, text=True, timeout=900, env=os.environ | {"PATH": path}
        )
        status, printed, notes = done.returncode, done.stdout, done.stderr
    assert status == 0, f"$ {command}\n{notes}{printed}"
    return [Line(text, is_note=True) for text in notes.splitlines()] + list(map(Line, printed.splitlines()))


def briefly(command: str) -> str:
    budget = next((keys for start, keys in BRIEFLY.items() if re.match(start, command)), "")
    return f"{command} {budget}".strip()


def is_run(command: str) -> bool:
    return not any(re.match(start, command) for start in NOT_RUN)


def run_python(code: str) -> None:
    names = {"__name__": "__main__"}
    exec(re.sub(r"max_steps=\d+", "max_steps=20", code), names)
    for expression, shown in re.findall(rf"^(\S.*?)  # ({NUMBER})$", code, re.M):
        assert is_close(shown, str(float(eval(expression, names)))), expression


def follow(path: Path, trained: Path | None = None, in_shell: bool = False) -> None:
    """`trained` stands in for runs/first, on a page that uses that run but does not make it."""
    text = path.read_text(encoding="utf-8")
    if trained and "runs/first" in text and "$ pinn train run_dir=runs/first" not in text:
        shutil.copytree(trained, "runs/first")
    for language, name, block in blocks(path):
        if language == "console":
            for command, shown in transcript(block):
                if is_run(command):
                    real = run(briefly(command), in_shell)
                    assert output_matches(shown, real, figures=not re.match(ANY_FIGURES, command)), "\n".join(
                        [f"$ {command}", *shown, "but it prints:", *(line.text for line in real)]
                    )
        elif language == "sh":
            for command in filter(is_run, script(block)):
                run(f"{command} --cfg" if command.startswith("pinn train") else command, in_shell)
        elif language == "python":
            run_python(block)
        else:
            assert language == "yaml", f"{path.name} has a block that nothing tests: {block}"
            assert yaml.safe_load(block)
            if name:
                Path(name).parent.mkdir(parents=True, exist_ok=True)
                Path(name).write_text(block, encoding="utf-8")
