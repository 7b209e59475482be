# @package _global_
# A GPU needs large batches to be kept busy. This preset has not been tuned on one.
defaults:
  - default
  - _self_

trainer:
  accelerator: gpu
sampling:
  points_per_step: 16384
