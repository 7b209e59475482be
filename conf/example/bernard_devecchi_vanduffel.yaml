# @package _global_
# The annuity of Bernard, De Vecchi and Vanduffel (2024), section 3.2, on the built-in table.
# For the constraints of their section 4.2, add bounds.mode_age=92 bounds.trusted_age=100.
defaults:
  - override /curve: flat
  - override /contract: life_annuity

curve:
  rate: 0.024692612590371414  # ln 1.025

bounds:
  method: l2_ball
  epsilon: 0.1
