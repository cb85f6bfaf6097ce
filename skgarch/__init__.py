"""scikit-learn estimators that forecast the volatility and correlation of asset returns."""

from skgarch._engine.forecast import Forecast
from skgarch._saving import publish as _publish
from skgarch.base._summary import Summary
from skgarch.correlation._ccc import CCC
from skgarch.correlation.dcc._dcc import DCC
from skgarch.correlation.dcc._vcc import VCC
from skgarch.correlation.multiscale._multiscale import MultiscaleDCC
from skgarch.correlation.rsdc._rsdc import RSDC
from skgarch.correlation.scc._scc import SCC
from skgarch.correlation.stcc._stcc import STCC
from skgarch.correlation.trees._tree import TreeDCC
from skgarch.covariance._ewma import EWMA
from skgarch.covariance._ogarch import OGARCH
from skgarch.covariance.bekk._bekk import BEKK
from skgarch.covariance.ensemble._ensemble import EnsembleGARCH
from skgarch.covariance.flex._flex import FlexGARCH
from skgarch.covariance.multiscale._multiscale import MultiscaleGARCH
from skgarch.covariance.spillover._damgarch import DAMGARCH
from skgarch.covariance.spillover._varma import VARMAGARCH
from skgarch.covariance.two_step._two_step import TwoStepGARCH
from skgarch.volatility.equations._aparch import APARCH
from skgarch.volatility.equations._component import ComponentGARCH
from skgarch.volatility.equations._dagarch import DAGARCH
from skgarch.volatility.equations._egarch import EGARCH
from skgarch.volatility.equations._figarch import FIGARCH
from skgarch.volatility.equations._garch import GARCH
from skgarch.volatility.equations._gas import GAS
from skgarch.volatility.equations._gjr import GJRGARCH
from skgarch.volatility.equations._tarch import TARCH
from skgarch.volatility.events._events import EventGARCH
from skgarch.volatility.midas._midas import MidasGARCH
from skgarch.volatility.pooled._pooled import PooledGARCH
from skgarch.volatility.pooled._regressor import RegressorGARCH
from skgarch.volatility.pretrained._pretrained import PretrainedGARCH
from skgarch.volatility.realized._har import HAR
from skgarch.volatility.realized._heavy import HEAVY
from skgarch.volatility.realized._realized_garch import RealizedGARCH
from skgarch.volatility.seasonal._seasonal import SeasonalGARCH
from skgarch.volatility.switching._msgarch import MSGARCH
from skgarch.volatility.trees._forest import ForestGARCH
from skgarch.volatility.trees._tree import TreeGARCH

__version__ = "0.3.0"

__all__ = [
    "APARCH",
    "BEKK",
    "CCC",
    "DAGARCH",
    "DAMGARCH",
    "DCC",
    "EGARCH",
    "EWMA",
    "FIGARCH",
    "GARCH",
    "GAS",
    "GJRGARCH",
    "HAR",
    "HEAVY",
    "MSGARCH",
    "OGARCH",
    "RSDC",
    "SCC",
    "STCC",
    "TARCH",
    "VARMAGARCH",
    "VCC",
    "ComponentGARCH",
    "EnsembleGARCH",
    "EventGARCH",
    "FlexGARCH",
    "Forecast",
    "ForestGARCH",
    "MidasGARCH",
    "MultiscaleDCC",
    "MultiscaleGARCH",
    "PooledGARCH",
    "PretrainedGARCH",
    "RealizedGARCH",
    "RegressorGARCH",
    "SeasonalGARCH",
    "Summary",
    "TreeDCC",
    "TreeGARCH",
    "TwoStepGARCH",
]
_publish(globals())
