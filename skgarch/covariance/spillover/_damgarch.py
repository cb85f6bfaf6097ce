"""Dynamic asymmetric multivariate GARCH."""

from __future__ import annotations

import pandas as pd

from skgarch._io.options import FLAG, NONE, QUANTILES, choice, either
from skgarch._io.types import Numbers
from skgarch.base._estimator import estimator, option
from skgarch.covariance.spillover._base import SpilloverModel
from skgarch.covariance.spillover._design import Design
from skgarch.covariance.spillover._regions import JOINT

_QUANTILES = (0.05, 0.5, 0.95)


@estimator
class DAMGARCH(SpilloverModel):
    r"""Dynamic asymmetric multivariate GARCH: spillovers, thresholds and persistent asymmetry.

    Use it on a few assets, to study how shocks of each sign and size in one reach the variances of
    the others. `news_impact` maps the answer.

    .. math::

        h_{t+1} &= \omega + B h_t + \sum_j (A_j + \Psi_j G_{t-1}) I_j(e_t) (e_t - d_{j,t})^2 \\
        G_t &= \sum_j (A_j + \Psi_j G_{t-1}) I_j(e_t)

    h is the vector of variances, and the correlations R are constant. The diagonal matrix
    :math:`I_j` marks the shocks in region j. Thresholds are set on the decorrelated shocks and
    mapped to the returns by :math:`D_t R^{1/2}`, with the symmetric root. In `params_`,
    `("A", "alpha[2,B]")` is the effect on A's variance of B's shock in region 2, counted from
    the lowest. The fit holds the persistence to 1.01 at most. Forecasts beyond one step are
    simulated. Missing values are refused.

    Parameters
    ----------
    structure : {"full", "diagonal"}, default="full"
        "diagonal" has no spillovers. A full model of more than 400 parameters is refused,
        which by default allows 6 assets.
    common_dynamics : bool, default=False
        Share one :math:`\Psi` among the regions.
    regions : {"continuous", "bands", "orthants", "all_negative", "extremes"}, default="continuous"
        The first two sort each shock by itself. "continuous" marks every threshold that it
        passes, seen from zero, and measures it from there; "bands" marks the one interval that
        holds it. The rest sort whole rows: by the signs of their shocks; into all negative, and
        the rest; or into all below the lowest threshold, the rest, and all above the highest.
        Only "continuous" has a nonzero :math:`d`.
    quantiles : sequence of float, default=None
        The thresholds. None means (0.05, 0.5, 0.95). Zero, as the median, is always one of them.
        "orthants" and "all_negative" take none.
    thresholds : {"normal", "empirical"}, default="normal"
        Take the quantiles of the normal density, or of the model's own decorrelated residuals,
        by iteration.

    Attributes
    ----------
    thresholds_ : DataFrame of shape (n_quantiles, N)
        The thresholds on each asset's standardized residual, by quantile.

    See Also
    --------
    VARMAGARCH : The spillovers alone, with far fewer parameters.
    DAGARCH : The same for one asset.

    Notes
    -----
    The `regions` are, in their order, the paper's (11.a), (11.b), (17), Figure 2 and (10). Orthants
    count from all negative, with the last asset changing fastest. With l regions a full model has N
    + (1 + 2 l) N N + N (N - 1) / 2 parameters, besides the means.

    The fit alternates as in the paper's section 2.3, between the correlations, the thresholds and
    the variance parameters, until it gains under 0.0001. The recursion starts from the training
    variances and G = 0.

    - It starts from VARMA-GARCH, its own diagonal form, each asset's DAGARCH and, up to 50
      parameters, its form with common dynamics. The result is a local maximum, no lower than those.
    - G jumps when a shock crosses a threshold. Each search holds those indicators, which gives it
      analytic gradients, and is kept only if the exact likelihood rises. A diagonal model of up to
      6 assets then takes 200 steps without gradients. A search ends with a warning after 1,000
      evaluations.
    - Variance parameters are nonnegative. In units of the training variances, entries of B and Psi
      are at most 1, and those of A at most 5.
    - While the persistence is above 1.01, Psi is held lower and the rest is fitted again. If that
      is not enough, the sample variances may carry at most 1.01 times themselves into the next row.
    - With `blocks`, the limit of 400 parameters is for each group, and there may be 16 assets in
      all. Orthants count against it too. With under five returns for each parameter, the fit warns
      and stops at the diagonal GARCH or GJR model, which is allowed 1,000 parameters.
    - On singular returns the variances are fitted as if uncorrelated, R is shrunk by Ledoit and
      Wolf's share, and there are no standard errors. Otherwise those use the expected information
      of the whole system, with the thresholds as given.

    The paper's appendix A.3 takes G and h as independent. Bad news raises both, so its long-run
    variances are too low. `long_run_variance_`, `persistence_` and `stationary_` allow for that:
    exactly in a diagonal model, and otherwise from a fixed set of short simulated paths.
    `variance_targeting` follows the appendix, and then adds what it leaves out in a few more
    rounds.

    References
    ----------
    Caporin, M. and McAleer, M. (2009). Thresholds, news impact surfaces and dynamic asymmetric
    multivariate GARCH. Working paper, March 2009.

    Examples
    --------
    >>> from skgarch import DAMGARCH
    >>> from skgarch.datasets import make_dcc
    >>> model = DAMGARCH(fit_intercept=False).fit(make_dcc(n_assets=2, random_state=0))
    >>> model.n_parameters_
    39
    >>> model.news_impact("A", "B", "variance").shape
    (41, 41)
    """

    common_dynamics: bool = option(False, FLAG)
    regions: str = option("continuous", choice("continuous", "bands", *JOINT))
    quantiles: Numbers | None = option(None, either(NONE, QUANTILES))
    thresholds: str = option("normal", choice("normal", "empirical"))

    @property
    def thresholds_(self) -> pd.DataFrame:
        """The thresholds on each asset's standardized residual, by quantile."""
        return self._model.thresholds(self._fitted.target_labels())

    def _design(self) -> Design:
        given = _QUANTILES if self.quantiles is None else self.quantiles
        quantiles, empirical = sorted({0.5, *map(float, given)}), self.thresholds == "empirical"
        if self.regions in ("orthants", "all_negative"):
            if self.quantiles is not None or empirical:
                raise ValueError(
                    f"regions={self.regions!r} splits at zero only, so it takes neither quantiles "
                    'nor thresholds="empirical".'
                )
            quantiles = [0.5]
        if self.regions == "extremes":
            quantiles.remove(0.5)
            if len(quantiles) != 2 or not quantiles[0] < 0.5 < quantiles[1]:
                raise ValueError(
                    f'regions="extremes" needs quantiles with one on each side of 0.5; got {given}.'
                )
        full, dynamics = self.structure == "full", "common" if self.common_dynamics else "separate"
        intercept = bool(self.fit_intercept)
        return Design(self.regions, tuple(quantiles), empirical, full, dynamics, intercept)
