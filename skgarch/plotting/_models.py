"""Finding what to draw inside pipelines, searches and two-step models."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skgarch._engine import forecast as forecasts
from skgarch._engine.forecast import Forecast, is_of_steps
from skgarch._io.table import locate, read_table
from skgarch.base._estimator import fitted_state
from skgarch.correlation._base import BaseCorrelation
from skgarch.covariance.two_step._two_step import TwoStepGARCH
from skgarch.metrics._run import fitted_steps
from skgarch.tree._model import TreeModel
from skgarch.volatility._base import is_volatility_model


def final_model(estimator: Any) -> Any:
    """Return the fitted model that ends an estimator."""
    model = fitted_steps(estimator)[-1]
    check_is_fitted(model)
    return model


def input_of(model: Any, estimator: Any, X: Any) -> Any:
    """Pass X through the steps of an estimator that come before `model`."""
    *transformers, _ = fitted_steps(estimator)
    for step in transformers:
        if step is model:
            break
        X = step.transform(X)
    return X


def find_steps(estimator: Any) -> dict[str, Any]:
    """Map "volatility" and "correlation" to an estimator's models, as far as it has them."""
    model = final_model(estimator)
    if isinstance(model, TwoStepGARCH):
        return dict(model.named_steps)
    found = {}
    for step in fitted_steps(estimator):
        if is_volatility_model(step):
            found["volatility"] = step
        elif isinstance(step, BaseCorrelation):
            found["correlation"] = step
    return found


def find_tree_model(estimator: Any, step: str) -> Any:
    """Find the tree model of a step. "auto" takes the first there is, or else gives None."""
    trees = {k: m for k, m in find_steps(estimator).items() if isinstance(m, TreeModel)}
    if step == "auto":
        return next(iter(trees.values()), None)
    if step not in trees:
        raise ValueError(f"regimes={step!r} needs a {step} step that is a TreeGARCH or TreeDCC.")
    return trees[step]


def find_asset(columns: pd.Index, asset: Hashable) -> int:
    """Find the position of an asset among the targets. None means the first."""
    return 0 if asset is None else locate([asset], list(columns), "asset")[0]


def check_filtered(forecast: Forecast) -> None:
    """Refuse anything but a forecast of rows whose returns were seen."""
    if not isinstance(forecast, Forecast) or is_of_steps(forecast):
        raise ValueError("forecast must be a Forecast from filter or rolling_forecast.")


def seen_returns(forecast: Forecast) -> pd.DataFrame:
    """Tabulate the returns that a forecast was made for."""
    check_filtered(forecast)
    return pd.DataFrame(forecasts.seen_returns(forecast), forecast.index, forecast.columns)


def asset_names(estimator: Any) -> pd.Index:
    """Name the final model's targets, by way of an earlier step if it was given an array."""
    *earlier, model = fitted_steps(estimator)
    placed = fitted_state(model)
    if earlier and is_volatility_model(earlier[-1]) and not placed.schema.named:
        return fitted_state(earlier[-1]).target_labels()[placed.model.targets]
    return placed.target_labels()


def last_date(X: Any) -> Any:
    """Return the latest date of X; None if it has none."""
    table = read_table(X)
    return None if table.stamps is None else table.index.max()
