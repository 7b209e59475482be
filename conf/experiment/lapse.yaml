# @package _global_
# Policyholders leave less when the guarantee is worth more. With contract.lapse_sensitivity=0 they leave at
# a constant rate, and a formula exists.
defaults:
  - override /market: hull_white
  - override /mortality: table
  - _self_

name: lapse
mortality:
  fractional: smooth
contract:
  maturity: 10
  fee: 0.015
  roll_up: 0.0
  lapse_rate: 0.05
  lapse_sensitivity: 4.0
  surrender_charge: 0.04
domain:
  fund: [0.4, 2.5]
  maturity: [0, 15]
  fee: [0, 0.03]
  stock_share: [0, 1]
trainer:
  max_steps: 7000
