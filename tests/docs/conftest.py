import shutil

import pytest

from tests.support import ROOT


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """Work in an empty folder with the examples."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
