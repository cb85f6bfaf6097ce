"""Boosted trees and a linear term that correct the variances of all targets."""

from __future__ import annotations

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skgarch._io import options
from skgarch._io.messages import warn
from skgarch._io.table import Schema
from skgarch._numeric.types import Array
from skgarch._saving import recast
from skgarch.base._estimator import estimator, inner_model, option
from skgarch.base._forecaster import Training, find_targets
from skgarch.tree._builder import N_THRESHOLDS
from skgarch.tree._tree import Tree, importances
from skgarch.volatility._base import VOLATILITY_MODEL, BaseVolatility
from skgarch.volatility._estimation import Recipe
from skgarch.volatility._mean import Mean
from skgarch.volatility._target import Target, without_stale_runs
from skgarch.volatility.equations._garch import GARCH
from skgarch.volatility.pooled._correction import Boosting, Correction
from skgarch.volatility.pooled._features import Features, News, plan_features
from skgarch.volatility.pooled._fit import (
    MeasureLaw,
    PooledFit,
    ScaleMargin,
    read_news,
    with_residuals,
)
from skgarch.volatility.realized._measures import (
    REALIZED,
    Measures,
    Noise,
    Realized,
    find_measures,
    tamed,
    without_measures,
)
from skgarch.volatility.realized._scaled import specify_scale
from skgarch.volatility.wrapping._estimator import VolatilityWrapper

_BURN_IN = 50  # an asset's first rows, whose averages still are their starting values
# A measure is less noisy than a squared return, but misses part of it. Chosen on half of the
# indices and a quarter of the stocks of examples/benchmarks/realized.py; 0.3 to 0.6 do as well.
_MEASURE_SHARE = 0.4
_MOST_CELLS = 350_000  # to learn from; more assets would only repeat the same days
_HEADROOM = 4.0  # over the highest training variance; with none, us10 loses a point in 2008


