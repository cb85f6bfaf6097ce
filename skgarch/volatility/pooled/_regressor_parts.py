"""The fitted parts of `RegressorGARCH`: the user's own features, and a regressor's correction."""

from __future__ import annotations

from dataclasses import KW_ONLY
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from skgarch._model.fitted import Outcome
from skgarch._model.lags import LagPlan
from skgarch._model.state import State
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.volatility.pooled._correction import LARGEST_LOG_FACTOR, regress_log_variance
from skgarch.volatility.pooled._estimator import Learned, Sample
from skgarch.volatility.pooled._features import Features, News, stack

# Trees would otherwise split on the last bits, which differ with the unit of the returns.
_DECIMALS = 5
# The regressor learns squared shocks within this range. Some losses need them positive, and most
# would follow a single jump.
_SQUARE_RANGE = (1e-3, 16.0)
# The floor of a prediction, as a share of the mean one. On ten US stocks and on industries, this
# did better than 0.1.
_LEAST_PREDICTION = 0.3
_N_FOLDS, _LARGEST_POWER = 3, 1.5


@savable
class ExogState(NamedTuple):
    """The state of the pooled features, and the past values of the user's columns."""

    pooled: State
    drivers: Array


@frozen
class ExogFeatures(Features):
    """The pooled features, followed by lagged columns."""

    _: KW_ONLY
    lags: LagPlan
    exog_names: list[str]  # of the E features that the lags make
    chosen: Array  # (E, N) for each such feature and each asset, its position in `lags`

    @property
    def drivers(self) -> list[int]:
        return self.lags.columns

    @property
    def known_ahead(self) -> list[int]:
        return sorted({each.column for each in self.lags.lags if not each.lag})

    @property
    def start(self) -> ExogState:
        return ExogState(super().start, self.lags.start)

    @property
    def names(self) -> list[str]:
        return super().names + self.exog_names

    def run(self, states: ExogState, news: News, skipped: int = 0) -> Array:
        pooled = [each.round(_DECIMALS) for each in self._describe(states.pooled, news, skipped)]
        lagged = self.lags.run(states.drivers, news.rows)[:, :, skipped:].swapaxes(1, 2)
        return stack(pooled + [lagged[..., each] for each in self.chosen])


@frozen
class RegressorCorrection:
    """The factor is `(prediction / mean_prediction) ** power`. The scales set the level."""

    regressor: Any
    mean_prediction: float
    power: float
    outcome: Outcome

    def factors(self, features: Array) -> Array:
        """Compute the factor of each cell, from features (F, cells)."""
        predictions = _predict(self.regressor, features)
        return _to_factors(self.power * _relative_logs(predictions, self.mean_prediction))

    def tables(self, names: list[str]) -> dict[str, pd.DataFrame]:
        """Show how far the regressor is trusted."""
        facts = {"power": self.power, "n_features": len(names)}
        return {"Regressor": pd.DataFrame(facts, [type(self.regressor).__name__])}


def learn_with(regressor: Any, sample: Sample) -> Learned:
    """Fit clones of a regressor, and learn from its held-out predictions how far to trust it.

    Folds are stretches of rows, as the assets of one row share their shocks.
    """
    squares = sample.squares.clip(*_SQUARE_RANGE).round(_DECIMALS)
    dates, position = np.unique(sample.rows, return_inverse=True)
    if len(dates) < _N_FOLDS:
        raise ValueError(f"RegressorGARCH needs at least {_N_FOLDS} rows; got {len(dates)}.")
    folds = position * _N_FOLDS // len(dates)
    held_out = np.empty(len(squares))
    for fold in range(_N_FOLDS):
        tested = folds == fold
        fitted = clone(regressor).fit(sample.features[:, ~tested].T, squares[~tested])
        held_out[tested] = _predict(fitted, sample.features[:, tested])
    mean_prediction = float(np.maximum(held_out, 0).mean())
    if not mean_prediction > 0:
        raise ValueError(
            f"The regressor {type(regressor).__name__} predicts nothing above zero, though it "
            "learned squared shocks, which are positive. Check its options."
        )
    # The power is the slope of the log-variance in the logarithm of the held-out prediction.
    logs = _relative_logs(held_out, mean_prediction)
    _, (slope,), outcome = regress_log_variance(logs[None], sample.squares)
    power = float(np.clip(slope, 0.0, _LARGEST_POWER))
    fitted = clone(regressor).fit(sample.features.T, squares)
    correction = RegressorCorrection(fitted, mean_prediction, power, outcome)
    return Learned(correction, _to_factors(power * logs))


def _predict(regressor: Any, features: Array) -> Array:
    predictions = np.ravel(regressor.predict(features.T)).astype(float)
    if np.isnan(predictions).any():
        raise ValueError(f"The regressor {type(regressor).__name__} predicted NaN.")
    return predictions


def _relative_logs(predictions: Array, mean_prediction: float) -> Array:
    return np.log(np.maximum(predictions / mean_prediction, _LEAST_PREDICTION))


def _to_factors(logs: Array) -> Array:
    return np.exp(np.clip(logs, -LARGEST_LOG_FACTOR, LARGEST_LOG_FACTOR))
