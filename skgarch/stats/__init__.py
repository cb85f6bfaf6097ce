"""Hypothesis tests: of residuals, of fitted models, and of forecasts."""

from skgarch._core.exports import publish as _publish
from skgarch.stats._backtests import christoffersen, kupiec, portfolio_variance_test
from skgarch.stats._comparison import (
    ConfidenceSet,
    model_confidence_set,
    sign_type_test,
    t_type_test,
)
from skgarch.stats._residuals import arch_lm, hosking, likelihood_ratio, ljung_box, sign_bias
from skgarch.stats._result import TestResult

__all__ = [
    "ConfidenceSet",
    "TestResult",
    "arch_lm",
    "christoffersen",
    "hosking",
    "kupiec",
    "likelihood_ratio",
    "ljung_box",
    "model_confidence_set",
    "portfolio_variance_test",
    "sign_bias",
    "sign_type_test",
    "t_type_test",
]
_publish(globals())
