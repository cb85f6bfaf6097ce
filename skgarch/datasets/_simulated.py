"""Simulated returns whose true model is known.

These are plain loops, independent of the estimators that they serve to test.
"""

from __future__ import annotations

import math
import string
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from skgarch._io import options
from skgarch._io.types import Seed
from skgarch._numeric import limits
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.types import Array

_BURN_IN = 250
_WEIGHT = options.number(0)


def make_garch(
    n_samples: int = 2000,
    n_assets: int = 1,
    *,
    omega: float = 0.05,
    alpha: float = 0.08,
    gamma: float = 0.0,
    beta: float = 0.87,
    nu: float | None = None,
    return_truth: bool = False,
    random_state: Seed = None,
) -> pd.DataFrame | tuple[pd.DataFrame, Bunch]:
    """Simulate independent GJR-GARCH(1, 1) series with zero mean.

    Parameters
    ----------
    n_samples, n_assets : int, default=2000, 1
        Rows and columns.
    omega, alpha, gamma, beta : float, default=0.05, 0.08, 0.0, 0.87
        Parameters of the variance.
    nu : float, default=None
        Degrees of freedom of t shocks. None means normal ones.
    return_truth : bool, default=False
        Also return the true conditional moments.
    random_state : int, generator or None, default=None
        Seed.

    Returns
    -------
    returns : DataFrame
        Indexed by business days, with columns "A", "B", ...
    truth : Bunch
        With `variance` (n, N). Only if `return_truth`.
    """
    options.check("omega", omega, options.number(0, math.inf, "()"))
    options.check("alpha", alpha, _WEIGHT)
    options.check("gamma", gamma, options.number())
    options.check("beta", beta, _WEIGHT)
    options.check("alpha + gamma", alpha + gamma, _WEIGHT)
    options.check("alpha + gamma / 2 + beta", alpha + gamma / 2 + beta, options.number(0, 1, "[)"))
    z = _shocks(n_samples, n_assets, nu, random_state)
    variance = np.full(z.shape, omega / (1 - alpha - gamma / 2 - beta))
    growth = beta + (alpha + gamma * (z < 0)) * z**2
    for t in range(len(z) - 1):
        variance[t + 1] = omega + growth[t] * variance[t]
    return _finish(z * np.sqrt(variance), return_truth, variance=variance)


def make_tree_garch(
    n_samples: int = 2500,
    n_assets: int = 3,
    *,
    feature: int = 1,
    threshold: float = 0.0,
    left: tuple[float, float, float] = (0.15, 0.15, 0.88),
    right: tuple[float, float, float] = (0.03, 0.04, 0.78),
    return_truth: bool = False,
    random_state: Seed = None,
) -> pd.DataFrame | tuple[pd.DataFrame, Bunch]:
    """Simulate a first column with two GARCH regimes, beside independent plain GARCH columns.

    Parameters
    ----------
    n_samples, n_assets : int, default=2500, 3
        Rows and columns.
    feature : int, default=1
        Position of the column whose last return sets the regime.
    threshold : float, default=0.0
        The `left` regime holds at or below it.
    left, right : tuple of float, default=(0.15, 0.15, 0.88), (0.03, 0.04, 0.78)
        omega, alpha and beta of each regime.
    return_truth : bool, default=False
        Also return the true conditional moments.
    random_state : int, generator or None, default=None
        Seed.

    Returns
    -------
    returns : DataFrame
        Indexed by business days, with columns "A", "B", ...
    truth : Bunch
        With `variance` (n, N) and `regime` (n,), which is 0 on the left. Only if `return_truth`.
    """
    z = _shocks(n_samples, n_assets, None, random_state)
    _check_regimes(n_assets, feature, threshold, left, right)
    if min(left[0], right[0]) == 0:
        raise ValueError(f"omega must be positive in left and right; got {left} and {right}.")
    variance, returns, regime = np.ones(z.shape), z.copy(), np.zeros(len(z), dtype=int)
    for t in range(1, len(z)):
        regime[t] = returns[t - 1, feature] > threshold
        omega, alpha, beta = right if regime[t] else left
        variance[t] = _plain_variance(returns[t - 1], variance[t - 1])
        variance[t, 0] = omega + alpha * returns[t - 1, 0] ** 2 + beta * variance[t - 1, 0]
        if variance[t, 0] > 1e100:  # one regime may be explosive, but not the whole
            raise ValueError(f"The variance explodes with left={left} and right={right}.")
        returns[t] *= np.sqrt(variance[t])
    return _finish(returns, return_truth, variance=variance, regime=regime)


