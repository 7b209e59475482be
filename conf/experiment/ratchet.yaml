# @package _global_
# A guarantee at death and at maturity that rolls up, and each year rises to the fund if that is higher.
defaults:
  - variable_annuity
  - _self_

name: ratchet
contract:
  fee: 0.015
  death_guarantee: true
  maturity_guarantee: true
  ratchet: true
domain:
  fund: [0.4, 2.0]
  age: [45, 75]
  maturity: [0, 30]
  volatility: [0.05, 0.25]
  fee: [0.005, 0.03]
  roll_up: [0, 0.05]
