"""Labelled forecasts, and the risk measures that follow from them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from skgarch._engine.ahead import step_moments
from skgarch._engine.blocks import Block, gather
from skgarch._engine.horizon import ONE_STEP, Horizon
from skgarch._engine.paths import Simulation
from skgarch._engine.universe import find_active
from skgarch._io.dates import spell
from skgarch._io.messages import enumerate_columns, warn
from skgarch._io.options import FLAG, check, number
from skgarch._io.table import locate
from skgarch._io.types import Weights
from skgarch._model.distributions import sample_tails
from skgarch._model.moments import Moments
from skgarch._numeric import limits
from skgarch._numeric.types import Array
from skgarch._saving import versioned


@versioned
class Forecast:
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
        _horizon: Horizon = ONE_STEP,
    ) -> None:
        self.index = _index
        self.columns = _columns
        self._blocks = _blocks
        self._simulate = _paths  # given if the rows are steps ahead of one date
        self._from_density = _from_density  # False if the paths take other shocks
        self._horizon = _horizon
        self._last_tails: tuple[Any, Any] = (None, None)

    def __len__(self) -> int:
        return len(self.index)

    def __repr__(self) -> str:
        return f"Forecast of {len(self.columns)} asset(s), with volatility\n{self.volatility}"

    @functools.cached_property
    def active(self) -> pd.DataFrame:
        """Which assets have a forecast, and a return in the 10 rows before it was made: (n, N).

        Portfolios and losses use only these.
        """

        def flags(block: Block) -> Array:
            return np.ones(block.returns.shape, bool) if block.active is None else block.active

        return self._by_asset(flags, False)

    @functools.cached_property
    def mean(self) -> pd.DataFrame:
        """Expected returns, a DataFrame of shape (n, N)."""
        return self._by_asset(lambda block: block.moments.mean)

    @functools.cached_property
    def variance(self) -> pd.DataFrame:
        """Variances of the returns, a DataFrame of shape (n, N)."""
        return self._by_asset(lambda block: block.moments.variance)

    @property
    def volatility(self) -> pd.DataFrame:
        """Standard deviations of the returns, a DataFrame of shape (n, N)."""
        return np.sqrt(self.variance)

    @functools.cached_property
    def covariance(self) -> Array:
        """Covariance matrices, an array of shape (n, N, N)."""
        return self._matrices(Moments.covariance)

    @functools.cached_property
    def correlation(self) -> Array:
        """Correlation matrices, an array of shape (n, N, N)."""
        return self._matrices(Moments.correlation_matrices)

    @functools.cached_property
    def std_residuals(self) -> pd.DataFrame | None:
        """Returns less their mean, over their volatility; None if no returns were seen."""
        return None if self._simulate else self._by_asset(Block.residuals)

    @functools.cached_property
    def loglik(self) -> pd.Series | None:
        """Each row's predictive log-density; None if no returns were seen."""
        return None if self._simulate else self._label(collect(self, Block.loglik), "loglik")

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
            variance = block.widen(block.moments.variance)
            rho = block.correlations(np.array([i]), np.array([j]))[:, 0]
            return np.column_stack([rho * np.sqrt(variance[:, i] * variance[:, j]), rho])

        return pd.DataFrame(collect(self, quantities), self.index, ["covariance", "correlation"])

    def portfolio_variance(self, weights: Weights) -> pd.Series:
        """Compute the variance of a portfolio's return.

        Parameters
        ----------
        weights : array-like of shape (N,) or (n, N), Series, dict or DataFrame
            Labelled weights are matched by label; assets that they leave out get zero. So do
            those that are not `active`, with a warning.

        Returns
        -------
        Series of shape (n,)
        """

        def variance(block: Block, held: Array) -> Array:
            return block.moments.correlation.variance_of(held * np.sqrt(block.moments.variance))

        return self._label(collect_held(self, read_weights(self, weights), variance), "variance")

    def min_variance_weights(self) -> pd.DataFrame:
        """Find the fully invested portfolio of least variance, short positions allowed.

        Returns
        -------
        DataFrame of shape (n, N)
            Each row sums to one. Assets that are not `active` get zero.
        """
        return self._by_asset(lambda block: block.min_variance_weights(block.active), 0.0)

    def value_at_risk(
        self, level: float = 0.01, weights: Weights | None = None, *, cumulative: bool = False
    ) -> pd.DataFrame | pd.Series:
        """Find the loss that is exceeded with probability `level`. Losses are positive.

        One step ahead this is exact under the model's density, except for portfolios of
        independent assets with fat tails or under a copula, which take seeded draws. Later steps
        use the `n_paths` simulated paths of `forecast`, and so does the first if it was given
        `shocks`; so does `filter` with a `horizon`.

        Parameters
        ----------
        level : float, default=0.01
            Probability of the tail.
        weights : array-like, Series, dict or DataFrame, default=None
            A portfolio, as in `portfolio_variance`. None gives each asset's own risk.
        cumulative : bool, default=False
            Make step k the risk of the returns summed over steps 1..k; and after `filter`, row t
            that of the `horizon` rows that end at t.

        Returns
        -------
        DataFrame of shape (n, N), or Series of shape (n,) for a portfolio
        """
        return self._risk(level, weights, cumulative, "value_at_risk")

    def expected_shortfall(
        self, level: float = 0.01, weights: Weights | None = None, *, cumulative: bool = False
    ) -> pd.DataFrame | pd.Series:
        """Find the mean loss beyond the value at risk. Losses are positive.

        Parameters
        ----------
        level : float, default=0.01
            Probability of the tail.
        weights : array-like, Series, dict or DataFrame, default=None
            A portfolio, as in `portfolio_variance`. None gives each asset's own risk.
        cumulative : bool, default=False
            Make step k the risk of the returns summed over steps 1..k; and after `filter`, row t
            that of the `horizon` rows that end at t.

        Returns
        -------
        DataFrame of shape (n, N), or Series of shape (n,) for a portfolio
        """
        return self._risk(level, weights, cumulative, "expected_shortfall")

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

    def _label(self, values: Array, name: str | None = None) -> Any:
        if values.ndim == 1:
            return pd.Series(values, self.index, name=name)
        return pd.DataFrame(values, self.index, self.columns)

    def _by_asset(self, quantity: Callable[[Block], Array], fill: float = np.nan) -> pd.DataFrame:
        return self._label(collect(self, lambda block: block.widen(quantity(block), fill)))

    def _matrices(self, quantity: Callable[[Moments], Array]) -> Array:
        limits.check_size(
            (len(self), len(self.columns), len(self.columns)),
            "A stack of matrices",
            "Pass fewer rows, or use what does not build it: score, and the pair and "
            "portfolio_variance of filter(X).",
        )
        return collect(self, lambda block: block.widen(quantity(block.moments)))

    def _risk(self, level: float, weights: Any, cumulative: bool, name: str) -> Any:
        check("level", level, number(0, 1, "()"))
        check("cumulative", cumulative, FLAG)
        if cumulative and not (
            self._simulate or self._horizon.steps > 1 or self._horizon.cumulative
        ):
            raise ValueError(
                "cumulative=True sums steps ahead, so it needs forecast(horizon) or "
                "filter(X, horizon)."
            )
        held = None if weights is None else read_weights(self, weights)
        cumulative = cumulative or self._horizon.cumulative
        # Both measures come from one simulation, and are often asked for in turn.
        key = level, cumulative, None if held is None else held.tobytes()
        known, tails = self._last_tails
        if key != known:
            tails = collect_held(self, held, functools.partial(self._tails, level, cumulative))
            self._last_tails = key, tails
        result = self._label(-tails[..., int(name == "expected_shortfall")], name)
        if cumulative and self._horizon.steps > 1:
            result.attrs["horizon"] = self._horizon.steps  # which the backtests read
        return result

    def _tails(self, level: float, cumulative: bool, block: Block, held: Array | None) -> Array:
        """Quantiles and means below them, stacked along the last axis."""
        if block.origins is None:
            tails = _exact_tails(block, level, held)
        else:
            tails = np.empty((*block.returns.shape[: 2 if held is None else 1], 2))
            _warn_of_few_paths(level, block.origins.simulation.n_paths)
            for row, simulation in enumerate(block.origins.simulations()):
                paths = simulation.paths()
                outcomes = paths.sum(axis=1) if cumulative else paths[:, -1]
                outcomes = outcomes if held is None else outcomes @ held[row]
                tails[row] = _sample_tails(outcomes, level)
        if self._simulate and len(self) > (exact := int(self._from_density)):
            _warn_of_few_paths(level, len(self._paths))
            outcomes = self._paths if held is None else (self._paths * held).sum(axis=2)
            outcomes = outcomes.cumsum(axis=1) if cumulative else outcomes
            tails[exact:] = _sample_tails(outcomes[:, exact:], level)
        if held is not None:
            return tails
        return np.stack([block.widen(tails[..., k]) for k in (0, 1)], axis=-1)


