"""One pair of SCC: smoothing its correlation, fitting the smoother, and rotating the pair.

x and y (m,) are the pair's series, and t counts their rows. `state` (3,) holds the smoothed moments
of x y, x x and y y before the first row. `decay` has one value, or a second for rows in which both
series are negative. `proxy` is a position in `PROXIES`. To *rotate* a pair is to take out of y its
correlation with x.
"""

from __future__ import annotations

import math

import numpy as np

from skgarch._numeric import search
from skgarch._numeric.compile import inline, inner, kernel
from skgarch._numeric.search import call_report
from skgarch._numeric.space import Space
from skgarch._numeric.special import log
from skgarch._numeric.types import Array

PROXIES = ("normalized", "clipped", "ratio")
_NORMALIZED, _CLIPPED = 0, 1
# The rows of a path. A state and a row's news have the first three.
_XY, _XX, _YY, _RHO = range(4)
_MAX_CORRELATION = 0.9999
_TINY = 1e-100  # This keeps a long run of zeros from dividing by zero.


@inline
def _news(x: float, y: float, proxy: int) -> tuple[float, float, float]:
    """Return a row's proxies of x y, x x and y y. The bounded proxies take both squares as one."""
    if proxy == _NORMALIZED:
        return x * y, x * x + _TINY, y * y + _TINY
    if proxy == _CLIPPED:
        return min(max(x, -1.0), 1.0) * min(max(y, -1.0), 1.0), 1.0, 1.0
    return x * y / max(x * x, y * y, _TINY), 1.0, 1.0


@inline
def _regime(x: float, y: float, decay: Array) -> int:
    """Return the position of the decay that applies: the last, if both residuals are negative."""
    return (len(decay) - 1) * ((x < 0.0) & (y < 0.0))


@inner
def _smooth(x: Array, y: Array, decay: Array, proxy: int, state: Array, path: Array) -> None:
    """Fill `path` (4, m + 1) with the three smoothed moments before each row, and rho.

    moment[t + 1] = decay * moment[t] + (1 - decay) * news[t],
    rho[t] = xy[t] / sqrt(xx[t] * yy[t]), clipped just inside -1 and 1.
    """
    m = len(x)
    xy, xx, yy = state[_XY], state[_XX], state[_YY]
    for t in range(m):
        path[_XY, t], path[_XX, t], path[_YY, t] = xy, xx, yy
        old, news = decay[_regime(x[t], y[t], decay)], _news(x[t], y[t], proxy)
        new = 1.0 - old
        xy = old * xy + new * news[_XY]
        xx = old * xx + new * news[_XX]
        yy = old * yy + new * news[_YY]
    path[_XY, m], path[_XX, m], path[_YY, m] = xy, xx, yy
    for t in range(m + 1):
        rho = path[_XY, t] / math.sqrt(path[_XX, t] * path[_YY, t])
        path[_RHO, t] = min(max(rho, -_MAX_CORRELATION), _MAX_CORRELATION)


@inner
def _rotate(x: Array, y: Array, rho: Array) -> None:
    """Set y[t] = (y[t] - rho[t] x[t]) / sqrt(1 - rho[t] ** 2), in place."""
    for t in range(len(x)):
        y[t] = (y[t] - rho[t] * x[t]) / math.sqrt(1.0 - rho[t] * rho[t])


@kernel
def rotate_pair(x: Array, y: Array, decay: Array, proxy: int, state: Array) -> None:
    """Take out of y, in place, its conditional correlation with x."""
    path = np.empty((4, len(x) + 1))
    _smooth(x, y, decay, proxy, state, path)
    _rotate(x, y, path[_RHO])


