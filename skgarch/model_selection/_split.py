"""Training and test windows that move forward in time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from skgarch._io.dates import NO_DATE
from skgarch._io.messages import warn_of_halving
from skgarch._io.options import FLAG, NONE, check, either, integer
from skgarch._io.panel import Panel, arrange
from skgarch._io.table import Table, read_table
from skgarch._io.types import Data
from skgarch._numeric.types import Array

_RULES = {
    "train_size": integer(1),
    "test_size": integer(1),
    "step": either(NONE, integer(1)),
    "gap": integer(0),
    "expanding": FLAG,
    "keep_partial": FLAG,
}


class RollingWindowSplit(BaseCrossValidator):
    """Train on a window of rows, test on those that follow, and move on.

    Dated rows are taken by date, however they are ordered, and each window lists its rows oldest
    first. Wholly empty rows are not counted: they go with the next row that holds anything.

    Parameters
    ----------
    train_size : int
        Rows of each training window; of the first, if `expanding`.
    test_size : int
        Rows of each test window.
    step : int, default=None
        Rows by which the windows move. None means `test_size`, so that test windows adjoin.
    gap : int, default=0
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
        train_size: int,
        test_size: int,
        step: int | None = None,
        gap: int = 0,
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
        n_rows = len(panel.sources)
        for start in self._test_starts(n_rows):
            end = start - self.gap
            first = 0 if self.expanding else end - self.train_size
            stop = min(start + self.test_size, n_rows)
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
        return len(self._test_starts(len(sort_by_date(read_table(X))[1].sources)))

    def _test_starts(self, n_rows: int) -> range:
        first, shortest = self.train_size + self.gap, 1 if self.keep_partial else self.test_size
        if n_rows < first + shortest:
            raise ValueError(
                f"X has {n_rows} rows that are not empty, and train_size={self.train_size}, "
                f"gap={self.gap} and test_size={self.test_size} need {first + shortest}. Shorten "
                "the windows."
            )
        return range(first, n_rows - shortest + 1, self.step or self.test_size)


def sort_by_date(table: Table) -> tuple[Array, Panel]:
    """The positions of the rows in time order, and the panel of the table so sorted."""
    order, stamps = np.arange(len(table.values)), table.stamps
    # A row with values and no date stays in place, for `arrange` to refuse by its position.
    if stamps is not None and np.isnan(table.values[stamps == NO_DATE]).all():
        order = np.argsort(stamps, kind="stable")
        table = table.take(order)
    return order, arrange(table)