def make_dcc(
    n_samples: int = 2000,
    n_assets: int = 3,
    *,
    a: float = 0.03,
    b: float = 0.94,
    correlation: float = 0.5,
    nu: float | None = None,
    return_truth: bool = False,
    random_state: Seed = None,
) -> pd.DataFrame | tuple[pd.DataFrame, Bunch]:
    """Simulate GARCH(1, 1) series, as `make_garch` does by default, with DCC correlations.

    Parameters
    ----------
    n_samples, n_assets : int, default=2000, 3
        Rows and columns.
    a, b : float, default=0.03, 0.94
        Parameters of the correlations. With a = 0 they are constant.
    correlation : float, default=0.5
        The long-run correlation of every pair.
    nu : float, default=None
        Degrees of freedom of multivariate t shocks. None means normal ones.
    return_truth : bool, default=False
        Also return the true conditional moments.
    random_state : int, generator or None, default=None
        Seed.

    Returns
    -------
    returns : DataFrame
        Indexed by business days, with columns "A", "B", ...
    truth : Bunch
        With `variance` (n, N) and `correlation` (n, N, N). Only if `return_truth`.
    """
    z = _shocks(n_samples, n_assets, nu, random_state, joint=True)
    return _correlated(z, correlation, [(a, b, 1.0)], lambda _: 0, return_truth)


def make_tree_dcc(
    n_samples: int = 2500,
    n_assets: int = 4,
    *,
    feature: int = 0,
    threshold: float = 0.0,
    left: tuple[float, float, float] = (0.0, 0.0, 1.0),
    right: tuple[float, float, float] = (0.0, 0.0, 0.4),
    correlation: float = 0.7,
    return_truth: bool = False,
    random_state: Seed = None,
) -> pd.DataFrame | tuple[pd.DataFrame, Bunch]:
    """Simulate GARCH(1, 1) series whose correlations have two regimes.

    Each regime runs its own DCC recursion with parameters a and b, and multiplies the
    correlations by c. So (0, 0, c) is piecewise constant, and (a, b, 1) is a local DCC.

    Parameters
    ----------
    n_samples, n_assets : int, default=2500, 4
        Rows and columns.
    feature : int, default=0
        Position of the column whose last return sets the regime.
    threshold : float, default=0.0
        The `left` regime holds at or below it.
    left, right : tuple of float, default=(0.0, 0.0, 1.0), (0.0, 0.0, 0.4)
        a, b and c of each regime.
    correlation : float, default=0.7
        The long-run correlation of every pair, before c.
    return_truth : bool, default=False
        Also return the true conditional moments.
    random_state : int, generator or None, default=None
        Seed.

    Returns
    -------
    returns : DataFrame
        Indexed by business days, with columns "A", "B", ...
    truth : Bunch
        With `variance` (n, N), `correlation` (n, N, N) and `regime` (n,), which is 0 on the
        left. Only if `return_truth`.
    """
    z = _shocks(n_samples, n_assets, None, random_state)
    _check_regimes(n_assets, feature, threshold, left, right)
    return _correlated(
        z, correlation, [left, right], lambda x: int(x[feature] > threshold), return_truth
    )


