"""Value at risk and expected shortfall: from the density of a model, or from past scenarios."""
