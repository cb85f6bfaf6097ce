"""A short sample and its fits, as the suites on untidy data fit every estimator many times."""

import functools
import pickle
import warnings

import numpy as np
import pytest
from sklearn.base import clone

from tests.contract import PerEstimator, sample_for
from tests.estimators import DEFAULTS

N_SHORT = 150


class EveryEstimator(PerEstimator):
    estimators = DEFAULTS


class OnShortSample(EveryEstimator):
    @pytest.fixture
    def model(self, estimator):
        return short_fit(estimator)

    @pytest.fixture
    def X(self, estimator):
        return short(estimator)


def short(estimator):
    return sample_for(estimator)[:N_SHORT]


@functools.cache
def short_fit(estimator):
    """The estimator fitted to `short`. Tests share it, and must not change it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return clone(estimator).fit(short(estimator))


def copy_of(model):
    return pickle.loads(pickle.dumps(model))


def assert_valid(forecast):
    """Finite means, positive variances and positive definite correlations."""
    assert np.isfinite(forecast.mean.to_numpy()).all()
    variance = forecast.variance.to_numpy()
    assert np.isfinite(variance).all() and (variance > 0).all()
    assert np.isfinite(forecast.correlation).all()
    assert np.linalg.eigvalsh(forecast.correlation).min() > 0
