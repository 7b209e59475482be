"""A book with every rider, on the ranges of Gan and Valdez (2017).

python benchmarks/synthetic_book.py ROWS FOLDER

It is drawn by our own generator, so it is a model of their book and not the same work.
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl
import yaml

EXAMPLES = Path(__file__).parents[1] / "examples"
DEATH, MATURITY = {"death_guarantee": True}, {"maturity_guarantee": True}
BASES = {"return": {}, "roll_up": {"roll_up": 0.05}, "ratchet": {"ratchet": True}}
FOLLOWING = {"lapse_factors": [[0.6, 0.3], [1, 1], [1.4, 1.5]]}
PRODUCTS = {
    **{f"death_{name}": DEATH | base for name, base in BASES.items()},
    **{f"maturity_{name}": MATURITY | base for name, base in BASES.items()},
    **{f"withdrawal_{name}": MATURITY | base for name, base in BASES.items()},
    "death_maturity_ratchet": DEATH | MATURITY | BASES["ratchet"],
    "death_maturity_lapses": DEATH | MATURITY | BASES["ratchet"] | FOLLOWING,
    "death_withdrawal": DEATH | MATURITY,
    "lifetime_return": {"lifetime_withdrawal": 0.05},
    "lifetime_ratchet": {"lifetime_withdrawal": 0.05} | BASES["ratchet"],
}
KEYS = {
    "curve": "file",
    "curve.path": str(EXAMPLES / "curve.csv"),
    "mortality": "file",
    "mortality.path": str(EXAMPLES / "life_table.csv"),
    "mortality.fractional": "constant_force",
    "contract.lapse_table": [0.02, 0.03, 0.03, 0.04, 0.04, 0.04, 0.04, 0.15, 0.05],
    "contract.surrender_charges": [0.07, 0.06, 0.05, 0.04, 0.03, 0.02, 0.01, 0],
}
RULES = [{"where": {"sex": sex}, "keys": {"mortality.sex": sex}} for sex in ("female", "male")]
RULES += [
    {"where": {"product": name}, "keys": {f"contract.{term}": x for term, x in terms.items()}}
    for name, terms in PRODUCTS.items()
]


def draw_book(rows: int, seed: int = 0) -> pl.DataFrame:
    """Each policy is aged from its issue along a path of its own."""
    random = np.random.default_rng(seed)
    product = random.choice(list(PRODUCTS), rows)

    def of_product(term: str) -> np.ndarray:
        return np.array([float(PRODUCTS[name].get(term, 0)) for name in product])

    premium, duration = random.uniform(50e3, 500e3, rows), random.uniform(0, 14, rows)
    volatility, rider_fee = random.uniform(0.01, 0.21, rows), random.uniform(0.0025, 0.009, rows)
    fee = 0.02 + random.uniform(0.001, 0.008, rows) + rider_fee
    withdrawal = 0.05 * premium * (np.char.find(product, "withdrawal") >= 0)
    for_life, roll_up, ratchet = map(of_product, ("lifetime_withdrawal", "roll_up", "ratchet"))
    fund, guarantee = premium.copy(), premium.copy()
    for year in range(1, 15):
        years, on_date = np.clip(duration - year + 1, 0, 1), duration >= year
        noise = volatility * np.sqrt(years) * random.standard_normal(rows)
        fund *= np.exp((0.02 + volatility / 3 - volatility**2 / 2 - fee) * years + noise)
        guarantee *= np.exp(roll_up * years)
        fund = np.maximum(fund - on_date * (withdrawal + for_life * guarantee), 0)
        guarantee = np.maximum(guarantee - on_date * withdrawal, fund * ratchet * on_date)
    maturity = np.where(for_life > 0, np.nan, random.integers(15, 31, rows) - duration)
    columns = {
        "product": product,
        "sex": random.choice(["female", "male"], rows, p=[0.4, 0.6]),
        "age": random.uniform(34, 64, rows),
        **{"fund": fund, "guarantee": guarantee, "withdrawal": withdrawal, "duration": duration},
        **{"maturity": maturity, "volatility": volatility, "fee": fee, "rider_fee": rider_fee},
    }
    return pl.DataFrame(columns, nan_to_null=True)


def write_book(rows: int, folder: Path) -> tuple[Path, Path]:
    folder.mkdir(parents=True, exist_ok=True)
    draw_book(rows).write_csv(folder / "book.csv")
    (folder / "basis.yaml").write_text(yaml.safe_dump({"keys": KEYS, "rules": RULES}, sort_keys=False))
    return folder / "book.csv", folder / "basis.yaml"


if __name__ == "__main__":
    print(*write_book(int(sys.argv[1]), Path(sys.argv[2])))
