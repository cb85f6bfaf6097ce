"""Correlations that move smoothly between two states."""
