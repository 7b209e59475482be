"""`pinn value` where holders have a choice: its cost, its map, and its bracket."""

import json

import polars as pl
import pytest

import pinn

BOOK = {"fund": [90, 120, 100], "guarantee": 100, "maturity": [4, 5, 3], "plan": ["leaves", "takes", "stays"]}
KEYS = {"curve.rate": 0.03, "mortality": "none", "contract.volatility": 0.2, "contract.fee": 0.03}
KEYS |= {"contract.maturity_guarantee": True}
WITHDRAWAL = {"contract.withdrawal": 25, "contract.withdrawal_penalty": 0.05}


def basis(keys=None, choice=True):
    leaves, takes = (f"optimal_{name}" if choice else "static" for name in ("surrender", "withdrawal"))
    rules = [
        {"where": {"plan": "leaves"}, "keys": {"contract.behaviour": leaves}},
        {"where": {"plan": "takes"}, "keys": {"contract.behaviour": takes} | WITHDRAWAL},
        {"where": {"plan": "stays"}},
    ]
    return {"keys": KEYS | (keys or {}), "rules": rules}


def test_the_cost_of_behaviour_is_the_optimal_value_less_the_static(tmp_path, browser_page):
    optimal, static = (pinn.value(BOOK, basis(choice=on), tmp_path / str(on)) for on in (True, False))
    costs = json.loads((optimal.folder / "metrics.json").read_text())["cost_of_behaviour"].values()
    for name in ("price", "net_liability"):
        assert sum(cost[name] for cost in costs) == pytest.approx(optimal.totals[name] - static.totals[name])
    assert all(cost["price"] > 0.5 for cost in costs)
    text = browser_page(optimal.folder / "report.html").inner_text("body")
    assert "The strategy of row 1" in text and "The strategy of row 2" in text


def test_a_networks_cost_of_behaviour_is_corrected_as_its_totals_are(tmp_path):
    book = pl.DataFrame(BOOK)[:1]
    optimal = pinn.value(book, basis({"trainer.max_steps": 20}), tmp_path / "optimal", method="network")
    static = pinn.value(book, basis(choice=False), tmp_path / "static")
    metrics = json.loads((optimal.folder / "metrics.json").read_text())
    cost = metrics["cost_of_behaviour"]["optimal_surrender"]
    for name in ("price", "net_liability"):
        assert cost[name] == pytest.approx(optimal.totals[name] - static.totals[name])
        assert cost[f"{name}_se"] == pytest.approx(metrics["totals_se"][name])
    assert any("its own strategy" in note for note in metrics["notes"])


def test_where_there_is_no_grid_auto_trains_a_network_for_each_choice(tmp_path):
    keys = {"market": "hull_white", "trainer.max_steps": 192}
    found = pinn.value(BOOK, basis(keys), tmp_path, check=True)
    policies, flows = pl.read_csv(tmp_path / "policies.csv"), pl.read_csv(tmp_path / "cash_flows.csv")
    static = pinn.value(BOOK, basis(keys, choice=False), tmp_path / "static").folder / "policies.csv"
    assert policies["method"].to_list() == ["network", "network", "exact"]
    assert (policies["price_high"] >= pl.read_csv(static)["price"] - 1e-9).all()
    assert (policies["price_low"] <= policies["price_high"]).all()
    assert flows["fee_income_pv"].sum() == pytest.approx(found.totals["fee_income"])
    assert flows["in_force"][2] < 2.9


def test_with_the_noise_turned_down_a_network_finds_the_grids_fair_fees(tmp_path):
    book = {"fund": [100, 110, 40], "guarantee": 100, "maturity": 4, "plan": "leaves"}
    keys = {"contract.surrender_charge": 0.02, "contract.volatility": 0.12}
    quiet = keys | {"market": "hull_white", "market.rate_volatility": 1e-6, "trainer.max_steps": 480}
    by_grid, by_network = (
        pl.read_csv(pinn.value(book, basis(own), tmp_path / name, fair_fee=True).folder / "policies.csv")
        for name, own in (("grid", keys), ("network", quiet))
    )
    assert by_network["method"].to_list() == ["network"] * 3
    assert by_network["fair_fee"][:2].to_list() == pytest.approx(by_grid["fair_fee"][:2].to_list(), abs=3e-4)
    assert by_network["fair_fee"][2] is None
