"""No result depends on the number of cores, to the last bit."""

import numpy as np
import polars as pl
import pytest
import torch

import pinn
from closed_form import cores
from pinn.portfolio import text
from pinn.threads import across_cores, torch_threads
from pinn.training.model_file import read_model
from tests.support import ROOT


@pytest.fixture
def on_one_and_on_three(monkeypatch, tmp_path):
    def both(work):
        results = []
        for count in (1, 3):
            monkeypatch.setattr(cores, "threads", lambda count=count: count)
            results.append(work(tmp_path / str(count)))
        return results

    return both


@pytest.fixture
def book(tmp_path):
    """Some of its rows lie outside the trained ranges."""

    def write(rows):
        random = np.random.default_rng(0)
        columns = {"fund": random.uniform(50, 200, rows), "maturity": random.uniform(0, 11, rows)}
        pl.DataFrame(columns | {"guarantee": 100}).write_csv(tmp_path / "book.csv")
        return tmp_path / "book.csv"

    return write


def test_training(on_one_and_on_three, cli):
    def weights(folder):
        assert cli("train", "trainer.max_steps=40", "test_rows=20", f"run_dir={folder}").returncode == 0
        return read_model(folder)["weights"]

    torch.testing.assert_close(*on_one_and_on_three(weights), rtol=0, atol=0)


@pytest.mark.parametrize(("rows", "flags"), [(70_000, []), (40, ["--check", "--greeks", "--paths=256"])])
def test_a_priced_file(rows, flags, on_one_and_on_three, book, gmab_run, cli, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 1_000_000)
    path = book(rows)

    def prices(name):
        done = cli("price", path, "--model", gmab_run, *flags, "-o", name.with_suffix(".csv"))
        return done.returncode, done.stdout, done.stderr, name.with_suffix(".csv").read_text()

    alone, shared = on_one_and_on_three(prices)
    assert alone == shared
    assert (
        alone[3].count("maturity is outside the trained range") == (pl.read_csv(path)["maturity"] > 10).sum()
    )


@pytest.mark.parametrize("method", ["monte-carlo", "network"])
def test_a_valued_book(method, on_one_and_on_three, book):
    path, keys = book(6), {"paths": 1024, "trainer.max_steps": 8}
    basis = (ROOT / "examples/ratchets.yaml").read_text().replace("columns:", "# ")
    path.with_suffix(".yaml").write_text(basis)

    def policies(folder):
        valued = pinn.value(path, path.with_suffix(".yaml"), folder, method=method, check=True, keys=keys)
        return valued.totals, (folder / "policies.csv").read_text()

    alone, shared = on_one_and_on_three(policies)
    assert alone == shared


def test_torch_gets_its_own_threads_back_and_records_no_gradient(on_one_and_on_three):
    def inside(_):
        return torch.get_num_threads(), torch.is_grad_enabled()

    with torch_threads(2):
        found = on_one_and_on_three(lambda _: across_cores(inside, range(50), torch.device("cpu")))
        assert torch.get_num_threads() == 2
    assert {*found[0], *found[1]} == {(1, False)}
