"""HEAVY: a linear recursion on the realized measure, and another that forecasts it."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from skgarch._io.options import FLAG, NONE, either, number
from skgarch._model.averages import rate_of, run_averages
from skgarch._model.fitted import Errors, Outcome, Parameters, half_life
from skgarch._model.moments import Moments
from skgarch._model.state import State, fork, map_state
from skgarch._numeric.space import make_space
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.base._estimator import estimator, option
from skgarch.base._forecaster import Training
from skgarch.volatility._equation import FLOOR, Dynamics
from skgarch.volatility._estimation import Recipe, Specification
from skgarch.volatility._fit import VolatilityFit
from skgarch.volatility._mean import Mean
from skgarch.volatility._target import Target
from skgarch.volatility.equations._linear import specify_linear
from skgarch.volatility.equations._linear_equation import LinearEquation
from skgarch.volatility.realized._base import (
    MeasuredFit,
    MeasuredState,
    RealizedVolatility,
    fit_noise,
)
from skgarch.volatility.realized._measures import MAX_LONG_RUN, Measures, Noise

# Starting values of (effect of the measure, persistence), in groups.
_STARTS = (((0.35, 0.97), (0.1, 0.98)), ((0.02, 0.998),), ((0.2, 0.5),), ((0.0, 0.0),))


@savable
class HEAVYState(NamedTuple):
    """The state from which the measures and the levels are forecast."""

    roots: State  # of the GARCH models of the measures' square roots
    level: Array  # (N,) the moving average of the squared returns


@frozen
class HEAVYFit(MeasuredFit):
    """A fitted HEAVY, whose variance reads the measure and the level.

    The level is a moving average of the squared returns. The measure is forecast by a GARCH model
    of its square root.
    """

    roots: VolatilityFit  # of the targets that have a measure; it reads rows (n, N) of roots
    noise: Noise
    weight: float  # of the newest row in the level; zero if there is no level

    @property
    def forecaster_start(self) -> HEAVYState:
        return HEAVYState(self.roots.start, self.measures.usual / self.measures.per_square)

    @property
    def outcome(self) -> Outcome:
        return Outcome.joined(margin.outcome for margin in self.margins + self.roots.margins)

    def make_drivers(self, states: HEAVYState, rows: Array, measures: Array) -> Array:
        _run(self.roots, states.roots, measures)
        return _drivers(self.measures, self.weight, states.level, rows, measures)

    def forecast_measures(self, states: MeasuredState, rows: Array) -> Array:
        recent, roots = map_state(np.copy, (states.measures, states.forecaster.roots))
        expected = _run(self.roots, roots, self.measures.run(recent, rows))
        return np.where(self.measures.present, expected, self.run(states, rows).variance)

    def draw_measures(
        self, states: MeasuredState, now: Moments, z: Array, rng: np.random.Generator
    ) -> Array:
        expected = _run(self.roots, states.forecaster.roots, z[:, None][:, :0])
        return expected[:, 0] * self.noise.draw(z, rng)

    def expected_variances(self, states: HEAVYState, now: Moments, horizon: int) -> Array:
        unseen = np.full((len(now.mean), horizon - 1, len(self.margins)), np.nan)
        measures, level = _run(self.roots, states.roots, unseen), states.level
        omega, alpha, delta, carry = self._expected_slopes
        variances, offset = np.empty(measures.shape), (now.mean - self.measures.center) ** 2
        variances[:, 0] = h = now.variance
        for step in range(1, horizon):
            x = np.where(self.measures.present, measures[:, step - 1], h + offset)
            level = level + self.weight * (h + offset - level)
            variances[:, step] = h = omega + alpha * x + delta * level + carry * h
        return variances

    def parameters(self) -> Parameters:
        own = super().parameters()
        return own.then(self.roots.parameters()) if self.roots.margins else own

    def errors(self, rows: Array, method: str) -> Errors:
        own = super().errors(rows, method)
        if not self.roots.margins:
            return own
        # A measure's equation has no likelihood to trust, so its errors are always robust.
        roots = np.sqrt(self.measures.observed(rows))
        return Errors.joined([own, self.roots.errors(roots, "robust")])

    def refit(self, rows: Array) -> Self:
        roots = self.roots.refit(np.sqrt(self.measures.observed(rows)))
        return replace(super().refit(rows), roots=roots)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Tabulate the joint dynamics of the variance, the level and the measure."""
        table = super().tables()["Dynamics"]
        roots = {margin.column: margin.dynamics() for margin in self.roots.margins}
        for i, (omega, alpha, delta, carry) in enumerate(self._expected_slopes.T):
            if i in roots:
                omega += alpha * roots[i].long_run_variance if alpha else 0.0
            else:
                carry += alpha
            w = self.weight if delta else 1.0
            rates = np.linalg.eigvals([[carry + delta * w, delta * (1 - w)], [w, 1 - w]]).real
            rate = max(*rates, roots[i].persistence if alpha and i in roots else 0.0)
            long_run = Dynamics.linear(omega, carry + delta).long_run_variance
            table.iloc[i, :3] = rate, half_life(rate), long_run
        return {"Dynamics": table}

    @cached_property
    def _expected_slopes(self) -> Array:
        """The intercepts, and the slopes on the measure, the level and the variance, as (4, N)."""
        slopes = []
        for margin in self.margins:
            theta = dict(zip(margin.names, margin.theta))
            carry = theta["beta[1]"] + theta.get("gamma[1]", 0) * margin.shock.negative_share()
            slopes.append([theta["omega"], theta["alpha[1]"], theta.get("delta", 0), carry])
        return np.transpose(slopes)


