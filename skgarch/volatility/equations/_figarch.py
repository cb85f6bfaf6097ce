"""Fractionally integrated GARCH, as a weighted sum of past squared residuals e^2.

    h[t] = omega / (1 - beta) + sum over the lags j = 1..truncation of weight[j] * e[t - j]^2

A missing square is replaced by its variance h, and those before the first row by the presample
variance `start`. Arrays of weights are stored with the longest lag first. A slope is a derivative.
"""

from __future__ import annotations

import math

import numpy as np

from skgarch._io.options import integer
from skgarch._model.shocks import Shock
from skgarch._numeric.compile import inner, no_allocation
from skgarch._numeric.lanes import WIDTH, load, spread, store
from skgarch._numeric.space import make_space
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._estimator import estimator, option
from skgarch.volatility._equation import FLOOR, Equation, Form, Kernels, Path, Slopes
from skgarch.volatility._estimation import Specification
from skgarch.volatility._parametric import ParametricVolatility

# The state holds the last squared shocks, oldest first.
_OMEGA, _PHI, _D, _BETA = range(4)  # the places in theta
_TRUNCATION = 0  # the place in `form.constants`
_BLOCK = 6 * WIDTH  # rows that are convolved together, in registers

# Starting values of (phi, d, beta), in groups. Many stocks have a second local maximum at d = 1,
# which is integrated GARCH.
_STARTS = (
    ((0.25, 0.4, 0.55), (0.1, 0.3, 0.3), (0.15, 0.6, 0.7)),
    ((0.0, 0.99, 0.92),),
    ((0.05, 0.1, 0.05),),
    ((0.0, 0.0, 0.0),),
)


@inner
@no_allocation
def _weigh(theta: Array, weights: Array, slopes: Array) -> None:
    """Fill `weights` (truncation,), and `slopes` with their derivatives in d.

        delta[1] = d
        delta[j + 1] = delta[j] * (j - d) / (j + 1)
        weight[1] = d - beta + phi
        weight[j + 1] = beta * weight[j] + delta[j + 1] - phi * delta[j]

    delta[j] is the coefficient of lag j in `1 - (1 - L)^d`.
    """
    phi, d, beta, depth = theta[_PHI], theta[_D], theta[_BETA], len(weights)
    delta, delta_by_d, weight, by_d = d, 1.0, d - beta + phi, 1.0
    for j in range(1, depth + 1):
        weights[depth - j], slopes[depth - j] = weight, by_d
        share = 1.0 / (j + 1.0)
        ratio = (j - d) * share
        next_by_d = ratio * delta_by_d - delta * share
        by_d = beta * by_d + next_by_d - phi * delta_by_d
        weight = beta * weight + (ratio - phi) * delta
        delta, delta_by_d = ratio * delta, next_by_d


