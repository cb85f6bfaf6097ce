"""H' = C + A * e e' + B * H, element by element: the recursion of EWMA and FlexGARCH."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skgarch._numeric.compile import kernel
from skgarch._numeric.types import Array
from skgarch.correlation._pairs import (
    ONLY_SERIES,
    Multiplier,
    all_pairs,
    make_multiplier,
    multiply,
    write_correlation,
)
from skgarch.covariance._base import LEAST_EIGENVALUE
from skgarch.volatility._equation import FLOOR

# In training standard deviations. Squares of larger shocks could overflow.
_LARGEST_SHOCK = 1e6


class ElementWeights(NamedTuple):
    """C, A and B, for shocks of unit variance, packed as by `all_pairs`."""

    constant: Array
    news: Array
    carry: Array


def run_elementwise(
    weights: ElementWeights,
    states: Array,
    shocks: Array,
    last_only: bool,
    precision: Array | None = None,
    shrinkage: float = 0.0,
) -> tuple[Array, Array]:
    """Take shocks (paths, m, N) into packed states, and give the variances and correlations.

    `precision` fills in for missing shocks. `shrinkage` pulls the correlations toward zero.
    """
    paths, m, n_assets = shocks.shape
    variance = np.empty((paths, 1 if last_only else m + 1, n_assets))
    correlation = np.empty((*variance.shape, n_assets))
    precision = np.eye(n_assets) if precision is None else precision
    _run(
        ElementWeights(*(np.array(part, dtype=float, order="C") for part in weights)),
        make_multiplier(all_pairs(n_assets), precision[None], shocks),
        1.0 - max(shrinkage, LEAST_EIGENVALUE),
        states,
        np.ascontiguousarray(np.clip(shocks, -_LARGEST_SHOCK, _LARGEST_SHOCK)),
        variance,
        correlation,
    )
    return variance, correlation


@kernel
def _run(
    weights: ElementWeights,
    multiplier: Multiplier,
    kept: float,
    states: Array,
    shocks: Array,
    variance: Array,
    correlation: Array,
) -> None:
    m, n_assets = shocks.shape[1], shocks.shape[2]
    skipped, work = m + 1 - variance.shape[1], np.empty(states.shape[1])
    for path in range(len(states)):
        h = states[path]
        for t in range(m + 1):
            if t >= skipped:
                for e in range(len(h)):
                    work[e] = kept * h[e]
                for i in range(n_assets):
                    work[i] = variance[path, t - skipped, i] = h[i]
                write_correlation(work, correlation[path, t - skipped])
            if t < m:
                multiply(multiplier, ONLY_SERIES, shocks[path, t], work)
                for e in range(len(h)):
                    h[e] = weights.constant[e] + weights.news[e] * work[e] + weights.carry[e] * h[e]
                for i in range(n_assets):
                    h[i] = max(h[i], FLOOR)
