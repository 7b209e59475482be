"""The drift and volatility of each market, written once."""
