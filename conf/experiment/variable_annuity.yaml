# @package _global_
# An account with no riders and no maturity: what `pinn price contract=variable_annuity` starts from, and so do
# the experiments ratchet, withdrawal and lifetime_withdrawal.
defaults:
  - override /market: black_scholes
  - override /contract: variable_annuity
  - override /domain: variable_annuity
  - override /sampling: variable_annuity
  - override /network: variable_annuity
  - override /optimizer: soap_annuity
  - _self_

problem: variable_annuity
name: variable_annuity
