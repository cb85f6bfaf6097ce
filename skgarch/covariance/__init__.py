"""Covariance models: the two-step wrapper, and models that do not split into steps."""
