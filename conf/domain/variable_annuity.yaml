# With a range [low, high], a term is an input of the network, and its value under `contract` is its default.
# With null it is fixed at that value.
fund: [0.4, 2.0]  # times the guarantee
time: null  # null: 0
age: null
maturity: null  # with none here or under `contract`, a lifetime_withdrawal runs to the table's end
duration: null  # it counts where rates go by policy year
volatility: null
stock_share: null  # in place of volatility
bond_share: null
bond_maturity: null
fee: null
roll_up: null
withdrawal: null  # a year, times the guarantee
lifetime_withdrawal: null
withdrawal_penalty: null
lapse_rate: null
lapse_floor: null
surrender_charge: null
dates_a_year: null  # such as [1, 12]
ratchet: null  # [0, 1]: both off and on
death_guarantee: null  # a network that has learnt a guarantee also values policies without it
maturity_guarantee: null

# A state that the market has is always an input.
short_rate: null  # a range in place of rate_gap
rate_gap: null  # the short rate less its expected value; null: within 0.02, or 0.01 if the rate has no noise
variance: null  # null: from a quarter of market.variance_level to 2.25 times it
