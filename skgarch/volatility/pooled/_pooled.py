"""Boosted trees and a linear term that correct the variances of all targets."""

from __future__ import annotations

from typing import cast

import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skgarch._io import options
from skgarch._io.messages import warn
from skgarch.base._estimator import estimator, option
from skgarch.tree._builder import N_THRESHOLDS
from skgarch.tree._tree import Tree, importances
from skgarch.volatility.pooled._correction import Boosting, Correction
from skgarch.volatility.pooled._estimator import CorrectedVolatility, Learned, Sample


@estimator
class PooledGARCH(CorrectedVolatility):
    r"""Boosted threshold trees and a linear term, learned from all targets together.

    .. math:: h_{it} = s_i \, b_{it} \exp\Big(c + w'x_{it} + \sum_k \mathrm{tree}_k(x_{it})\Big)

    Here b is the variance of a base model, and s a scale of each target. One asset has too few
    rows to learn much from, but the features x have no unit, so all targets share c, w and the
    trees. Each feature is a moving average of earlier rows, named with its half-life:

    - *own volatility*: the asset's recent shock sizes against the base's volatility, as a log;
    - *own trend* and *own trend size*: its recent standardized shocks, with and without sign;
    - *market volatility*: the mean of own volatility over the targets;
    - *market unrest*: the mean size of the targets' standardized shocks, as a log;
    - *market trend* and *market surge*: the shocks of their first principal component, and how
      far the sizes of those exceed the usual.

    Realized measures add a *realized* twin of the volatilities and the unrest, and are blended
    into the squared shocks that it learns from. With one target the market's features drop out.
    A stale or mis-ticked asset has no say in them. Variances beyond one step are simulated, and
    risk comes from historical scenarios. A young asset takes its variance from `PretrainedGARCH`.
    That is one with under 100 returns, or with under 500 and half as many as the longest column,
    unless the base has seasons or drivers that are known ahead.
    A column that is empty, very young or constant starts from the others' level, with a warning.

    `dist` is the density of the corrected model; the base's only shapes its own estimates. Any
    other option that the two share is passed on to the base, if it is set here.
    `params_` holds the base's parameters, the scales and the shapes. The standard errors of the
    last two take the base and the correction as given.

    Parameters
    ----------
    n_estimators : int, default=50
        Trees. Zero leaves the linear term alone.
    learning_rate : float, default=0.1
        Share of its own estimate that each tree adds.
    max_thresholds : int, default=7
        Splits of each tree.
    mesh : int, default=16
        Thresholds are tried at the i / mesh quantiles of each feature.

    Attributes
    ----------
    trees_ : list of Tree
        The trees, whose leaves add to the logarithm of the variance. Their rows are those of all
        targets.
    coef_ : Series
        The slopes w, by feature.
    feature_importances_ : Series
        Each feature's share of the log-likelihood that splits gained.

    See Also
    --------
    ForestGARCH : Trees for each target alone, which may split on any column.
    HEAVY : A plain recursion on a realized measure.

    Notes
    -----
    Half-lives are 1, 3, 10, 30, 120 and the long run for the volatilities; 1, 5, 20, 80 and 250 for
    own trends, which are in standard errors; 1, 3, 10 and 30 for unrest; 1, 5 and 20 for the
    market's trend; and 2 and 10 for its surge. Shocks count for at most 3.5 standard deviations.

    The linear term and the trees each fit the base's squared residuals by a t likelihood, and are
    averaged with the weights 0.7 and 0.3, which `coef_` and the leaves include. They learn from at
    most 350,000 rows, and a leaf holds at least 2% of those. A prior worth 500 rows pulls each
    scale to the common one. The correction moves a variance by a factor of at most 20, and lifts
    none beyond four times its highest training value.

    References
    ----------
    Audrino, F. and Bühlmann, P. (2003). Volatility estimation with functional gradient descent
    for very high-dimensional financial time series. Journal of Computational Finance 6(3).

    Examples
    --------
    >>> from skgarch import PooledGARCH
    >>> from skgarch.datasets import make_dcc
    >>> model = PooledGARCH().fit(make_dcc(n_assets=5, random_state=0))
    >>> model.forecast(1).variance.shape
    (1, 5)
    >>> list(model.coef_.index[:2])
    ['own volatility (1)', 'market volatility (1)']
    """

    n_estimators: int = option(50, options.integer(0, 10_000))
    learning_rate: float = option(0.1, options.number(0, 1, "(]"))
    max_thresholds: int = option(7, N_THRESHOLDS)
    mesh: int = option(16, options.integer(2, 256))

    @property
    def trees_(self) -> list[Tree]:
        """The trees, in the order in which they were grown."""
        return [Tree(tree) for tree in self._correction.trees]

    @property
    def coef_(self) -> pd.Series:
        """The slopes of the linear term, by feature."""
        return self._correction.table(self._model.features.names)

    @property
    def feature_importances_(self) -> pd.Series:
        """Each feature's share of the log-likelihood that splits gained."""
        return importances(self.trees_).reindex(self.coef_.index, fill_value=0.0)

    @property
    def _correction(self) -> Correction:
        return cast(Correction, self._model.correction)

    def _learn(self, sample: Sample) -> Learned:
        boosting = Boosting(self.n_estimators, self.learning_rate, self.max_thresholds, self.mesh)
        correction = boosting.learn(sample.features, sample.squares, sample.names)
        if not correction.outcome.converged:
            warn(
                "PooledGARCH's linear term did not converge. Look for bad values.",
                ConvergenceWarning,
            )
        return Learned(correction)
