"""An ensemble's members: reading them, passing options to them, and showing them once fitted."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from sklearn.base import clone

from skgarch._engine.placed import PlacedModel
from skgarch._io.options import Rule
from skgarch._saving import recast
from skgarch.base._estimator import with_state
from skgarch.base._forecaster import BaseForecaster
from skgarch.correlation._base import BaseCorrelation
from skgarch.correlation.dcc._dcc import DCC
from skgarch.correlation.multiscale._multiscale import MultiscaleDCC
from skgarch.covariance._ogarch import OGARCH, PlacedFactors
from skgarch.covariance.multiscale._multiscale import MultiscaleGARCH, PlacedStages
from skgarch.covariance.two_step._steps import PlacedSteps, SteppedCovariance
from skgarch.covariance.two_step._two_step import TwoStepGARCH
from skgarch.volatility.equations._garch import GARCH
from skgarch.volatility.pooled._pooled import PooledGARCH

# These change no forecast, so a member that lacks them can do without.
_OPTIONS_OF_SPEED = ("warm_start", "n_jobs", "verbose")
# The estimators whose fitted state also holds their inner estimators, with the defaults of those.
_PLACED_KINDS: dict[type, tuple[type, dict[str, Any]]] = {
    TwoStepGARCH: (PlacedSteps, {"volatility": GARCH(), "correlation": DCC()}),
    MultiscaleGARCH: (
        PlacedStages,
        {"volatility": PooledGARCH(), "correlation": MultiscaleDCC(dist="t")},
    ),
    OGARCH: (PlacedFactors, {"volatility": GARCH(fit_intercept=False)}),
}


def as_pairs(estimators: Any) -> list[tuple[str, Any]]:
    """Return the (name, member) pairs of a list or a dict. Anything malformed has none."""
    pairs = list(estimators.items()) if isinstance(estimators, Mapping) else estimators
    is_valid = isinstance(pairs, list | tuple) and all(
        isinstance(pair, list | tuple) and len(pair) == 2 and isinstance(pair[0], str)
        for pair in pairs
    )
    return [tuple(pair) for pair in pairs] if is_valid else []


def is_model(member: Any) -> bool:
    """Tell whether a member forecasts returns."""
    return isinstance(member, BaseForecaster) and not isinstance(member, BaseCorrelation)


NAMED_MODELS = Rule(
    lambda value: bool(as_pairs(value)),
    'a list of (name, model) pairs, such as [("gjr", GJRGARCH()), ("tarch", TARCH())]',
)
MEMBER = Rule(
    lambda value: is_model(value) or (isinstance(value, str) and value == "drop"),
    'a volatility or covariance model of skgarch, or "drop"',
)


def with_options(name: str, member: BaseForecaster[Any], options: dict[str, Any]) -> Any:
    """Clone a member, and give it the options that were set on the ensemble."""
    member = clone(member)
    for option, value in options.items():
        if isinstance(member, SteppedCovariance):
            step = "correlation" if option == "dist" else "volatility"
            member.set_params(**{f"{step}__{option}": value})
        elif option in member.get_params(deep=False):
            member.set_params(**{option: value})
        elif option not in _OPTIONS_OF_SPEED:
            raise ValueError(
                f"{option}={value!r} goes to every member, and {name!r}, a "
                f"{type(member).__name__}, has no such option. Set it on the members that do."
            )
    return member


def as_fitted(member: BaseForecaster[Any], placed: PlacedModel[Any]) -> Any:
    """Return a member's estimator as if its own `fit` had led to this state."""
    for kind, (placed_kind, defaults) in _PLACED_KINDS.items():
        if isinstance(member, kind):
            parts = {name: getattr(member, name) or default for name, default in defaults.items()}
            placed = recast(placed, placed_kind, **parts)
    return with_state(member, placed)
