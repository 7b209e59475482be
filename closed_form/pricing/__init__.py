"""Prices that have a formula."""

from closed_form.pricing.valuation import expected_account, policies, price, why_no_formula
