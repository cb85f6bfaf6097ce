"""What GARCH and GJR share: their options, and the search for their parameters."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from skgarch._io.options import FLAG, integer, number
from skgarch._io.table import locate
from skgarch._io.types import Columns
from skgarch._numeric import limits
from skgarch._numeric.space import make_space
from skgarch._numeric.types import Array
from skgarch.base._estimator import estimator, option
from skgarch.base._forecaster import Training
from skgarch.volatility._equation import FLOOR
from skgarch.volatility._estimation import Specification
from skgarch.volatility._fit import VolatilityFit
from skgarch.volatility._margin import Margin, refuse_negative
from skgarch.volatility._mean import make_mean
from skgarch.volatility._parametric import ParametricVolatility
from skgarch.volatility._sliding import slide
from skgarch.volatility._target import Target
from skgarch.volatility.equations._linear_equation import LinearEquation, TargetedMargin
from skgarch.volatility.search._together import Together

# Starting values of (weight of the squared shock, persistence), in groups. Like the starts of the
# other equations, they are checked for missed maxima by examples/benchmarks/against_arch.py.
_STARTS = (
    ((0.04, 0.995), (0.07, 0.985), (0.12, 0.96), (0.15, 0.8)),
    ((0.01, 0.998),),
    ((0.1, 0.5),),
    ((0.05, 0.9),),
    ((0.0, 0.0),),
)
_SLIDING_COST = 0.2  # of a window that starts from the one before, in ordinary fits
_BATCH_COST = 0.5  # of a target that is fitted together with others, in ordinary fits


@estimator
class LinearVolatility(ParametricVolatility):
    """GJR of any orders, which is GARCH without its asymmetric terms.

    Parameters
    ----------
    p : int, default=1
        Lags of the squared shock.
    q : int, default=1
        Lags of the variance.
    variance_exog : label, int or list of them, default=None
        Nonnegative columns whose first lag enters the variance, with slopes "delta[column]".
    variance_targeting : bool, default=False
        Make the long-run variance equal the sample variance.
    max_persistence : float, default=1.0
        Upper limit of the persistence.
    """

    p: int = option(1, integer(1, 50))
    q: int = option(1, integer(0, 50))
    variance_exog: Columns | None = None
    variance_targeting: bool = option(False, FLAG)
    max_persistence: float = option(1.0, number(0, 1, "(]"))

    def _asymmetric_lags(self) -> int:
        return 0

    def _specify(self, level: float, exog: Array) -> Specification:
        equation = LinearEquation(int(self.p), int(self._asymmetric_lags()), int(self.q))
        return specify_linear(level, exog, equation, self.max_persistence, self.variance_targeting)

    def _estimate(self, training: Training) -> VolatilityFit:
        if self.variance_targeting and (self.ma_lags or self.variance_in_mean):
            raise ValueError(
                "variance_targeting takes the variance of the least-squares residuals, so it "
                "cannot go with ma_lags or variance_in_mean."
            )
        exog = locate(self.variance_exog, training.labels, "variance_exog")
        refuse_negative(training.panel, exog)
        if not self._fits_together(training):
            return super()._estimate(training)
        rows, targets = training.rows, training.targets
        mean = make_mean(0, self.fit_intercept, 0, [])
        together = Together(self._recipe(), mean, rows, training.labels)
        batches = [targets[batch] for batch in limits.batches(len(targets), len(rows))]
        if self.verbose:  # The progress bar counts targets.
            batches = list(targets[:, None])
        fitted = self._in_threads(together.fit, batches, training, _BATCH_COST)
        margins = tuple(margin for batch in fitted for margin in batch)
        self._warn_of_poor_fits(margins, rows)
        return VolatilityFit(margins)

    def _fits_together(self, training: Training) -> bool:
        """Tell whether the targets' searches differ in nothing but their returns and scale."""
        options = self.mean_exog, self.variance_exog, self.known_ahead, self.fixed_params
        moving_mean = self.ar_lags or self.ma_lags or self.variance_in_mean
        warm = self.warm_start and training.previous
        plain = not (moving_mean or warm or self.variance_targeting)
        return plain and all(each is None for each in options)

    def _slides(self) -> bool:
        """Tell whether each of a run of windows may be fitted from the window before.

        More lags, MA terms or the variance in the mean make local maxima that come and go.
        """
        first_order = max(self.p, self._asymmetric_lags(), self.q) == 1
        return first_order and not (self.ma_lags or self.variance_in_mean)

    def _estimate_each(self, trainings: Sequence[Training]) -> Iterator[VolatilityFit]:
        recipe = self._recipe()

        def fit_all(target: Target) -> list[Margin]:
            return slide(recipe, [Target(each.rows, *target[1:]) for each in trainings])

        by_target = self._map_targets(fit_all, trainings[0], _SLIDING_COST * len(trainings))
        for training, margins in zip(trainings, zip(*by_target)):
            self._warn_of_poor_fits(margins, training.rows)
            yield VolatilityFit(margins)


def specify_linear(
    level: float,
    exog: Array,
    equation: LinearEquation,
    max_persistence: float = 1.0,
    targeting: bool = False,
) -> Specification:
    """Return the parameters of GARCH or GJR, with their limits and starting values.

    `level` is the target's variance, and `exog` (n_exog, n + 1) its lagged `variance_exog`.
    """
    p, o, q, n_exog = equation.p, equation.o, equation.q, len(exog)
    orders = {"alpha": p, "gamma": o, "beta": q}
    names = ["omega", *(f"{kind}[{i + 1}]" for kind, n in orders.items() for i in range(n))]
    exog_mean = exog.mean(axis=1).tolist() if n_exog else []
    persistence = [0.0] + [1.0] * p + [0.5] * o + [1.0] * q + [0.0] * n_exog
    constraints, limits = [persistence], [max_persistence]
    for i in range(min(p, o)):  # no shock may lower the variance
        constraints.append([-1.0 * (k in (1 + i, 1 + p + i)) for k in range(len(persistence))])
        limits.append(0.0)
    if targeting:
        constraints.insert(0, [1.0, *(level * w for w in persistence[1 : len(names)]), *exog_mean])
        limits.insert(0, level)
    space = make_space(
        [FLOOR * level] + [0] * p + [-1.0 * (i < p) for i in range(o)] + [0] * (q + n_exog),
        [1e4 * level] + [1] * p + [2] * o + [1] * q + [math.inf] * n_exog,
        [level] + [1] * (p + o + q) + [level / mean for mean in exog_mean],
        constraints,
        limits,
        int(targeting),
    )

    def start(news: float, total: float, lags: list[float]) -> list[float]:
        total *= max_persistence
        news = min(news, total) if q else total / 2
        alpha = [news / p / (1 + (o > 0))] * p
        beta = [(total - news) * share for share in lags]
        omega = level * (1 - news - sum(beta))
        return [omega, *alpha, *[news / max(o, 1)] * o, *beta, *[0.0] * n_exog]

    # With several betas, a local maximum often has all the weight on the first or the last.
    shares = np.eye(q)[[0, -1]].tolist() if q > 1 else [[1.0] * q]
    starts = [[start(*pair, lags) for pair in group] for group in _STARTS for lags in shares]
    margin = TargetedMargin if targeting else Margin
    return Specification(equation, names, space, starts, len(shares), margin=margin)
