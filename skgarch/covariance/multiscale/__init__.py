"""Blended variances, mixed memories and two scales, as one covariance model."""
