"""Training and test windows that move forward in time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator

from skgarch._io.dates import NO_DATE
from skgarch._io.matching import local_times
from skgarch._io.messages import warn_of_halving
from skgarch._io.options import FLAG, NONE, check, either, integer
from skgarch._io.panel import Panel, arrange
from skgarch._io.table import Table, read_table
from skgarch._io.types import Data
from skgarch._numeric.types import Array
from skgarch.model_selection._calendar import SPAN, next_date, reaches_back, read_span

_RULES = {
    "train_size": either(integer(1), SPAN),
    "test_size": either(integer(1), SPAN),
    "step": either(NONE, integer(1), SPAN),
    "gap": either(integer(0), SPAN),
    "expanding": FLAG,
    "keep_partial": FLAG,
}


class RollingWindowSplit(BaseCrossValidator):
    """Train on a window of rows, test on those that follow, and move on.

    Dated rows are taken by date, however they are ordered, and each window lists its rows oldest
    first. Wholly empty rows are not counted: they go with the next row that holds anything.

    Each size is a number of rows, or of calendar periods: "D", "W", "M", "Q" or "Y", as in "5Y".
    Windows that move by periods start with a period, so `test_size="M"` tests calendar months.

    Parameters
    ----------
    train_size : int or str
        Rows of each training window; of the first, if `expanding`.
    test_size : int or str
        Rows of each test window.
    step : int or str, default=None
        Rows by which the windows move. None means `test_size`, so that test windows adjoin.
    gap : int or str, default=0
        Rows between a training window and its test window.
    expanding : bool, default=False
        Start every training window at the first row.
    keep_partial : bool, default=False
        End with a shorter test window, if the last rows do not fill one.

    Examples
    --------
    >>> import numpy as np
    >>> from skgarch.model_selection import RollingWindowSplit
    >>> for train, test in RollingWindowSplit(train_size=4, test_size=2).split(np.ones(9)):
    ...     print(train, test)
    [0 1 2 3] [4 5]
    [2 3 4 5] [6 7]
    """

    def __init__(
        self,
        train_size: int | str,
        test_size: int | str,
        step: int | str | None = None,
        gap: int | str = 0,
        expanding: bool = False,
        *,
        keep_partial: bool = False,
    ) -> None:
        self.train_size = train_size
        self.test_size = test_size
        self.step = step
        self.gap = gap
        self.expanding = expanding
        self.keep_partial = keep_partial
        for name, rule in _RULES.items():
            check(name, getattr(self, name), rule)

    def split(
        self, X: Data, y: object = None, groups: object = None
    ) -> Iterator[tuple[Array, Array]]:
        """Generate the windows, earliest first.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            The rows to split.
        y, groups : ignored

        Yields
        ------
        train, test : ndarray of int
            Positions of rows of X.
        """
        warn_of_halving()  # here too, as the fits may be in other processes
        order, panel = sort_by_date(read_table(X))
        # Where each counted row begins, with the empty rows before it; then the end.
        edges = np.concatenate([[0], panel.sources[:-1] + 1, [len(order)]])
        for first, end, start, stop in self._bounds(panel):
            yield order[edges[first] : edges[end]].copy(), order[edges[start] : edges[stop]].copy()

    def get_n_splits(self, X: Data | None = None, y: object = None, groups: object = None) -> int:
        """Count the windows.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            The rows to split.
        y, groups : ignored

        Returns
        -------
        int
        """
        if X is None:
            raise ValueError("The number of windows depends on the rows, so pass X.")
        return len(self._bounds(sort_by_date(read_table(X))[1]))

    def _bounds(self, panel: Panel) -> Array:
        """Return where each window's training and test rows start and stop, shape (windows, 4)."""
        n_rows, step = len(panel.sources), self.step or self.test_size
        sizes = self.train_size, self.test_size, step, self.gap
        # Each span is None if its size is a number of rows, and not of calendar periods.
        spans = [read_span(size) for size in sizes]
        train, test, stride, gap = spans
        dates = _dates_of(panel) if any(spans) else pd.DatetimeIndex([])

        # Every row, or every period, is a candidate for the start of a test window. It trains on
        # the rows first:end, and tests on the rows start:stop.
        times = stride.starts(dates) if stride else dates
        start = dates.searchsorted(times) if stride else np.arange(n_rows)
        if gap:
            end_times = times - gap.offset
            end = dates.searchsorted(end_times)
        else:
            end = start - min(int(self.gap), n_rows)
            end_times = dates[end.clip(0)] if train and self.gap else times
        if train:
            first = dates.searchsorted(end_times - train.offset)
            is_trained = reaches_back(dates, end_times - train.offset, train) & (first < end)
        else:
            first = end - min(int(self.train_size), n_rows)
            is_trained = first >= 0
        if test:
            stop = dates.searchsorted(times + test.offset)
            is_whole = times + test.offset <= next_date(dates)
        else:
            stop = start + min(int(self.test_size), n_rows)
            is_whole = stop <= n_rows

        usable = is_trained & (is_whole | self.keep_partial) & (start < stop)
        chosen = np.arange(usable.argmax() if n_rows else 0, len(start))
        chosen = chosen[:: stride.length if stride else int(step)]
        chosen = chosen[usable[chosen]]
        if not len(chosen):
            raise ValueError(self._explain_shortage(n_rows, any(spans)))
        bounds = np.column_stack([first * (not self.expanding), end, start, stop.clip(max=n_rows)])
        # Periods without rows, such as the days of a weekend, would repeat the next test window.
        return bounds[chosen[np.unique(start[chosen], return_index=True)[1]]]

    def _explain_shortage(self, n_rows: int, by_calendar: bool) -> str:
        shortest = 1 if self.keep_partial else self.test_size
        needed = "more" if by_calendar else sum(map(int, (self.train_size, self.gap, shortest)))
        return (
            f"X has {n_rows} rows that are not empty, and train_size={self.train_size!r}, "
            f"gap={self.gap!r} and test_size={self.test_size!r} need {needed}. Shorten the windows."
        )


def _dates_of(panel: Panel) -> pd.DatetimeIndex:
    if panel.stamps is None or not len(panel.stamps):
        raise ValueError("Windows of calendar periods need dated rows, and X has none.")
    return local_times(panel.table.index[panel.sources])


def sort_by_date(table: Table) -> tuple[Array, Panel]:
    """Return the positions of the rows in time order, and the panel of the table so sorted."""
    order, stamps = np.arange(len(table.values)), table.stamps
    # A row with values and no date stays in place, for `arrange` to refuse by its position.
    if stamps is not None and np.isnan(table.values[stamps == NO_DATE]).all():
        order = np.argsort(stamps, kind="stable")
        table = table.take(order)
    return order, arrange(table)
