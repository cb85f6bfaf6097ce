"""Recurrences that are solved in blocks, against a plain loop."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skgarch._numeric.loops.recurrence import solve_backward, solve_forward

forward = numba.njit(lambda carry, values: solve_forward(carry, values))
backward = numba.njit(lambda carry, x, out: solve_backward(carry, x, out))


def by_loop(carry, x):
    out = x.copy()
    for t, factor in enumerate(carry):
        out[t + 1] += factor * out[t]
    return out


@pytest.mark.parametrize("n", [1, 2, 8, 9, 10, 17, 100])
def test_any_length_matches_a_loop(n):
    rng = np.random.default_rng(n)
    carry, x = rng.uniform(-1, 1, n - 1), rng.standard_normal(n)
    found, gappy = np.array([x] * 3), np.where(carry > 0.5, np.nan, carry)
    forward(carry, found[0])
    forward((gappy, 0.9, -0.3), found[1])
    backward(carry, x, found[2])
    switching = np.where(np.isnan(gappy), -0.3, 0.9)
    expected = by_loop(carry, x), by_loop(switching, x), by_loop(carry[::-1], x[::-1])[::-1]
    assert_allclose(found, expected, atol=1e-13)


def test_later_rows_leave_no_trace_in_earlier_ones():
    carry, plain = np.random.default_rng(0).uniform(size=(2, 40))
    spoiled = np.where(np.arange(40) < 13, plain, np.nan)
    forward(carry, plain)
    forward(carry, spoiled)
    assert_array_equal(spoiled[:13], plain[:13])
