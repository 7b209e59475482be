"""Judge a variable annuity's network, while it trains and afterwards."""
