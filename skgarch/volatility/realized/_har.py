"""HAR: a regression of the realized measure on its own recent means."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from skgarch._io import options
from skgarch._model.fitted import Errors, Outcome, Parameters
from skgarch._model.lags import CONSTANT, Lag, LagPlan, plan_lags
from skgarch._model.moments import Moments
from skgarch._model.state import State, fork
from skgarch._numeric.problem import Problem, influence
from skgarch._numeric.space import make_space
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._estimator import estimator, option
from skgarch.base._forecaster import Training
from skgarch.volatility._equation import Dynamics
from skgarch.volatility._estimation import Specification
from skgarch.volatility._likelihood import Likelihood
from skgarch.volatility._margin import Margin
from skgarch.volatility.realized._base import (
    MeasuredFit,
    MeasuredState,
    RealizedVolatility,
    fit_noise,
)
from skgarch.volatility.realized._measures import MAX_LONG_RUN, Noise
from skgarch.volatility.realized._scaled import specify_scale
from skgarch.volatility.search._starts import TOLERANCE

_LEAST_INTERCEPT = 1e-4  # of the mean measure; it keeps every forecast positive
_N_REWEIGHTINGS = 60
_WINDOWS = options.increasing(
    options.integer(1, 5000), 1, 20, "a list of 1 to 20 increasing integers from 1 to 5,000"
)


@frozen
class Cascade:
    """One measure's regression. It reads rows (n, N) of all the targets' measures."""

    label: Hashable
    lags: LagPlan  # the intercept, then a mean for each window
    weighted: bool
    theta: Array
    stationary: bool = False  # False in saved models that were fitted without `MAX_LONG_RUN`

    @property
    def names(self) -> list[str]:
        """The names of the coefficients."""
        return ["intercept", *(f"mean[{lag.window}]" for lag in self.lags.lags[1:])]

    @property
    def constraint(self) -> Array:
        """The weights w for which `w @ theta <= 1` keeps the long run within `MAX_LONG_RUN`."""
        weights = np.ones(len(self.theta))
        weights[0] = 1 / (MAX_LONG_RUN * self.lags.averages[1])
        return weights * self.stationary

    def run(self, states: Array, measures: Array) -> Array:
        """Return the expected measure (paths, m + 1), and advance the states."""
        return self.theta @ self.lags.run(states, measures)

    def refit(self, observed: Array, bridged: Array) -> Self:
        """Fit by least squares, with no coefficient below zero, and under the constraint.

        Both arrays are measures (n, N). In their gaps `observed` has NaN, and `bridged` has
        estimates.
        """
        x, y, lower = self._sample(observed, bridged)
        rest, constraint = y - lower @ x, self.constraint / (1 - self.constraint @ lower)
        theta = lower + _least_squares(x, x, rest, constraint)
        for _ in range(_N_REWEIGHTINGS * self.weighted):
            weighted = x * (y.mean() / (theta @ x)) ** 2
            # Go only halfway, as whole steps may oscillate.
            theta = (theta + lower + _least_squares(weighted, x, rest, constraint)) / 2
        return replace(self, theta=theta)

    def errors(self, observed: Array, bridged: Array) -> Errors:
        """Return White's robust errors, as the measure's variance is far from constant."""
        x, y, lower = self._sample(observed, bridged)
        weighted = x / (self.theta @ x if self.weighted else y.mean()) ** 2
        upper, typical = np.full(len(x), np.inf), [y.mean(), *[1.0] * (len(x) - 1)]
        space = make_space(lower, upper, typical, [self.constraint], [1.0])

        def scores(theta: Array) -> tuple[Array, Array]:
            return np.zeros(len(y)), (weighted * (y - theta @ x)).T

        return Errors.of(
            influence(Problem(scores, space, lambda _: weighted @ x.T), self.theta), "robust"
        )

    def _sample(self, observed: Array, bridged: Array) -> tuple[Array, Array, Array]:
        """Return the regressors (P, n), the measure (n,), and the coefficients' lower bounds."""
        x, y = self.lags.from_start(bridged)[:, :-1], observed[:, self.lags.columns[0]]
        used, longest = np.flatnonzero(y == y), self.lags.lags[-1].window
        # The first rows have incomplete means, so they are dropped if enough others remain.
        used = used[longest:] if len(used) > 4 * longest else used
        x, y, lower = x[:, used], y[used], np.zeros(len(x))
        lower[0] = _LEAST_INTERCEPT * self.lags.averages[1]
        return x, y, lower