def _exact_tails(block: Block, level: float, held: Array | None) -> Array:
    """Those of the one-step density."""
    mean, sd = block.moments.mean, np.sqrt(block.moments.variance)
    if held is None:
        ends = block.distribution.margin_tails(level, block.moments)
        return np.stack([mean + sd * z for z in ends], axis=-1)
    tails = block.distribution.sum_tails(level, held * sd, block.moments)
    return np.column_stack(tails) + (held * mean).sum(axis=1, keepdims=True)


def _sample_tails(outcomes: Array, level: float) -> Array:
    """As `sample_tails`; NaN for a portfolio that holds nothing active."""
    tails = np.stack(sample_tails(np.nan_to_num(outcomes), level), axis=-1)
    return np.where(np.isnan(outcomes[0])[..., None], np.nan, tails)


def _warn_of_few_paths(level: float, n_paths: int) -> None:
    if n_paths * min(level, 1 - level) < 1:
        warn(f"level={level} lies beyond all {n_paths:,} paths. Raise n_paths.")


def forecast_steps(simulation: Simulation, columns: pd.Index, past: Array) -> Forecast:
    """The forecast of the steps 1..h of a simulation, which follows the rows `past`."""
    moments, steps = step_moments(simulation), np.arange(simulation.horizon)
    unseen = np.full(moments.mean.shape, np.nan)
    active = find_active(past[:, simulation.model.targets], unseen[:0])
    active = None if active is None else active.repeat(len(steps), axis=0)
    block = Block(steps, moments, simulation.model.distribution(), unseen, active)
    index = pd.RangeIndex(1, simulation.horizon + 1, name="step")
    blocks: Any = functools.partial(list, [block])
    return Forecast(index, columns, blocks, simulation.paths, simulation.from_density)


