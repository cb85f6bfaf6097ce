"""Volatility models whose parameters depend on the leaf of a tree."""