@frozen
class HARFit(MeasuredFit):
    """A fitted HAR, whose variance is a multiple of the forecast of the measure."""

    cascades: tuple[Cascade, ...]
    noise: Noise

    @cached_property
    def forecaster_start(self) -> State:
        return tuple(cascade.lags.start for cascade in self.cascades)

    @property
    def outcome(self) -> Outcome:
        return Outcome.joined([super().outcome, *(Outcome(len(c.theta)) for c in self.cascades)])

    def make_drivers(self, states: State, rows: Array, measures: Array) -> Array:
        return _run(self.cascades, states, measures)[:, 1:]

    def forecast_measures(self, states: MeasuredState, rows: Array) -> Array:
        return _run(self.cascades, states.forecaster, self.measures.run(states.measures, rows))

    def draw_measures(
        self, states: MeasuredState, now: Moments, z: Array, rng: np.random.Generator
    ) -> Array:
        expected = _run(self.cascades, states.forecaster, z[:, None][:, :0])
        return expected[:, 0] * self.noise.draw(z, rng)

    def expected_variances(self, states: State, now: Moments, horizon: int) -> Array:
        scales = [margin.variance_parameters[0] for margin in self.margins]
        offset = (now.mean - self.measures.center)[:, None] ** 2
        variances, last = np.empty((len(now.mean), horizon, len(scales))), offset[:, :0]
        for step in range(horizon):
            expected = _run(self.cascades, states, last)[:, -1:]
            variances[:, step : step + 1] = h = expected * scales
            last = np.where(self.measures.present, expected, h + offset)
        return variances

    def parameters(self) -> Parameters:
        names = [(cascade.label, name) for cascade in self.cascades for name in cascade.names]
        values = np.concatenate([cascade.theta for cascade in self.cascades])
        return super().parameters().then(Parameters(names, values))

    def errors(self, rows: Array, method: str) -> Errors:
        sample = self.measures.observed(rows), self.measures.from_start(rows)
        own = super().errors(rows, method)
        return Errors.joined([own, *(cascade.errors(*sample) for cascade in self.cascades)])

    def refit(self, rows: Array) -> Self:
        sample = self.measures.observed(rows), self.measures.from_start(rows)
        moved = replace(self, cascades=tuple(each.refit(*sample) for each in self.cascades))
        return MeasuredFit.refit(moved, rows)

    def tables(self) -> dict[str, pd.DataFrame]:
        table = super().tables()["Dynamics"]
        for k, (margin, cascade) in enumerate(zip(self.margins, self.cascades)):
            scale = margin.variance_parameters[0]
            rate = cascade.theta[1:].sum() * (1.0 if self.measures.present[k] else scale)
            table.iloc[k, :3] = rate, np.nan, Dynamics.linear(scale * cascade.theta[0], rate)[1]
        return {"Dynamics": table.drop(columns="half_life")}  # HAR's memory is not geometric.


