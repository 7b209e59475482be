"""Prices as the solution of the Feynman-Kac equation."""

from pinn.problems.feynman_kac.problem import FeynmanKac
