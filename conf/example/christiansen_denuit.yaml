# @package _global_
# Christiansen and Denuit (2010), section 6.2, with their band B. Band A is [0.9396105,1.064271].
defaults:
  - override /curve: christiansen_denuit
  - override /mortality: belgium_males
  - override /contract: pension

bounds:
  method: safe_side
  band: [0.75, 1.15]
