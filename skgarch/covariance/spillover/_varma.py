"""VARMA-GARCH."""

from __future__ import annotations

from typing import Any

from skgarch._io.options import FLAG
from skgarch.covariance._base import documented
from skgarch.covariance.spillover._base import SpilloverModel
from skgarch.covariance.spillover._estimation import Design


@documented
class VARMAGARCH(SpilloverModel):
    r"""Variances that spill over, with constant correlations (Ling and McAleer 2003).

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
    $targets
    fit_intercept : bool, default=True
        Estimate a constant mean for each asset.

    Attributes
    ----------
    $long_run
    $attributes

    Examples
    --------
    >>> from skgarch import VARMAGARCH
    >>> from skgarch.datasets import make_dcc
    >>> model = VARMAGARCH().fit(make_dcc(n_assets=2, random_state=0))
    >>> list(model.params_["A"].index)
    ['mu', 'omega', 'beta[A]', 'beta[B]', 'alpha[A]', 'alpha[B]']
    """

    _rules = {"asymmetric": FLAG}

    def __init__(
        self,
        *,
        asymmetric: bool = False,
        structure: str = "full",
        targets: Any = None,
        fit_intercept: bool = True,
    ) -> None:
        self.asymmetric = asymmetric
        self.structure = structure
        self.targets = targets
        self.fit_intercept = fit_intercept

    def _design(self) -> Design:
        kind, full = "gjr" if self.asymmetric else "symmetric", self.structure == "full"
        return Design(kind, (0.5,), False, full, "none", bool(self.fit_intercept))
