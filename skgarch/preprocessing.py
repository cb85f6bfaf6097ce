"""From prices to returns, and from bad ticks to bearable ones."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from skgarch._io import history
from skgarch._io.history import History
from skgarch._io.options import choice, number
from skgarch._io.panel import Panel, arrange
from skgarch._io.table import Schema, Table, column_index, locate, read_table
from skgarch._io.types import Columns, Data
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._estimator import Estimator, Fitted, estimator, option

__all__ = ["PriceReturns", "Winsorizer"]


@frozen
class KnownPrices:
    """The fitted state of `PriceReturns`."""

    schema: Schema
    history: History
    priced: Array  # the columns that hold prices
    last: Array  # (K,) the last price of each column
    log: bool
    scale: float

    def before(self, panel: Panel) -> Array:
        """Each column's last price before a panel."""
        before = history.rows_before(self.history, panel, self.schema)
        if before is None:
            return self.last
        return _carry_forward(before)[-1] if len(before) else np.full(before.shape[1], np.nan)


@frozen
class ClipLimits:
    """The fitted state of `Winsorizer`."""

    schema: Schema
    lower: Array
    upper: Array


class _Preprocessor(Estimator[Fitted]):
    """A transformer that answers a frame with a frame, as the next step needs its dates."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _like(self, table: Table, values: Array) -> Any:
        if not table.named and table.stamps is None:
            return values
        columns = column_index(self._fitted.schema, range(table.n_inputs))
        return pd.DataFrame(values, table.index, columns)


@estimator
class PriceReturns(_Preprocessor[KnownPrices]):
    """Turn prices into returns, keeping every row.

    The very first row is empty, which the models accept. The transformer remembers its training
    prices, so the first row of later data has a return too. A missing price gives a missing
    return, and the next return spans the gap. Labelled or dated input gives a DataFrame.

    Parameters
    ----------
    kind : {"log", "simple"}, default="log"
        Log returns, or relative changes.
    scale : float, default=100
        Multiplier; 100 gives percent.
    passthrough : label, int or list of them, default=None
        Columns to leave as they are, the very first row aside, such as a driver that is not a
        price.

    Examples
    --------
    >>> from skgarch.preprocessing import PriceReturns
    >>> returns = PriceReturns(kind="simple").fit([[100.0], [110.0]])
    >>> returns.transform([[99.0]]).round(6)
    array([[-10.]])
    """

    kind: str = option("log", choice("log", "simple"))
    scale: float = option(100, number(0, np.inf, "()"))
    passthrough: Columns | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags

    def fit(self, X: Data, y: object = None) -> Self:
        """Remember the prices.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            Positive prices; NaN where there is none.
        y : ignored

        Returns
        -------
        self
        """
        self._check_options()
        panel = arrange(read_table(X))
        if not len(panel.values):
            raise ValueError("X has no prices: every cell is empty.")
        kept = locate(self.passthrough, panel.table.labels, "passthrough")
        priced = np.setdiff1d(np.arange(panel.table.n_inputs), kept)
        _check_prices(panel, priced)
        schema, last = panel.table.schema(), _carry_forward(panel.values)[-1]
        self._fitted = KnownPrices(
            schema, history.begin(panel), priced, last, self.kind == "log", self.scale
        )
        return self

    def partial_fit(self, X: Data, y: object = None) -> Self:
        """Remember further prices, or fit if not fitted.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            Prices that follow those seen.
        y : ignored

        Returns
        -------
        self
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X)
        fitted, panel = self._fitted, self._read_prices(X)
        self._fitted = replace(
            fitted,
            history=history.extend(fitted.history, panel, fitted.schema),
            last=_carry_forward(np.vstack([fitted.last, panel.values]))[-1],
        )
        return self

    def transform(self, X: Data) -> Any:
        """Compute each row's return since the last price before it.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            Prices, placed in time as the models place returns.

        Returns
        -------
        ndarray or DataFrame of shape (n, K)
        """
        panel = self._read_prices(X)
        fitted, priced = self._fitted, self._fitted.priced
        known = _carry_forward(np.vstack([fitted.before(panel), panel.values]))[:-1]
        _check_thousands(panel, priced, known)
        returns = panel.values.copy()
        ratio = returns[:, priced] / known[:, priced]
        returns[:, priced] = fitted.scale * (np.log(ratio) if fitted.log else ratio - 1)
        if len(priced) and np.isnan(known[:1]).all():
            returns[:1] = np.nan  # in the other columns too, so that every model accepts the row
        return self._like(panel.table, panel.to_caller(returns))

    def _read_prices(self, X: Any) -> Panel:
        panel = arrange(self._read_like_training(X))
        _check_prices(panel, self._fitted.priced)
        return panel


