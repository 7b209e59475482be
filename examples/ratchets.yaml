# A short basis for examples/gmab.csv: each policy has a maturity guarantee with a yearly ratchet.
columns: {stock_share: null}  # unread: the volatility below takes its place

keys:
  curve: flat
  curve.rate: 0.03
  mortality: makeham
  contract.age: 60
  contract.volatility: 0.15
  contract.fee: 0.015
  contract.maturity_guarantee: true
  contract.ratchet: true
