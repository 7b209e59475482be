# The terms of every contract. Choosing a contract changes the benefit and nothing else.
fund: 100
guarantee: 100
age: 60
maturity: 5
stock_share: 0.6
bond_share: 0.2
mortality_bond_share: 0.0
bond_maturity: null  # null: the bonds mature with the contract
roll_up: 0.03
fee: 0.0
cap: null  # a limit on the lump sum, as an amount
income: null  # the GMIB's fixed yearly payment; null: roll_up times the guarantee
lapse_rate: 0.0  # yearly, when fund = guarantee
lapse_sensitivity: 0.0  # lapse rate = lapse_rate * 2 / (1 + (guarantee / fund)^lapse_sensitivity)
surrender_charge: 0.0
