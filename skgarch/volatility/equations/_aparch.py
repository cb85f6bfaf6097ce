"""Asymmetric power ARCH.

With the residual e and the variance h, the recursion runs on `power = h^(delta / 2)`:

    power[t + 1] = intercept + alpha * news[t] + beta * power[t]
    news[t] = (|e[t]| - gamma * e[t])^delta,  intercept = omega * reference^(delta / 2)

`APARCHEquation` explains the reference. `start` is the variance before the first row, and a slope
is a derivative.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np

from skgarch._model.shocks import Shock
from skgarch._numeric.compile import inline, inner, no_allocation
from skgarch._numeric.space import hold, make_space, project
from skgarch._numeric.special import digamma, log
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._estimator import estimator
from skgarch.base._uniqueness import SHORT_SAMPLE
from skgarch.volatility._equation import Dynamics, Equation, Form, Kernels, Path, Slopes
from skgarch.volatility._estimation import Recipe, Specification
from skgarch.volatility._likelihood import Likelihood
from skgarch.volatility._margin import Estimates, Margin
from skgarch.volatility._parametric import ParametricVolatility
from skgarch.volatility._target import Target

# The state is the next row's power.
_OMEGA, _ALPHA, _GAMMA, _BETA, _DELTA = range(5)  # the places in theta
_REFERENCE, _PRIMED = range(2)  # the places in `form.constants`
_NAMES = ["omega", "alpha[1]", "gamma[1]", "beta[1]", "delta"]
# Starting values of (alpha, gamma, persistence, delta), in groups.
_STARTS = (
    ((0.05, 0.3, 0.995, 1.2), (0.08, 0.3, 0.98, 1.5), (0.12, 0.1, 0.9, 2.0)),
    ((0.02, 0.0, 0.998, 2.0),),
    ((0.1, 0.0, 0.5, 2.0),),
    ((0.0, 0.0, 0.0, 2.0),),
)
# The search bounds alpha * this + beta. `stabilized` mends a fit whose true mean news is higher.
_LEAST_MEAN_NEWS = 0.7


@inner
def _normal_news(gamma: float, delta: float) -> tuple[float, float, float]:
    """Return the mean of `(|z| - gamma z)^delta` for a normal z, and its slopes in gamma and delta.

    mean = E|z|^delta * ((1 + gamma)^delta + (1 - gamma)^delta) / 2
    """
    half = 2.0 ** (0.5 * delta - 1.0) * math.gamma(0.5 * delta + 0.5) / math.sqrt(math.pi)
    down, up = half * (1.0 + gamma) ** delta, half * (1.0 - gamma) ** delta
    by_delta = 0.5 * (down + up) * (math.log(2.0) + digamma(0.5 * delta + 0.5))
    by_delta += down * math.log(1.0 + gamma) + up * math.log(1.0 - gamma)
    return down + up, delta * (down / (1.0 + gamma) - up / (1.0 - gamma)), by_delta


@inline
def _news(e: float, gamma: float, delta: float) -> tuple[float, float]:
    """Return `(|e| - gamma e)^delta`, and the logarithm of its base; zeros for a missing e."""
    base = abs(e) - gamma * e
    log_base = log(base) if base > 0.0 else 0.0
    return math.exp(delta * log_base) if base > 0.0 else 0.0, log_base


@inline
def _news_slopes(e: float, gamma: float, delta: float) -> tuple[float, float, float, float]:
    """Return the news of the residual e, and its slopes in gamma, delta and e.

    The slopes are `-delta * news / (sign(e) - gamma)`, `news * log(base)` and `delta * news / e`.
    """
    news, log_base = _news(e, gamma, delta)
    by_gamma = -delta * news / (math.copysign(1.0, e) - gamma)
    return news, by_gamma, news * log_base, delta * news / e if news > 0.0 else 0.0


@no_allocation
def _begin(theta: Array, form: Form, start: float, state: Array) -> None:
    """Set the first power to `intercept + (alpha + beta) * start^(delta / 2)`.

    A primed equation leaves alpha out, since `_prime` adds its term.
    """
    half = 0.5 * theta[_DELTA]
    kept = theta[_BETA] + (0.0 if form.constants[_PRIMED] else theta[_ALPHA])
    state[0] = theta[_OMEGA] * form.constants[_REFERENCE] ** half + kept * start**half


@no_allocation
def _prime(theta: Array, form: Form, path: Path, state: Array) -> None:
    """Add `alpha * mean(news)` over the training rows to the first power, as in Laurent (2004)."""
    total = count = 0.0
    for e in path.residual:
        total, count = total + _news(e, theta[_GAMMA], theta[_DELTA])[0], count + (e == e)
    state[0] += form.constants[_PRIMED] * theta[_ALPHA] * total / count


@no_allocation
def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    """Fill `path.variance` by the module's recursion.

    Over a missing return, `power[t + 1] = intercept + gap_rate * power[t]`, where `gap_rate` is the
    persistence under normal shocks, capped at one.
    """
    alpha, gamma, beta, delta = theta[_ALPHA], theta[_GAMMA], theta[_BETA], theta[_DELTA]
    intercept = theta[_OMEGA] * form.constants[_REFERENCE] ** (0.5 * delta)
    # Normal news exceeds that of fat tails, so over missing returns the rate could pass one.
    gap_rate, power = min(alpha * _normal_news(gamma, delta)[0] + beta, 1.0), state[0]
    for t in range(len(path.residual)):
        path.variance[t], e = power, path.residual[t]
        carried = alpha * _news(e, gamma, delta)[0] + beta * power
        power = intercept + (carried if e == e else gap_rate * power)
    path.variance[-1] = state[0] = power
    for t in range(len(path.variance)):
        path.variance[t] = math.exp(2.0 / delta * log(path.variance[t]))


@no_allocation
def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    """Fill the partial derivatives of h[t], with h[t - 1] held fixed.

    Each is `rate = dh[t] / dpower[t]` times that of power[t]. With news and power of row t - 1,
    those of power[t] are

        in omega: reference^(delta / 2)        in alpha: news        in beta: power
        in gamma: alpha * dnews/dgamma         in e[t - 1]: alpha * dnews/de
        in delta: intercept * log(reference) / 2 + alpha * dnews/ddelta
                  + kept * power * log sd[t - 1]
        in h[t - 1]: kept * power * delta / (2 * h[t - 1])

    `kept` is dpower[t] / dpower[t - 1]: beta, or the gap rate after a missing return, which may be
    `capped` at one. The slope in delta gains one more term, from the exponent in
    `h = power^(2 / delta)`. That term is `-2 * h[t] * log sd[t] / delta`.
    """
    alpha, gamma, beta, delta = theta[_ALPHA], theta[_GAMMA], theta[_BETA], theta[_DELTA]
    out, e = slopes.theta, path.residual
    log_reference = 0.5 * math.log(form.constants[_REFERENCE])
    reference, normal = math.exp(delta * log_reference), _normal_news(gamma, delta)
    # The first pass stores each row's news and its slopes in the output arrays, where the second
    # pass reads them before it overwrites them. Their means stand in for the row before the first.
    count = news = by_gamma = by_delta = 0.0
    for t in range(len(e)):
        own = _news_slopes(e[t], gamma, delta)
        out[_ALPHA, t], out[_GAMMA, t], out[_DELTA, t], slopes.shock[0, t] = own
        count, news = count + (e[t] == e[t]), news + out[_ALPHA, t]
        by_gamma, by_delta = by_gamma + out[_GAMMA, t], by_delta + out[_DELTA, t]
    news, by_gamma, by_delta = news / count, by_gamma / count, by_delta / count
    for k in range(len(slopes.mean) if form.constants[_PRIMED] else 0):
        for t in range(len(e)):
            slopes.mean[k, 0] += alpha * slopes.shock[0, t] * slopes.residual[k, t] / count
    last, log_sd, by_e, kept, capped = start, 0.5 * math.log(start), 0.0, beta, False
    power = math.exp(delta * log_sd)
    if not form.constants[_PRIMED]:
        news, by_gamma, by_delta, kept = power, 0.0, 0.0, alpha + beta
    for t in range(len(e)):
        h = path.variance[t]
        coming = (out[_ALPHA, t], out[_GAMMA, t], out[_DELTA, t], slopes.shock[0, t])
        next_power = theta[_OMEGA] * reference + (power if capped else alpha * news + beta * power)
        rate = 2.0 * h / (delta * next_power)  # the variance's slope in its power
        moved = theta[_OMEGA] * reference * log_reference + alpha * by_delta + kept * power * log_sd
        log_sd = 0.5 * log(h)
        out[_OMEGA, t] = rate * reference
        out[_ALPHA, t] = rate * news
        out[_GAMMA, t] = rate * alpha * by_gamma
        out[_BETA, t] = 0.0 if capped else rate * power
        out[_DELTA, t] = rate * moved - 2.0 * h * log_sd / delta
        slopes.carry[0, t] = rate * kept * power * 0.5 * delta / last
        slopes.shock[0, t] = rate * alpha * by_e
        for k in range(0 if t else len(slopes.mean)):
            slopes.mean[k, 0] *= rate
        last, power, kept = h, next_power, beta
        news, by_gamma, by_delta, by_e = coming
        if e[t] != e[t]:
            news, by_gamma, by_delta = normal[0] * power, normal[1] * power, normal[2] * power
            kept += alpha * normal[0]
        capped = kept > 1.0
        if capped:
            news, by_gamma, by_delta, kept = 0.0, 0.0, 0.0, 1.0
    slopes.start[0] = slopes.carry[0, 0]


@frozen
class APARCHEquation(Equation):
    """The intercept is omega times a reference variance to the power delta / 2.

    The unit of a plain omega changes with delta, which would tie the two together in a search. So
    a search refers to the target's variance, and a fitted model to one.
    """

    kernels = Kernels(_begin, _advance, _differentiate, _prime)

    reference: float
    primed: bool  # otherwise the news before the first row is the presample's, as in `arch`

    def constants(self) -> Array:
        return np.array([self.reference, self.primed])

    def dynamics(self, theta: Array, shock: Shock, driver_means: Array) -> Dynamics:
        return Dynamics(theta[_ALPHA] * _mean_news(theta, shock) + theta[_BETA])


@estimator
class APARCH(ParametricVolatility):
    r"""Asymmetric power ARCH, which estimates the power of the volatility to model.

    Use it to let the data choose between a recursion on the variance and one on the standard
    deviation. Gamma is positive if a negative shock e counts for more than a positive one.

    .. math::

        \sigma_t^\delta = \omega + \alpha (|e_{t-1}| - \gamma e_{t-1})^\delta
            + \beta \sigma_{t-1}^\delta

    The power is estimated: 2 gives GJR, and 1 gives TARCH. The persistence is that of
    :math:`\sigma^\delta`, and is at most one. Forecasts beyond one step are simulated.

    See Also
    --------
    GJRGARCH : The power is 2.
    TARCH : The power is 1.

    Notes
    -----
    Gamma lies within -1 and 1, and delta from 0.2 to 4. There is no long-run variance in `summary`.

    References
    ----------
    Ding, Z., Granger, C. W. J. and Engle, R. F. (1993). A long memory property of stock market
    returns and a new model. Journal of Empirical Finance 1(1).

    Examples
    --------
    >>> from skgarch import APARCH
    >>> from skgarch.datasets import make_garch
    >>> list(APARCH().fit(make_garch(random_state=0)).params_["A"].index)
    ['mu', 'omega', 'alpha[1]', 'gamma[1]', 'beta[1]', 'delta']
    """

    _seconds_per_row = 1.5e-6

    def _is_fragile(self, model: Any, n_rows: int) -> bool:
        # Under a power of one, the likelihood has a cusp wherever a residual is zero.
        has_cusps = any(margin.variance_parameters[-1] < 1 for margin in model.margins)
        return has_cusps or n_rows < SHORT_SAMPLE or super()._is_fragile(model, n_rows)

    def _specify(self, level: float, exog: Array) -> Specification:
        keys = () if self.fixed_params is None else self.fixed_params.keys()
        held = any("omega" in (key if isinstance(key, tuple) else [key]) for key in keys)
        reference = 1.0 if held else level  # a given omega is in the units of X

        def start(alpha: float, gamma: float, total: float, delta: float) -> list[float]:
            beta = total - alpha * 0.9  # about the mean news
            return [(1 - total) * (level / reference) ** (delta / 2), alpha, gamma, beta, delta]

        space = make_space(
            lower=[1e-8, 0, -0.9999, 0, 0.2],
            upper=[1e4, 1, 0.9999, 1, 4],
            constraints=[[0, _LEAST_MEAN_NEWS, 0, 1, 0]],
            limits=[1],
        )
        starts = [[start(*values) for values in group] for group in _STARTS]
        equation = APARCHEquation(reference, primed=self.variance_init == "sample")
        return Specification(
            equation, _NAMES, space, starts, margin=PowerMargin, finish=_past_cusps
        )

    def _fit_margin(self, recipe: Recipe, target: Target, previous: Estimates | None) -> Margin:
        margin = cast(PowerMargin, recipe.fit(target, previous))
        return margin.stabilized(target.rows).referred_to(1.0)


@frozen
class PowerMargin(Margin):
    """A margin of APARCH, whose searches run on an omega without a unit."""

    equation: APARCHEquation

    def warm_start(self) -> Estimates:
        return Estimates(self.names, self._theta_for(self.level))

    def refit(self, rows: Array) -> Self:
        searched = Margin.refit(self.referred_to(self.level), rows)
        return searched.stabilized(rows).referred_to(1.0)

    def referred_to(self, reference: float) -> Self:
        """Return this model expressed with another `reference`, unless its omega is held."""
        omega, space, theta = self.mean.size, self.space, self._theta_for(reference)
        if space.lower[omega] == space.upper[omega]:
            return self
        ratio = np.where(np.arange(len(theta)) == omega, theta[omega] / self.theta[omega], 1.0)
        bounds = {name: getattr(space, name) * ratio for name in ("lower", "upper", "typical")}
        equation = replace(self.equation, reference=reference)
        return replace(self, equation=equation, theta=theta, space=space._replace(**bounds))

    def stabilized(self, rows: Array) -> Self:
        """Bring a persistence above one down to one.

        That limit is not linear, so it is linearized at the estimates and the model refitted, in
        turns.
        """
        margin, alpha = self, self.mean.size + 1
        for _ in range(5):
            if margin.dynamics().persistence <= 1 + 1e-4:
                break
            constraints = np.array(margin.space.constraints)
            constraints[0, alpha] = _mean_news(margin.variance_parameters, margin.shock)
            space = margin.space._replace(constraints=constraints)
            if (theta := project(space, margin.theta)) is None:  # fixed_params allow no other
                break
            margin = Margin.refit(replace(margin, space=space, theta=theta), rows)
        return margin

    def _theta_for(self, reference: float) -> Array:
        theta, delta = self.theta.copy(), self.variance_parameters[-1]
        theta[self.mean.size] *= (self.equation.reference / reference) ** (delta / 2)
        return theta


def _past_cusps(margin: Margin, likelihood: Likelihood) -> Margin:
    """Continue a search whose delta is at most one, with the mean held.

    The likelihood then has a cusp wherever a residual is zero, at which the optimizer stalls.
    """
    if margin.variance_parameters[-1] > 1:
        return margin
    space = hold(margin.space, np.arange(len(margin.theta)) < margin.mean.size, margin.theta)
    return margin.at(likelihood.maximize(margin.theta, space, 1e-10, 400), likelihood)


def _mean_news(theta: Array, shock: Shock) -> float:
    z, weights = shock.grid()
    return float(weights @ (np.abs(z) - theta[_GAMMA] * z) ** theta[_DELTA])
