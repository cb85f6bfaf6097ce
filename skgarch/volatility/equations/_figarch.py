"""Fractionally integrated GARCH."""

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

# theta is omega, phi, d, beta. The state holds the last squared shocks, oldest first, and the
# weights are in the same order.
_TRUNCATION = 0  # the one constant
_BLOCK = 6 * WIDTH  # rows that are convolved together, in registers

# (phi, d, beta), in groups. Many stocks have a second peak at d = 1, which is integrated GARCH.
_STARTS = (
    ((0.25, 0.4, 0.55), (0.1, 0.3, 0.3), (0.15, 0.6, 0.7)),
    ((0.0, 0.99, 0.92),),
    ((0.05, 0.1, 0.05),),
    ((0.0, 0.0, 0.0),),
)


@inner
@no_allocation
def _weigh(theta: Array, weights: Array, slopes: Array) -> None:
    """Fill in the weights, and their slopes in d."""
    phi, d, beta, depth = theta[1], theta[2], theta[3], len(weights)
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
def _trail(
    rate: float, weights: Array, series: Array, h: Array, intercept: float, out: Array
) -> None:
    """Convolve with g, where g[1] = -1 and g[j + 1] = rate * g[j] + the weight of lag j.

    At the rate beta, g is the weights' slope in beta; at phi, it is minus their slope in phi. The
    variances hold the convolution with the weights, so this one takes a single step for each row.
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
    """A missing squared shock equals its variance, so it hands `out[t]` on to later rows."""
    for t in range(len(e)):
        if e[t] != e[t]:
            for i in range(min(len(weights), len(out) - t - 1)):
                out[t + 1 + i] += weights[len(weights) - 1 - i] * out[t]


@no_allocation
def _begin(theta: Array, form: Form, start: float, state: Array) -> None:
    for i in range(len(state)):
        state[i] = start


def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    e, h, depth = path.residual, path.variance, len(state)
    weights, squares = np.empty(depth), np.empty(depth + len(e))
    _weigh(theta, weights, squares)  # the slopes are not needed
    for i in range(depth):
        squares[i] = state[i]
    for t in range(len(e)):
        squares[depth + t] = e[t] * e[t] if e[t] == e[t] else 0.0
    _convolve(weights, squares, theta[0] / (1.0 - theta[3]), h)
    _pass_on_missing(weights, e, h)
    for i in range(depth):
        t = len(e) + i - depth
        state[i] = h[t] if t >= 0 and e[t] != e[t] else squares[depth + t]


def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    """Give total slopes: the generic chain rule is made for a few lags, not a thousand."""
    e, depth, growth = path.residual, int(form.constants[_TRUNCATION]), 1.0 / (1.0 - theta[3])
    weights, by_d, series = np.empty(depth), np.empty(depth), np.empty(depth + len(e))
    _weigh(theta, weights, by_d)
    for i in range(depth):
        series[i] = start
    for t in range(len(e)):
        series[depth + t] = e[t] * e[t] if e[t] == e[t] else path.variance[t]
    _trail(theta[1], weights, series, path.variance, theta[0] * growth, slopes.theta[1])
    _convolve(by_d, series, 0.0, slopes.theta[2])
    _trail(theta[3], weights, series, path.variance, theta[0] * growth, slopes.theta[3])
    for t in range(len(e)):
        slopes.theta[0, t], slopes.theta[1, t] = growth, -slopes.theta[1, t]
        slopes.theta[3, t] += theta[0] * growth * growth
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
    """A weighted sum of so many past squared shocks."""

    kernels = Kernels(_begin, _advance, _differentiate)

    truncation: int

    @property
    def n_states(self) -> int:
        return self.truncation

    @property
    def depth(self) -> int:
        return 0  # its slopes are total ones already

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
    peaks, so the search always climbs from several starts.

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
        return Specification(equation, names, space, starts, n_climbs=2)
