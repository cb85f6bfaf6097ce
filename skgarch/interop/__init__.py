"""skgarch's models inside other libraries."""

from skgarch._saving import publish as _publish

try:
    import skfolio.moments  # noqa: F401
except ImportError as error:
    raise ImportError(
        'skgarch.interop needs skfolio. Install it with: pip install "skgarch[skfolio]"'
    ) from error

from skgarch.interop._covariance import SkfolioCovariance
from skgarch.interop._scenarios import SkfolioScenarios

__all__ = ["SkfolioCovariance", "SkfolioScenarios"]
_publish(globals())
