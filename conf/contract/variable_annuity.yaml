# @package _global_
# An account that is paid on every exit, plus riders. docs/variable-annuity.md gives each term.
contract:
  kind: variable_annuity
  fund: 100
  guarantee: 100
  age: 60
  maturity: null  # only a lifetime_withdrawal needs none
  duration: 0.0  # years since issue
  volatility: null  # the fund's own; null: stock_share times the stock's
  stock_share: 1.0
  bond_share: 0.0
  bond_maturity: null  # null: the bonds mature with the contract
  fee: 0.0
  rider_fee: null  # the part of the fee that pays for the riders; null: all of it
  death_guarantee: false
  maturity_guarantee: false
  roll_up: 0.0
  ratchet: false
  dates_a_year: 1  # or 2, 4, 12
  withdrawal: 0.0  # a yearly amount
  lifetime_withdrawal: 0.0  # a yearly share of the guarantee
  withdrawal_penalty: 0.0  # the share that is lost of whatever exceeds a date's withdrawal
  behaviour: static  # or optimal_surrender, optimal_withdrawal
  lapse_rate: 0.0
  # A list by policy year, such as [0.03,0.04,0.1], or {path: FILE, sheet: NAME, column: NAME}.
  lapse_table: null
  lapse_factors: null  # pairs [fund / guarantee, factor]
  lapse_floor: 0.0
  surrender_charge: 0.0
  surrender_charges: null  # by policy year

mortality:
  factor: null  # on the hazard: a number, or a list by policy year
  select: false  # take each row's select rates for its age at issue
  ultimate: null  # the rates after those, if they stand apart: {sheet: NAME, column: NAME}
