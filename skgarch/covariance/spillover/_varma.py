"""VARMA-GARCH."""

from __future__ import annotations

from skgarch._io.options import FLAG
from skgarch.base._estimator import estimator, option
from skgarch.covariance.spillover._base import SpilloverModel
from skgarch.covariance.spillover._design import Design


@estimator
class VARMAGARCH(SpilloverModel):
    r"""Variances that spill over from one asset to another, with constant correlations.

    Use it on a few assets, to measure how much turbulence in one raises the variance of the others.

    .. math:: h_{t+1} = \omega + B h_t + (A + \Gamma I(e_t < 0)) e_t^2

    h is the vector of variances. In `params_`, `("A", "alpha[B]")` is the effect of B's squared
    shock on A's variance. Variance forecasts are exact and in closed form; later covariances
    are the correlations times those volatilities, as is usual. Missing values are refused.

    Parameters
    ----------
    asymmetric : bool, default=False
        Include :math:`\Gamma` (McAleer, Hoti and Chan 2009).
    structure : {"full", "diagonal"}, default="full"
        "diagonal" has no spillovers: it is CCC-GARCH or CCC-GJR, fitted as one system. A full
        model of more than 400 parameters is refused, which by default allows 12 assets.

    See Also
    --------
    DAMGARCH : Adds thresholds, and an asymmetry that persists.
    BEKK : Spillovers that reach the covariances too.

    Notes
    -----
    A and A + Gamma are nonnegative. This is `DAMGARCH` with one or two regions and no Psi, and
    shares its estimation and limits.

    References
    ----------
    Ling, S. and McAleer, M. (2003). Asymptotic theory for a vector ARMA-GARCH model. Econometric
    Theory 19(2).

    McAleer, M., Hoti, S. and Chan, F. (2009). Structure and asymptotic theory for multivariate
    asymmetric conditional volatility. Econometric Reviews 28(5).

    Examples
    --------
    >>> from skgarch import VARMAGARCH
    >>> from skgarch.datasets import make_dcc
    >>> model = VARMAGARCH().fit(make_dcc(n_assets=2, random_state=0))
    >>> list(model.params_["A"].index)
    ['mu', 'omega', 'beta[A]', 'beta[B]', 'alpha[A]', 'alpha[B]']
    """

    asymmetric: bool = option(False, FLAG)

    def _design(self) -> Design:
        kind, full = "gjr" if self.asymmetric else "symmetric", self.structure == "full"
        return Design(kind, (0.5,), False, full, "none", bool(self.fit_intercept))
