"""Correlations that mix several memories."""
