market:
  kind: four_factor
  stock_volatility: 0.18061
  stock_drift: null
  rate_speed: 0.20482
  rate_volatility: 0.00786
  mortality_speed: 0.83925
  mortality_volatility: 8.5277e-07
  mortality_volatility_growth: 0.110938
  reference_age: 50
  reference_level: 0.9
  reference_speed: 0.755325
  reference_volatility: 7.67493e-07
  reference_volatility_growth: 0.0998442
  stock_rate_correlation: -0.02301
  stock_mortality_correlation: -0.05
  stock_reference_correlation: -0.05
  rate_mortality_correlation: 0.0
  rate_reference_correlation: 0.0
  mortality_reference_correlation: 0.85
curve:
  kind: nelson_siegel
  level: 0.040535
  slope: 0.003652
  curvature: -0.022349
  decay: 0.449268
mortality:
  kind: makeham
  a: 0.001006349
  b: 2.790903e-07
  c: 1.152292
contract:
  fund: 100
  guarantee: 100
  age: 50
  maturity: 10
  stock_share: 0.5
  bond_share: 0.25
  mortality_bond_share: 0.0
  bond_maturity: null
  roll_up: 0.0
  fee: 0.0
  cap: null
  income: null
  lapse_rate: 0.0
  lapse_sensitivity: 0.0
  surrender_charge: 0.0
  kind: gmab
domain:
  fund:
  - 0.2382
  - 4.1415
  maturity:
  - 0
  - 10
  bond_maturity:
  - 0
  - 15
  age: null
  stock_share:
  - 0
  - 1
  bond_share:
  - 0
  - 1
  mortality_bond_share:
  - 0
  - 1
  fee: null
  roll_up: null
  cap: null
  income: null
  lapse_rate: null
  surrender_charge: null
  short_rate:
  - 0
  - 0.08
  rate_gap: null
  mortality_rate:
  - 0
  - 0.01
  reference_mortality_rate:
  - 0
  - 0.01
  stock:
  - 23.82
  - 414.15
  variance: null
sampling:
  law: wide
  points_per_step: 64
  margin: 0.1
  short: 0.3
  carried: 0.25
  near_strike: 0.5
  fixed: 0
network:
  head: prior
  width: 6
  depth: 1
  activation: tanh
optimizer:
  kind: soap
  learning_rate: 0.01
  warm_up: 100
  decay: 2.0
  betas:
  - 0.95
  - 0.99
  refresh: 10
trainer:
  max_steps: 64
  accelerator: auto
  devices: 1
  num_nodes: 1
  precision: 32
  compile: auto
  threads: 1
  checkpoint_seconds: 0
  progress: false
problem: feynman_kac
name: gmab
run_dir: unfinished
seed: 0
resume: false
warm_start: null
test_rows: 20
overrides:
- network.width=6
- network.depth=1
- sampling.points_per_step=64
- trainer.max_steps=64
- trainer.progress=false
- trainer.checkpoint_seconds=0
- test_rows=20
