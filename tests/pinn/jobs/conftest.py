from itertools import count

import pytest

import pinn
from tests.support.books import KEYS, MIXED


@pytest.fixture
def valuation(tmp_path, monkeypatch):
    """`pinn.value`, each time into a new folder. It draws no report, which would take most of the time."""
    monkeypatch.setattr("pinn.jobs.value.run.write_report", lambda path, *_: path.touch())
    runs = count()

    def run(book=MIXED, keys=KEYS, shocks=None, **options):
        return pinn.value(book, {"keys": keys, "shocks": shocks}, tmp_path / str(next(runs)), **options)

    return run
