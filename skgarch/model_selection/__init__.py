"""Rolling windows, out-of-sample forecasts, and comparisons of models."""

from skgarch._saving import publish as _publish
from skgarch.model_selection._compare import compare_models
from skgarch.model_selection._comparison import ModelComparison
from skgarch.model_selection._rolling import rolling_forecast
from skgarch.model_selection._split import RollingWindowSplit

__all__ = ["ModelComparison", "RollingWindowSplit", "compare_models", "rolling_forecast"]
_publish(globals())
