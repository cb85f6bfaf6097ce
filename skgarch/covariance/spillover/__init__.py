"""Constant correlations, with variances that feed each other: DAMGARCH and VARMA-GARCH."""
