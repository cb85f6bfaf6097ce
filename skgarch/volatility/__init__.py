"""Volatility models: one univariate model for each target column."""
