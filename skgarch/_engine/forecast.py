"""Labelled forecasts, and the risk measures that follow from them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from skgarch._engine.blocks import Block, Blocks, Source, gather
from skgarch._engine.horizon import ONE_STEP, Horizon
from skgarch._engine.outside import read_outside
from skgarch._engine.paths import Simulation
from skgarch._engine.risk import density
from skgarch._engine.risk.historical import Historical, RowScenarios, warn_of_few_periods
from skgarch._engine.risk.method import (
    check_level,
    choose_method,
    holds_several,
    warn_of_independence,
)
from skgarch._engine.risk.weights import gather_held, weights_by_row
from skgarch._engine.watch import RunawayWatch
from skgarch._io.dates import kind_of, spell
from skgarch._io.options import FLAG, NONE, check, either
from skgarch._io.table import locate
from skgarch._io.types import ByLabel, Data, Weights
from skgarch._model.moments import Moments
from skgarch._numeric import limits
from skgarch._numeric.types import Array
from skgarch._saving import versioned


@versioned
class Forecast:
    """Forecasts of the mean and covariance of returns, one for each row.

    Estimators make these in `filter` and `forecast`, and `from_moments` makes one from numbers
    of any origin; the constructor is private. Everything is in the units of the returns, and is
    computed on first use.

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
        _source: Source,
        _horizon: Horizon = ONE_STEP,
        _simulation: Simulation | None = None,
    ) -> None:
        self.index = _index
        self.columns = _columns
        self._source = _source.through(RunawayWatch(_index, _columns))
        self._unwatched = _source
        self._horizon = _horizon
        self._simulation = _simulation  # given if the rows are steps ahead of one date
        self._historical = Historical()
        self._last_tails: tuple[Any, Any] = (None, None)

    @classmethod
    def from_moments(
        cls,
        returns: Data,
        *,
        variance: Data | None = None,
        covariance: Data | None = None,
        mean: Data | ByLabel = 0.0,
    ) -> Forecast:
        """Make a `Forecast` from one-step forecasts that were computed elsewhere.

        The result works with the losses, backtests and plots, and with `compare_models`.

        **Row t must hold the forecast of the return in row t, made from earlier rows.** arch, and
        the `ewm` and `rolling` of pandas, date a forecast by the day on which it was made. Call
        `shift(1)` on theirs.

        Parameters
        ----------
        returns : array-like, Series or DataFrame of shape (n, N)
            The returns that happened. They give the result its rows and its assets.
        variance : array-like, Series or DataFrame of shape (n, N), default=None
            In the squared units of the returns. Rows are matched by date and columns by label,
            or else by position. NaN, or a date that is left out, means that there is no forecast.
        covariance : array-like of shape (n, N, N) or DataFrame, default=None
            Give this or `variance`. A DataFrame has a column for each pair of assets, or a row for
            each date and asset, as `returns.ewm(...).cov()` has. Shift the latter by
            `groupby(level=1).shift(1)`.
        mean : float, dict, array-like, Series or DataFrame, default=0.0
            The expected return: one number, one for each asset, or a table like `variance`.

        Returns
        -------
        Forecast

        Notes
        -----
        The density is normal. For fat tails, give the risk measures `method="historical"`, whose
        scenarios are the earlier rows of this forecast.

        A forecast that seems to have seen its own row's return gets a warning, and so does one in
        other units. The check needs about 50 rows, and can miss a leak through other data, such as
        that day's realized variance.

        Examples
        --------
        >>> from skgarch import Forecast
        >>> from skgarch.datasets import make_garch
        >>> from skgarch.metrics import qlike
        >>> returns = make_garch(random_state=0)
        >>> variance = (returns**2).ewm(alpha=0.06, min_periods=20).mean().shift(1)
        >>> forecast = Forecast.from_moments(returns, variance=variance)
        >>> int(qlike(forecast, per_row=True).count())
        1980
        """
        return cls(*read_outside(returns, variance, covariance, mean))

    def __len__(self) -> int:
        return len(self.index)

    def __repr__(self) -> str:
        return f"Forecast of {len(self.columns)} asset(s), with volatility\n{self.volatility}"

    @functools.cached_property
    def active(self) -> pd.DataFrame:
        """Which assets have a forecast, and a return in the 10 rows before it was made: (n, N).

        Losses and `min_variance_weights` use only these.
        """

        def flags(block: Block) -> Array:
            own = np.ones(block.returns.shape, bool) if block.active is None else block.active
            return block.widen(own, False)

        return self._label(gather(self._source.first_steps(), len(self), flags))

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
        return None if self._simulation else self._by_asset(Block.residuals)

    @functools.cached_property
    def loglik(self) -> pd.Series | None:
        """Each row's predictive log-density; None if no returns were seen."""
        return None if self._simulation else self._label(collect(self, Block.loglik), "loglik")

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
            Labelled weights are matched by label: lots with one label are summed, and assets that
            are left out get zero. A DataFrame's row holds from its own date until the next row.
            An asset that is held keeps its risk when it is not `active`, with a warning.

        Returns
        -------
        Series of shape (n,)
        """

        def variance(block: Block, held: Array) -> Array:
            return block.moments.correlation.variance_of(held * np.sqrt(block.moments.variance))

        held = read_weights(self, weights)
        warn_if_independent(self, held, "portfolio_variance")
        found = gather_held(self._source.blocks(), held, variance, self.index, self.columns)
        return self._label(found, "variance")

    def min_variance_weights(self) -> pd.DataFrame:
        """Find the fully invested portfolio of least variance, short positions allowed.

        Returns
        -------
        DataFrame of shape (n, N)
            Each row sums to one. Assets that are not `active` get zero.
        """
        warn_if_independent(self, None, "min_variance_weights")
        return self._by_asset(lambda block: block.min_variance_weights(block.active), 0.0)

    def value_at_risk(
        self,
        level: float = 0.01,
        weights: Weights | None = None,
        *,
        cumulative: bool = False,
        method: str = "auto",
    ) -> pd.DataFrame | pd.Series:
        """Find the loss that is exceeded with probability `level`. Losses are positive.

        Parameters
        ----------
        level : float, default=0.01
            Probability of the tail.
        weights : array-like, Series, dict or DataFrame, default=None
            A portfolio, as in `portfolio_variance`. None gives each asset's own risk.
        cumulative : bool, default=False
            Make step k the risk of the returns summed over steps 1..k; and after `filter`, row t
            that of the `horizon` rows that end at t. A `filter` or `rolling_forecast` that was
            given `cumulative=True` is of sums already, and needs it no more.
        method : {"auto", "historical", "density"}, default="auto"
            "historical" takes the returns of past periods, scaled to today's volatilities and to
            the portfolio's forecast variance. It simulates nothing. "density" takes the model's
            own: exact one step ahead, but for portfolios of independent assets with fat tails or
            under a copula, and otherwise from the `n_paths` simulated paths. "auto" is historical
            for `MultiscaleGARCH`, `PooledGARCH` and models that hold one, and for a volatility
            model's portfolios. It is the density if `forecast` was given `shocks`.

        Returns
        -------
        DataFrame of shape (n, N), or Series of shape (n,) for a portfolio
            `attrs["method"]` says which method was used.
        """
        return self._risk(level, weights, cumulative, method, "value_at_risk")

    def expected_shortfall(
        self,
        level: float = 0.01,
        weights: Weights | None = None,
        *,
        cumulative: bool = False,
        method: str = "auto",
    ) -> pd.DataFrame | pd.Series:
        """Find the mean loss beyond the value at risk. Losses are positive.

        Parameters
        ----------
        level, weights, cumulative, method
            As in `value_at_risk`.

        Returns
        -------
        DataFrame of shape (n, N), or Series of shape (n,) for a portfolio
            `attrs["method"]` says which method was used.
        """
        return self._risk(level, weights, cumulative, method, "expected_shortfall")

    def scenarios(self, row: Hashable = None, *, cumulative: bool | None = None) -> pd.DataFrame:
        """Tabulate what each asset would return if a past period came again, at today's risk.

        Use it to revalue options, or to optimize a tail. One step ahead, the table has the
        model's covariance if it has more rows than assets. Its own quantiles are close to
        `value_at_risk`, which also smooths the tail.

        Parameters
        ----------
        row : label, default=None
            The step or date to forecast, from `index`. None means the last.
        cumulative : bool, default=None
            Sum the returns up to that step. None means True after `forecast`, and otherwise what
            `filter` or `rolling_forecast` was given.

        Returns
        -------
        DataFrame of shape (n_scenarios, N)
            Equally likely returns, indexed by the row with which the past period ended.
        """
        return self._row_scenarios(row, cumulative).table().set_axis(self.columns, axis=1)

    def to_frame(self) -> pd.DataFrame:
        """Gather the per-asset quantities.

        Returns
        -------
        DataFrame
            Columns are (quantity, asset): "mean", "variance", "volatility" and, where returns
            were seen, "std_residuals".
        """
        names = ["mean", "variance", "volatility"] + ["std_residuals"] * (not self._simulation)
        return pd.concat({name: getattr(self, name) for name in names}, axis=1)

    @functools.cached_property
    def _paths(self) -> Array:
        assert self._simulation is not None
        return self._simulation.paths()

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

    def _row_scenarios(self, row: Hashable, cumulative: bool | None) -> RowScenarios:
        check("cumulative", cumulative, either(NONE, FLAG))
        if cumulative is None:
            cumulative = self._simulation is not None or self._horizon.cumulative
        self._method("historical", None)
        position = self._position(row)
        block = next(each for each in self._source.first_steps() if position in each.positions)
        if (lookback := block.lookback) is None:
            raise ValueError(f"No asset has a forecast at {spell(self.index[position])}.")
        rows = np.flatnonzero(block.positions == position)
        if self._simulation is None:
            block = block.take(rows)
        else:
            block = block._replace(lookback=lookback.take(rows))
        return RowScenarios(self._historical, block, cumulative)

    def _position(self, row: Hashable) -> int:
        if row is None:
            return int(self.index.argmax()) if kind_of(self.index) else len(self) - 1
        found = self.index.get_indexer_for([row])
        if len(found) != 1 or found[0] < 0:
            first, last = spell(self.index[0]), spell(self.index[-1])
            raise ValueError(
                f"row must be one of the rows forecast, {first} to {last}; got {row!r}."
            )
        return int(found[0])

    def _method(self, method: str, held: Array | None) -> str:
        own_shocks = self._simulation is not None and not self._simulation.from_density
        return choose_method(method, self._source.traits, held, own_shocks)

    def _risk(self, level: float, weights: Any, cumulative: bool, method: str, name: str) -> Any:
        check_level(level)
        check("cumulative", cumulative, FLAG)
        cumulative = cumulative or self._horizon.cumulative
        is_one_step = self._horizon.steps == 1 and not self._horizon.cumulative
        if cumulative and not self._simulation and is_one_step:
            raise ValueError(
                "cumulative=True sums steps ahead, so it needs forecast(horizon) or "
                "filter(X, horizon)."
            )
        held = None if weights is None else read_weights(self, weights)
        method = self._method(method, held)
        # Both measures come from one pass, and are often asked for in turn.
        key = level, cumulative, method, None if held is None else held.tobytes()
        known, tails = self._last_tails
        if key != known:
            find = self._density_tails if method == "density" else self._historical_tails
            tails = find(level, held, cumulative)
            self._last_tails = key, tails
        result = self._label(-tails[..., int(name == "expected_shortfall")], name)
        result.attrs["method"] = method
        if cumulative and self._horizon.steps > 1:
            result.attrs["horizon"] = self._horizon.steps  # which the backtests read
        return result

    def _density_tails(self, level: float, held: Array | None, cumulative: bool) -> Array:
        """Find the quantile and the mean below it (..., 2) from the density, or from paths."""

        def tails(block: Block, held: Array | None) -> Array:
            found = density.row_tails(block, level, held, cumulative)
            # Step 1 is exact if the shocks come from the density. The others come from the paths.
            if self._simulation and len(self) > (exact := int(self._simulation.from_density)):
                found[exact:] = density.step_tails(self._paths, level, held, cumulative)[exact:]
            return found

        return self._gather_tails(self._source.blocks, held, tails)

    def _historical_tails(self, level: float, held: Array | None, cumulative: bool) -> Array:
        """Find the quantile and the mean below it (..., 2) from historical scenarios."""
        find = self._historical.step_tails if self._simulation else self._historical.row_tails
        n_known = [0]

        def tails(block: Block, held: Array | None) -> Array:
            n_known.extend([] if block.lookback is None else block.lookback.n_known)
            return find(block, level, held, cumulative)

        found = self._gather_tails(self._source.first_steps, held, tails)
        steps = len(self) if self._simulation else self._horizon.steps
        warn_of_few_periods(max(n_known), steps if cumulative else 1)
        return found

    def _gather_tails(
        self, blocks: Blocks, held: Array | None, tails: Callable[[Block, Any], Array]
    ) -> Array:
        if held is not None:
            return gather_held(blocks(), held, tails, self.index, self.columns)

        def of_assets(block: Block) -> Array:
            return np.stack(
                [block.widen(each) for each in np.moveaxis(tails(block, None), -1, 0)], -1
            )

        return gather(blocks(), len(self), of_assets)


def source_of(forecast: Forecast) -> Source:
    """Return the source of a forecast's blocks, without the warning for runaway volatilities."""
    return forecast._unwatched


