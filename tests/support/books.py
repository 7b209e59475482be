"""A small book with every kind of date, and a basis for it."""

import json

import numpy as np
import polars as pl

from tests.support.annuities import BOTH

KEYS = {
    "curve.rate": 0.03,
    "mortality": "table",
    "mortality.factor": [0.8, 1.1],
    "contract.fee": 0.015,
    "contract.rider_fee": 0.006,
    "contract.lapse_table": [0.03, 0.1, 0.05],
    "contract.surrender_charges": [0.06, 0.04, 0.02, 0],
} | {f"contract.{name}": True for name in BOTH}
MIXED = pl.DataFrame(
    {
        "fund": [100.0, 80, 120, 15],
        "guarantee": [100.0, 100, 110, 60],
        "age": [60.0, 70.5, 75, 68],
        "duration": [0.0, 1.25, 2.5, 6],
        "maturity": [5.0, 3.75, 4.5, 4],
        "volatility": [0.2, 0.15, 0.1, 0.18],
        "ratchet": [0, 1, 1, 0],
        "withdrawal": [0, 0, 10, 15],
        "count": [3, 1, 2, 5],
    }
)


def ratchets(rows, seed=0):
    random = np.random.default_rng(seed)
    spans = {"fund": (70, 130), "age": (55, 75), "maturity": (0.5, 5), "volatility": (0.12, 0.2)}
    columns = {name: random.uniform(*span, rows) for name, span in spans.items()}
    return pl.DataFrame(columns).with_columns(guarantee=100.0, ratchet=1, product=pl.lit("StepUp"))


def metrics(found):
    return json.loads((found.folder / "metrics.json").read_text())


def notes(found):
    return "\n".join(metrics(found)["notes"])
