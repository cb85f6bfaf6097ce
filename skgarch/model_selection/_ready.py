"""Scoring a finished `Forecast` on the test rows of a comparison."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skgarch._engine.forecast import (
    Forecast,
    has_forecast,
    horizon_of,
    seen_returns,
    source_of,
)
from skgarch._engine.horizon import Horizon, trailing_sums
from skgarch._io.dates import kind_of, spell
from skgarch._io.matching import find_dates
from skgarch._io.table import column_index
from skgarch._numeric.types import Array
from skgarch.metrics._losses import check_observed
from skgarch.metrics._periods import PERIOD_LOSSES
from skgarch.metrics._proxy import read_proxy
from skgarch.metrics._run import judged_blocks
from skgarch.metrics._scorer import forecast_losses
from skgarch.model_selection._rolling import selected_blocks
from skgarch.model_selection._windows import Timeline


class Ready(NamedTuple):
    """A forecast that is cut to the test rows, and matched to the assets of a comparison."""

    forecast: Forecast
    rows: Array  # the position in the timeline of each of its rows
    assets: pd.Index  # as the comparison labels them
    columns: Array  # the forecast's column of each asset

    def of_asset(self, k: int) -> Ready:
        """Score only the asset at this position."""
        return self._replace(assets=self.assets[[k]], columns=self.columns[[k]])

    def score(
        self, timeline: Timeline, names: Sequence[str], level: float | None, weights: Any
    ) -> tuple[Array, Array]:
        """Return the losses (n, len(names)) and the returns' sizes (n,) in the timeline's rows."""
        whole, ahead = self.forecast, horizon_of(self.forecast)
        source = source_of(whole).through(judged_blocks, self.columns)
        forecast = Forecast(whole.index, whole.columns, source, ahead)
        if weights is not None and not isinstance(weights, Mapping | pd.Series | pd.DataFrame):
            weights = self._labelled(weights)
        losses = np.full((len(timeline.index), len(names)), np.nan)
        proxy = self._proxy(timeline, ahead)
        losses[self.rows] = forecast_losses(forecast, proxy, names, level, weights)
        sizes = np.zeros(len(losses))
        sizes[self.rows] = np.nansum(np.abs(seen_returns(whole)[:, self.columns]), axis=1)
        is_summed = ahead.cumulative and ahead.steps > 1
        return losses, np.full(len(sizes), np.nan) if is_summed else sizes

    def _labelled(self, weights: Any) -> pd.Series:
        """Label weights that go by position, as the forecast may order its assets differently."""
        if np.shape(weights) != (len(self.assets),):
            raise ValueError(f"weights must be labelled, or hold {len(self.assets)} numbers.")
        return pd.Series(weights, self.forecast.columns[self.columns])

    def _proxy(self, timeline: Timeline, ahead: Horizon) -> Array | None:
        """Return any realized (co)variances, arranged like the forecast's rows and columns."""
        proxy, panel = read_proxy(timeline.y, timeline.index, self.assets), timeline.panel
        if proxy is None:
            return None
        if ahead.cumulative:
            proxy = panel.to_caller(trailing_sums(proxy[panel.sources], ahead.steps))
        n_axes = proxy.ndim - 1
        wide = np.full((len(self.rows), *[len(self.forecast.columns)] * n_axes), np.nan)
        wide[np.ix_(np.arange(len(wide)), *[self.columns] * n_axes)] = proxy[self.rows]
        return wide


def match_forecast(
    name: Hashable,
    forecast: Forecast,
    timeline: Timeline,
    targets: list[Hashable],
    metrics: Sequence[str],
    ahead: Horizon,
) -> Ready:
    """Match a forecast to the test rows, and to the rival models' `targets` if they are known."""
    check_observed(forecast)
    owner, own = f"The forecast {name!r}", horizon_of(forecast)
    if monthly := [metric for metric in metrics if metric in PERIOD_LOSSES]:
        raise ValueError(f"{owner} cannot be scored by {monthly[0]}, which needs a model.")
    if own.steps != ahead.steps or (own.steps > 1 and own.cumulative != ahead.cumulative):
        raise ValueError(
            f"{owner} has horizon={own.steps} and cumulative={own.cumulative}, and the comparison "
            f"has horizon={ahead.steps} and cumulative={ahead.cumulative}."
        )
    table = timeline.panel.table
    labels = column_index(table.schema(), range(table.n_inputs))
    assets, columns = _match_assets(owner, forecast.columns, targets, labels)

    tested = timeline.tested()
    places = _match_rows(owner, forecast.index, timeline)[tested]
    covered = (places >= 0) & has_forecast(forecast)[np.ix_(places, columns)].any(axis=1)
    # A row without returns needs no forecast. A pipeline's assets may not be columns of X.
    is_asset = labels.isin(assets)
    returns = table.values[tested][:, is_asset] if is_asset.any() else table.values[tested]
    if (lacking := ~covered & ~np.isnan(returns).all(axis=1)).any():
        raise ValueError(
            f"{owner} lacks {lacking.sum()} of the {len(tested)} test rows, first at "
            f"{spell(timeline.index[tested[lacking][0]])}, so its losses would not compare. Give "
            "X and cv that test only the rows that it has."
        )
    order = np.flatnonzero(places >= 0)[np.argsort(places[places >= 0])]
    source = source_of(forecast).through(selected_blocks, places[order])
    cut = Forecast(forecast.index[places[order]], forecast.columns, source, own)
    return Ready(cut, tested[order], assets, columns)


def _match_assets(
    owner: str, own: pd.Index, targets: list[Hashable], labels: pd.Index
) -> tuple[pd.Index, Array]:
    """Return the assets to score, and the position of each among the forecast's `own`."""
    places = {label: k for k, label in enumerate(own)}
    wanted = targets or [label for label in labels if label in places] or list(own)
    assets = pd.Index(wanted, tupleize_cols=False)
    if all(label in places for label in wanted):
        return assets, np.array([places[label] for label in wanted])
    unlabelled = list(range(len(own))) in (list(own), wanted)
    if len(own) == len(wanted) and (unlabelled or len(own) == 1):
        return assets, np.arange(len(own))
    raise ValueError(
        f"{owner} lacks the asset {next(label for label in wanted if label not in places)!r}, "
        "which the models forecast. Give them only its assets as targets."
    )


def _match_rows(owner: str, own: pd.Index, timeline: Timeline) -> Array:
    """Return the forecast's position of each row of the timeline, or -1."""
    if kind_of(own) and kind_of(timeline.index):
        return find_dates(own, timeline.index, owner)
    if len(own) == len(timeline.index):
        return timeline.order
    if kind_of(own) or kind_of(timeline.index) or not own.is_unique:
        raise ValueError(
            f"{owner} has {len(own)} rows and X has {len(timeline.index)}. Give both dates, so "
            "that their rows can be matched."
        )
    return own.get_indexer(timeline.index)
