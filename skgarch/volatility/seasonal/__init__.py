"""Volatility with a pattern by time of day, weekday or a fixed period."""