@inner
@no_allocation
def _convolve(weights: Array, series: Array, intercept: float, out: Array) -> None:
    """Set `out[t] = intercept + sum over i of weights[i] * series[t + i]`.

    A long output is computed in blocks of six vectors of WIDTH rows. a to f are their running sums,
    and u to z and `new` the vectors of the series that they read. The last block may overlap the
    one before it.
    """
    if len(out) < _BLOCK:
        for t in range(len(out)):
            total, window = intercept, series[t:]
            for i in range(len(weights)):
                total += weights[i] * window[i]
            out[t] = total
        return
    for block in range((len(out) + _BLOCK - 1) // _BLOCK):
        t = block * _BLOCK if (block + 1) * _BLOCK < len(out) else len(out) - _BLOCK
        a = b = c = d = e = f = spread(intercept)
        # Lags that lie WIDTH apart read the same lanes of the series, so each loads only one more.
        for phase in range(WIDTH if len(weights) > WIDTH else len(weights)):
            x, some = series[t + phase :], weights[phase:]
            u, v, w, y, z = load(x, 0), load(x, 1), load(x, 2), load(x, 3), load(x, 4)
            for i in range((len(some) + WIDTH - 1) // WIDTH):
                weight, new = spread(some[np.uint64(i * WIDTH)]), load(x, i + 5)
                a, b, c = a + weight * u, b + weight * v, c + weight * w
                d, e, f = d + weight * y, e + weight * z, f + weight * new
                u, v, w, y, z = v, w, y, z, new
        rows = out[t:]
        store(rows, 0, a)
        store(rows, 1, b)
        store(rows, 2, c)
        store(rows, 3, d)
        store(rows, 4, e)
        store(rows, 5, f)


@inner
@no_allocation
def _convolve_slope(
    rate: float, weights: Array, series: Array, h: Array, intercept: float, out: Array
) -> None:
    """Set `out[t] = sum over the lags j of g[j] * e[t - j]^2`, for a slope g of the weights.

        g[1] = -1,  g[j + 1] = rate * g[j] + weight[j]

    At the rate beta, g is the weights' slope in beta; at phi, it is minus their slope in phi.
    `series` holds the squares, after the `depth` that precede the first row. `h - intercept` is
    already their convolution with the weights, so each row takes a single step:

        out[t + 1] = rate * out[t] + h[t] - intercept - e[t]^2 - g[depth + 1] * e[t - depth]^2
    """
    depth, beyond, total = len(weights), -1.0, 0.0
    for j in range(depth - 1, -1, -1):
        total += beyond * series[j]
        beyond = rate * beyond + weights[j]
    newest = series[depth:]
    for t in range(len(out)):
        out[t] = total
        total = rate * total + (h[t] - intercept - newest[t] - beyond * series[t])


@inner
@no_allocation
def _pass_on_missing(weights: Array, e: Array, out: Array) -> None:
    """Add `weight[j] * out[t]` to `out[t + j]`, for each missing residual e[t] and each lag j.

    A missing square equals its variance. `out` holds variances, or slopes of them.
    """
    for t in range(len(e)):
        if e[t] != e[t]:
            for i in range(min(len(weights), len(out) - t - 1)):
                out[t + 1 + i] += weights[len(weights) - 1 - i] * out[t]


@no_allocation
def _begin(theta: Array, form: Form, start: float, state: Array) -> None:
    """Set every squared shock before the first row to the presample variance."""
    for i in range(len(state)):
        state[i] = start


def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    """Fill `path.variance` by the module's formula, and keep the last squares in `state`."""
    e, h, depth = path.residual, path.variance, len(state)
    weights, squares = np.empty(depth), np.empty(depth + len(e))
    _weigh(theta, weights, squares)  # the slopes are not needed
    for i in range(depth):
        squares[i] = state[i]
    for t in range(len(e)):
        squares[depth + t] = e[t] * e[t] if e[t] == e[t] else 0.0
    _convolve(weights, squares, theta[_OMEGA] / (1.0 - theta[_BETA]), h)
    _pass_on_missing(weights, e, h)
    for i in range(depth):
        t = len(e) + i - depth
        state[i] = h[t] if t >= 0 and e[t] != e[t] else squares[depth + t]


def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    """Fill the total derivatives of h[t], as the shared chain rule is too slow for so many lags.

        in omega: 1 / (1 - beta)
        in phi, d or beta: sum_j dweight[j] * e[t - j]^2, plus omega / (1 - beta)^2 for beta
        in start: the sum of the weights that reach before the first row
        in a parameter k of the mean: sum_j weight[j] * 2 * (e * slopes.residual[k])[t - j]

    Each is then passed on through the missing squares.
    """
    e, depth = path.residual, int(form.constants[_TRUNCATION])
    growth = 1.0 / (1.0 - theta[_BETA])
    weights, by_d, series = np.empty(depth), np.empty(depth), np.empty(depth + len(e))
    _weigh(theta, weights, by_d)
    for i in range(depth):
        series[i] = start
    for t in range(len(e)):
        series[depth + t] = e[t] * e[t] if e[t] == e[t] else path.variance[t]
    _convolve_slope(
        theta[_PHI], weights, series, path.variance, theta[_OMEGA] * growth, slopes.theta[_PHI]
    )
    _convolve(by_d, series, 0.0, slopes.theta[_D])
    _convolve_slope(
        theta[_BETA], weights, series, path.variance, theta[_OMEGA] * growth, slopes.theta[_BETA]
    )
    for t in range(len(e)):
        slopes.theta[_OMEGA, t], slopes.theta[_PHI, t] = growth, -slopes.theta[_PHI, t]
        slopes.theta[_BETA, t] += theta[_OMEGA] * growth * growth
    for k in range(4):
        _pass_on_missing(weights, e, slopes.theta[k])
    early = 0.0
    for i in range(depth):
        early += weights[i]
        series[i] = 0.0
        if depth - 1 - i < len(e):
            slopes.start[depth - 1 - i] = early
    _pass_on_missing(weights, e, slopes.start)
    for k in range(len(slopes.mean)):
        for t in range(len(e)):
            series[depth + t] = 2.0 * e[t] * slopes.residual[k, t] if e[t] == e[t] else 0.0
        _convolve(weights, series, 0.0, slopes.mean[k])
        _pass_on_missing(weights, e, slopes.mean[k])


@frozen
class FIGARCHEquation(Equation):
    """A weighted sum of the last `truncation` squared shocks."""

    kernels = Kernels(_begin, _advance, _differentiate)

    truncation: int

    @property
    def n_states(self) -> int:
        return self.truncation

    @property
    def depth(self) -> int:
        return 0  # `_differentiate` gives total derivatives.

    def constants(self) -> Array:
        return np.array([self.truncation])

    def in_expectation(self, shock: Shock) -> Equation:
        return self


@estimator
class FIGARCH(ParametricVolatility):
    r"""FIGARCH(1, d, 1), with long memory (Baillie, Bollerslev and Mikkelsen 1996).

    .. math::

        h_t = \frac{\omega}{1 - \beta}
            + \left[1 - \frac{(1 - \phi L) (1 - L)^d}{1 - \beta L}\right] e_t^2

    Shocks fade hyperbolically, so there is no half-life or long-run variance. Forecasts are in
    closed form.

    Parameters
    ----------
    truncation : int, default=1000
        Number of lags at which the expansion in L stops.

    See Also
    --------
    ComponentGARCH : A slow and a fast component, which mimic long memory.
    GARCH : Shocks that fade geometrically.

    Notes
    -----
    The limits are 0 <= phi <= (1 - d) / 2 and 0 <= beta <= d + phi. The likelihood often has rival
    local maxima, so the search always uses several starts.

    References
    ----------
    Baillie, R. T., Bollerslev, T. and Mikkelsen, H. O. (1996). Fractionally integrated generalized
    autoregressive conditional heteroskedasticity. Journal of Econometrics 74, 3-30.

    Bollerslev, T. and Mikkelsen, H. O. (1996). Modeling and pricing long memory in stock market
    volatility. Journal of Econometrics 73, 151-184.

    Examples
    --------
    >>> from skgarch import FIGARCH
    >>> from skgarch.datasets import make_garch
    >>> list(FIGARCH().fit(make_garch(random_state=0)).params_["A"].index)
    ['mu', 'omega', 'phi', 'd', 'beta']
    """

    truncation: int = option(1000, integer(1, 100_000))

    _seconds_per_row = 2e-6

    def _specify(self, level: float, exog: Array) -> Specification:
        # These limits keep every weight nonnegative (Bollerslev and Mikkelsen 1996).
        space = make_space(
            lower=[FLOOR * level, 0, 0, 0],
            upper=[1e4 * level, 0.5, 1, 1 - 1e-6],
            typical=[level, 1, 1, 1],
            constraints=[[0, 2, 1, 0], [0, -1, -1, 1]],
            limits=[1, 0],
        )

        def start(phi: float, d: float, beta: float) -> list[float]:
            unweighted = (1 - phi) * self.truncation**-d / math.gamma(1 - d)
            return [level * max(unweighted, 0.005), phi, d, beta]

        starts = [[start(*values) for values in group] for group in _STARTS]
        names = ["omega", "phi", "d", "beta"]
        equation = FIGARCHEquation(int(self.truncation))
        return Specification(equation, names, space, starts, min_searches=2)