@estimator
class Winsorizer(_Preprocessor[ClipLimits]):
    """Clip each column at its training mean, plus or minus k training standard deviations.

    Labelled or dated input gives a DataFrame.

    Parameters
    ----------
    k : float, default=4.0
        Width of the band, in standard deviations.

    Attributes
    ----------
    lower_, upper_ : ndarray of shape (K,)
        The limits of each column.

    Examples
    --------
    >>> from skgarch.preprocessing import Winsorizer
    >>> Winsorizer(k=2).fit([[-1.0], [1.0]]).transform([[0.5], [9.0]])
    array([[0.5],
           [2. ]])
    """

    k: float = option(4.0, number(0, np.inf, "()"))

    @property
    def lower_(self) -> Array:
        """Lower limit of each column."""
        return self._require_fitted().lower.copy()

    @property
    def upper_(self) -> Array:
        """Upper limit of each column."""
        return self._require_fitted().upper.copy()

    def fit(self, X: Data, y: object = None) -> Self:
        """Find the limits.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            Returns; missing values are passed over.
        y : ignored

        Returns
        -------
        self
        """
        self._check_options()
        table = read_table(X)
        empty = np.flatnonzero(np.isnan(table.values).all(axis=0))
        if len(empty):
            raise ValueError(f"Column {table.labels[empty[0]]!r} is empty. Drop it.")
        mean, width = np.nanmean(table.values, axis=0), self.k * np.nanstd(table.values, axis=0)
        self._fitted = ClipLimits(table.schema(), mean - width, mean + width)
        return self

    def transform(self, X: Data) -> Any:
        """Clip.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            Returns; missing values stay missing.

        Returns
        -------
        ndarray or DataFrame of shape (n, K)
        """
        table = self._read_like_training(X)
        return self._like(table, np.clip(table.values, self._fitted.lower, self._fitted.upper))


def _check_prices(panel: Panel, priced: Array) -> None:
    bad = np.argwhere(panel.values[:, priced] <= 0)
    if len(bad):
        row, column = bad[0, 0], priced[bad[0, 1]]
        raise ValueError(
            f"Negative values in data, or zeros, are no prices: column "
            f"{panel.table.labels[column]!r} is {panel.values[row, column]:g} at "
            f"{panel.where(row)}. Set it to NaN, or name the column in passthrough. If X holds "
            "returns already, leave PriceReturns out."
        )


def _check_thousands(panel: Panel, priced: Array, known: Array) -> None:
    """Refuse a step between a whole price under 1,000 and one that was written like 1.003."""
    pairs = panel.values[:, priced], known[:, priced]
    low, high = np.minimum(*pairs), np.maximum(*pairs)
    bad = np.argwhere((low >= 1) & (high < 1000) & (high > 700 * low) & (high == np.round(high)))
    if len(bad):
        row, column = bad[0, 0], priced[bad[0, 1]]
        raise ValueError(
            f"Column {panel.table.labels[column]!r} goes from {known[row, column]:g} to "
            f"{panel.values[row, column]:g} at {panel.where(row)}, as if a thousands separator "
            "had been read as a decimal point. Read the file with read_csv(thousands='.', "
            "decimal=','), or set a bad tick to NaN."
        )


def _carry_forward(prices: Array) -> Array:
    latest = np.where(np.isnan(prices), 0, np.arange(len(prices))[:, None])
    return np.take_along_axis(prices, np.maximum.accumulate(latest), axis=0)
