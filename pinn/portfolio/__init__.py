"""Portfolios: read them as users have them, price them in chunks, and write them back."""

from pinn.portfolio.layout import Layout
from pinn.portfolio.pricing import price_file, price_frame

__all__ = ["Layout", "price_file", "price_frame"]