@kernel
def score_pair(x: Array, y: Array, decay: Array, proxy: int, state: Array, out: Array) -> float:
    """Fill `out` (3, m) with each row's gain in log-likelihood, and its slopes in the decays.

    Returns the total gain. An `out` of one row gets no slopes. The gain is over independence, and
    the gains of all pairs add up to that of the whole matrix. With error = y - rho x,

        gain = -(log(1 - rho ** 2) + error ** 2 / (1 - rho ** 2) - y ** 2) / 2.

    With d for the derivative in decay k,

        d rho = (d xy - xy * (d xx / xx + d yy / yy) / 2) / sqrt(xx * yy),
        d moment[t + 1] = decay * d moment[t] + (moment[t] - news[t] if row t uses decay k).
    """
    m, total = len(x), 0.0
    path = np.empty((4, m + 1))
    _smooth(x, y, decay, proxy, state, path)
    for t in range(m):
        rho = path[_RHO, t]
        unexplained, error = 1.0 - rho * rho, y[t] - rho * x[t]
        out[0, t] = -0.5 * (log(unexplained) + error * error / unexplained - y[t] * y[t])
        total += out[0, t]
    if len(out) == 1:
        return total
    # Overwrite rho with the gain's slope in xy, which is zero where rho was clipped.
    for t in range(m):
        rho = path[_RHO, t]
        unexplained, error = 1.0 - rho * rho, y[t] - rho * x[t]
        slope = (rho + error * (x[t] - rho * error / unexplained)) / unexplained
        free = abs(rho) < _MAX_CORRELATION
        path[_RHO, t] = slope / math.sqrt(path[_XX, t] * path[_YY, t]) if free else 0.0
    for k in range(len(decay)):
        d_xy = d_xx = d_yy = 0.0
        for t in range(m):
            out[1 + k, t] = path[_RHO, t] * (
                d_xy - 0.5 * path[_XY, t] * (d_xx / path[_XX, t] + d_yy / path[_YY, t])
            )
            regime, news = _regime(x[t], y[t], decay), _news(x[t], y[t], proxy)
            old, own = decay[regime], 1.0 * (regime == k)
            d_xy = old * d_xy + own * (path[_XY, t] - news[_XY])
            d_xx = old * d_xx + own * (path[_XX, t] - news[_XX])
            d_yy = old * d_yy + own * (path[_YY, t] - news[_YY])
    return total


@kernel
def optimize_pair(
    x: Array, y: Array, proxy: int, state: Array, report: int, found: search.Search, space: Space
) -> int:
    """Run the search `found` for the decays to its end, and return its status.

    The search minimizes minus the gain of `score_pair`. Its curvature is the outer product of the
    rows' slopes. `report` is the address of the compiled `search.report`, which chooses each trial.
    """
    size = len(found.x)
    rows, gradient, information = np.empty((3, len(x))), np.empty(size), np.empty((size, size))
    status = search.SCORING
    while status <= search.SECANT:
        value = -score_pair(x, y, found.trial, proxy, state, rows)
        for i in range(size):
            for j in range(size):
                total = product = 0.0
                for t in range(len(x)):
                    total += rows[1 + i, t]
                    product += rows[1 + i, t] * rows[1 + j, t]
                gradient[i], information[i, j] = -total, product
        status = call_report(report, (found, space, value, gradient, information))
    return status


@kernel
def factorize(series: Array, decays: Array, proxy: int, states: Array, out: Array) -> None:
    """Run all pairs over `series` (paths, N, m), and write the forecasts' Cholesky factors.

    The series are rotated in place, and `states` (paths, pairs, 3) are advanced. `out` (paths,
    rows, N, N) must be zero, and gets the factors L of the last of the m + 1 forecasts. With rho_ij
    for the correlation of the pair i < j after the rotations before it,

        L[j, i] = rho_ij * product over k < i of sqrt(1 - rho_kj ** 2),
        L[j, j] = product over k < j of sqrt(1 - rho_kj ** 2).
    """
    n, m = series.shape[1], series.shape[2]
    path, skipped = np.empty((4, m + 1)), m + 1 - out.shape[1]
    for p in range(len(series)):
        for t in range(out.shape[1]):
            for j in range(n):
                out[p, t, j, j] = 1.0
        pair = 0
        for i in range(n):
            for j in range(i + 1, n):
                _smooth(series[p, i], series[p, j], decays[pair], proxy, states[p, pair], path)
                _rotate(series[p, i], series[p, j], path[_RHO])
                for k in range(3):
                    states[p, pair, k] = path[k, m]
                for t in range(out.shape[1]):
                    rho = path[_RHO, skipped + t]
                    out[p, t, j, i] = rho * out[p, t, j, j]
                    out[p, t, j, j] *= math.sqrt(1.0 - rho * rho)
                pair += 1
