"""Loops over the rows of a series, which kernels share."""
