# @package _global_
# The recipe of Hainaut (2024), sections 6 and 7: eleven inputs, 6,049 weights, fixed points, Adam.
defaults:
  - gmab
  - /budget: short
  - override /optimizer: adam
  - _self_

name: gmab_paper
network:
  head: paper
  width: 32
  depth: 4
sampling:
  law: paper
  fixed: 100000  # and half as many at maturity
  margin: 0.0
  short: 0.0
  carried: 0.0
  near_strike: 0.0
optimizer:
  learning_rate: 0.01
  schedule: [[4000, 1.0], [4000, 0.5], [6000, 0.1], [6000, 0.05], [6000, 0.01]]  # Table 3, in epochs
