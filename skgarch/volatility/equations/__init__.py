"""Volatility models with one set of parameters, a file for each equation."""