def blocks_of(forecast: Forecast) -> Callable[[], Iterable[Block]]:
    """What computes a forecast, block by block, each time that it is called."""
    return forecast._blocks


def collect(forecast: Forecast, quantity: Callable[[Block], Array]) -> Array:
    """Compute a quantity for every row of a forecast."""
    return gather(forecast._blocks(), len(forecast), quantity)


def collect_held(
    forecast: Forecast, weights: Array | None, quantity: Callable[[Block, Any], Array]
) -> Array:
    """As `collect`, for a quantity that also takes a block's part of any weights."""
    if weights is None:
        return collect(forecast, lambda block: quantity(block, None))
    dropped = np.zeros(weights.shape, bool)

    def of_block(block: Block) -> Array:
        held = block.held(weights)
        dropped[block.positions] = block.widen(np.nan_to_num(held), 0.0) != weights[block.positions]
        return quantity(block, held)

    result = collect(forecast, of_block)
    if places := [
        f"{label!r} in {rows.sum()} row(s) from {spell(forecast.index[rows.argmax()])}"
        for label, rows in zip(forecast.columns, dropped.T)
        if rows.any()
    ]:
        warn(
            "The weights of inactive assets count as zero, so their risk is left out: "
            f"{enumerate_columns(places)}. See Forecast.active."
        )
    return result


def horizon_of(forecast: Forecast) -> Horizon:
    """How far ahead each row of a filtered forecast was seen."""
    return forecast._horizon


def is_of_steps(forecast: Forecast) -> bool:
    """Whether its rows are steps ahead of one date, and so have no returns."""
    return forecast._simulate is not None


def read_weights(forecast: Forecast, weights: Any) -> Array:
    """A portfolio's weights (n, N) in each row of a forecast."""
    shape = (len(forecast), len(forecast.columns))
    if isinstance(weights, pd.DataFrame) and not weights.index.equals(forecast.index):
        weights = weights.reindex(forecast.index)
    try:
        if isinstance(weights, Mapping | pd.Series | pd.DataFrame):
            held = np.zeros(shape)
            for key, weight in weights.items():
                held[:, locate([key], list(forecast.columns), "it")[0]] = weight
        else:
            given = np.asarray(weights, dtype=float)
            held = np.broadcast_to(given, shape)
            if given.shape[-1:] != shape[1:]:
                raise ValueError(f"got shape {given.shape}")
    except (TypeError, ValueError) as error:
        message = f"weights must be numbers of shape {shape[1:]} or {shape}: {error}"
        raise ValueError(message) from None
    if not np.isfinite(held).all():
        row = forecast.index[np.argwhere(~np.isfinite(held))[0, 0]]
        raise ValueError(f"weights are missing or not finite at {row}.")
    return held
