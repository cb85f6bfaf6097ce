"""The warning for a fit that the last digits of the data decide."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from skgarch._engine.blocks import Block, from_start
from skgarch._io.messages import collected, warn
from skgarch._model.fitted import FittedModel
from skgarch._numeric.types import Array

SHORT_SAMPLE = 500  # with fewer rows, the likelihoods of regime models are flat
# These factors lie far below the digits of any price, but can tip any choice that rounding could.
_NUDGES = (1 + 1e-9, 1 - 1e-9)
_NOTICEABLE = 0.01


def warn_if_not_unique(
    name: str, model: FittedModel, rows: Array, estimate: Callable[[Array], FittedModel]
) -> None:
    """Fit again with the last digits changed, and warn if the volatilities differ."""
    found = _volatilities(model, rows)
    for factors in (_NUDGES, _NUDGES[::-1])[: 1 + (len(rows) < SHORT_SAMPLE)]:
        with collected():
            other = estimate(rows * np.resize(factors, (len(rows), 1)))
        if (change := np.abs(_volatilities(other, rows) / found - 1).max()) > _NOTICEABLE:
            warn(
                f"The optimum of {name} is not unique: changing the returns in their ninth digit "
                f"moves a volatility by {change:.0%}. Use more rows, or a simpler model."
            )
            return


def _volatilities(model: FittedModel, rows: Array) -> Array:
    """Compute each row's volatilities (n, N + 1): the targets', and their summed residuals'."""

    def variances(block: Block) -> Array:
        own = block.moments.variance
        return np.column_stack([own, block.moments.correlation.variance_of(np.ones(own.shape))])

    return np.sqrt(from_start(model, rows).collect(variances))
