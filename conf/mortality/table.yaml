# The built-in life table: yearly probabilities of the Makeham law, closed at age 120.
defaults:
  - makeham
  - _self_

kind: table
fractional: balducci  # within a year: udd, constant_force, balducci or smooth
