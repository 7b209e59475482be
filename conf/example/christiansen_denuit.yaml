# @package _global_
# Christiansen and Denuit (2010), section 6.2, with their band B. Band A is [0.9396105,1.064271].
defaults:
  - override /curve: flat
  - override /mortality: belgium_males
  - override /contract: pension

curve:
  rate: 0.022250608934819723  # ln 1.0225

bounds:
  method: safe_side
  band: [0.75, 1.15]
