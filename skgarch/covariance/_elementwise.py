"""The recursion of EWMA and FlexGARCH, for shocks e. Products are element by element.

H[t + 1] = C + A * e[t] e[t]' + B * H[t]
"""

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

    constant: Array  # C
    news: Array  # A
    carry: Array  # B


def run_elementwise(
    weights: ElementWeights,
    states: Array,
    shocks: Array,
    last_only: bool,
    precision: Array | None = None,
    shrinkage: float = 0.0,
) -> tuple[Array, Array]:
    """Take shocks (paths, m, N) into packed states, and return the variances and correlations.

    They are those of each row and the next, (paths, m + 1, N) and (paths, m + 1, N, N), or with
    `last_only` of the next alone. `precision` fills in for missing shocks. `shrinkage` pulls the
    correlations toward zero.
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
    """Run H = C + A * e e' + B * H along each path, with variances of at least `FLOOR`.

    t counts rows, i assets, and e the packed entries, of which the first N are the diagonal.
    `states` (paths, E) holds H and is advanced in place over `shocks` (paths, m, N). `variance`
    (paths, rows, N) and `correlation` (paths, rows, N, N) get the last of the m + 1 forecasts. The
    correlations are multiplied by `kept`, which is one less the shrinkage.
    """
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
