# The rate is curve.rate. With no stock_drift, the stock earns that rate in the real world too.
kind: constant_rate
stock_volatility: 0.2
stock_drift: null
