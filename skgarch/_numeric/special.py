"""Special functions for kernels."""

from __future__ import annotations

import math
from typing import Any

import numba
from numba.extending import intrinsic

from skgarch._numeric.compile import inline, inner

LOG_2PI = math.log(2 * math.pi)
_LOG_2 = math.log(2)
_BITS_OF_SQRT_HALF = 0x3FE6A09E667F3BCD


def _reinterpret_as(kind: Any) -> Any:
    def reinterpret(typing_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return builder.bitcast(values[0], context.get_value_type(kind))

        return kind(value), generate

    return intrinsic(reinterpret)


_as_bits = _reinterpret_as(numba.int64)
_as_float = _reinterpret_as(numba.float64)


@inline
def log(x: float) -> float:
    """Compute the natural logarithm to machine precision, and NaN outside (0, inf).

    Unlike the C library's it vectorizes, and logarithms are most of a likelihood's cost. With x =
    mantissa * 2 ** exponent, and the mantissa between sqrt(1 / 2) and sqrt(2):

        log x = exponent * log 2 + 2 atanh(s),  where s = (mantissa - 1) / (mantissa + 1)
        atanh(s) = s + s ** 3 / 3 + s ** 5 / 5 + ...
    """
    bits = _as_bits(x)
    exponent = (bits - _BITS_OF_SQRT_HALF) >> 52
    mantissa = _as_float(bits - (exponent << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    q = s * s
    tail = 1 / 11 + q * (1 / 13 + q * (1 / 15 + q * (1 / 17 + q * (1 / 19))))
    atanh = s * (1.0 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * tail)))))
    value = exponent * _LOG_2 + 2.0 * atanh
    return value if (x > 0.0) & (x < math.inf) else math.nan


@inner
def digamma(x: float) -> float:
    """Compute the derivative of `lgamma`, for positive x.

    The rule digamma(x) = digamma(x + 1) - 1 / x lifts x to 12, where the asymptotic series holds.
    """
    shift = 0.0
    while x < 12.0:
        shift -= 1.0 / x
        x += 1.0
    q = 1.0 / (x * x)
    series = q * (1 / 12 - q * (1 / 120 - q * (1 / 252 - q * (1 / 240 - q / 132))))
    return shift + math.log(x) - 0.5 / x - series


@inner
def student_constant(nu: float, dimension: float) -> tuple[float, float]:
    """Return the log normalizing constant of the unit-variance t density, and its slope in nu.

    In d dimensions it is lgamma((nu + d) / 2) - lgamma(nu / 2) - d / 2 * log(pi * (nu - 2)).
    """
    upper, lower = 0.5 * (nu + dimension), 0.5 * nu
    value = math.lgamma(upper) - math.lgamma(lower) - 0.5 * dimension * math.log(math.pi * (nu - 2))
    return value, 0.5 * (digamma(upper) - digamma(lower) - dimension / (nu - 2))
