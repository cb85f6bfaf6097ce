"""Correlation models, which are fitted to standardized residuals."""
