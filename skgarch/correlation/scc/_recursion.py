"""One pair of SCC: smoothing its correlation, fitting the smoother, and rotating the pair."""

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
_MAX_CORRELATION = 0.9999
_TINY = 1e-100  # keeps a long run of zeros from dividing by zero


@inline
def _news(x: float, y: float, proxy: int) -> tuple[float, float, float]:
    """What a row says of x y, x x and y y. The bounded proxies leave both squares at one."""
    if proxy == _NORMALIZED:
        return x * y, x * x + _TINY, y * y + _TINY
    if proxy == _CLIPPED:
        return min(max(x, -1.0), 1.0) * min(max(y, -1.0), 1.0), 1.0, 1.0
    return x * y / max(x * x, y * y, _TINY), 1.0, 1.0


@inline
def _regime(x: float, y: float, decay: Array) -> int:
    """Which decay applies: the last one, if both residuals are negative."""
    return (len(decay) - 1) * ((x < 0.0) & (y < 0.0))


@inner
def _smooth(x: Array, y: Array, decay: Array, proxy: int, state: Array, path: Array) -> None:
    """Fill `path` (4, m + 1) with the three smoothed moments and their correlation."""
    m, xy, xx, yy = len(x), state[0], state[1], state[2]
    for t in range(m):
        path[0, t], path[1, t], path[2, t] = xy, xx, yy
        old, news = decay[_regime(x[t], y[t], decay)], _news(x[t], y[t], proxy)
        new = 1.0 - old
        xy, xx, yy = old * xy + new * news[0], old * xx + new * news[1], old * yy + new * news[2]
    path[0, m], path[1, m], path[2, m] = xy, xx, yy
    for t in range(m + 1):
        rho = path[0, t] / math.sqrt(path[1, t] * path[2, t])
        path[3, t] = min(max(rho, -_MAX_CORRELATION), _MAX_CORRELATION)


@inner
def _rotate(x: Array, y: Array, rho: Array) -> None:
    for t in range(len(x)):
        y[t] = (y[t] - rho[t] * x[t]) / math.sqrt(1.0 - rho[t] * rho[t])


@kernel
def rotate_pair(x: Array, y: Array, decay: Array, proxy: int, state: Array) -> None:
    """Take out of y, in place, its conditional correlation with x."""
    path = np.empty((4, len(x) + 1))
    _smooth(x, y, decay, proxy, state, path)
    _rotate(x, y, path[3])


@kernel
def score_pair(x: Array, y: Array, decay: Array, proxy: int, state: Array, out: Array) -> float:
    """Fill `out` (3, m) with each row's gain in log-likelihood, and its slopes in the decays.

    An `out` of one row gets no slopes.
    The gain is over independence, and the gains of all pairs add up to that of the whole matrix.
    """
    m, total = len(x), 0.0
    path = np.empty((4, m + 1))
    _smooth(x, y, decay, proxy, state, path)
    for t in range(m):
        rho = path[3, t]
        room, left = 1.0 - rho * rho, y[t] - rho * x[t]
        out[0, t] = -0.5 * (log(room) + left * left / room - y[t] * y[t])
        total += out[0, t]
    if len(out) == 1:
        return total
    for t in range(m):  # the moments' effects on the gain replace the correlation
        rho = path[3, t]
        room, left = 1.0 - rho * rho, y[t] - rho * x[t]
        slope = (rho + left * (x[t] - rho * left / room)) / room
        free = abs(rho) < _MAX_CORRELATION
        path[3, t] = slope / math.sqrt(path[1, t] * path[2, t]) if free else 0.0
    for k in range(len(decay)):
        xy = xx = yy = 0.0
        for t in range(m):
            out[1 + k, t] = path[3, t] * (
                xy - 0.5 * path[0, t] * (xx / path[1, t] + yy / path[2, t])
            )
            regime, news = _regime(x[t], y[t], decay), _news(x[t], y[t], proxy)
            old, own = decay[regime], 1.0 * (regime == k)
            xy = old * xy + own * (path[0, t] - news[0])
            xx = old * xx + own * (path[1, t] - news[1])
            yy = old * yy + own * (path[2, t] - news[2])
    return total


@kernel
def climb_pair(
    x: Array, y: Array, proxy: int, state: Array, report: int, found: search.Search, space: Space
) -> int:
    """Run a search for the decays to its end, and return its status."""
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
    """Run all pairs over series (paths, N, m), which are rotated in place, as are the `states`.

    Fills the lower triangles of `out` (paths, rows, N, N) with the Cholesky factors of the last
    rows: undoing the rotations, one after the other, multiplies out to these.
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
                _rotate(series[p, i], series[p, j], path[3])
                for k in range(3):
                    states[p, pair, k] = path[k, m]
                for t in range(out.shape[1]):
                    rho = path[3, skipped + t]
                    out[p, t, j, i] = rho * out[p, t, j, j]
                    out[p, t, j, j] *= math.sqrt(1.0 - rho * rho)
                pair += 1
