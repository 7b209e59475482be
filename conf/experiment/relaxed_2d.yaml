# @package _global_
# The relaxed bounds at a constant rate, where time and the fund are the only states and a grid can judge.
defaults:
  - relaxed_4d
  - override /market: constant_rate
  - _self_

name: relaxed_2d
