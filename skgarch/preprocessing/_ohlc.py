"""From daily bars to returns and realized measures."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skgarch._io import history
from skgarch._io.dates import spell
from skgarch._io.messages import enumerate_columns, warn
from skgarch._io.options import FLAG, choice, number
from skgarch._io.panel import Panel, arrange
from skgarch._io.table import Schema, Table, read_table
from skgarch._io.types import Data
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._estimator import estimator, option
from skgarch.preprocessing._base import Preprocessor
from skgarch.preprocessing._feed_faults import FAULTS, ROUNDING, SOUND, find_faults
from skgarch.preprocessing._prices import KnownPrices, remember

_FIELDS = ["open", "high", "low", "close"]
_ADJUSTED = ["adjclose", "adjustedclose", "closeadj", "adjusted"]
_EARLIER_ROWS = 250  # They hold enough bars to show a fault, even with empty weekends.
# The variance while the market is open, from the log high, low and close over the open.
_MEASURES: dict[str, Callable[[Array, Array, Array], Array]] = {
    "garman-klass": lambda h, lo, c: 0.5 * (h - lo) ** 2 - (2 * math.log(2) - 1) * c**2,
    "parkinson": lambda h, lo, c: (h - lo) ** 2 / (4 * math.log(2)),
    "rogers-satchell": lambda h, lo, c: h * (h - c) + lo * (lo - c),
}


@frozen
class KnownBars:
    """The fitted state of `OHLCReturns`."""

    prices: KnownPrices
    assets: list[str]
    columns: Array  # (5, N) open, high, low, close, and the adjusted close or else the close again
    measure: str
    overnight: bool
    finds_faults: bool = False  # False in saved transformers that did not look for them

    @property
    def schema(self) -> Schema:
        """The columns and the kind of dates of the input."""
        return self.prices.schema

    @property
    def names(self) -> list[str]:
        """The names of the output columns: all returns, and then all measures."""
        return self.assets + [f"{asset}_rv" for asset in self.assets]


@estimator
class OHLCReturns(Preprocessor[KnownBars]):
    r"""Turn open, high, low and close into each asset's log return "A" and measure "A_rv".

    A day's range says more about its variance than its return does, and models such as `HEAVY` can
    read it.

    With h, l and c the logarithms of the high, the low and the close over the open, the measure
    is the squared overnight return plus one of

    .. math::

        \text{Garman-Klass: } & (h - l)^2 / 2 - (2 \log 2 - 1) c^2 \\
        \text{Parkinson: } & (h - l)^2 / (4 \log 2) \\
        \text{Rogers-Satchell: } & h (h - c) + l (l - c)

    X has two levels of columns, assets and fields, in either order; or the plain fields of one
    asset, which is then called "return". Letter case does not matter, and other fields are left
    out. An "Adj Close" undoes splits and dividends, in the return and in the overnight part.

    An impossible bar gives a missing measure and a warning, and a close that is not positive a
    missing return too. Rows are kept as by `PriceReturns`: the very first is empty, later data
    lose none, and the return after a gap spans it.

    A fault of the feed also gives missing measures and a warning: opens that repeat the close,
    highs or lows that add nothing to the open and the close, stale prices, or swapped opens and
    closes. Any one such bar is possible, and no bar is judged by later ones, so the first bars of
    a fault keep their measures.

    Parameters
    ----------
    measure : {"garman-klass", "parkinson", "rogers-satchell"}, default="garman-klass"
        The variance while the market is open.
    overnight : bool, default=True
        Add the squared return from the last close to the open.
    scale : float, default=100
        Multiplier of the returns; 100 gives percent. Measures are in the square of that unit.

    See Also
    --------
    skgarch.HEAVY, skgarch.PooledGARCH : Models that read the measures.

    References
    ----------
    Garman, M. B. and Klass, M. J. (1980). On the estimation of security price volatilities from
    historical data. Journal of Business 53(1).

    Parkinson, M. (1980). The extreme value method for estimating the variance of the rate of
    return. Journal of Business 53(1).

    Rogers, L. C. G. and Satchell, S. E. (1991). Estimating variance from high, low and closing
    prices. Annals of Applied Probability 1(4).

    Examples
    --------
    >>> import pandas as pd
    >>> from skgarch.preprocessing import OHLCReturns
    >>> bars = [[100, 102, 99, 101], [101, 104, 100, 103]]
    >>> bars = pd.DataFrame(bars, columns=["Open", "High", "Low", "Close"])
    >>> OHLCReturns().fit_transform(bars).round(2)
       return  return_rv
    0     NaN        NaN
    1    1.96       6.21
    """

    measure: str = option("garman-klass", choice(*_MEASURES))
    overnight: bool = option(True, FLAG)
    scale: float = option(100, number(0, np.inf, "()"))

    def fit(self, X: Data, y: object = None) -> Self:
        """Find the fields, and remember the prices.

        Parameters
        ----------
        X : DataFrame of shape (n, K)
            Bars; NaN where there is no price.
        y : ignored

        Returns
        -------
        self
        """
        self._check_options()
        table = read_table(X)
        assets, columns = _find_fields(table)
        prices = remember(_positive(table), columns[-1], "log", self.scale)
        self._fitted = KnownBars(
            prices, assets, columns, self.measure, bool(self.overnight), finds_faults=True
        )
        return self

    def partial_fit(self, X: Data, y: object = None) -> Self:
        """Remember further bars, or fit if not fitted.

        Parameters
        ----------
        X : DataFrame of shape (n, K)
            Bars that follow those seen.
        y : ignored

        Returns
        -------
        self
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X)
        prices = self._fitted.prices.extended(_positive(self._read_like_training(X)))
        self._fitted = replace(self._fitted, prices=prices)
        return self

    def transform(self, X: Data) -> pd.DataFrame:
        """Compute each bar's return and measure.

        Parameters
        ----------
        X : DataFrame of shape (n, K)
            Bars, placed in time as the models place returns.

        Returns
        -------
        DataFrame of shape (n, 2 N)
            The returns, then the measures.
        """
        table, fitted = self._read_like_training(X), self._fitted
        panel = _positive(table)
        opening, high, low, close, adjusted = np.log(panel.values.T[fitted.columns]).swapaxes(1, 2)
        returns = adjusted - np.log(fitted.prices.before(panel)[:, fitted.columns[-1]])
        measures = _MEASURES[fitted.measure](high - opening, low - opening, close - opening).clip(0)
        measures += fitted.overnight * (returns - (close - opening)) ** 2
        if fitted.finds_faults:
            measures[_warn_of_faults(panel, fitted)] = np.nan
        scale = fitted.prices.scale
        values = panel.to_caller(np.hstack([scale * returns, scale**2 * measures]))
        values[:, len(fitted.assets) :][_warn_of_impossible(table, fitted)] = np.nan
        return pd.DataFrame(values, table.index, fitted.names)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Name the columns that `transform` returns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Names of the input columns. They must match those seen in `fit`.

        Returns
        -------
        ndarray of object
            The assets, then their measures.
        """
        super().get_feature_names_out(input_features)
        return np.array(self._fitted.names, dtype=object)


def _positive(table: Table) -> Panel:
    """Put the bars in time order, with NaN for every price that is not positive."""
    return arrange(table._replace(values=np.where(table.values > 0, table.values, np.nan)))


def _field(label: Hashable) -> str:
    return re.sub(r"[\W_]", "", str(label).lower())


def _find_fields(table: Table) -> tuple[list[str], Array]:
    """Return the assets, and the columns (5, N) of their fields, as in `KnownBars.columns`."""
    pairs = [c if isinstance(c, tuple) else ("return", c) for c in table.labels]
    if any(len(pair) != 2 for pair in pairs):
        raise ValueError("X has more than two levels of columns. Keep the assets and the fields.")
    # A ticker may be LOW or OPEN, but only the fields have all four names.
    found = [len(set(_FIELDS) & {_field(pair[level]) for pair in pairs}) for level in (0, 1)]
    if found[0] > found[1]:
        pairs = [pair[::-1] for pair in pairs]
    bars: dict[str, dict[str, int]] = {}
    for column, (asset, label) in enumerate(pairs):
        fields, field = bars.setdefault(str(asset), {}), _field(label)
        if field in fields and field in _FIELDS:
            raise ValueError(f"X has two columns of the {field} of {asset!r}. Drop one.")
        fields[field] = column
    columns = []
    for asset, fields in bars.items():
        if lacking := [field for field in _FIELDS if field not in fields]:
            owner = "" if asset == "return" else f" of {asset!r}"
            raise ValueError(
                f"X lacks the column(s) {lacking}{owner}. It needs open, high, low and close, "
                f"plain or as one of two levels; its columns begin with {table.labels[:6]}. For "
                "closes alone, use PriceReturns."
            )
        adjusted = [fields[name] for name in _ADJUSTED if name in fields]
        if (table.values[:, fields["close"]] > 0).any():  # or else the asset is not listed yet
            adjusted = [column for column in adjusted if (table.values[:, column] > 0).any()]
        columns.append([*(fields[field] for field in _FIELDS), [*adjusted, fields["close"]][0]])
    return list(bars), np.transpose(columns)


def _warn_of_impossible(table: Table, fitted: KnownBars) -> Array:
    """Find (n, N) the bars with a price that is not positive, or outside their low and high."""
    prices = table.values.T[fitted.columns].swapaxes(1, 2)
    bar, (_, high, low, _, _) = prices[:4], prices
    outside = (bar > high * (1 + ROUNDING)) | (bar < low * (1 - ROUNDING))
    impossible = outside.any(axis=0) | (prices <= 0).any(axis=0)
    places = [
        f"{asset!r} has {bad.sum()} (first row: {spell(table.index[bad.argmax()])})"
        for asset, bad in zip(fitted.assets, impossible.T)
        if bad.any()
    ]
    if places:
        warn(
            "Impossible bars, with a price that is not positive or not between the low and the "
            f"high: {'; '.join(places[:20])}. Their measures are NaN, which the models bridge."
        )
    return impossible


def _warn_of_faults(panel: Panel, fitted: KnownBars) -> Array:
    """Find (m, N) the bars of a panel in which the feed has filled in or mixed up prices."""
    known = fitted.prices.history
    earlier = history.rows_before(known, panel, fitted.schema)
    earlier = history.recent_rows(known, _EARLIER_ROWS) if earlier is None else earlier
    earlier = earlier[-_EARLIER_ROWS:]
    logs = np.log(np.vstack([earlier, panel.values])).T
    faults = np.array([find_faults(logs[own])[len(earlier) :] for own in fitted.columns[:4].T])
    places = []
    for asset, own in zip(fitted.assets, faults):
        if len(rows := np.flatnonzero(own != SOUND)):
            commonest = FAULTS[np.bincount(own[rows]).argmax()]
            places.append(
                f"{asset!r} has {len(rows)} (first row: {panel.where(rows[0])}), with "
                f"{commonest.description}"
            )
    if places:
        warn(
            f"Suspect bars, from a faulty feed or very thin trading: {enumerate_columns(places)}. "
            "Their measures are NaN, which the models bridge. A fault takes several bars to show, "
            "so check the earlier ones too."
        )
    return faults.T != SOUND
