"""The pages on shocks, capital and mortality risk print what they show."""

from pathlib import Path

import pytest
import yaml

import pinn
from tests.docs.manual import JOBS, blocks, follow, page

pytestmark = pytest.mark.usefixtures("clone")


@pytest.mark.parametrize("name", JOBS["risk"])
def test_a_page(name):
    follow(page(name))


def test_the_shocks_that_are_shown_can_be_added_to_a_basis():
    (shocks,) = [text for language, _, text in blocks(page("shocks-and-capital")) if language == "yaml"]
    basis = yaml.safe_load(Path("examples/ratchets.yaml").read_text(encoding="utf-8") + shocks)
    assert list(pinn.value("examples/gmab.csv", basis).shocks) == list(basis["shocks"])
