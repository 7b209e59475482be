# @package _global_
# A guarantee at death and at maturity that rolls up, whose holder leaves on the best anniversary.
defaults:
  - ratchet
  - _self_

name: optimal_surrender
contract:
  ratchet: false
  behaviour: optimal_surrender
domain:
  surrender_charge: [0, 0.05]
