"""What the estimators DAMGARCH and VARMAGARCH share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence

import pandas as pd

from skgarch._io.options import FLAG, NONE, choice, either, instance
from skgarch._io.table import locate
from skgarch._io.types import Columns
from skgarch._numeric.types import Array
from skgarch.base._estimator import estimator, option
from skgarch.base._forecaster import Training
from skgarch.covariance._base import JointCovariance
from skgarch.covariance.spillover._design import Design
from skgarch.covariance.spillover._fit import SpilloverFit, fit_spillovers


@estimator
class SpilloverModel(JointCovariance[SpilloverFit]):
    """The base of DAMGARCH and VARMAGARCH, which differ only in the `Design` of their options.

    Parameters
    ----------
    fit_intercept : bool, default=True
        Estimate a constant mean for each asset.
    blocks : list of lists of labels or positions, default=None
        Groups of targets, such as sectors. Variances then spill over only within a group, and a
        target in none stands alone. The limit on parameters applies to each group.
    variance_targeting : bool, default=False
        Make the long-run variances equal the sample variances.

    Attributes
    ----------
    correlation_ : ndarray of shape (N, N)
        The constant correlation matrix.
    persistence_ : float
        The rate at which shocks to the variances die out.
    stationary_ : bool
        Whether that rate is below one.
    long_run_variance_ : ndarray of shape (N,)
        Unconditional variances under normal shocks; NaN if the model is not stationary.
    """

    structure: str = option("full", choice("full", "diagonal"))
    fit_intercept: bool = option(True, FLAG)
    blocks: Sequence[Columns] | None = option(
        None, either(NONE, instance(list | tuple, "a list of lists of columns"))
    )
    variance_targeting: bool = option(False, FLAG)

    _accepts_missing = False

    @abstractmethod
    def _design(self) -> Design:
        """Translate the options into a `Design`."""

    @property
    def correlation_(self) -> Array:
        """The constant correlation matrix, of shape (N, N)."""
        return self._model.correlation.copy()

    @property
    def persistence_(self) -> float:
        """The rate at which shocks to the variances die out."""
        return self._model.stationary().persistence

    @property
    def stationary_(self) -> bool:
        """Whether the variances have a long-run level."""
        return self.persistence_ < 1

    @property
    def long_run_variance_(self) -> Array:
        """Unconditional variances (N,) under normal shocks; NaN if there are none."""
        return self._model.stationary().variance

    def _estimate(self, training: Training) -> SpilloverFit:
        owner, labels = type(self).__name__, training.target_labels
        targeting, blocks = bool(self.variance_targeting), self._number_blocks(training)
        design = self._design()._replace(targeting=targeting, blocks=blocks)
        return fit_spillovers(owner, design, training.rows, training.targets, labels)

    def _number_blocks(self, training: Training) -> tuple[int, ...]:
        """Number each target's block. A target in no block gets a negative number of its own."""
        if self.blocks is None:
            return ()
        if self.structure != "full":
            raise ValueError('blocks limits the spillovers, and structure="diagonal" has none.')
        numbers = {column: -1 - k for k, column in enumerate(training.targets.tolist())}
        for number, block in enumerate(self.blocks):
            if not pd.api.types.is_list_like(block):
                raise ValueError(f"blocks must be a list of lists of columns; got {self.blocks!r}.")
            for column in locate(block, training.labels, "blocks"):
                if numbers.get(column, 0) >= 0:
                    fault = "more than once" if column in numbers else "which is not a target"
                    raise ValueError(f"blocks names {training.labels[column]!r}, {fault}.")
                numbers[column] = number
        return tuple(numbers.values())
