"""The long-run matrix of corrected DCC, which moves with the parameters (Aielli 2013)."""

from __future__ import annotations

import numpy as np

from skgarch._numeric.linalg import clip_eigenvalues, to_correlation
from skgarch._numeric.types import Array
from skgarch.correlation._long_run import LongRun, correlation_slopes
from skgarch.correlation.dcc._coefficients import Coefficients
from skgarch.correlation.dcc._scores import News, Traced


def corrected_long_run(
    long_run: LongRun, diagonal: News, coefficients: Coefficients, differentiate: bool
) -> tuple[Array, Array | None]:
    """Return the correlations (N, N) of z_i sqrt(Q_ii), and their slopes or None.

    `diagonal` holds the news of Q's diagonal alone. The slopes are the `moves` of `Coefficients`.
    They are exact unless eigenvalues are clipped or shrunk nonlinearly.
    """
    n_rows, n = diagonal.z.shape
    pairs = diagonal.pairs
    # Each asset gets a column of scores, even if all share a parameter.
    directions = [
        direction._replace(owner=(direction.coefficient - 1) * n + np.arange(n))
        for direction in (coefficients.directions(pairs, 0) if differentiate else [])
    ]
    traced = Traced(np.ones(n), coefficients.table(pairs), directions)
    q = diagonal.run(traced)
    rescaled = diagonal.z * np.sqrt(q)
    matrix = clip_eigenvalues(to_correlation(long_run.shrunk(rescaled)), 1e-8)
    if not differentiate:
        return matrix, None
    # `growth` gets the slopes of log sqrt(Q_ii) in each row.
    growth = np.zeros((n_rows, len(coefficients.values) * n))
    diagonal.add_scores(traced, q, 0.5 / q, growth)
    changes = growth.reshape(n_rows, -1, n).swapaxes(0, 1) * rescaled
    return matrix, (1 - long_run.shrinkage) * correlation_slopes(rescaled, changes)
