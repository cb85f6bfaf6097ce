"""Flexible multivariate GARCH."""

from __future__ import annotations

from skgarch._io.options import FLAG, N_JOBS, VERBOSE, integer
from skgarch._numeric.types import Array
from skgarch.base._estimator import estimator, option
from skgarch.base._forecaster import Training, estimate
from skgarch.covariance._base import JointCovariance, singular_shrinkage
from skgarch.covariance.flex._fit import MAX_FLEX_PERSISTENCE, FlexFit, fit_covariances
from skgarch.volatility.equations._garch import GARCH


@estimator
class FlexGARCH(JointCovariance[FlexFit]):
    r"""Flexible multivariate GARCH: each variance and covariance has its own recursion.

    It is the diagonal vech model. Fitting it pair by pair makes it practical for dozens of assets.
    The products below are element by element.

    .. math:: H_{t+1} = C + A \circ e_t e_t' + B \circ H_t

    The diagonals come from univariate fits, and each other entry from a bivariate fit. Then
    :math:`C / (1 - B)`, A and B move to the nearest positive semidefinite matrices with the same
    diagonals, which makes H positive definite. Forecasts are exact and in closed form. The
    standard errors of a pair are those of its own fit, with the variances taken as given.
    Missing values are refused.

    Parameters
    ----------
    fit_intercept : bool, default=True
        Give each asset's mean a constant.
    ar_lags : int, default=0
        Own lags in each asset's mean.
    n_jobs : int, default=None
        Threads over the assets, and then over the pairs.
    verbose : int, default=0
        Show a progress bar over the pairs.

    Attributes
    ----------
    omega_, alpha_, beta_ : ndarray of shape (N, N)
        The matrices C, A and B.

    See Also
    --------
    BEKK : A similar recursion with fewer parameters, fitted as a whole.
    SCC : Correlations that are fitted pair by pair.

    Notes
    -----
    Each variance has a persistence of at most 0.9999, and each other entry is bounded by the
    geometric mean of its diagonals. Distances between matrices are measured on returns of unit
    variance, so units do not matter. On singular returns, the off-diagonals of C and A are shrunk
    by Ledoit and Wolf's share. `std_errors("bootstrap")` allows for all three stages.

    References
    ----------
    Ledoit, O., Santa-Clara, P. and Wolf, M. (2003). Flexible multivariate GARCH modeling with an
    application to international stock markets. Review of Economics and Statistics 85(3).

    Examples
    --------
    >>> from skgarch import FlexGARCH
    >>> from skgarch.datasets import make_dcc
    >>> FlexGARCH(ar_lags=1).fit(make_dcc(n_assets=10, random_state=0)).n_parameters_
    185
    """

    fit_intercept: bool = option(True, FLAG)
    ar_lags: int = option(0, integer(0, 250))
    n_jobs: int | None = option(None, N_JOBS)
    verbose: int = option(0, VERBOSE)

    _accepts_missing = False

    @property
    def omega_(self) -> Array:
        """The matrix C, of shape (N, N)."""
        return self._model.in_units_of_returns()[0]

    @property
    def alpha_(self) -> Array:
        """The matrix A, of shape (N, N)."""
        return self._model.in_units_of_returns()[1]

    @property
    def beta_(self) -> Array:
        """The matrix B, of shape (N, N)."""
        return self._model.in_units_of_returns()[2]

    def _estimate(self, training: Training) -> FlexFit:
        shrinkage = singular_shrinkage(training.rows[:, training.targets], training.target_labels)
        garch = GARCH(
            fit_intercept=self.fit_intercept,
            ar_lags=self.ar_lags,
            max_persistence=MAX_FLEX_PERSISTENCE,
            n_jobs=self.n_jobs,
        )
        variances, progress = estimate(garch, training), "FlexGARCH" if self.verbose else None
        return fit_covariances(variances, training.rows, shrinkage, self.n_jobs, progress)
