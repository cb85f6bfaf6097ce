"""Forecasts that were computed elsewhere: reading them, checking them, and serving their blocks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from skgarch._engine.blocks import Block, Lookback, Past, Source, of_assets
from skgarch._engine.universe import IDLE_ROWS, find_active
from skgarch._io.dates import spell
from skgarch._io.matching import match_moments, read_argument
from skgarch._io.messages import enumerate_columns, warn
from skgarch._io.panel import Panel, arrange
from skgarch._io.table import column_index
from skgarch._model.distributions import Elliptical
from skgarch._model.fitted import Errors, FittedModel, Parameters, RiskTraits
from skgarch._model.moments import Moments, from_covariance
from skgarch._model.shocks import MEAN_SIZE
from skgarch._model.state import State
from skgarch._numeric import limits
from skgarch._numeric.linalg import among, to_correlation
from skgarch._numeric.types import Array

_ROWS_TO_JUDGE = 50
_LARGEST_MISS = 3.0  # the factor by which a volatility may be off before its unit is suspect
# A forecast seems to have seen its own row if the rank correlation of its changes with the sizes of
# the residuals exceeds both this value and this many standard errors.
_LEAK_CORRELATION, _LEAK_ERRORS = 0.15, 4.5
# The sizes of normal residuals spread by 0.76 of their mean, and those of real ones by more.
_LEAST_SPREAD = 0.45


def read_outside(
    returns: Any, variance: Any, covariance: Any, mean: Any
) -> tuple[pd.Index, pd.Index, Source]:
    """Read the arguments of `Forecast.from_moments`, and return the rows, assets and source."""
    if (variance is None) == (covariance is None):
        raise ValueError("Give either variance or covariance.")
    table = read_argument(returns, "returns")
    panel = arrange(table._replace(values=table.values.copy()))
    index, columns = table.index, column_index(table.schema(), range(table.n_inputs))
    if covariance is None:
        matrices, variance = None, _read_by_asset(variance, index, columns, "variance")
    else:
        matrices = _read_matrices(covariance, index, columns)
        variance = np.einsum("tii->ti", matrices)
    known = ~np.isnan(variance)
    if not known.any():
        raise ValueError("The forecast is NaN in every row of returns.")
    is_bad = (variance <= 0) | np.isinf(variance)
    _refuse(is_bad, index, columns, "The variance", "is not positive and finite")
    mean = _read_mean(mean, index, columns)
    _refuse(known & ~np.isfinite(mean), index, columns, "The mean", "is missing or infinite")
    if matrices is not None:
        _check_matrices(matrices, known, index)
    given = _Given(panel, mean, variance, matrices)
    _warn_of_mistakes(given, columns)
    traits = RiskTraits(joint=matrices is not None)
    return index, columns, Source(given.blocks, given.blocks, traits)


def blank_blocks(positions: Array, n_assets: int) -> Iterator[Block]:
    """Yield the block of some rows in which no asset has a forecast."""
    unknown = np.full((len(positions), n_assets), np.nan)
    moments, active = Moments(unknown, unknown), np.zeros(unknown.shape, bool)
    yield Block(positions, moments, Elliptical(), unknown, active)


class _Replay(FittedModel):
    """Stands for the unknown model when scenarios run over the past.

    A row holds N residuals and then their N variances, which this model returns as its forecast.
    """

    def __init__(self, n_assets: int) -> None:
        self.n_assets = n_assets

    @property
    def targets(self) -> Array:
        return np.arange(self.n_assets)

    @property
    def start(self) -> State:
        return ()

    @property
    def row_size(self) -> int:
        return 2 * self.n_assets

    def run(self, states: State, rows: Array, last_only: bool = False) -> Moments:
        after_last = ((0, 0), (0, 1), (0, 0))
        variance = np.pad(rows[..., self.n_assets :], after_last, constant_values=np.nan)
        return Moments(np.zeros(variance.shape), variance)

    def parameters(self) -> Parameters:
        return Parameters([], np.zeros(0))

    def errors(self, rows: Array, method: str) -> Errors:
        return Errors(np.zeros(0), np.zeros(0, bool))

    def refit(self, rows: Array) -> Self:
        return self


class _Given(NamedTuple):
    """The returns, and their forecasts in the caller's order of rows."""

    panel: Panel
    mean: Array  # (n, N)
    variance: Array  # (n, N) NaN where there is no forecast
    covariance: Array | None  # (n, N, N)

    def in_time_order(self) -> tuple[Array, Array]:
        """Return the residuals and the variances (m, N) of the panel's rows."""
        rows = self.panel.sources
        variance = self.variance[rows]
        return np.where(np.isnan(variance), np.nan, self.panel.values - self.mean[rows]), variance

    def blocks(self) -> Iterator[Block]:
        """Yield together the rows that forecast the same assets, and have the same `_past`."""
        panel, known = self.panel, ~np.isnan(self.variance)
        slots = np.arange(len(known)) if panel.slots is None else panel.slots
        # An asset that is missing from the very first rows may only be on holiday.
        first = np.fmax.reduce(panel.values[: IDLE_ROWS + 1], initial=np.nan)
        active = find_active(first[None], panel.values)
        residuals, variance = self.in_time_order()
        is_scenario = ~np.isnan(residuals).all(axis=1)
        rows = np.hstack([residuals, np.nan_to_num(variance, nan=1.0)])[is_scenario]
        stamps = None if panel.stamps is None else panel.stamps[is_scenario]
        n_known = np.append(0, is_scenario.cumsum())[slots]

        groups: dict[tuple[int, bytes], list[int]] = {}
        for position, (count, assets) in enumerate(zip(n_known.tolist(), known)):
            groups.setdefault((count.bit_length(), assets.tobytes()), []).append(position)
        for (n_bits, _), group in groups.items():
            listed = known[group[0]]
            if not listed.any():
                yield from blank_blocks(np.array(group), len(listed))
                continue
            past = self._past(rows, stamps, 2**n_bits, listed)
            row_size = len(listed) if self.covariance is None else len(listed) ** 2
            for part in limits.blocks(len(group), row_size):
                positions = np.array(group[part])
                yield Block(
                    positions,
                    self._moments(positions, listed),
                    Elliptical(),
                    panel.table.values[positions][:, listed],
                    None if active is None else active[slots[positions]][:, listed],
                    None if listed.all() else listed,
                    lookback=Lookback(past, n_known[positions], np.ones_like(positions)),
                )

    def _moments(self, positions: Array, listed: Array) -> Moments:
        mean = self.mean[positions][:, listed]
        if self.covariance is None:
            return Moments(mean, self.variance[positions][:, listed])
        matrices = self.covariance[positions]
        return from_covariance(mean, matrices[of_assets(matrices, listed)])

    def _past(self, rows: Array, stamps: Array | None, stop: int, listed: Array) -> Past:
        """Build the past of the forecasts that follow at least `stop // 2` rows, and under `stop`.

        Scenarios take correlations from a model's training rows. Here the first `stop // 2` rows
        serve as those, so that no forecast looks ahead. They enter with both signs, which leaves
        the given mean as it is, and with one calm row, so that no asset is without any.
        """
        n_assets, earlier = len(listed), rows[: stop // 2]
        calm = np.repeat([0.0, 1.0], n_assets)
        training = np.vstack([calm, earlier, earlier * np.repeat([-1.0, 1.0], n_assets)])
        history = ((rows[:stop], None if stamps is None else stamps[:stop]),)
        schema = self.panel.table.schema()
        return Past(_Replay(n_assets), schema, (training, history), columns=np.flatnonzero(listed))


def _read_by_asset(data: Any, index: pd.Index, columns: pd.Index, name: str) -> Array:
    values = match_moments(data, index, columns, name)
    if values.ndim != 2:
        raise ValueError(f"{name} must have one column for each asset; got shape {values.shape}.")
    return values.copy()


def _read_matrices(data: Any, index: pd.Index, columns: pd.Index) -> Array:
    shape = (len(index), len(columns), len(columns))
    limits.check_size(shape, "covariance", "Pass fewer rows of returns.")
    if isinstance(data, pd.DataFrame) and data.index.nlevels == 2:
        data = data.unstack()
    values = match_moments(data, index, columns, "covariance")
    if values.ndim == 2 and len(columns) > 1:
        raise ValueError(
            f"covariance must hold a matrix for each row, with the shape {shape}; got "
            f"{values.shape}. Give variances as variance=."
        )
    return values.reshape(shape).copy()


def _read_mean(mean: Any, index: pd.Index, columns: pd.Index) -> Array:
    by_label = isinstance(mean, Mapping) or (
        isinstance(mean, pd.Series) and len(mean) != len(index) and columns.isin(mean.index).any()
    )
    if by_label:
        if lacking := [label for label in columns if label not in mean]:
            raise ValueError(f"mean has no value for {lacking[0]!r}.")
        mean = [mean[label] for label in columns]
    if np.shape(mean) not in ((), (len(columns),)):
        return _read_by_asset(mean, index, columns, "mean")
    try:
        return np.broadcast_to(np.array(mean, dtype=float), (len(index), len(columns)))
    except (TypeError, ValueError):
        raise ValueError(f"mean must hold numbers; got {mean!r}.") from None


def _refuse(cells: Array, index: pd.Index, columns: pd.Index, subject: str, fault: str) -> None:
    if cells.any():
        row, column = np.argwhere(cells)[0]
        raise ValueError(
            f"{subject} of {columns.tolist()[column]!r} {fault} at {spell(index[row])}. Where "
            "there is no forecast, set the variance to NaN."
        )


def _check_matrices(covariance: Array, known: Array, index: pd.Index) -> None:
    for part in limits.blocks(len(covariance), covariance[0].size):
        matrices = among(to_correlation(covariance[part]), known[part])
        smallest = np.linalg.eigvalsh(np.nan_to_num(matrices, posinf=0, neginf=0))[:, 0]
        faults = {
            "has a missing or infinite cell": ~np.isfinite(matrices).all(axis=(1, 2)),
            "is not symmetric": ~np.isclose(matrices, matrices.mT, atol=1e-6).all(axis=(1, 2)),
            "is not positive definite": smallest < 1e-12,
        }
        for fault, rows in faults.items():
            if rows.any():
                raise ValueError(
                    f"The covariance matrix at {spell(index[part][rows.argmax()])} {fault}. Where "
                    "there is no forecast, as in a warm-up, set the matrix to NaN."
                )


def _warn_of_mistakes(given: _Given, columns: pd.Index) -> None:
    """Warn of forecasts in the wrong unit, and of those that have seen their own row.

    A true forecast cannot tell the size of its standardized residual. One that has taken in its own
    row rises just when that is large, or else fits the returns better than any density allows.
    """
    misscaled, leaking = [], []
    tables = given.panel.values, *given.in_time_order()
    for label, returns, residuals, variance in zip(columns, *(table.T for table in tables)):
        changes = np.append(np.nan, variance[1:] / variance[:-1])
        # In a run of stale prices, the residuals are small and the forecast falls, without a leak.
        seen = ~np.isnan(residuals) & (returns != 0)
        sizes = np.abs(residuals[seen]) / np.sqrt(variance[seen])
        if len(sizes) < _ROWS_TO_JUDGE:
            continue
        if not 1 / _LARGEST_MISS < (ratio := sizes.mean() / MEAN_SIZE) < _LARGEST_MISS:
            misscaled.append(f"{ratio:.3g} times in column {label!r}")
        # The correlation of ranks is NaN if either side is constant.
        link = pd.DataFrame({0: changes[seen], 1: sizes}).corr("spearman").iloc[0, 1]
        if (
            link > max(_LEAK_CORRELATION, _LEAK_ERRORS / np.sqrt(len(sizes)))
            or sizes.std() < _LEAST_SPREAD * sizes.mean()
        ):
            leaking.append(f"column {label!r}")
    if misscaled:
        warn(
            f"The returns are not of the size that is forecast: {enumerate_columns(misscaled)}. "
            "Give variances of one period, in the squared units of the returns."
        )
    if leaking:
        warn(
            f"The forecast seems to have seen its own row's return: {enumerate_columns(leaking)}. "
            "Its losses would then be far too low. Row t must hold the forecast of return t, made "
            "before it; if rows are dated by when the forecast was made, call shift(1)."
        )
