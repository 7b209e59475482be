"""The README and the pages on valuing a book print what they show."""

import shutil

import pytest

from tests.docs.manual import JOBS, follow, page
from tests.support import ROOT

pytestmark = pytest.mark.usefixtures("clone")


def test_the_readme_in_a_real_shell(gmab_run):
    shutil.copytree(gmab_run, "runs/gmab-made-by-make-train")
    follow(ROOT / "README.md", in_shell=True)


@pytest.mark.parametrize("name", JOBS["value"])
def test_a_page(name, gmab_run):
    follow(page(name), gmab_run)
