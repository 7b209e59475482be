# @package _global_
# The GMAB of Hainaut (2024), over the ranges of its Table 2.
name: gmab

contract:
  age: 50
  maturity: 10
  stock_share: 0.5
  bond_share: 0.25
  roll_up: 0.0

domain:
  fund: [0.2382, 4.1415]
  maturity: [0, 10]
  bond_maturity: [0, 15]
  stock_share: [0, 1]
  bond_share: [0, 1]
  mortality_bond_share: [0, 1]
  short_rate: [0, 0.08]
  mortality_rate: [0, 0.01]
  reference_mortality_rate: [0, 0.01]
  stock: [23.82, 414.15]

trainer:
  max_steps: 10000
