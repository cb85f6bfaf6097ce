"""From prices to returns and realized measures, and from bad ticks to bearable ones."""

from skgarch._saving import publish as _publish
from skgarch.preprocessing._ohlc import OHLCReturns
from skgarch.preprocessing._prices import PriceReturns
from skgarch.preprocessing._winsorizer import Winsorizer

__all__ = ["OHLCReturns", "PriceReturns", "Winsorizer"]
_publish(globals())
