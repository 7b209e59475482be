import re
import shutil

import nbformat
from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

from tests.docs.manual import Line, output_matches
from tests.support import ROOT

NOTEBOOK = ROOT / "examples" / "value_a_book.ipynb"


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def printed(notebook):
    return "".join(output.text for output in outputs(notebook) if output.get("name") == "stdout").splitlines()


def test_a_kernel_gives_the_figures_that_the_notebook_shows_and_draws_its_plot(tmp_path, monkeypatch):
    for variable in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(variable, str(tmp_path / "jupyter"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    folder = shutil.copytree(ROOT / "examples", tmp_path / "examples")
    saved, fresh = nbformat.read(NOTEBOOK, 4), nbformat.read(NOTEBOOK, 4)
    # With no folders to search, the kernel is this environment's and not one that the user installed.
    kernel = KernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    NotebookClient(fresh, kernel, timeout=900).execute(cwd=folder, cleanup_kc=True)

    assert printed(saved) and output_matches(printed(saved), list(map(Line, printed(fresh))))
    for notebook in (saved, fresh):
        assert sum("image/png" in output.get("data", {}) for output in outputs(notebook)) == 1


def test_the_notebook_holds_no_path_of_a_machine():
    assert not re.search(r"[\s\"'(]/\w+/|[A-Z]:\\\\", re.sub(r'"image/png": ".*"', "", NOTEBOOK.read_text()))