@estimator
class HEAVY(RealizedVolatility[HEAVYFit]):
    r"""The variance as a recursion on a realized measure, with a leverage term.

    A realized measure x estimates one day's variance from its intraday prices or its range. It is
    far less noisy than the squared shock, so the variance h catches up with a change sooner than in
    `GARCH`.

    .. math::

        h_t &= \omega + \alpha x_{t-1} + \gamma e_{t-1}^2 1[e_{t-1} < 0] + \beta h_{t-1}
            + \delta v_{t-1} \\
        E_{t-1} x_t = m_t &= \omega_x + \alpha_x x_{t-1} + \beta_x m_{t-1}

    Here v is a slow moving average of the squared returns. It lets the intercept follow what the
    measure misses, such as a changing share of overnight moves.

    Each equation is fitted alone by quasi-likelihood, so there is no joint one. `params_` lists
    the second under the measure's column; it serves forecasts beyond one step. Those are in closed
    form if the mean is constant. A simulated measure is m times a lognormal factor that rises with
    the squared shock of its row. `score` and `loglik_` are of the returns alone.

    The second equation is stationary, and its long-run measure is at most four times the training
    mean. Coefficients that rest on this limit have no standard errors.

    Parameters
    ----------
    asymmetric : bool, default=True
        Include the term in gamma.
    level_half_life : float or None, default=40
        Half-life of v, in rows. None leaves v out; with `asymmetric=False` too, this is the
        published model.

    See Also
    --------
    RealizedGARCH : A joint model of returns and measures, in logarithms.
    HAR : A regression on the measure's daily, weekly and monthly means.
    skgarch.preprocessing.OHLCReturns : Returns and measures from daily bars.

    References
    ----------
    Shephard, N. and Sheppard, K. (2010). Realising the future: forecasting with
    high-frequency-based volatility (HEAVY) models. Journal of Applied Econometrics 25(2).

    Examples
    --------
    >>> import numpy as np
    >>> from skgarch import HEAVY
    >>> from skgarch.datasets import make_garch
    >>> X, truth = make_garch(return_truth=True, random_state=0)
    >>> X["A_rv"] = truth.variance[:, 0] * np.random.default_rng(0).gamma(10, 0.1, len(X))
    >>> HEAVY().fit(X).forecast(10).variance.shape
    (10, 1)
    """

    asymmetric: bool = option(True, FLAG)
    level_half_life: float | None = option(40, either(NONE, number(1)))

    def _estimate(self, training: Training) -> HEAVYFit:
        rows, measures = training.rows, self._find_measures(training)

        def specify(i: int, level: float, drivers: Array) -> Specification:
            return _specify(level, drivers.mean(axis=1), int(self.asymmetric), measures.present[i])

        weight = 0.0 if self.level_half_life is None else rate_of(self.level_half_life)
        observed, bridged = measures.observed(rows), measures.from_start(rows)[None]
        level = fork(measures.usual / measures.per_square)
        drivers = _drivers(measures, weight, level, rows[None], bridged)[0]
        margins = self._fit_driven(
            training, drivers, specify, ["alpha[1]", *["delta"] * (weight > 0)]
        )
        roots = _fit_roots(measures, np.sqrt(observed), training)
        expected = _run(roots, fork(roots.start), bridged)[0, :-1]
        noise = fit_noise(margins, rows, drivers, observed / expected)
        return HEAVYFit(margins, measures, rows.shape[1], roots, noise, weight)


