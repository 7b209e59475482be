# @package _global_
# GLWB: a share of the guarantee a year, for life. The guarantee has a yearly ratchet, and is insured at death.
defaults:
  - variable_annuity
  - _self_

name: lifetime_withdrawal
contract:
  fee: 0.015
  death_guarantee: true
  ratchet: true
  lifetime_withdrawal: 0.05
domain:
  fund: [0, 2.0]
  age: [55, 85]
  volatility: [0.05, 0.25]
  fee: [0.005, 0.03]
  lifetime_withdrawal: [0.03, 0.07]
