"""Loops over one or two vectors, for kernels. Each is compiled once, and not into its callers."""

from __future__ import annotations

from skgarch._numeric.compile import inner, no_allocation, stay_separate
from skgarch._numeric.types import Array


@inner
@no_allocation
def fill(out: Array, value: float) -> None:
    """Set every entry to a value."""
    stay_separate()
    for t in range(len(out)):
        out[t] = value


@inner
@no_allocation
def copy(source: Array, out: Array) -> None:
    """Copy a vector to the start of another."""
    stay_separate()
    for t in range(len(source)):
        out[t] = source[t]


@inner
@no_allocation
def add_scaled(factor: float, values: Array, out: Array) -> None:
    """Add `factor * values[t]` to each `out[t]`."""
    stay_separate()
    for t in range(len(out)):
        out[t] += factor * values[t]


@inner
@no_allocation
def sum_of(a: Array) -> float:
    """Return the sum of the entries."""
    stay_separate()
    total = 0.0
    for t in range(len(a)):
        total += a[t]
    return total


@inner
@no_allocation
def dot(a: Array, b: Array) -> float:
    """Return the sum of `a[t] * b[t]` over the length of a."""
    stay_separate()
    total = 0.0
    for t in range(len(a)):
        total += a[t] * b[t]
    return total


@inner
@no_allocation
def weighted_dot(weight: Array, a: Array, b: Array) -> float:
    """Return the sum of `weight[t] * a[t] * b[t]` over the length of a."""
    stay_separate()
    total = 0.0
    for t in range(len(a)):
        total += weight[t] * a[t] * b[t]
    return total
