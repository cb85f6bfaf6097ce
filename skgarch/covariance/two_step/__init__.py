"""A volatility model for each asset, then a correlation model of their residuals."""
