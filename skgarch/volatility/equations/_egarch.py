"""Exponential GARCH, and what other equations in the log-variance share with it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from skgarch._io.options import number
from skgarch._io.types import Columns
from skgarch._model.shocks import MEAN_SIZE, Shock
from skgarch._numeric.compile import inline, no_allocation
from skgarch._numeric.space import make_space
from skgarch._numeric.special import log
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._estimator import estimator, option
from skgarch.volatility._equation import (
    CEILING,
    FLOOR,
    Dynamics,
    Equation,
    Form,
    Kernels,
    Path,
    Slopes,
    fill_intercept_slopes,
    fill_intercepts,
)
from skgarch.volatility._estimation import Specification
from skgarch.volatility._likelihood import Likelihood
from skgarch.volatility._margin import Margin, MarginState
from skgarch.volatility._parametric import ParametricVolatility

# One shock may halve the volatility, or raise it eightfold. Without a limit the variance grows
# exponentially in the shock, and has no mean under t tails.
_LEAST_EFFECT, _MOST_EFFECT = -math.log(4), math.log(64)
_OMEGA, _ALPHA, _GAMMA, _BETA = range(4)  # the places in theta
# Starting values of (alpha, gamma, beta), in groups.
_STARTS = (
    ((0.1, -0.05, 0.99), (0.15, -0.06, 0.97), (0.2, 0.0, 0.85)),
    ((0.04, 0.0, 0.997),),
    ((0.2, 0.0, 0.4),),
    ((0.0, 0.0, 0.0),),
)


@inline
def _news(z: float) -> tuple[float, float]:
    """Return `|z| - sqrt(2 / pi)` and z for a standardized shock z, or zeros if it is missing."""
    return (abs(z) - MEAN_SIZE, z) if z == z else (0.0, 0.0)


@inline
def limited(effect: float) -> float:
    """Keep what one shock adds to the log-variance within its limits."""
    return min(max(effect, _LEAST_EFFECT), _MOST_EFFECT)


@no_allocation
def begin_in_logs(theta: Array, form: Form, start: float, state: Array) -> None:
    """Set the state to `beta * log(start)`, as no news comes before the first row."""
    state[0] = theta[_BETA] * math.log(start)


@no_allocation
def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    """Fill the variances h from the residuals e, where `z = e / sqrt(h)`.

        log h[t + 1] = intercept[t + 1] + limited(alpha * size[t] + gamma * z[t]) + beta * log h[t]

    `size` is `|z| - sqrt(2 / pi)`. h stays between FLOOR and CEILING times the training variance.
    The state, `pending`, is all of the next log-variance but its intercept.
    """
    fill_intercepts(theta, form, path)
    alpha, gamma, beta, pending = theta[_ALPHA], theta[_GAMMA], theta[_BETA], state[0]
    low, high = math.log(FLOOR * form.level), math.log(CEILING * form.level)
    for t in range(len(path.variance)):
        log_variance = path.variance[t] + pending
        log_variance = low if log_variance < low else high if log_variance > high else log_variance
        inverse_sd = math.exp(-0.5 * log_variance)
        path.variance[t] = 1.0 / (inverse_sd * inverse_sd)
        if t < len(path.residual):
            size, z = _news(path.residual[t] * inverse_sd)
            pending = limited(alpha * size + gamma * z) + beta * log_variance
    state[0] = pending


@no_allocation
def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    """Fill the partial derivatives of h[t + 1], which are h[t + 1] times those of its logarithm.

    With `by_z = gamma + alpha * sign(z[t])`, the derivatives of log h[t + 1] are

        in alpha: |z[t]| - sqrt(2 / pi)        in gamma: z[t]        in beta: log h[t]
        in h[t]: (beta - by_z * z[t] / 2) / h[t]        in e[t]: by_z / sqrt(h[t])

    A shock that is missing, or whose effect is at a limit, has none in alpha, gamma or z.
    """
    alpha, gamma, beta = theta[_ALPHA], theta[_GAMMA], theta[_BETA]
    h, out = path.variance, slopes.theta
    fill_intercept_slopes(form, path, slopes)
    out[_ALPHA, 0] = out[_GAMMA, 0] = slopes.carry[0, 0] = slopes.shock[0, 0] = 0.0
    out[_BETA, 0], slopes.start[0] = math.log(start), h[0] * beta / start
    for t in range(len(path.residual) - 1):
        inverse_sd = 1.0 / math.sqrt(h[t])
        size, z = _news(path.residual[t] * inverse_sd)
        by_z = gamma + alpha if z > 0.0 else gamma - alpha if z < 0.0 else 0.0
        if not _LEAST_EFFECT < alpha * size + gamma * z < _MOST_EFFECT:
            size = z = by_z = 0.0
        out[_ALPHA, t + 1], out[_GAMMA, t + 1], out[_BETA, t + 1] = size, z, log(h[t])
        slopes.carry[0, t + 1] = h[t + 1] * (beta - 0.5 * by_z * z) * inverse_sd * inverse_sd
        slopes.shock[0, t + 1] = h[t + 1] * by_z * inverse_sd
    for k in range(len(out)):  # So far these are slopes of the logarithm.
        for t in range(len(path.residual)):
            out[k, t] *= h[t]


@frozen
class EGARCHEquation(Equation):
    """EGARCH's recursion. theta is omega, alpha, gamma, beta, then the `variance_exog` slopes.

    The state is what the rows so far add to the next log-variance.
    """

    kernels = Kernels(begin_in_logs, _advance, _differentiate)

    def effect(self, theta: Array, shock: Shock, z: Array) -> Array:
        """Return what the standardized shocks z would add to the log-variance without a limit."""
        return theta[_ALPHA] * (np.abs(z) - MEAN_SIZE) + theta[_GAMMA] * z

    def log_mean_effects(self, theta: Array, shock: Shock, count: int) -> Array:
        """Return the log of the mean factor that a shock leaves in the variance, by age from 0."""
        z, weights = shock.grid()
        z, weights = z[::4], weights[::4] / weights[::4].sum()
        effect = np.clip(self.effect(theta, shock, z), _LEAST_EFFECT, _MOST_EFFECT)

        def at(decay: Array) -> Array:
            return np.log(np.exp(np.outer(decay, effect)) @ weights)

        # It is smooth in the decay, so a few integrals serve all ages.
        return np.polynomial.Chebyshev.interpolate(at, 16, (0, 1))(theta[_BETA] ** np.arange(count))

    def dynamics(self, theta: Array, shock: Shock, driver_means: Array) -> Dynamics:
        omega, _, _, beta, *delta = theta
        if delta or beta > 0.9999:
            return Dynamics(beta)
        terms = self.log_mean_effects(theta, shock, 1 + int(12 / (1 - beta)))
        with np.errstate(over="ignore"):
            return Dynamics(beta, float(np.exp(omega / (1 - beta) + terms.sum())))


@frozen
class EGARCHMargin(Margin):
    """A margin whose expected variances are exact, as a product over the coming shocks."""

    equation: EGARCHEquation

    def expected_variances(self, state: MarginState, horizon: int) -> Array:
        theta = self.variance_parameters
        omega, decay = theta[_OMEGA], theta[_BETA] ** np.arange(horizon)
        added = omega * decay + self.equation.log_mean_effects(theta, self.shock, horizon)
        log_variance = decay * (omega + state.equation) + np.append(0.0, added[:-1].cumsum())
        return np.exp(np.minimum(log_variance, math.log(CEILING * self.level)))


def _finish(margin: Margin, likelihood: Likelihood) -> Margin:
    """Search again from below the upper limit on a shock's effect, if the fit meets that limit.

    A shock at the limit makes a local maximum of its own.
    """
    theta, space, path = margin.theta.copy(), margin.space, likelihood.work.path
    value, news = likelihood.value(theta), slice(margin.mean.size + 1, margin.mean.size + 3)
    equation, z = cast(EGARCHEquation, margin.equation), path.residual / path.variance[:-1] ** 0.5
    largest = np.nanmax(equation.effect(margin.variance_parameters, margin.shock, z))
    if largest < 0.999 * _MOST_EFFECT:
        return margin
    theta[news] *= 0.5 * _MOST_EFFECT / largest
    found = likelihood.maximize(np.clip(theta, space.lower, space.upper), space, 1e-10, 400)
    return margin.at(found, likelihood) if found.loglik > value + 1e-6 else margin


def specify_in_logs(
    level: float,
    exog: Array,
    equation: EGARCHEquation,
    max_persistence: float,
    groups: Sequence[Sequence[tuple[float, float, float]]],
) -> Specification:
    """Return the parameters, limits and starts of an equation in the log-variance.

    `level` is the target's variance, and `groups` hold starts of (alpha, gamma, beta).
    """
    free = [math.inf] * len(exog)
    space = make_space(
        lower=[-math.inf, 0, -5, 0, *np.negative(free)],
        upper=[math.inf, 5, 5, max_persistence, *free],
        typical=[1, 1, 1, 1, *(exog**2).mean(axis=1) ** -0.5],
    )

    def start(alpha: float, gamma: float, beta: float) -> list[float]:
        beta *= max_persistence
        return [(1 - beta) * math.log(level), alpha, gamma, beta, *[0.0] * len(exog)]

    starts = [[start(*values) for values in group] for group in groups]
    names = ["omega", "alpha[1]", "gamma[1]", "beta[1]"]
    return Specification(equation, names, space, starts, margin=EGARCHMargin, finish=_finish)


@estimator
class EGARCH(ParametricVolatility):
    r"""Exponential GARCH: a recursion on the logarithm of the variance.

    The variance h is positive whatever the parameters, so drivers of either sign can enter it.
    Alpha weighs the size of the standardized shock z, and gamma its sign: gamma is negative if
    falls raise the variance more than rises do.

    .. math::

        \log h_t = \omega + \alpha (|z_{t-1}| - \sqrt{2 / \pi}) + \gamma z_{t-1}
            + \beta \log h_{t-1}

    Alpha may not be negative, as such a filter can run away on new data. One shock can at most
    halve the volatility or raise it eightfold, so the variance has a mean under every density.
    Forecasts are exact, unless there is `variance_exog`.

    Parameters
    ----------
    variance_exog : label, int or list of them, default=None
        Columns whose first lag enters the log-variance, with slopes "delta[column]".
    max_persistence : float, default=1.0
        Upper limit of beta.

    See Also
    --------
    GJRGARCH : The same asymmetry in the variance itself.
    RealizedGARCH : A recursion in logarithms that reads a realized measure.

    Notes
    -----
    Beta lies from 0 to `max_persistence`, and is the persistence of log h. Without the limit on one
    shock, which ordinary fits never meet, a stock split would raise the variance millions of times.
    Unlike GARCH's, the `variance_exog` may be negative; there is then no long-run variance in
    `summary`.

    References
    ----------
    Nelson, D. B. (1991). Conditional heteroskedasticity in asset returns: a new approach.
    Econometrica 59(2).

    Examples
    --------
    >>> from skgarch import EGARCH
    >>> from skgarch.datasets import make_garch
    >>> returns = make_garch(alpha=0.02, gamma=0.12, random_state=0)
    >>> bool(EGARCH().fit(returns).params_["A", "gamma[1]"] < 0)
    True
    """

    variance_exog: Columns | None = None
    max_persistence: float = option(1.0, number(0, 1, "(]"))

    _seconds_per_row = 5e-7

    def _specify(self, level: float, exog: Array) -> Specification:
        return specify_in_logs(level, exog, EGARCHEquation(), self.max_persistence, _STARTS)
