"""Correlations that are fitted one pair at a time."""
