# @package _global_
# max(fund, guarantee) at maturity, for a fund of stock and cash under stochastic volatility. Nobody dies.
defaults:
  - override /market: heston_hull_white
  - override /mortality: none
  - _self_

name: heston
contract:
  bond_share: 0.0
  roll_up: 0.0
domain:
  fund: [0.4, 2.5]
  maturity: [0, 10]
  fee: [0, 0.03]
  stock_share: [0, 1]
  variance: [0.005, 0.16]
  rate_gap: [-0.04, 0.04]
trainer:
  max_steps: 7000
