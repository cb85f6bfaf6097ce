"""Slow and obvious arithmetic, against which the correlation models are checked."""

import numpy as np
from numpy.testing import assert_allclose


def matrix(*entries):
    """A correlation matrix from its upper triangle, row by row."""
    n = round((1 + np.sqrt(1 + 8 * len(entries))) / 2)
    upper = np.zeros((n, n))
    upper[np.triu_indices(n, 1)] = entries
    return upper + upper.T + np.eye(n)


def unit_diagonal(moments):
    sd = np.sqrt(np.diag(moments))
    return moments / np.outer(sd, sd)


def draw(correlations, seed):
    """One normal row for each matrix."""
    white = np.random.default_rng(seed).standard_normal((*correlations.shape[:2], 1))
    return (np.linalg.cholesky(correlations) @ white)[..., 0]


def normal_loglik(z, covariances):
    distance = (z * np.linalg.solve(covariances, z[..., None])[..., 0]).sum(axis=1)
    return -0.5 * (np.linalg.slogdet(2 * np.pi * covariances)[1] + distance)


def jacobian(function, theta, step=1e-6):
    moves = step * np.eye(len(theta))
    return np.stack([function(theta + d) - function(theta - d) for d in moves], axis=-1) / (
        2 * step
    )


def assert_scores_are_slopes(model, theta):
    scores = model._model.problem(model._fitted.training_rows).scores
    theta = np.array(theta)
    assert_allclose(scores(theta)[1], jacobian(lambda t: scores(t)[0], theta), rtol=1e-5, atol=1e-6)


def assert_recovers(model, truth):
    assert model.converged_
    assert_allclose((model.params_ - truth) / model.std_errors(), 0, atol=3.5)
