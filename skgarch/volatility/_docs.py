"""Docstring sections that all volatility models share."""

from __future__ import annotations

from skgarch.base._docs import documented as _documented

documented = _documented(
    options="""
    targets : label, int or list of them, default=None
        Columns to model, each by a model of its own. None means all.
    fit_intercept : bool, default=True
        Give the mean an intercept.
    ar_lags : int, default=0
        Autoregressive lags in the mean.
    mean_exog : label, int or list of them, default=None
        Columns whose first lag enters the mean.
    dist : {"normal", "t", "skewt", "ged"}, default="normal"
        Density of the shocks. "skewt" is that of Hansen (1994).
    variance_init : {"sample", "backcast"}, default="sample"
        The variance before the first row: the mean squared residual, or, as in `arch`, an
        exponentially weighted mean of the first 75.
    warm_start : bool, default=False
        Start the search from the last fit.
    n_jobs : int, default=None
        Threads. The result does not depend on them.
    verbose : int, default=0
        Show a progress bar over the targets.
    """,
    fixed_params="""
    fixed_params : dict or Series, default=None
        Parameters to hold, by name or by (column, name), in the units of X. With all of them
        held, `fit` only evaluates the model.
    """,
    linear_options="""
    variance_exog : label, int or list of them, default=None
        Nonnegative columns whose first lag enters the variance, with slopes "delta[column]".
    variance_targeting : bool, default=False
        Make the long-run variance equal the sample variance.
    max_persistence : float, default=1.0
        Upper limit of the persistence.
    """,
)
