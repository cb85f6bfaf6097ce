"""Hypothesis tests: of residuals, of fitted models, and of forecasts."""

from skgarch._core.exports import publish as _publish
from skgarch.stats._result import TestResult

__all__ = [
    "TestResult",
]
_publish(globals())
