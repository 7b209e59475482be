# @package _global_
# The annuity of Bernard, De Vecchi and Vanduffel (2024), section 3.2, on the built-in table.
# For the constraints of their section 4.2, add bounds.mode_age=92 bounds.trusted_age=100.
defaults:
  - override /curve: bernard_devecchi_vanduffel
  - override /contract: life_annuity

bounds:
  method: l2_ball
  epsilon: 0.1
