# @package _global_
# GMWB: a fixed amount a year until the guarantee is used up. What is left of it is insured at death and at
# maturity.
defaults:
  - variable_annuity
  - _self_

name: withdrawal
contract:
  fee: 0.015
  death_guarantee: true
  maturity_guarantee: true
  withdrawal: 10.0
domain:
  fund: [0, 2.0]
  age: [45, 75]
  maturity: [0, 20]
  volatility: [0.05, 0.25]
  fee: [0.005, 0.03]
  withdrawal: [0.05, 0.2]
