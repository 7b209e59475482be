# The basis of examples/book.csv. The book, the curve and the life table are made up.
valuation_date: 2025-12-31

columns:  # term: the book's column. `withdrawal` is named as its term, and needs no line.
  fund: account_value
  guarantee: benefit_base
  issue_date: start_date
  issue_age: age_at_entry
  term: policy_term
  count: policies

keys:  # for every row. Paths start at this file.
  curve: file
  curve.path: curve.csv
  mortality: file
  mortality.path: life_table.csv
  mortality.fractional: constant_force
  contract.fee: 0.014
  contract.lapse_table: [0.02, 0.03, 0.03, 0.04, 0.04, 0.12, 0.05]  # by policy year
  contract.surrender_charges: [0.05, 0.04, 0.03, 0.02, 0.01, 0]

rules:  # All that match apply. A row must match one rule on sex, one on fund_mix and one on product.
  - where: {sex: F}
    keys: {mortality.sex: female}
  - where: {sex: M}
    keys: {mortality.sex: male}

  - where: {fund_mix: cautious}
    keys: {contract.volatility: 0.06}
  - where: {fund_mix: balanced}
    keys: {contract.volatility: 0.12}
  - where: {fund_mix: equity}
    keys: {contract.volatility: 0.19}

  - where: {product: Legacy}  # a death guarantee that rolls up
    keys: {contract.death_guarantee: true, contract.roll_up: 0.02, contract.rider_fee: 0.003}
  - where: {product: Saver}  # the premium back at death or at maturity; fewer leave when that is valuable
    keys:
      contract.death_guarantee: true
      contract.maturity_guarantee: true
      contract.rider_fee: 0.005
      contract.lapse_factors: [[0.6, 0.3], [1, 1], [1.4, 1.5]]
  - where: {product: StepUp}  # a yearly ratchet
    keys:
      contract.death_guarantee: true
      contract.maturity_guarantee: true
      contract.ratchet: true
      contract.rider_fee: 0.008
  - where: {product: Drawdown}  # quarterly withdrawals until the premium is returned
    keys: {contract.maturity_guarantee: true, contract.dates_a_year: 4, contract.rider_fee: 0.005}
  - where: {product: Lifetime}  # 5% a year for life, with a ratchet
    keys: {contract.lifetime_withdrawal: 0.05, contract.ratchet: true, contract.rider_fee: 0.009}

shocks:  # The sizes are those of Solvency II's standard formula, which has none for volatility.
  equity: {fund: -0.39}
  rates up:  # its shares of this curve's rates, as shifts of the continuous rates
    rate: [[1, 0.015], [2, 0.0156], [3, 0.015], [5, 0.0138], [7, 0.013], [10, 0.0118], [15, 0.0098], [20, 0.0097]]
  rates down:
    rate: [[1, -0.0163], [2, -0.0147], [3, -0.0133], [5, -0.0117], [7, -0.0105], [10, -0.0088], [15, -0.0081],
           [20, -0.0088], [30, -0.0084], [50, -0.0075]]
  volatility: {volatility: 0.05}
  mortality: {mortality: 0.15}
  longevity: {mortality: -0.2}
  lapses up: {lapse: 0.5}
  lapses down: {lapse: -0.5}
  mass lapse: {mass_lapse: 0.4}
