"""Hypothesis tests: of residuals, of fitted models, and of forecasts."""

from skgarch._saving import publish as _publish
from skgarch.stats._backtests import (
    christoffersen,
    kupiec,
    portfolio_variance_test,
    shortfall_test,
    traffic_light,
)
from skgarch.stats._comparison import (
    ConfidenceSet,
    model_confidence_set,
    sign_type_test,
    t_type_test,
)
from skgarch.stats._constancy import (
    constant_correlation_test,
    partial_constancy_test,
    rank_transitions,
)
from skgarch.stats._dynamic_quantile import dynamic_quantile
from skgarch.stats._residuals import arch_lm, hosking, likelihood_ratio, ljung_box, sign_bias
from skgarch.stats._result import TestResult

__all__ = [
    "ConfidenceSet",
    "TestResult",
    "arch_lm",
    "christoffersen",
    "constant_correlation_test",
    "dynamic_quantile",
    "hosking",
    "kupiec",
    "likelihood_ratio",
    "ljung_box",
    "model_confidence_set",
    "partial_constancy_test",
    "portfolio_variance_test",
    "rank_transitions",
    "shortfall_test",
    "sign_bias",
    "sign_type_test",
    "t_type_test",
    "traffic_light",
]
_publish(globals())
