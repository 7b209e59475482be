# @package _global_
# GMWB whose holder takes the best amount on each date. What exceeds the contract's amount bears a penalty.
defaults:
  - withdrawal
  - _self_

name: optimal_withdrawal
contract:
  behaviour: optimal_withdrawal
  withdrawal_penalty: 0.1
domain:
  maturity: [0, 15]
  withdrawal_penalty: [0.02, 0.12]
