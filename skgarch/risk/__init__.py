"""The risk of a book of positions, in money."""

from skgarch._saving import publish as _publish
from skgarch.risk._report import RiskReport

__all__ = ["RiskReport"]
_publish(globals())
