"""What the estimators DAMGARCH and VARMAGARCH share."""

from __future__ import annotations

from abc import abstractmethod

from skgarch._io.options import FLAG, choice
from skgarch._numeric.types import Array
from skgarch.base._estimator import estimator, option
from skgarch.base._forecaster import Training
from skgarch.covariance._base import JointCovariance
from skgarch.covariance.spillover._estimation import Design
from skgarch.covariance.spillover._fit import SpilloverFit, fit_spillovers


@estimator
class SpilloverModel(JointCovariance[SpilloverFit]):
    """They differ only in the `Design` that their options describe.

    Parameters
    ----------
    fit_intercept : bool, default=True
        Estimate a constant mean for each asset.

    Attributes
    ----------
    correlation_ : ndarray of shape (N, N)
        The constant correlation matrix.
    persistence_ : float
        The rate at which shocks to the variances die out.
    stationary_ : bool
        Whether that rate is below one. The fit does not impose it.
    long_run_variance_ : ndarray of shape (N,)
        Unconditional variances under normal shocks; NaN if the model is not stationary.
    """

    structure: str = option("full", choice("full", "diagonal"))
    fit_intercept: bool = option(True, FLAG)

    _accepts_missing = False

    @abstractmethod
    def _design(self) -> Design:
        """Translate the options."""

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
        return fit_spillovers(owner, self._design(), training.rows, training.targets, labels)
