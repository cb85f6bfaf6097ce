"""Volatility models that read a measure of each row's variance, such as its range."""