def _drivers(measures: Measures, weight: float, levels: Array, rows: Array, values: Array) -> Array:
    """Return the measures (paths, m, N), followed along the last axis by any levels.

    In a level, the measure stands in for the square of a missing return.
    """
    if not weight:
        return values
    squares = measures.squares(rows)
    squares = np.where(squares >= 0, squares, values / measures.per_square)
    return np.dstack([values, run_averages(levels, squares, weight)[:, 1:]])


def _specify(level: float, usual: Array, o: int, measured: bool) -> Specification:
    """Return the limits and starts of omega, the o gammas, beta, alpha, and perhaps delta.

    Here `level` is the target's variance. `usual` holds the means of the drivers: the measure, and
    delta's moving average if there is one.
    """
    unit, n_levels = level / usual[0], len(usual) - 1
    # A squared return feeds back into the variance; a measure follows its own equation.
    persistence = [0.0, *[0.5] * o, 1.0, 0.0 if measured else 1.0, *[1.0] * n_levels]
    space = make_space(
        lower=[FLOOR * level, *[0] * (o + 2 + n_levels)],
        upper=[1e4 * level, *[2] * o, 1, math.inf, *[1] * n_levels],
        typical=[level, *[1] * o, 1, unit, *[1] * n_levels],
        constraints=[persistence],
        limits=[1.0],
    )

    def start(news: float, total: float) -> list[float]:
        alpha = (1 - 0.2 * o - 0.1 * n_levels) * news * unit
        return [
            level * (1 - total),
            *[0.4 * news] * o,
            total - news,
            alpha,
            *[0.1 * news] * n_levels,
        ]

    starts = [[start(*pair) for pair in group] for group in _STARTS]
    names = ["omega", *["gamma[1]"] * o, "beta[1]"]
    return Specification(LinearEquation(0, o, 1), names, space, starts)


def _fit_roots(measures: Measures, roots: Array, training: Training) -> VolatilityFit:
    def specify(level: float, exog: Array) -> Specification:
        spec = specify_linear(level, exog, LinearEquation(1, 0, 1))
        lower, upper, typical, *_ = spec.space
        space = make_space(lower, upper, typical, [[1 / (MAX_LONG_RUN * level), 1, 1]], [1.0])
        return spec._replace(space=space, starts=[[[0.04 * level, 0.4, 0.56]], *spec.starts])

    recipe = Recipe(specify, "normal", "sample")
    labels = [training.labels[k] for k in measures.columns]
    numbers = np.flatnonzero(measures.present).tolist()
    return VolatilityFit(
        tuple(recipe.fit(Target(roots, labels, i, Mean(())), None) for i in numbers)
    )


def _run(roots: VolatilityFit, states: State, measures: Array) -> Array:
    """Return the expected measures (paths, m + 1, N); NaN for a target that has none."""
    expected = np.full(np.add(measures.shape, (0, 1, 0)), np.nan)
    if roots.margins:
        expected[..., roots.targets] = roots.run(states, np.sqrt(measures)).variance
    return expected
