"""Correlations whose parameters depend on the leaf of a tree."""
