# The market of Dupret and Motte. The real-world stock drift is our choice.
kind: hull_white
stock_volatility: 0.2
stock_drift: 0.05
rate_speed: 0.1
rate_volatility: 0.02
stock_rate_correlation: 0.3
