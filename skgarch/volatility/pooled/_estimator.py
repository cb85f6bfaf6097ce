"""The steps of fitting a base model and a correction that all targets share.

A *cell* is one asset in one row, and a *shock* is a residual over the base model's volatility.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from skgarch._io.table import Schema
from skgarch._numeric.types import Array
from skgarch._saving import recast
from skgarch.base._estimator import estimator, inner_model, option
from skgarch.base._forecaster import Training, find_targets
from skgarch.volatility._base import VOLATILITY_MODEL, BaseVolatility
from skgarch.volatility._estimation import Recipe
from skgarch.volatility._mean import Mean
from skgarch.volatility._target import Target, without_stale_runs
from skgarch.volatility.equations._garch import GARCH
from skgarch.volatility.pooled._correction import Corrects
from skgarch.volatility.pooled._features import Features, News, plan_features
from skgarch.volatility.pooled._fit import (
    MeasureLaw,
    PooledFit,
    ScaleMargin,
    read_news,
    with_residuals,
)
from skgarch.volatility.pretrained._young import with_young_assets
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

# An asset's first rows are not learned from, as its averages still are their starting values. They
# are so many, or a tenth of its rows if that is fewer.
_BURN_IN = 50
# A measure is less noisy than a squared return, but misses part of it. Chosen on half of the
# indices and a quarter of the stocks of examples/benchmarks/realized.py; 0.3 to 0.6 do as well.
_MEASURE_SHARE = 0.4
_MOST_CELLS = 350_000  # The sample is cut to this, as more assets only repeat the same days.
# The ceiling, as a multiple of the highest training variance. With a multiple of one, the forecasts
# of ten US stocks in 2008 were worse.
_CEILING_RATIO = 4.0


class Sample(NamedTuple):
    """The cells that a correction learns from, in time order."""

    features: Array  # (F, cells)
    squares: Array  # (cells,) of the base model's shocks, blended with any realized measures
    rows: Array  # (cells,) the training row of each
    names: list[str]  # of the features


class Learned(NamedTuple):
    """A correction, and its out-of-sample factors (cells,) if in-sample ones would flatter it."""

    correction: Corrects
    held_out_factors: Array | None = None


@estimator
class CorrectedVolatility(VolatilityWrapper[PooledFit]):
    """A base model, times a factor that is learned from all targets together.

    Each target also has a scale of its own, and a ceiling on its variance.

    Parameters
    ----------
    base : volatility model, default=None
        None means `GARCH(dist="t")`.
    realized : str, dict or None, default="_rv"
        Where the realized measures are, if X has any: a suffix, so that the measure of "A" is the
        column "A_rv", or a dict from target to column. Measures are not targets. None reads none.
    """

    base: BaseVolatility | None = inner_model(default=None, rule=VOLATILITY_MODEL, kw_only=False)
    realized: Realized = option("_rv", REALIZED)

    _inner_option, _own_options = "base", ("dist",)
    _default_inner = staticmethod(lambda: GARCH(dist="t"))

    @abstractmethod
    def _learn(self, sample: Sample) -> Learned:
        """Learn the factor on the base model's variance."""

    def _plan_features(self, news: News, training: Training) -> Features:
        return plan_features(news)

    def _borrows(self) -> bool:
        """Let a column that is empty, very young or constant be fitted to rows from its peers."""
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

        # The correction learns to predict the base's squared shocks.
        news = read_news(base, measures, rows)
        features = self._plan_features(news, training)
        z = news.residual[0] / news.sd[0, :-1]
        counted = _counted(rows, targets).ravel()
        squares = z**2 if measures is None else _blend(z**2, measures.observed(rows), news.sd[0])
        cells = _thin(np.flatnonzero(counted))
        described = _describe_cells(features, news, cells)
        sample = Sample(described, squares.ravel()[cells], cells // len(targets), features.names)
        correction, held_out_factors = self._learn(sample)

        # The scales, the tails and the measures' law are fitted to what the correction leaves.
        factors = np.concatenate([correction.factors(part) for _, part in features.in_blocks(news)])
        if held_out_factors is not None:
            factors[cells] = held_out_factors
        variance = news.sd[0, :-1] ** 2 * factors.reshape(z.shape)
        residuals = with_residuals(rows, targets, news.residual[0] / np.sqrt(variance))
        margins = self._fit_scales(training, residuals, counted)
        variance *= [margin.theta[0] for margin in margins]
        law = None if measures is None else _fit_law(measures, rows, news.residual[0], variance)
        ceiling = _CEILING_RATIO * variance.max(axis=0)
        model = PooledFit(margins, base, features, correction, law, ceiling)
        # A target with few returns gets the pretrained model in place of the base and the factor.
        return with_young_assets(model, training, self.dist)

    def _fit_scales(
        self, training: Training, residuals: Array, counted: Array
    ) -> tuple[ScaleMargin, ...]:
        """Fit each target's scale and shape, with the scale pulled to that of all targets.

        `residuals` (n, K) come from `with_residuals`, and `counted` (n * N,) marks the usable
        cells.
        """
        squares = residuals[:, training.targets].ravel()[counted] ** 2
        pooled = (squares.sum() + 1) / (len(squares) + 1)  # The ones give 1 if no cell is usable.
        recipe = Recipe(specify_scale, self.dist, "sample")

        def fit(column: int) -> ScaleMargin:
            # Fit it alone first, then again as a `ScaleMargin`, whose prior is worth 500 rows.
            alone = recipe.fit(Target(residuals, training.labels, column, Mean(())), None)
            return recast(alone, ScaleMargin, pooled_scale=float(pooled)).refit(residuals)

        return tuple(map(fit, training.targets.tolist()))


def _counted(rows: Array, targets: Array) -> Array:
    """Mark the cells (n, N) to learn from: not missing, not stale, and past an asset's burn-in."""
    seen = ~np.isnan([without_stale_runs(rows[:, [k]], 0)[:, 0] for k in targets]).T
    return seen & (seen.cumsum(axis=0) > np.minimum(_BURN_IN, seen.sum(axis=0) // 10))


def _blend(squares: Array, measures: Array, sd: Array) -> Array:
    """Mix squared standardized residuals (n, N) with the measures, brought to their level."""
    blended = squares.copy()
    for own, ratios in zip(blended.T, (measures / sd[:-1] ** 2).T):
        both = (own >= 0) & (ratios > 0)
        # `tamed` caps outliers, so that one crash does not set the level.
        to_level = tamed(own[both]).mean() / tamed(ratios[both]).mean()
        own[both] += _MEASURE_SHARE * (to_level * ratios[both] - own[both])
    return blended


def _fit_law(measures: Measures, rows: Array, residual: Array, variance: Array) -> MeasureLaw:
    """Fit the ratio of the measures to the variances (n, N), so that they can be simulated."""
    ratios = measures.observed(rows) / variance
    per_variance = np.array([tamed(column[column >= 0]).mean() for column in ratios.T])
    return MeasureLaw(measures, per_variance, Noise.of(ratios, residual / np.sqrt(variance)))


def _thin(cells: Array) -> Array:
    """Keep a seeded choice of the cells, if they are too many."""
    if len(cells) <= _MOST_CELLS:
        return cells
    return np.sort(np.random.default_rng(0).choice(cells, _MOST_CELLS, replace=False))


def _describe_cells(features: Features, news: News, cells: Array) -> Array:
    """Compute the features (F, cells) of the cells with these ascending flat indices."""
    described = np.empty((len(features.names), len(cells)))
    for block, part in features.in_blocks(news):
        inside = slice(*np.searchsorted(cells, [block.start, block.stop]))
        chosen = cells[inside] - block.start
        for own, values in zip(described, part):
            own[inside] = values[chosen]
    return described
