"""The one-year loss of a book: its quantile and its expected shortfall."""
