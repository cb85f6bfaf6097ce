"""Compiled log-densities of one shock given its variance, with their derivatives.

Every density has the arguments `(shape, e, h, weight, out)`: its shape parameters; the residuals e
(n,), their variances h (n,) and their weights (n,); and `out` (N_OUTPUTS, n). For each row t it
writes the weighted log-density and its derivatives to `out[:, t]`. A row of weight zero gives
zeros. In the formulas, z = e / sqrt(h), and C(nu) is `student_constant(nu, 1)`. A variable named
`a_by_b` is the derivative of a in b, and `by_b` is that of the log-density or a part of it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np

from skgarch._numeric.compile import address_of, caller, kernel, no_allocation
from skgarch._numeric.special import LOG_2PI, digamma, log, student_constant
from skgarch._numeric.types import Array

# Rows of the output: the log-density, and its slopes in the variance, the shock and the shapes.
LOGLIK, BY_VARIANCE, BY_SHOCK, BY_SHAPE = range(4)
N_OUTPUTS = 5


@no_allocation
def _normal(shape: Array, e: Array, h: Array, weight: Array, out: Array) -> None:
    """Evaluate the normal density: log f = -(log(2 pi) + log h + z ** 2) / 2."""
    loglik, by_variance, by_shock = out[LOGLIK], out[BY_VARIANCE], out[BY_SHOCK]
    for t in range(len(e)):
        w, shock, precision = weight[t], e[t] if weight[t] > 0.0 else 0.0, 1.0 / h[t]
        square = shock * shock * precision
        loglik[t] = -0.5 * w * (LOG_2PI + log(h[t]) + square)
        by_variance[t] = 0.5 * w * (square - 1.0) * precision
        by_shock[t] = -w * shock * precision


@no_allocation
def _student(shape: Array, e: Array, h: Array, weight: Array, out: Array) -> None:
    """Evaluate Student's t density, whose shape is (nu,).

    log f = C(nu) - log(h) / 2 - (nu + 1) / 2 * log(1 + z ** 2 / (nu - 2))
    """
    nu = shape[0]
    loglik, by_variance, by_shock = out[LOGLIK], out[BY_VARIANCE], out[BY_SHOCK]
    by_nu = out[BY_SHAPE]
    constant, constant_slope = student_constant(nu, 1.0)
    spread = 1.0 / (nu - 2.0)
    for t in range(len(e)):
        w, shock, precision = weight[t], e[t] if weight[t] > 0.0 else 0.0, 1.0 / h[t]
        ratio = shock * shock * precision * spread
        tail, damping = log(1.0 + ratio), (nu + 1.0) / (1.0 + ratio)
        loglik[t] = w * (constant - 0.5 * (log(h[t]) + (nu + 1.0) * tail))
        by_variance[t] = 0.5 * w * (damping * ratio - 1.0) * precision
        by_shock[t] = -w * damping * shock * precision * spread
        by_nu[t] = w * (constant_slope + 0.5 * (damping * ratio * spread - tail))


@no_allocation
def _skewed_student(shape: Array, e: Array, h: Array, weight: Array, out: Array) -> None:
    """Evaluate the skewed t density of Hansen (1994), whose shape is (eta, skew).

        a = 4 skew exp(C(eta)) (eta - 2) / (eta - 1),  b = sqrt(1 + 3 skew ** 2 - a ** 2)
        u = (b z + a) / (1 + skew * sign(b z + a))
        log f = C(eta) + log b - log(h) / 2 - (eta + 1) / 2 * log(1 + u ** 2 / (eta - 2))

    `pull` is minus the derivative of log f in u.
    """
    eta, skew = shape[0], shape[1]
    constant, constant_slope = student_constant(eta, 1.0)
    a_by_skew = 4.0 * math.exp(constant) * (eta - 2.0) / (eta - 1.0)
    a = skew * a_by_skew
    a_by_eta = a * (constant_slope + 1.0 / (eta - 2.0) - 1.0 / (eta - 1.0))
    b = math.sqrt(1.0 + 3.0 * skew * skew - a * a)
    b_by_eta, b_by_skew = -a * a_by_eta / b, (3.0 * skew - a * a_by_skew) / b
    constant += math.log(b)
    for t in range(len(e)):
        w, scale = weight[t], 1.0 / math.sqrt(h[t])
        z = e[t] * scale if w > 0.0 else 0.0
        side = 1.0 if b * z + a >= 0.0 else -1.0
        stretch = 1.0 / (1.0 + side * skew)
        u = (b * z + a) * stretch
        tail, pull = log(1.0 + u * u / (eta - 2.0)), (eta + 1.0) * u / (eta - 2.0 + u * u)
        by_z = -pull * b * stretch
        by_eta = 0.5 * (pull * u / (eta - 2.0) - tail) - pull * stretch * (b_by_eta * z + a_by_eta)
        by_skew = -pull * stretch * (b_by_skew * z + a_by_skew - side * u)
        out[LOGLIK, t] = w * (constant - 0.5 * (log(h[t]) + (eta + 1.0) * tail))
        out[BY_VARIANCE, t] = -0.5 * w * (1.0 + z * by_z) * scale * scale
        out[BY_SHOCK, t] = w * by_z * scale
        out[BY_SHAPE, t] = w * (constant_slope + b_by_eta / b + by_eta)
        out[BY_SHAPE + 1, t] = w * (b_by_skew / b + by_skew)


@no_allocation
def _generalized_error(shape: Array, e: Array, h: Array, weight: Array, out: Array) -> None:
    """Evaluate the generalized error density, whose shape is (nu,).

    rate = sqrt(gamma(3 / nu) / gamma(1 / nu))
    log f = log(nu * rate / 2) - lgamma(1 / nu) - log(h) / 2 - |rate * z| ** nu
    """
    nu = shape[0]
    log_rate = 0.5 * (math.lgamma(3.0 / nu) - math.lgamma(1.0 / nu))
    rate_slope = 0.5 * (digamma(1.0 / nu) - 3.0 * digamma(3.0 / nu)) / (nu * nu)
    constant = math.log(0.5 * nu) + log_rate - math.lgamma(1.0 / nu)
    constant_slope = 1.0 / nu + rate_slope + digamma(1.0 / nu) / (nu * nu)
    for t in range(len(e)):
        w, log_sd = weight[t], 0.5 * log(h[t])
        power = log_size = by_shock = 0.0
        if w > 0.0 and e[t] != 0.0:
            log_size = log_rate + log(abs(e[t])) - log_sd
            power = math.exp(nu * log_size if nu * log_size < 600.0 else 600.0)
            by_shock = -nu * power / e[t]
        out[LOGLIK, t] = w * (constant - log_sd - power)
        out[BY_VARIANCE, t] = 0.5 * w * (nu * power - 1.0) / h[t]
        out[BY_SHOCK, t] = w * by_shock
        out[BY_SHAPE, t] = w * (constant_slope - power * (log_size + nu * rate_slope))


@no_allocation
def _johnson_su(shape: Array, e: Array, h: Array, weight: Array, out: Array) -> None:
    """Evaluate the SU density of Johnson (1949), whose shape is (skew, tau).

        u = k z + b,  normal = tau * asinh(u) - skew
        log f = log(tau k) - (log(2 pi) + log h + log(1 + u ** 2) + normal ** 2) / 2

    With m = skew / tau and w = exp(1 / tau ** 2), these constants standardize z:

        k = sqrt((w - 1) (w cosh(2 m) + 1) / 2),  b = sqrt(w) sinh(m)
    """
    skew, tau = shape[0], shape[1]
    m, w = skew / tau, math.exp(1.0 / (tau * tau))
    spread, w_by_tau = w * math.cosh(2.0 * m) + 1.0, -2.0 * w / (tau * tau * tau)
    k, b = math.sqrt(0.5 * (w - 1.0) * spread), math.sqrt(w) * math.sinh(m)
    log_k_by_m, b_by_m = w * math.sinh(2.0 * m) / spread, math.sqrt(w) * math.cosh(m)
    log_k_by_w = 0.5 * (1.0 / (w - 1.0) + math.cosh(2.0 * m) / spread)
    log_k_by_skew, b_by_skew = log_k_by_m / tau, b_by_m / tau
    log_k_by_tau = log_k_by_w * w_by_tau - log_k_by_m * m / tau
    b_by_tau = 0.5 * b / w * w_by_tau - b_by_m * m / tau
    constant = math.log(tau * k) - 0.5 * LOG_2PI
    for t in range(len(e)):
        share, scale = weight[t], k / math.sqrt(h[t])
        stretched = e[t] * scale if share > 0.0 else 0.0
        u = stretched + b
        root = math.sqrt(1.0 + u * u)
        angle = math.copysign(log(abs(u) + root), u)
        normal = tau * angle - skew
        by_u = -(u / root + normal * tau) / root
        by_skew = log_k_by_skew + by_u * (stretched * log_k_by_skew + b_by_skew) + normal
        by_tau = log_k_by_tau + by_u * (stretched * log_k_by_tau + b_by_tau) - normal * angle
        out[LOGLIK, t] = share * (constant - 0.5 * (log(h[t] * root * root) + normal * normal))
        out[BY_VARIANCE, t] = -0.5 * share * (1.0 + stretched * by_u) / h[t]
        out[BY_SHOCK, t] = share * by_u * scale
        out[BY_SHAPE, t] = share * by_skew
        out[BY_SHAPE + 1, t] = share * (by_tau + 1.0 / tau)


_VECTOR = numba.float64[::1]
_SIGNATURE = numba.void(_VECTOR, _VECTOR, _VECTOR, _VECTOR, numba.float64[:, ::1])
call_density = caller(_SIGNATURE)


class Density(NamedTuple):
    """A family of unit-variance densities, and its shape parameters."""

    # (shape, e, h, weight, out): fill out (N_OUTPUTS, n) for shocks e of variance h. Rows of
    # weight zero give zeros.
    function: Callable[[Array, Array, Array, Array, Array], None]
    names: tuple[str, ...] = ()
    start: tuple[float, ...] = ()
    lower: tuple[float, ...] = ()
    upper: tuple[float, ...] = ()

    def address(self) -> int:
        """Compile the function, or load it, for `call_density`."""
        return address_of(self.function, _SIGNATURE)

    def log_density(self, shape: Array, z: Array) -> Array:
        """Evaluate at standardized shocks; a missing one gives zero."""
        out, ones = np.empty((N_OUTPUTS, len(z))), np.ones(len(z))
        _apply(self.address(), np.array(shape), np.array(z), ones, ones * ~np.isnan(z), out)
        return out[LOGLIK]


@kernel
def _apply(address: int, shape: Array, e: Array, h: Array, weight: Array, out: Array) -> None:
    """Call the compiled density at an address, on behalf of Python code."""
    call_density(address, (shape, e, h, weight, out))


DENSITIES = {
    "normal": Density(_normal),
    "t": Density(_student, ("nu",), (7.0,), (2.05,), (500.0,)),
    "skewt": Density(
        _skewed_student, ("eta", "lambda"), (7.0, 0.0), (2.05, -0.995), (500.0, 0.995)
    ),
    "ged": Density(_generalized_error, ("nu",), (1.4,), (1.01,), (100.0,)),
    # At tau = 0.7 the kurtosis is over 1,000, and at 50 the density is all but normal.
    "jsu": Density(_johnson_su, ("skew", "tau"), (0.0, 2.0), (-10.0, 0.7), (10.0, 50.0)),
}
