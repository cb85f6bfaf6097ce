"""Variance targeting and blocks."""

from skgarch import VARMAGARCH

VARIANTS = [VARMAGARCH(blocks=[["A", "C"]], variance_targeting=True)]
