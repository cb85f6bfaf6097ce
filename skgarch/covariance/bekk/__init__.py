"""Covariance matrices that follow a recursion of quadratic forms."""
