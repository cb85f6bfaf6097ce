"""Searching for the maximum likelihood of one target, or of many at once."""
