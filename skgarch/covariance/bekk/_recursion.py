"""BEKK's recursion, and the derivatives of its likelihood.

    H[t + 1] = W + A' e e' A + G' n n' G + B' H[t] B

e holds row t's residuals, and n = min(e, 0). In the kernels, i, j and k count assets, and `n` is
their number. If the matrices are diagonal, a sum over k has only one term.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from skgarch._numeric.compile import inner, kernel, no_allocation
from skgarch._numeric.special import log
from skgarch._numeric.types import Array
from skgarch._saving import savable

NEWS, NEGATIVE, CARRY = range(3)  # the places of A, G and B in a stack of matrices
_LOG_DETERMINANT, _DISTANCE = range(2)  # the rows of the `terms` of `score_forms`


@savable
class QuadraticForms(NamedTuple):
    """The recursion at its parameters."""

    intercept: Array  # (N, N) W
    matrices: Array  # (3, N, N)
    diagonal: bool  # whether all three are


@inner
@no_allocation
def _prepare(forms: QuadraticForms, e: Array, h: Array, shocks: Array, half: Array) -> None:
    """Fill `shocks` (2, N) with A'e and G'n, and `half` with H B."""
    n, matrices = len(e), forms.matrices
    for j in range(n):
        shocks[NEWS, j] = shocks[NEGATIVE, j] = 0.0
        for i in range(n):
            half[i, j] = 0.0
        for k in range(j if forms.diagonal else 0, j + 1 if forms.diagonal else n):
            shocks[NEWS, j] += matrices[NEWS, k, j] * e[k]
            shocks[NEGATIVE, j] += matrices[NEGATIVE, k, j] * min(e[k], 0.0)
            for i in range(n):
                half[i, j] += h[i, k] * matrices[CARRY, k, j]


@inner
@no_allocation
def _update(forms: QuadraticForms, shocks: Array, half: Array, h: Array) -> None:
    """Set h = W + (A'e)(A'e)' + (G'n)(G'n)' + B' (H B), from what `_prepare` has filled in."""
    n = len(h)
    for i in range(n):
        for j in range(i + 1):
            total = forms.intercept[i, j] + shocks[NEWS, i] * shocks[NEWS, j]
            total += shocks[NEGATIVE, i] * shocks[NEGATIVE, j]
            for k in range(i if forms.diagonal else 0, i + 1 if forms.diagonal else n):
                total += forms.matrices[CARRY, k, i] * half[k, j]
            h[i, j] = h[j, i] = total


@kernel
def run_forms(forms: QuadraticForms, states: Array, residuals: Array, out: Array) -> None:
    """Run the module's recursion along each path p of `residuals` (paths, m, N).

    `states` (paths, N, N) holds H and is advanced in place. `out` (paths, rows, N, N) gets the last
    of the m + 1 forecasts.
    """
    m, n = residuals.shape[1], residuals.shape[2]
    shocks, half, skipped = np.empty((2, n)), np.empty((n, n)), m + 1 - out.shape[1]
    for p in range(len(states)):
        for t in range(m + 1):
            for i in range(n if t >= skipped else 0):
                for j in range(n):
                    out[p, t - skipped, i, j] = states[p, i, j]
            if t < m:
                _prepare(forms, residuals[p, t], states[p], shocks, half)
                _update(forms, shocks, half, states[p])


@inner
@no_allocation
def _invert(h: Array, inverse: Array) -> float:
    """Fill `inverse` by Gauss-Jordan elimination of h (N, N), and return log det(h).

    The result is NaN unless h is positive definite.
    """
    n, logdet = len(h), 0.0
    for i in range(n):
        for j in range(n):
            inverse[i, j] = h[i, j]
    for k in range(n):
        logdet += log(inverse[k, k])
        scale, inverse[k, k] = 1.0 / inverse[k, k], 1.0
        for j in range(n):
            inverse[k, j] *= scale
        for i in range(n):
            if i != k:
                factor, inverse[i, k] = inverse[i, k], 0.0
                for j in range(n):
                    inverse[i, j] -= factor * inverse[k, j]
    return logdet


@inner
@no_allocation
def _carry_slopes(forms: QuadraticForms, by_intercept: Array, slopes: Array, buffer: Array) -> None:
    """Set D = dW + B' D B, in place, for the slope D of H in each parameter p.

    `slopes` holds D and `by_intercept` holds dW, both (N, N, P). `buffer` takes D B.
    """
    n, b = len(slopes), forms.matrices[CARRY]
    for i in range(n):
        for j in range(n):
            for p in range(slopes.shape[2]):
                buffer[i, j, p] = 0.0
            for k in range(n):
                for p in range(slopes.shape[2]):
                    buffer[i, j, p] += slopes[i, k, p] * b[k, j]
    for i in range(n):
        for j in range(n):
            for p in range(slopes.shape[2]):
                slopes[i, j, p] = by_intercept[i, j, p]
            for k in range(n):
                for p in range(slopes.shape[2]):
                    slopes[i, j, p] += b[k, i] * buffer[k, j, p]


@kernel
def score_forms(
    forms: QuadraticForms,
    first: Array,
    residuals: Array,
    nu: float,
    entries: Array,
    by_intercept: Array,
    terms: Array,
    scores: Array,
) -> None:
    """Run the recursion from H = `first` over `residuals` (rows, N), and score each row.

    `terms` (2, rows) gets log det(H) and the distance e' H^-1 e. With v = H^-1 e, D for the slope
    of H in parameter p, and weight = (nu + N) / (nu - 2 + distance), or one if nu is infinite,

        scores[t, p] += trace((weight * v v' - H^-1) D) / 2,
        next D = dW + B' D B + M + M',    M = dA' e e' A + dG' n n' G + dB' H B.

    Each row of `entries` is (matrix, row, column, parameter), and says which entry of A, G or B a
    parameter sets. `by_intercept` (N, N, P) holds dW.
    """
    n, h = len(first), first.copy()
    shocks, half = np.empty((2, n)), np.empty((n, n))
    inverse, solved = np.empty((n, n)), np.empty(n)
    slopes: Array = np.zeros(by_intercept.shape)
    buffer = np.empty(by_intercept.shape)
    for t in range(len(residuals)):
        e, distance = residuals[t], 0.0
        terms[_LOG_DETERMINANT, t] = _invert(h, inverse)
        for i in range(n):
            solved[i] = 0.0
            for j in range(n):
                solved[i] += inverse[i, j] * e[j]
            distance += solved[i] * e[i]
        terms[_DISTANCE, t] = distance
        weight = (nu + n) / (nu - 2.0 + distance) if nu < math.inf else 1.0
        for i in range(n):
            for j in range(i + 1):
                by_h = (weight * solved[i] * solved[j] - inverse[i, j]) * (0.5 if i == j else 1.0)
                for p in range(slopes.shape[2]):
                    scores[t, p] += by_h * slopes[i, j, p]
        _prepare(forms, e, h, shocks, half)
        _carry_slopes(forms, by_intercept, slopes, buffer)
        for k in range(len(entries)):
            matrix, i, j, p = entries[k, 0], entries[k, 1], entries[k, 2], entries[k, 3]
            shock = e[i] if matrix == NEWS else min(e[i], 0.0)
            for other in range(n):
                moved = half[i, other] if matrix == CARRY else shock * shocks[matrix, other]
                slopes[j, other, p] += moved
                slopes[other, j, p] += moved
        _update(forms, shocks, half, h)
