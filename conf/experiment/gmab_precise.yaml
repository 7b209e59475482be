# @package _global_
defaults:
  - gmab
  - _self_

name: gmab_precise
network:
  width: 64
  depth: 4
optimizer:
  learning_rate: 7.0e-3
trainer:
  max_steps: 36000
