"""Tests for what is left in returns or residuals, and of one model against a larger one."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning

from skgarch._io.messages import warn
from skgarch._io.options import NONE, check, choice, either, integer
from skgarch._io.types import Data
from skgarch._numeric.types import Array
from skgarch.base._estimator import fitted_state
from skgarch.base._forecaster import BaseForecaster
from skgarch.metrics._run import fitted_steps
from skgarch.stats._result import TestResult, chi_squared
from skgarch.stats._series import by_column, read_pair, read_series

_TRANSFORMS: dict[str, Any] = {"identity": np.asarray, "abs": np.abs, "square": np.square}


def ljung_box(
    X: Data, lags: int = 10, *, transform: str = "identity", model_df: int = 0
) -> TestResult:
    """Test each column for autocorrelation (Ljung and Box 1978).

    Parameters
    ----------
    X : array-like, Series or DataFrame of shape (n, N)
        Returns or standardized residuals. Missing values are left out.
    lags : int, default=10
        Autocorrelations tested.
    transform : {"identity", "abs", "square"}, default="identity"
        Test the values, or their size, which finds volatility clustering.
    model_df : int, default=0
        Degrees of freedom used up by a fitted autoregression.

    Returns
    -------
    TestResult
        Floats for one column, and Series for several.

    Examples
    --------
    >>> from skgarch.datasets import make_garch
    >>> from skgarch.stats import ljung_box
    >>> ljung_box(make_garch(random_state=0), transform="square").pvalue < 0.01
    True
    """
    _check_portmanteau(lags, transform, model_df)

    def test(x: Array) -> TestResult:
        x, n = _standardize(_TRANSFORMS[transform](x)), len(x)
        terms = [(x[lag:] @ x[:-lag] / n) ** 2 / (n - lag) for lag in range(1, lags + 1)]
        return chi_squared(n * (n + 2) * sum(terms), lags - model_df)

    return by_column(read_series(X, "X"), test, lags + 2)


def hosking(
    X: Data, lags: int = 10, *, transform: str = "identity", model_df: int = 0
) -> TestResult:
    """Test all columns at once for auto- and cross-correlation (Hosking 1980).

    Parameters
    ----------
    X : array-like or DataFrame of shape (n, N)
        Returns or residuals. Empty columns are left out, and then rows with a missing value.
    lags, transform
        As in `ljung_box`.
    model_df : int, default=0
        Order of a fitted vector autoregression.

    Returns
    -------
    TestResult
        With `N * N * (lags - model_df)` degrees of freedom.
    """
    _check_portmanteau(lags, transform, model_df)
    values = read_series(X, "X").values
    present = ~np.isnan(values).all(axis=0)
    values = values[:, present] if present.any() else values
    x = _TRANSFORMS[transform](values[~np.isnan(values).any(axis=1)])
    n, width = x.shape
    if n < lags + width + 1:
        raise ValueError(f"X has {n} complete rows, and this test needs {lags + width + 1}.")
    white, sizes, _ = np.linalg.svd(_standardize(x), full_matrices=False)
    if sizes[-1] < 1e-7 * sizes[0]:
        raise ValueError("The columns of X are collinear. Drop the redundant ones.")
    terms = [((white[lag:].T @ white[:-lag]) ** 2).sum() / (n - lag) for lag in range(1, lags + 1)]
    return chi_squared(n * n * sum(terms), width * width * (lags - model_df))


def arch_lm(X: Data, lags: int = 5) -> TestResult:
    """Test each column for volatility clustering, by regressing squares on their past (Engle 1982).

    Parameters
    ----------
    X : array-like, Series or DataFrame of shape (n, N)
        Residuals, which are squared as they are. Missing values are left out.
    lags : int, default=5
        Past squares in the regression.

    Returns
    -------
    TestResult
        Floats for one column, and Series for several.
    """
    check("lags", lags, integer(1, 1000))

    def test(x: Array) -> TestResult:
        windows = np.lib.stride_tricks.sliding_window_view(_standardize(x**2), lags + 1)
        return chi_squared(_regress(windows[:, -1], windows[:, :-1])[0], lags)

    return by_column(read_series(X, "X"), test, 2 * lags + 2)


def sign_bias(std_residuals: Data, residuals: Data | None = None) -> TestResult:
    """Test each column for asymmetry that a volatility model has missed (Engle and Ng 1993).

    Squared standardized residuals are regressed on whether the last shock was negative, on its
    size if it was, and on its size if it was not.

    Parameters
    ----------
    std_residuals : array-like, Series or DataFrame of shape (n, N)
        Missing values are left out.
    residuals : array-like, Series or DataFrame of shape (n, N), default=None
        Returns less their mean, which are the paper's shocks. None uses `std_residuals`.
        Dates and labels are matched.

    Returns
    -------
    TestResult
        The joint test. `details` has the t statistics "sign", "negative_size" and
        "positive_size", and their p-values, such as "sign_pvalue".
    """
    given = std_residuals if residuals is None else residuals
    table, shocks = read_pair(std_residuals, "std_residuals", given, "residuals")
    if table.named and shocks.named and table.n_inputs > 1:
        absent = [label for label in table.labels if label not in shocks.labels]
        if absent:
            raise ValueError(f"residuals has no column {absent[0]!r}, which std_residuals has.")
        order = [shocks.labels.index(label) for label in table.labels]
        shocks = shocks._replace(values=shocks.values[:, order])
    if not np.array_equal(np.isnan(shocks.values), np.isnan(table.values)):
        raise ValueError("residuals must have the columns and the gaps of std_residuals.")
    columns = iter(shocks.values.T)

    def test(z: Array) -> TestResult:
        column = next(columns)
        last = column[~np.isnan(column)][:-1]
        news = np.column_stack([last < 0, np.minimum(last, 0), np.maximum(last, 0)])
        if min(len(np.unique(last[last < 0])), len(np.unique(last[last >= 0]))) < 2:
            raise ValueError("the test needs shocks of both signs and of different sizes.")
        statistic, t = _regress(z[1:] ** 2, news)
        details = dict(zip(("sign", "negative_size", "positive_size"), t.tolist()))
        details |= {f"{k}_pvalue": float(2 * stats.norm.sf(abs(v))) for k, v in details.items()}
        return chi_squared(statistic, 3, details)

    return by_column(table, test, 10)


def likelihood_ratio(
    restricted: BaseEstimator, full: BaseEstimator, *, df: int | None = None
) -> TestResult:
    """Test a fitted model against a larger one that contains it.

    The chi-squared p-value trusts the density. It does not hold if the restriction puts a
    parameter on a bound or leaves one unidentified, as CCC does in DCC and GARCH does in a tree.

    Parameters
    ----------
    restricted, full : estimator, pipeline or search
        Fitted to the same returns.
    df : int, default=None
        Number of restrictions. None means the difference in `n_parameters_`.

    Returns
    -------
    TestResult

    Examples
    --------
    >>> from skgarch import GARCH, GJRGARCH
    >>> from skgarch.datasets import make_garch
    >>> from skgarch.stats import likelihood_ratio
    >>> returns = make_garch(alpha=0.02, gamma=0.15, random_state=0)
    >>> result = likelihood_ratio(GARCH().fit(returns), GJRGARCH().fit(returns))
    >>> result.df, result.pvalue < 0.01
    (1, True)
    """
    check("df", df, either(NONE, integer(1)))
    small, large = fitted_steps(restricted)[-1], fitted_steps(full)[-1]
    if not np.array_equal(_modelled(small), _modelled(large), equal_nan=True):
        raise ValueError("The two models were not fitted to the same rows of the same targets.")
    if df is None and large.n_parameters_ <= small.n_parameters_:
        raise ValueError(
            f"full must have more parameters than restricted; it has {large.n_parameters_} "
            f"against {small.n_parameters_}. Swap them, or give df."
        )
    gain = large.loglik_ - small.loglik_
    if gain < -1e-3:
        warn(
            f"The full model fits worse than the restricted one, by {-gain:.3g}: it does not "
            "contain it, or is not at its maximum.",
            ConvergenceWarning,
        )
    return chi_squared(2 * max(gain, 0.0), df or large.n_parameters_ - small.n_parameters_)


def _modelled(model: BaseForecaster) -> Array:
    """Return the training returns of a model's targets, without rows that are empty."""
    placed = fitted_state(model)
    rows = placed.training_rows[:, placed.model.targets]
    return rows[~np.isnan(rows).all(axis=1)]


def _check_portmanteau(lags: int, transform: str, model_df: int) -> None:
    check("lags", lags, integer(1))
    check("transform", transform, choice(*_TRANSFORMS))
    check("model_df", model_df, integer(0, lags - 1))


def _standardize(x: Array) -> Array:
    if (np.ptp(x, axis=0) == 0).any():
        raise ValueError("the values tested are constant.")
    return (x - x.mean(axis=0)) / x.std(axis=0)


def _regress(y: Array, x: Array) -> tuple[float, Array]:
    """Regress y on x with an intercept. Return n times R-squared, and the slopes' t statistics."""
    y, x = _standardize(y), _standardize(x)
    inverse = np.linalg.pinv(x.T @ x)
    slopes = inverse @ (x.T @ y)
    left = float(((y - x @ slopes) ** 2).sum())
    noise = max(left, np.finfo(float).eps) / (len(y) - x.shape[1] - 1)
    return len(y) - left, slopes / np.sqrt(noise * np.diag(inverse))
