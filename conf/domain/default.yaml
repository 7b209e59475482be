# With a range [low, high], a term is an input of the network, and its value under `contract` is its default.
# With null it is fixed at that value.
fund: [0.4, 2.5]  # times the guarantee
maturity: null
bond_maturity: null
age: null
stock_share: null
bond_share: null
mortality_bond_share: null
fee: null
roll_up: null
cap: null  # times the guarantee at time 0; the upper end may be inf
income: null  # times the guarantee at time 0
lapse_rate: null
surrender_charge: null

# A state that the market has is always an input. With null it is priced near its expected value.
short_rate: null
rate_gap: null  # the short rate less its expected value; this takes the place of short_rate
mortality_rate: null
reference_mortality_rate: null
stock: null
variance: null
