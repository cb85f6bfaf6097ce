"""From returns to profits: what a return of 1 means."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from skgarch._io.messages import warn
from skgarch._io.options import NONE, check, choice, either
from skgarch._numeric.types import Array
from skgarch.base._estimator import fitted_state
from skgarch.preprocessing import OHLCReturns, PriceReturns, Winsorizer

_SCALES = {"percent": 100.0, "decimal": 1.0}
# Daily volatilities run from 0.15% for short bonds to 10% for coins. So a typical one below this
# number is a decimal, and one above it is in percent.
_BETWEEN_UNITS = 0.12


class Unit(NamedTuple):
    """Returns are `scale` times the relative change of a price, or times its logarithm."""

    scale: float
    log: bool

    @property
    def name(self) -> str:
        """A description for a report, such as "log returns in percent"."""
        size = {100.0: "in percent", 1.0: "as decimals"}.get(self.scale, f"times {self.scale:g}")
        return f"{'log' if self.log else 'simple'} returns {size}"

    def profit(self, returns: Array) -> Array:
        """Convert returns to the profit on a position of one, which cannot lose more than 1."""
        return np.expm1(returns / self.scale) if self.log else np.maximum(returns / self.scale, -1)

    def of_profit(self, profit: Array) -> Array:
        """Convert the profit on a position of one back to returns."""
        return self.scale * (np.log1p(profit) if self.log else profit)


def find_unit(steps: list[Any], unit: str | None, kind: str | None) -> Unit:
    """Read the unit off the steps before a model, or take the user's word for it."""
    check("unit", unit, either(NONE, choice(*_SCALES)))
    check("kind", kind, either(NONE, choice("simple", "log")))
    for number, step in enumerate(steps):
        if isinstance(step, Winsorizer):
            warn("The model saw clipped returns, so it understates the risk of the real ones.")
        elif number or not isinstance(step, PriceReturns | OHLCReturns):
            raise ValueError(
                f"The model's returns come out of {type(step).__name__}, so they cannot be turned "
                "into money. Fit the model to the returns themselves, or after PriceReturns."
            )
    if (prices := _known_prices(steps)) is None:
        if unit is None:
            raise ValueError(
                'Give unit="percent" if a return of 1 is 1%, or unit="decimal" if it is 100%; or '
                "fit a pipeline that starts with PriceReturns."
            )
        return Unit(_SCALES[unit], kind == "log")
    if prices.difference:
        raise ValueError('PriceReturns(kind="difference") gives no returns on a position\'s value.')
    found = Unit(float(prices.scale), prices.log)
    if (unit and _SCALES[unit] != found.scale) or (kind and (kind == "log") != found.log):
        raise ValueError(f"The pipeline makes {found.name}. Leave out unit and kind.")
    return found


def unpriced_columns(steps: list[Any]) -> Array:
    """List the columns that `PriceReturns` passes through, and that are therefore no returns."""
    if not steps or not isinstance(steps[0], PriceReturns):
        return np.zeros(0, int)
    return np.setdiff1d(np.arange(steps[0].n_features_in_), fitted_state(steps[0]).priced)


def question_unit(unit: Unit, volatilities: Array) -> None:
    """Warn if the assets' typical volatility suits the other unit."""
    typical = float(np.median(volatilities))
    if (typical > _BETWEEN_UNITS) != (unit.scale == _SCALES["percent"]):
        told, other = ("decimal", "percent") if unit.scale == 1 else ("percent", "decimal")
        warn(
            f"With unit={told!r}, the typical asset moves by {typical / unit.scale:.3%} in a row, "
            f"which is odd for a day. If the returns are in {other}, give unit={other!r}: every "
            "figure is then different by a factor of 100."
        )


def _known_prices(steps: list[Any]) -> Any:
    if not steps or not isinstance(steps[0], PriceReturns | OHLCReturns):
        return None
    step: Any = steps[0]
    fitted = fitted_state(step)
    return getattr(fitted, "prices", fitted)
