"""Pictures of fitted models and their forecasts. Drawing one needs matplotlib."""

from skgarch._saving import publish as _publish
from skgarch.plotting._comparison import LossDifferenceDisplay
from skgarch.plotting._correlation import CorrelationDisplay, CorrelationMatrixDisplay
from skgarch.plotting._fan import ForecastDisplay
from skgarch.plotting._news import NewsImpactDisplay, NewsImpactSurfaceDisplay
from skgarch.plotting._partition import PartitionDisplay
from skgarch.plotting._residuals import ResidualDisplay
from skgarch.plotting._risk import ValueAtRiskDisplay
from skgarch.plotting._transition import TransitionDisplay
from skgarch.plotting._volatility import VolatilityDisplay

__all__ = [
    "CorrelationDisplay",
    "CorrelationMatrixDisplay",
    "ForecastDisplay",
    "LossDifferenceDisplay",
    "NewsImpactDisplay",
    "NewsImpactSurfaceDisplay",
    "PartitionDisplay",
    "ResidualDisplay",
    "TransitionDisplay",
    "ValueAtRiskDisplay",
    "VolatilityDisplay",
]
_publish(globals())
