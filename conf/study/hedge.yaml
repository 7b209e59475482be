# @package _global_
# The hedge of Wang, Chiu and Wong (2020), section 5.3, with the signs of its section 4.2.
defaults:
  - override /mortality: none

model: {loading: 1.0, speed: 0.5, level: 0.2, volatility: 0.05, start: 0.15}
measure:
  risk_price: 0.1
market: {rate_speed: 0.6, rate_volatility: 0.01}
curve:
  rate: 0.04
  level: 0.03166666666666667  # under the pricing measure: (0.02 - 0.01 * hedge.rate_risk_price) / 0.6
  speed: 0.6
annuity:
  first_age: 41
hedge: {pension: 10, claim_rate: 1.0, risk_weight: 3000, rate_risk_price: 0.1}
