"""Correlations that switch with a hidden Markov chain."""
