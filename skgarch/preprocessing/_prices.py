"""From prices to returns."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np

from skgarch._io import history
from skgarch._io.history import History
from skgarch._io.options import choice, number
from skgarch._io.panel import Panel, arrange
from skgarch._io.table import Schema, locate, read_table
from skgarch._io.types import Columns, Data
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._estimator import estimator, option
from skgarch.preprocessing._base import Preprocessor


@frozen
class KnownPrices:
    """The fitted state of `PriceReturns`."""

    schema: Schema
    history: History
    priced: Array  # the columns that hold prices
    last: Array  # (K,) the last price of each column
    log: bool
    scale: float
    difference: bool = False

    def extended(self, panel: Panel) -> Self:
        """Return a copy that has also seen the rows of a panel."""
        return replace(
            self,
            history=history.extend(self.history, panel, self.schema),
            last=_carry_forward(np.vstack([self.last, panel.values]))[-1],
        )

    def before(self, panel: Panel) -> Array:
        """Find each column's last price (m, K) before each row of a panel."""
        earlier = history.rows_before(self.history, panel, self.schema)
        unknown = np.full(len(self.last), np.nan)
        first = self.last if earlier is None else _carry_forward(np.vstack([unknown, earlier]))[-1]
        return _carry_forward(np.vstack([first, panel.values]))[:-1]


def remember(panel: Panel, priced: Array, kind: str, scale: float) -> KnownPrices:
    """Keep the training prices."""
    if not len(panel.values):
        raise ValueError("X has no prices: every cell is empty.")
    schema, last = panel.table.schema(), _carry_forward(panel.values)[-1]
    log, difference = kind == "log", kind == "difference"
    return KnownPrices(schema, history.begin(panel), priced, last, log, scale, difference)


@estimator
class PriceReturns(Preprocessor[KnownPrices]):
    """Turn prices into returns, keeping every row.

    The very first row is empty, which the models accept. The transformer remembers its training
    prices, so the first row of later data has a return too. A missing price gives a missing
    return, and the next return spans the gap. Labelled or dated input gives a DataFrame.

    Parameters
    ----------
    kind : {"log", "simple", "difference"}, default="log"
        Log returns, relative changes, or plain changes. The last are for yields, spreads and
        prices that may be zero or negative.
    scale : float, default=100
        Multiplier; 100 gives percent, or basis points from differences of percent.
    passthrough : label, int or list of them, default=None
        Columns to leave as they are, the very first row aside, such as a driver that is not a
        price.

    See Also
    --------
    OHLCReturns : Returns and realized measures from daily bars.
    skgarch.datasets.read_prices : Reads a file of prices.

    References
    ----------
    Campbell, J. Y., Lo, A. W. and MacKinlay, A. C. (1997). The Econometrics of Financial Markets,
    section 1.4. Princeton University Press.

    Examples
    --------
    >>> from skgarch.preprocessing import PriceReturns
    >>> returns = PriceReturns(kind="simple").fit([[100.0], [110.0]])
    >>> returns.transform([[99.0]]).round(6)
    array([[-10.]])
    """

    kind: str = option("log", choice("log", "simple", "difference"))
    scale: float = option(100, number(0, np.inf, "()"))
    passthrough: Columns | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = self.kind != "difference"
        return tags

    def fit(self, X: Data, y: object = None) -> Self:
        """Remember the prices.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            Prices, which must be positive for returns; NaN where there is none.
        y : ignored

        Returns
        -------
        self
        """
        self._check_options()
        panel = arrange(read_table(X))
        kept = locate(self.passthrough, panel.table.labels, "passthrough")
        priced = np.setdiff1d(np.arange(panel.table.n_inputs), kept)
        fitted = remember(panel, priced, self.kind, self.scale)
        _check_prices(panel, fitted)
        self._fitted = fitted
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
        self._fitted = self._fitted.extended(self._read_prices(X))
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
        known, returns = fitted.before(panel), panel.values.copy()
        if fitted.difference:
            change = returns[:, priced] - known[:, priced]
        else:
            _check_thousands(panel, priced, known)
            ratio = returns[:, priced] / known[:, priced]
            change = np.log(ratio) if fitted.log else ratio - 1
        returns[:, priced] = fitted.scale * change
        if len(priced) and np.isnan(known[:1]).all():
            returns[:1] = np.nan  # in the other columns too, so that every model accepts the row
        return self._like(panel.table, panel.to_caller(returns))

    def _read_prices(self, X: Any) -> Panel:
        panel = arrange(self._read_like_training(X))
        _check_prices(panel, self._fitted)
        return panel


def _check_prices(panel: Panel, fitted: KnownPrices) -> None:
    bad = np.argwhere(panel.values[:, fitted.priced] <= 0)
    if len(bad) and not fitted.difference:
        row, column = bad[0, 0], fitted.priced[bad[0, 1]]
        raise ValueError(
            f"Negative values in data, or zeros, are no prices: column "
            f"{panel.table.labels[column]!r} is {panel.values[row, column]:g} at "
            f"{panel.where(row)}. Set it to NaN, or name the column in passthrough. For yields "
            'and spreads use kind="difference". If X holds returns already, leave PriceReturns out.'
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
    """Replace each missing price (n, K) by the last one before it, if there is one."""
    latest = np.where(np.isnan(prices), 0, np.arange(len(prices))[:, None])
    return np.take_along_axis(prices, np.maximum.accumulate(latest), axis=0)