def _shocks(
    n_samples: int, n_assets: int, nu: float | None, random_state: Any, joint: bool = False
) -> Array:
    """Draw normal or t shocks of unit variance, with extra rows for the burn-in.

    With `joint`, the assets of a row share one chi-squared draw, as in a multivariate t.
    """
    options.check("n_samples", n_samples, options.integer(1, 1_000_000))
    options.check("n_assets", n_assets, options.integer(1, 5000))
    options.check("nu", nu, options.either(options.NONE, options.number(2, math.inf, "()")))
    limits.check_size((n_samples, n_assets), "A sample", "Lower n_samples or n_assets.")
    rng = options.make_rng(random_state)
    z = rng.standard_normal((_BURN_IN + n_samples, n_assets))
    if nu is not None:
        z *= np.sqrt((nu - 2) / rng.chisquare(nu, (len(z), 1) if joint else z.shape))
    return z


def _check_regimes(n_assets: int, feature: int, threshold: float, left: Any, right: Any) -> None:
    options.check("feature", feature, options.integer(0, n_assets - 1))
    options.check("threshold", threshold, options.number())
    rule = options.Rule(
        lambda value: np.shape(value) == (3,) and all(map(_WEIGHT.accepts, value)),
        "3 nonnegative numbers",
    )
    options.check("left", left, rule)
    options.check("right", right, rule)


def _plain_variance(returns: Array, variance: Array) -> Array:
    return 0.05 + 0.08 * returns**2 + 0.87 * variance


def _correlated(
    z: Array,
    correlation: float,
    regimes: list[tuple[float, float, float]],
    choose: Callable[[Array], int],
    return_truth: bool,
) -> Any:
    """Turn independent shocks z into GARCH returns with DCC correlations.

    Each regime is (a, b, c), as in `make_tree_dcc`. `choose` picks one from the last row's returns.
    """
    n, identity = z.shape[1], np.eye(z.shape[1])
    options.check("correlation", correlation, options.number(-1 / max(n - 1, 1), 1, "()"))
    for a, b, c in regimes:
        options.check("a", a, _WEIGHT)
        options.check("b", b, _WEIGHT)
        options.check("a + b", a + b, options.number(0, 1, "[)"))
        options.check("c", c, options.number(0, 1))
    if return_truth:
        limits.check_size((len(z), n, n), "The true correlations", "Leave return_truth off.")
    target = correlation + (1 - correlation) * identity
    q, matrices = [target] * len(regimes), []
    variance, returns, regime = np.ones(z.shape), np.zeros(z.shape), np.zeros(len(z), dtype=int)
    for t in range(len(z)):
        if t:
            regime[t] = choose(returns[t - 1])
            variance[t] = _plain_variance(returns[t - 1], variance[t - 1])
        c = regimes[regime[t]][2]
        matrix = c * to_correlation(q[regime[t]]) + (1 - c) * identity
        shock = np.linalg.cholesky(matrix) @ z[t]
        returns[t], news = np.sqrt(variance[t]) * shock, np.outer(shock, shock)
        q = [(1 - a - b) * target + a * news + b * own for (a, b, _), own in zip(regimes, q)]
        if return_truth:
            matrices.append(matrix)
    truth = {"variance": variance, "correlation": np.array(matrices)}
    return _finish(returns, return_truth, **truth, **({"regime": regime} if len(q) > 1 else {}))


def _finish(returns: Array, return_truth: bool, **truth: Array) -> Any:
    """Drop the burn-in, and label the returns by business day and by letter."""
    returns = returns[_BURN_IN:]
    days = np.busday_offset(np.datetime64("2000-01-03"), np.arange(len(returns))).astype(
        "datetime64[s]"
    )
    names = [string.ascii_uppercase[k % 26] + str(k // 26 or "") for k in range(returns.shape[1])]
    frame = pd.DataFrame(returns, pd.DatetimeIndex(days, name="date"), names)
    if not return_truth:
        return frame
    return frame, Bunch(**{name: values[_BURN_IN:] for name, values in truth.items()})