def last_scenarios(forecast: Forecast) -> RowScenarios:
    """Return the scenarios of a forecast's last row, as in `Forecast.scenarios`."""
    return forecast._row_scenarios(None, None)


def collect(forecast: Forecast, quantity: Callable[[Block], Array]) -> Array:
    """Compute a quantity for every row of a forecast."""
    return gather(forecast._source.blocks(), len(forecast), quantity)


def seen_returns(forecast: Forecast, weights: Any = None) -> Array:
    """Gather the observed returns (n, N) of a filtered forecast, or a portfolio's (n,).

    A portfolio has none in a row where an asset that it holds is missing, unless that is inactive.
    """
    blocks = forecast._source.first_steps()
    returns = gather(blocks, len(forecast), lambda block: block.widen(block.returns))
    if weights is None:
        return returns
    held = read_weights(forecast, weights)
    idle = np.isnan(returns) & ~forecast.active.to_numpy()
    return (held * returns).sum(axis=1, where=(held != 0) & ~idle)


def has_forecast(forecast: Forecast) -> Array:
    """Mark the cells (n, N) that have a forecast. A rolling one leaves out young assets."""

    def flags(block: Block) -> Array:
        return block.widen(~np.isnan(block.moments.variance), False)

    return gather(forecast._source.first_steps(), len(forecast), flags)


def horizon_of(forecast: Forecast) -> Horizon:
    """Return how far ahead each row of a filtered forecast was seen."""
    return forecast._horizon


def is_of_steps(forecast: Forecast) -> bool:
    """Tell whether a forecast's rows are steps ahead of one date, and so have no returns."""
    return forecast._simulation is not None


def read_weights(forecast: Forecast, weights: Any) -> Array:
    """Read a portfolio's weights (n, N) in each row of a forecast."""
    return weights_by_row(weights, forecast.index, forecast.columns)


def warn_if_independent(forecast: Forecast, held: Array | None, what: str) -> None:
    """Warn if a portfolio is given the variance of independent assets. None holds them all."""
    several = len(forecast.columns) > 1 if held is None else holds_several(held)
    if several and not forecast._source.traits.joint:
        warn_of_independence(what)
