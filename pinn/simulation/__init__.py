"""Paths, Monte Carlo prices, error bars and brackets."""
