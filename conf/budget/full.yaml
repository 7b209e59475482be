# @package _global_
# The paper's 26,000 epochs of three batches.
sampling:
  points_per_step: 34000
trainer:
  max_steps: 78000
