"""Variances that switch with a hidden Markov chain."""