@estimator
class HAR(RealizedVolatility[HARFit]):
    r"""A regression of a realized measure on its recent means, scaled to the return's variance.

    A realized measure x estimates one day's variance from its intraday prices or its range. The
    heterogeneous autoregression (HAR) is the usual benchmark for forecasting it: from its means
    over the last day, week and month.

    .. math::

        E_{t-1} x_t = m_t = c + \sum_w b_w \frac{x_{t-1} + \dots + x_{t-w}}{w}, \qquad h_t = s m_t

    The regression is by least squares, with no coefficient below zero. `params_` lists it under
    the measure's column, as "intercept" and "mean[w]". The scale s, which covers the unit and the
    hours that the measure misses, is then fitted by the returns' likelihood; its standard error
    takes m as given. Forecasts are in closed form if the mean is constant. Measures are simulated
    as in `HEAVY`.

    The fit is stationary: the slopes sum to under one, and the long-run measure is at most four
    times the training mean. Coefficients that rest on this limit have no standard errors.

    The default is the published regression, and serves as a benchmark. To forecast, set
    `weighted=True`, or use `HEAVY`.

    Parameters
    ----------
    windows : list of int, default=(1, 5, 22)
        Rows in each mean.
    weighted : bool, default=False
        Weigh each row by 1 / m², which minimizes QLIKE. Otherwise a few crashes or bad ticks
        decide the coefficients, and the variance is too high in calm years.

    See Also
    --------
    HEAVY : A recursion on the measure, fitted to the returns.
    skgarch.preprocessing.OHLCReturns : Returns and measures from daily bars.

    References
    ----------
    Corsi, F. (2009). A simple approximate long-memory model of realized volatility. Journal of
    Financial Econometrics 7(2).

    Examples
    --------
    >>> import numpy as np
    >>> from skgarch import HAR
    >>> from skgarch.datasets import make_garch
    >>> X, truth = make_garch(return_truth=True, random_state=0)
    >>> X["A_rv"] = truth.variance[:, 0] * np.random.default_rng(0).gamma(10, 0.1, len(X))
    >>> list(HAR().fit(X).params_["A_rv"].index)
    ['intercept', 'mean[1]', 'mean[5]', 'mean[22]']
    """

    windows: Sequence[int] = option((1, 5, 22), _WINDOWS)
    weighted: bool = option(False, options.FLAG)

    def _estimate(self, training: Training) -> HARFit:
        rows, measures = training.rows, self._find_measures(training)
        observed, bridged = measures.observed(rows), measures.from_start(rows)

        def regress(i: int, column: int) -> Cascade:
            lags = plan_lags([Lag(CONSTANT), *(Lag(i, 1, int(w)) for w in self.windows)], bridged)
            label, theta = training.labels[column], np.zeros(len(lags))
            blank = Cascade(label, lags, bool(self.weighted), theta, stationary=True)
            return blank.refit(observed, bridged)

        columns = np.where(measures.present, measures.columns, measures.targets)
        cascades = tuple(regress(i, column) for i, column in enumerate(columns))
        expected = _run(cascades, fork(tuple(c.lags.start for c in cascades)), bridged[None])[0]

        def specify(i: int, level: float, driver: Array) -> Specification:
            spec = specify_scale(level, driver)
            if not measures.present[i]:
                # Squared returns feed the scale back into the regression, so it shares the limit.
                spec.space.upper[0] = 1 / (cascades[i].constraint @ cascades[i].theta)
            return spec._replace(finish=_judge_by_search)

        margins = self._fit_driven(training, expected[1:], specify, ["scale"])
        noise = fit_noise(margins, rows, expected[1:], observed / expected[:-1])
        return HARFit(margins, measures, rows.shape[1], cascades, noise)


def _run(cascades: tuple[Cascade, ...], states: State, measures: Array) -> Array:
    """Return the expected measures (paths, m + 1, N), and advance the states."""
    return np.dstack([cascade.run(own, measures) for cascade, own in zip(cascades, states)])


def _judge_by_search(margin: Margin, likelihood: Likelihood) -> Margin:
    """Let the search alone say whether a fit converged.

    `Recipe` also reports a fit that loses to a constant variance as not converged. But no scale
    makes this variance constant, so its true maximum may lose.
    """
    if margin.outcome.converged:
        return margin
    return margin.at(likelihood.maximize(margin.theta, margin.space, TOLERANCE, 200), likelihood)


def _least_squares(weighted: Array, x: Array, y: Array, constraint: Array) -> Array:
    """Regress y on x (P, n), subject to `theta >= 0` and `constraint @ theta <= 1`.

    `weighted` is x times the weights of the rows.
    """
    gram, cross = weighted @ x.T, weighted @ y
    size, unit = np.sqrt(gram.diagonal()) + 1e-150, np.abs(y).max() + 1e-150
    root = np.linalg.cholesky(gram / np.outer(size, size) + 1e-13 * np.eye(len(x)))
    target = np.linalg.solve(root, cross / size / unit)
    theta = nnls(root.T, target)[0] * unit / size
    if constraint @ theta <= 1:
        return theta
    # The constraint binds, so `constraint * theta` are shares that sum to one, and the residual is
    # their blend of the residuals at the corners. Nonnegative least squares with one more row,
    # which pulls the sum toward one, finds the best shares up to a factor.
    corners = root.T * (size / unit / constraint) - target[:, None]
    corners /= np.abs(corners).max()
    shares = nnls(np.vstack([corners, np.ones(len(x))]), np.append(np.zeros(len(x)), 1.0))[0]
    return shares / shares.sum() / constraint
