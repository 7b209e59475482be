# The terms of a contract without a fund, for `pinn bounds`. Times are years from now.
kind: traditional
age: 40
maturity: null  # null: for life
premium_years: 0  # premiums fall due at 0, 1, ...
premium: null  # null: the one at which the contract is worth 0
annuity: 0.0  # paid yearly from annuity_start on, before maturity
annuity_start: 0
death_benefit: 0.0  # paid at the moment of death: an amount, or `reserve`
cover_years: null  # null: the death benefit lasts as long as the contract
endowment: 0.0  # paid at maturity
