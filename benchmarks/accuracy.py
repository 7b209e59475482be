"""The price error, time and memory of each pricing experiment.

python benchmarks/accuracy.py [CASE ...]        with no case, all of them: about an hour
"""

import os
import sys

from runner import RUNS, trained

DATA = os.environ.get("PINN_TEST_DATA")
OTHER_MARKET = [
    "market.stock_volatility=0.3",
    "market.rate_speed=0.08",
    "market.rate_volatility=0.02",
    "market.mortality_speed=0.3",
    "market.mortality_volatility=4e-6",
    "market.reference_speed=0.25",
    "market.reference_volatility=6e-6",
    "market.stock_rate_correlation=0.4",
    "market.stock_mortality_correlation=-0.3",
    "market.stock_reference_correlation=-0.3",
    "market.rate_mortality_correlation=0.2",
    "market.mortality_reference_correlation=0.6",
]
CASES = {
    "gmab": [],
    "gmab_seed_1": ["seed=1"],
    "gmab_seed_2": ["seed=2"],
    "gmab_other_market": OTHER_MARKET,
    "gmab_precise": ["experiment=gmab_precise"],
    "gmab_paper": ["experiment=gmab_paper"],
    "book": ["experiment=book"],
    "heston": ["experiment=heston"],
    "lapse": ["experiment=lapse"],
}
if DATA:
    CASES["book_belgium"] = [
        "experiment=book",
        "mortality=file",
        f"mortality.path={DATA}/hmd_belgium_female_2018.txt",
        "curve=file",
        f"curve.path={DATA}/eiopa_RFR_20201231_Term_Structures_cut.xlsx",
        "curve.sheet=RFR_spot_no_VA",
        "curve.column=Euro",
    ]

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"no case {unknown.pop()}; choose from {', '.join(CASES)}")
    print(f"Runs are kept in {RUNS}. Relative errors: mean, 95%, worst; the untrained prior's mean.")
    for name in sys.argv[1:] or CASES:
        run = trained(name, CASES[name])
        print(f"{name}: {run['wall']:.0f} s wall, {run['cpu']:.0f} s CPU, {run['megabytes']:.0f} MB")
        for law, errors in run["test_sets"].items():
            figures = "".join(f"{errors[key]:10.1e}" for key in ("mean", "p95", "worst"))
            print(f"  {law:<6}{figures}{errors['prior']['mean']:12.1e}", flush=True)
