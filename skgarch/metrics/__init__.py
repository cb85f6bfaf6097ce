"""Losses of variance, covariance and tail forecasts, their scorers, and realized proxies."""

from skgarch._saving import publish as _publish
from skgarch.metrics._losses import hmse, mae, min_variance_loss, nl, pl2, qlike, rmse
from skgarch.metrics._periods import (
    correlation_mad,
    correlation_mse,
    covariance_mad,
    covariance_mse,
)
from skgarch.metrics._proxy import realized_covariance, realized_variance
from skgarch.metrics._scorer import Scorer, make_scorer
from skgarch.metrics._tail import fz0, quantile_loss

__all__ = [
    "Scorer",
    "correlation_mad",
    "correlation_mse",
    "covariance_mad",
    "covariance_mse",
    "fz0",
    "hmse",
    "mae",
    "make_scorer",
    "min_variance_loss",
    "nl",
    "pl2",
    "qlike",
    "quantile_loss",
    "realized_covariance",
    "realized_variance",
    "rmse",
]
_publish(globals())
