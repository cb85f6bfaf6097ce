"""The operations of a correlation forecast, against NumPy on its dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skgarch._model.correlations import Correlation, Dense, Uncorrelated

RNG = np.random.default_rng(0)
MATRICES = np.array([np.corrcoef(RNG.standard_normal((4, 9))) for _ in range(3)])
X = RNG.standard_normal((3, 4))


class Minimal(Dense):
    """It has only what a structured forecast must supply."""

    measure, whiten, color = Correlation.measure, Correlation.whiten, Correlation.color


@pytest.mark.parametrize("correlation", [Dense(MATRICES), Minimal(MATRICES), Uncorrelated()])
def test_operations(correlation):
    matrices, gappy = correlation.dense(np.ones((3, 4))), X.copy()
    gappy[1, 2] = np.nan
    assert_allclose(correlation.times(X), np.einsum("tij,tj->ti", matrices, X))
    assert_allclose(correlation.color(correlation.whiten(X)), X)
    assert_allclose(correlation.entries(0, 3), matrices[:, 0, 3])
    solved, (distance, logdet) = correlation.solve(gappy), correlation.measure(gappy)
    assert solved[1, 2] == 0
    for t, seen in enumerate(~np.isnan(gappy)):
        matrix, x = matrices[t][np.ix_(seen, seen)], X[t, seen]
        assert_allclose(solved[t, seen], np.linalg.solve(matrix, x))
        assert_allclose(distance[t], x @ solved[t, seen])
        assert_allclose(logdet[t], np.linalg.slogdet(matrix)[1], atol=1e-12)
