# `pinn value`. A basis must give the curve, the mortality and the fund's volatility itself.
defaults:
  - market: black_scholes
  - curve: flat
  - mortality: none
  - contract: variable_annuity
  - optimizer: soap_annuity
  - _self_

run_dir: null  # null: a new folder under runs/
output: csv  # of the policies: csv, parquet or xlsx
paths: null  # of a simulated row, and of a network's row under --check; null: 20,000 and 256
seed: 0
insist: []  # terms to take as given although they look like a per cent, such as [roll_up]
# Of the networks' totals: a standard error over its total. null: 0.00025 with --models or shocks, else none.
accuracy: null
key_maturities: [1, 2, 5, 10, 20, 30]  # of the book's rho, under --greeks
capital:
  scenarios: 10000
  policies: 2000  # a book with more rows is sampled
trainer:
  accelerator: cpu  # of the networks and the simulation
  max_steps: null  # of each network; null: the problem's own choice
