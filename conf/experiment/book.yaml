# @package _global_
# One network for a book of policies that pay max(fund, guarantee) at death or at maturity.
defaults:
  - override /market: hull_white
  - override /mortality: table
  - override /contract: gmab_gmdb
  - _self_

name: book
mortality:
  fractional: smooth  # keeps every q, and spares the residual a jump at each birthday
domain:
  fund: [0.4, 2.5]
  age: [30, 80]
  maturity: [0, 30]
  fee: [0, 0.03]
  roll_up: [0, 0.04]
  stock_share: [0, 1]
trainer:
  max_steps: 7000
