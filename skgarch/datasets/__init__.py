"""Prices from a file, and simulated returns whose true model is known."""

from skgarch.datasets._prices import read_prices
from skgarch.datasets._simulated import make_dcc, make_garch, make_tree_dcc, make_tree_garch

__all__ = ["make_dcc", "make_garch", "make_tree_dcc", "make_tree_garch", "read_prices"]
