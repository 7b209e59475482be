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
trainer:
  accelerator: cpu  # of the networks and the simulation
  max_steps: null  # of each network; null: the problem's own choice
