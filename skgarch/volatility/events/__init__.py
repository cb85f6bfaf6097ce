"""Volatility with events whose dates are known in advance."""
