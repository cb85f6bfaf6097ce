"""Labelled forecasts, and the risk measures that follow from them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skgarch._io.fitted import Saved
from skgarch._io.messages import warn
from skgarch._io.options import FLAG, check, number
from skgarch._io.table import locate
from skgarch._model.distributions import sample_tails, sum_variance
from skgarch._numeric import limits
from skgarch._numeric.linalg import to_covariance
from skgarch._numeric.types import Array
from skgarch.base._blocks import Block, collect


class Forecast(Saved):
    """Forecasts of the mean and covariance of returns, one for each row.

    Estimators make these in `filter` and `forecast`; the constructor is private. Everything is
    in the units of the returns, and is computed on first use.

    Attributes
    ----------
    index : pandas.Index
        The dates forecast, or the steps 1..h.
    columns : pandas.Index
        The assets.

    Examples
    --------
    >>> from skgarch import TwoStepGARCH
    >>> from skgarch.datasets import make_dcc
    >>> forecast = TwoStepGARCH().fit(make_dcc(n_assets=3, random_state=0)).forecast(5)
    >>> forecast.covariance.shape
    (5, 3, 3)
    >>> forecast.value_at_risk(0.01, weights=[0.5, 0.3, 0.2]).shape
    (5,)
    """

    def __init__(
        self,
        _index: pd.Index,
        _columns: pd.Index,
        _blocks: Callable[[], Iterable[Block]],
        _paths: Callable[[], Array] | None = None,
        _from_density: bool = True,
    ) -> None:
        self.index = _index
        self.columns = _columns
        self._blocks = _blocks
        self._simulate = _paths  # given if the rows are steps ahead of one date
        self._from_density = _from_density  # False if the paths take other shocks

    def __len__(self) -> int:
        return len(self.index)

    def __repr__(self) -> str:
        return f"Forecast of {len(self.columns)} asset(s), with volatility\n{self.volatility}"

    @functools.cached_property
    def mean(self) -> pd.DataFrame:
        """Expected returns, a DataFrame of shape (n, N)."""
        return self._label(self._collect(lambda block: block.moments.mean))

    @functools.cached_property
    def variance(self) -> pd.DataFrame:
        """Variances of the returns, a DataFrame of shape (n, N)."""
        return self._label(self._collect(lambda block: block.moments.variance))

    @property
    def volatility(self) -> pd.DataFrame:
        """Standard deviations of the returns, a DataFrame of shape (n, N)."""
        return np.sqrt(self.variance)

    @functools.cached_property
    def covariance(self) -> Array:
        """Covariance matrices, an array of shape (n, N, N)."""
        return self._matrices(lambda block: block.moments.variance)

    @functools.cached_property
    def correlation(self) -> Array:
        """Correlation matrices, an array of shape (n, N, N)."""
        return self._matrices(lambda block: np.ones(block.moments.variance.shape))

    @functools.cached_property
    def std_residuals(self) -> pd.DataFrame | None:
        """Returns less their mean, over their volatility; None if no returns were seen."""
        return None if self._simulate else self._label(self._collect(Block.residuals))

    @functools.cached_property
    def loglik(self) -> pd.Series | None:
        """Each row's predictive log-density; None if no returns were seen."""
        return None if self._simulate else self._label(self._collect(Block.loglik), "loglik")

    def pair(self, a: Hashable, b: Hashable) -> pd.DataFrame:
        """Follow two assets, without building the full matrices.

        Parameters
        ----------
        a, b : label or int
            The assets, by label or position.

        Returns
        -------
        DataFrame of shape (n, 2)
            Columns "covariance" and "correlation".
        """
        i, j = (locate([key], list(self.columns), "pair")[0] for key in (a, b))

        def quantities(block: Block) -> Array:
            _, variance, matrices, _ = block.moments
            rho = np.full(len(variance), float(i == j)) if matrices is None else matrices[:, i, j]
            return np.column_stack([rho * np.sqrt(variance[:, i] * variance[:, j]), rho])

        return pd.DataFrame(self._collect(quantities), self.index, ["covariance", "correlation"])

    def portfolio_variance(self, weights: Any) -> pd.Series:
        """Compute the variance of a portfolio's return.

        Parameters
        ----------
        weights : array-like of shape (N,) or (n, N), Series, dict or DataFrame
            Labelled weights are matched by label; assets that they leave out get zero.

        Returns
        -------
        Series of shape (n,)
        """
        held = self._read_weights(weights)

        def variance(block: Block) -> Array:
            exposure = held[block.positions] * np.sqrt(block.moments.variance)
            return sum_variance(exposure, block.moments.correlation)

        return self._label(self._collect(variance), "variance")

    def min_variance_weights(self) -> pd.DataFrame:
        """Find the fully invested portfolio of least variance, short positions allowed.

        Returns
        -------
        DataFrame of shape (n, N)
            Each row sums to one.
        """

        def weights(block: Block) -> Array:
            inverse_sd = block.moments.variance**-0.5
            solved: Array = inverse_sd
            if block.moments.correlation is not None:
                solved = np.linalg.solve(block.moments.correlation, inverse_sd[..., None])[..., 0]
            return solved * inverse_sd / (solved * inverse_sd).sum(axis=1, keepdims=True)

        return self._label(self._collect(weights))

    def value_at_risk(
        self, level: float = 0.01, weights: Any = None, *, cumulative: bool = False
    ) -> pd.DataFrame | pd.Series:
        """Find the loss that is exceeded with probability `level`. Losses are positive.

        One step ahead this is exact under the model's density, except for portfolios of
        independent assets with fat tails, which take 200,000 seeded draws. Later steps use the
        `n_paths` simulated paths of `forecast`, and so does the first if it was given `shocks`.

        Parameters
        ----------
        level : float, default=0.01
            Probability of the tail.
        weights : array-like, Series, dict or DataFrame, default=None
            A portfolio, as in `portfolio_variance`. None gives each asset's own risk.
        cumulative : bool, default=False
            Make step k the risk of the returns summed over steps 1..k. Only for `forecast`.

        Returns
        -------
        DataFrame of shape (n, N), or Series of shape (n,) for a portfolio
        """
        return self._label(-self._tails(level, weights, cumulative)[:, 0], "value_at_risk")

    def expected_shortfall(
        self, level: float = 0.01, weights: Any = None, *, cumulative: bool = False
    ) -> pd.DataFrame | pd.Series:
        """Find the mean loss beyond the value at risk. Losses are positive.

        Parameters
        ----------
        level : float, default=0.01
            Probability of the tail.
        weights : array-like, Series, dict or DataFrame, default=None
            A portfolio, as in `portfolio_variance`. None gives each asset's own risk.
        cumulative : bool, default=False
            Make step k the risk of the returns summed over steps 1..k. Only for `forecast`.

        Returns
        -------
        DataFrame of shape (n, N), or Series of shape (n,) for a portfolio
        """
        return self._label(-self._tails(level, weights, cumulative)[:, 1], "expected_shortfall")

    def to_frame(self) -> pd.DataFrame:
        """Gather the per-asset quantities.

        Returns
        -------
        DataFrame
            Columns are (quantity, asset): "mean", "variance", "volatility" and, where returns
            were seen, "std_residuals".
        """
        names = ["mean", "variance", "volatility"] + ["std_residuals"] * (not self._simulate)
        return pd.concat({name: getattr(self, name) for name in names}, axis=1)

    @functools.cached_property
    def _paths(self) -> Array:
        assert self._simulate is not None
        return self._simulate()

    def _collect(self, quantity: Callable[[Block], Array]) -> Array:
        return collect(self._blocks(), len(self), quantity)

    def _label(self, values: Array, name: str | None = None) -> Any:
        if values.ndim == 1:
            return pd.Series(values, self.index, name=name)
        return pd.DataFrame(values, self.index, self.columns)

    def _matrices(self, diagonal: Callable[[Block], Array]) -> Array:
        check_matrices(len(self), len(self.columns))
        return self._collect(lambda b: to_covariance(diagonal(b), b.moments.correlation))

    def _read_weights(self, weights: Any) -> Array:
        shape = (len(self), len(self.columns))
        if isinstance(weights, pd.DataFrame) and not weights.index.equals(self.index):
            weights = weights.reindex(self.index)
        try:
            if isinstance(weights, Mapping | pd.Series | pd.DataFrame):
                held = np.zeros(shape)
                for key, weight in weights.items():
                    held[:, locate([key], list(self.columns), "it")[0]] = weight
            else:
                given = np.asarray(weights, dtype=float)
                held = np.broadcast_to(given, shape)
                if given.shape[-1:] != shape[1:]:
                    raise ValueError(f"got shape {given.shape}")
        except (TypeError, ValueError) as error:
            message = f"weights must be numbers of shape {shape[1:]} or {shape}: {error}"
            raise ValueError(message) from None
        if not np.isfinite(held).all():
            row = self.index[np.argwhere(~np.isfinite(held))[0, 0]]
            raise ValueError(f"weights are missing or not finite at {row}.")
        return held

    def _tails(self, level: float, weights: Any, cumulative: bool) -> Array:
        """Quantiles and means below them, stacked along the second axis."""
        check("level", level, number(0, 1, "()"))
        check("cumulative", cumulative, FLAG)
        if cumulative and not self._simulate:
            raise ValueError("cumulative=True sums steps ahead, so it needs forecast(horizon).")
        held = None if weights is None else self._read_weights(weights)

        def one_step(block: Block) -> Array:
            mean, sd = block.moments.mean, np.sqrt(block.moments.variance)
            if held is None:
                return np.stack([mean + sd * z for z in block.law.margin_tails(level)], axis=1)
            w = held[block.positions]
            tails = block.law.sum_tails(level, w * sd, block.moments)
            return np.column_stack(tails) + (w * mean).sum(axis=1, keepdims=True)

        tails = self._collect(one_step)
        exact = int(self._from_density)
        if self._simulate and len(self) > exact:
            if len(self._paths) * min(level, 1 - level) < 1:
                warn(f"level={level} lies beyond all {len(self._paths):,} paths. Raise n_paths.")
            outcomes = self._paths if held is None else (self._paths * held).sum(axis=2)
            outcomes = outcomes.cumsum(axis=1) if cumulative else outcomes
            tails[exact:] = np.stack(sample_tails(outcomes[:, exact:], level), axis=1)
        return tails


def check_matrices(n_rows: int, n_assets: int) -> None:
    """Refuse an (n, N, N) result that is too large."""
    limits.check_size(
        (n_rows, n_assets, n_assets),
        "A stack of matrices",
        "Pass fewer rows, or use what does not build it: score, and the pair and "
        "portfolio_variance of filter(X).",
    )


def concatenate(forecasts: Sequence[Forecast]) -> Forecast:
    """Join the results of `filter`, which may come from different models, end to end."""
    index = forecasts[0].index.append([forecast.index for forecast in forecasts[1:]])
    return Forecast(index, forecasts[0].columns, functools.partial(_chain, list(forecasts)))


def _chain(forecasts: list[Forecast]) -> Iterator[Block]:
    offset = 0
    for forecast in forecasts:
        for block in forecast._blocks():
            yield block._replace(positions=block.positions + offset)
        offset += len(forecast)
