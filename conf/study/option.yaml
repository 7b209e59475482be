# @package _global_
# The calls of Wang, Chiu and Wong (2020), section 5.2: no baseline mortality, and a quoted bond.
defaults:
  - override /curve: constant_rate
  - override /mortality: none

annuity:
  last_age: 108
option:
  strikes: [0.8, 0.808, 0.816, 0.824, 0.832]
  bond_price: 0.8
