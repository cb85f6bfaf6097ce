"""scikit-learn estimators that forecast the volatility and correlation of asset returns."""

from skgarch._core.exports import publish as _publish
from skgarch.base._forecast import Forecast
from skgarch.base._summary import Summary
from skgarch.correlation._ccc import CCC
from skgarch.correlation._dcc import DCC
from skgarch.correlation._rsdc import RSDC
from skgarch.correlation._scc import SCC
from skgarch.correlation._stcc import STCC
from skgarch.correlation._tree import TreeDCC
from skgarch.correlation._vcc import VCC
from skgarch.covariance._damgarch import DAMGARCH
from skgarch.covariance._ewma import EWMA
from skgarch.covariance._flex import FlexGARCH
from skgarch.covariance._ogarch import OGARCH
from skgarch.covariance._two_step import TwoStepGARCH
from skgarch.covariance._varma import VARMAGARCH
from skgarch.volatility._dagarch import DAGARCH
from skgarch.volatility._egarch import EGARCH
from skgarch.volatility._figarch import FIGARCH
from skgarch.volatility._forest import ForestGARCH
from skgarch.volatility._garch import GARCH
from skgarch.volatility._gjr import GJRGARCH
from skgarch.volatility._tarch import TARCH
from skgarch.volatility._tree import TreeGARCH

__version__ = "0.1.0"

__all__ = [
    "CCC",
    "DAGARCH",
    "DAMGARCH",
    "DCC",
    "EGARCH",
    "EWMA",
    "FIGARCH",
    "GARCH",
    "GJRGARCH",
    "OGARCH",
    "RSDC",
    "SCC",
    "STCC",
    "TARCH",
    "VARMAGARCH",
    "VCC",
    "FlexGARCH",
    "Forecast",
    "ForestGARCH",
    "Summary",
    "TreeDCC",
    "TreeGARCH",
    "TwoStepGARCH",
]
_publish(globals())
