"""The pages on training and extending print what they show, after a few steps."""

import json
from pathlib import Path

import pytest

from tests.docs.manual import JOBS, blocks, briefly, follow, page, run, script
from tests.support.files import read_rows

pytestmark = pytest.mark.usefixtures("clone")


@pytest.mark.parametrize("name", JOBS["train"])
def test_a_page(name, gmab_run):
    follow(page(name), gmab_run)


def test_a_network_on_own_files_needs_them_no_more_and_agrees_with_the_formula_and_the_bounds(cli):
    (train,) = [script(text)[0] for _, _, text in blocks(page("training")) if "mortality=file" in text]
    run(briefly(train) + " run_dir=book")
    files = [key for key in train.split() if key.startswith(("mortality", "curve"))]
    first_policy = "age=60 maturity=10 fund=104500 guarantee=100000 fee=0.015 roll_up=0.01 stock_share=0.6"
    terms = ["contract=gmab_gmdb", *(f"contract.{term}" for term in first_policy.split())]
    cli("bounds", "bounds.method=safe_side", "mortality.fractional=smooth", *files, *terms, "run_dir=bounds")
    Path("examples/life_table.csv").unlink()
    Path("examples/curve.csv").unlink()

    price = ["price", "examples/policies.csv", "--model", "book", "--valuation-date", "2020-12-31"]
    price += ["--map", "fund=Account value,guarantee=Guaranteed,stock_share=Equity"]
    price += ["--map", "birth_date=Born,maturity_date=Expiry"]
    assert cli(*price, "--check", "-o", "network.csv").returncode == 1
    assert cli(*price, "--method", "exact", "-o", "exact.csv").returncode == 0
    (*priced, too_young), exact = read_rows(Path("network.csv")), read_rows(Path("exact.csv"))
    assert f"`{too_young['status']}`" in page("training").read_text(encoding="utf-8")
    for row, truth in zip(priced, exact[:-1], strict=True):
        corrected = float(row["price"]) + float(row["error"])
        assert corrected == pytest.approx(float(truth["price"]), abs=4 * float(row["error_se"]))
    baseline = json.loads(Path("bounds/metrics.json").read_text())["baseline"]
    assert baseline == pytest.approx(float(exact[0]["price"]), rel=1e-6)
