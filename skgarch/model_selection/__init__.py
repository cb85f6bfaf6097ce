"""Rolling windows, out-of-sample forecasts, and comparisons of models."""

from skgarch._core.exports import publish as _publish
from skgarch.model_selection._split import RollingWindowSplit

__all__ = ["RollingWindowSplit"]
_publish(globals())
