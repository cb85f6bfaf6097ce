"""scikit-learn estimators that forecast the volatility and correlation of asset returns."""

from skgarch._core.exports import publish as _publish
from skgarch.base._forecast import Forecast
from skgarch.base._summary import Summary
from skgarch.correlation._ccc import CCC
from skgarch.correlation._dcc import DCC
from skgarch.covariance._two_step import TwoStepGARCH
from skgarch.volatility._dagarch import DAGARCH
from skgarch.volatility._egarch import EGARCH
from skgarch.volatility._figarch import FIGARCH
from skgarch.volatility._garch import GARCH
from skgarch.volatility._gjr import GJRGARCH
from skgarch.volatility._tarch import TARCH

__version__ = "0.1.0"

__all__ = [
    "CCC",
    "DAGARCH",
    "DCC",
    "EGARCH",
    "FIGARCH",
    "GARCH",
    "GJRGARCH",
    "TARCH",
    "Forecast",
    "Summary",
    "TwoStepGARCH",
]
_publish(globals())