@estimator
class PooledGARCH(VolatilityWrapper[PooledFit]):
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
    risk comes from historical scenarios. A column that is empty, very young or constant does not
    stop the fit: it leans on the others, with a warning.

    `dist` is the density of the corrected model; the base's only shapes its own estimates. Any
    other option that the two share is passed on to the base, if it is set here.
    `params_` holds the base's parameters, the scales and the shapes. The standard errors of the
    last two take the base and the correction as given.

    Parameters
    ----------
    base : volatility model, default=None
        None means `GARCH(dist="t")`.
    n_estimators : int, default=50
        Trees. Zero leaves the linear term alone.
    learning_rate : float, default=0.1
        Share of its own estimate that each tree adds.
    max_thresholds : int, default=7
        Splits of each tree.
    mesh : int, default=16
        Thresholds are tried at the i / mesh quantiles of each feature.
    realized : str, dict or None, default="_rv"
        Where the realized measures are, if X has any: a suffix, so that the measure of "A" is the
        column "A_rv", or a dict from target to column. Measures are not targets. None reads none.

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
    none beyond four times its training peak.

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

    base: BaseVolatility | None = inner_model(default=None, rule=VOLATILITY_MODEL, kw_only=False)
    n_estimators: int = option(50, options.integer(0, 10_000))
    learning_rate: float = option(0.1, options.number(0, 1, "(]"))
    max_thresholds: int = option(7, N_THRESHOLDS)
    mesh: int = option(16, options.integer(2, 256))
    realized: Realized = option("_rv", REALIZED)

    _inner_option, _own_options = "base", ("dist",)
    _default_inner = staticmethod(lambda: GARCH(dist="t"))

    @property
    def trees_(self) -> list[Tree]:
        """The trees, in the order in which they were grown."""
        return [Tree(tree) for tree in self._model.correction.trees]

    @property
    def coef_(self) -> pd.Series:
        """The slopes of the linear term, by feature."""
        return self._model.slopes()

    @property
    def feature_importances_(self) -> pd.Series:
        """Each feature's share of the log-likelihood that splits gained."""
        return importances(self.trees_).reindex(self.coef_.index, fill_value=0.0)

    def _borrows(self) -> bool:
        return self._takes_gaps()

    def _find_targets(self, schema: Schema) -> Array:
        base = self._inner()
        targets, were_named = find_targets(base, schema), base.targets is not None
        return without_measures(self.realized, schema.labels, targets, were_named)

    def _estimate(self, training: Training) -> PooledFit:
        rows, targets = training.rows, training.targets
        found = find_measures(self.realized, training.panel, targets)
        measures = found if found.present.any() else None
        base = self._estimate_inner(training)

        news = read_news(base, measures, rows)
        features = plan_features(news)
        z, counted = news.residual[0] / news.sd[0, :-1], _counted(rows, targets).ravel()
        squares = z**2 if measures is None else _blend(z**2, measures.observed(rows), news.sd[0])
        correction = self._learn(features, news, squares.ravel(), counted)

        factors = [correction.factors(part) for _, part in features.in_blocks(news)]
        variance = news.sd[0, :-1] ** 2 * np.concatenate(factors).reshape(z.shape)
        residuals = with_residuals(rows, targets, news.residual[0] / np.sqrt(variance))
        margins = self._fit_scales(training, residuals, counted)
        variance *= [margin.theta[0] for margin in margins]
        law = None if measures is None else _fit_law(measures, rows, news.residual[0], variance)
        return PooledFit(margins, base, features, correction, law, _HEADROOM * variance.max(axis=0))

    def _learn(self, features: Features, news: News, squares: Array, counted: Array) -> Correction:
        cells = np.flatnonzero(counted)
        if len(cells) > _MOST_CELLS:
            cells = np.sort(np.random.default_rng(0).choice(cells, _MOST_CELLS, replace=False))
        sample = np.empty((len(features.names), len(cells)))
        for block, part in features.in_blocks(news):
            inside = slice(*np.searchsorted(cells, [block.start, block.stop]))
            chosen = cells[inside] - block.start
            for own, values in zip(sample, part):
                own[inside] = values[chosen]
        boosting = Boosting(self.n_estimators, self.learning_rate, self.max_thresholds, self.mesh)
        correction = boosting.learn(sample, squares[cells], features.names)
        if not correction.outcome.converged:
            warn(
                "PooledGARCH's linear term did not converge. Look for bad values.",
                ConvergenceWarning,
            )
        return correction

    def _fit_scales(
        self, training: Training, residuals: Array, counted: Array
    ) -> tuple[ScaleMargin, ...]:
        squares = residuals[:, training.targets].ravel()[counted] ** 2
        pooled = (squares.sum() + 1) / (len(squares) + 1)
        recipe = Recipe(specify_scale, self.dist, "sample")

        def fit(column: int) -> ScaleMargin:
            alone = recipe.fit(Target(residuals, training.labels, column, Mean(())), None)
            return recast(alone, ScaleMargin, pooled_scale=float(pooled)).refit(residuals)

        return tuple(map(fit, training.targets.tolist()))


def _counted(rows: Array, targets: Array) -> Array:
    """The cells (n, N) to learn from: neither missing nor stale, nor among an asset's first."""
    seen = ~np.isnan([without_stale_runs(rows[:, [k]], 0)[:, 0] for k in targets]).T
    return seen & (seen.cumsum(axis=0) > np.minimum(_BURN_IN, seen.sum(axis=0) // 10))


def _blend(squares: Array, measures: Array, sd: Array) -> Array:
    """Mix squared standardized residuals (n, N) with the measures, brought to their level."""
    blended = squares.copy()
    for own, ratios in zip(blended.T, (measures / sd[:-1] ** 2).T):
        both = (own >= 0) & (ratios > 0)
        to_level = tamed(own[both]).mean() / tamed(ratios[both]).mean()
        own[both] += _MEASURE_SHARE * (to_level * ratios[both] - own[both])
    return blended


def _fit_law(measures: Measures, rows: Array, residual: Array, variance: Array) -> MeasureLaw:
    ratios = measures.observed(rows) / variance
    per_variance = np.array([tamed(column[column >= 0]).mean() for column in ratios.T])
    return MeasureLaw(measures, per_variance, Noise.of(ratios, residual / np.sqrt(variance)))
