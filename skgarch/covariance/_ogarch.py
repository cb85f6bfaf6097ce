"""Orthogonal GARCH."""

from __future__ import annotations

import copy
from typing import Any, Self

import numpy as np
import pandas as pd
import sklearn
from sklearn.base import clone

from skgarch._io.messages import warn
from skgarch._io.options import FLAG, NONE, Rule, either, fill_parts, instance, integer
from skgarch._numeric.types import Array, Moments, Record, State
from skgarch.base._recursion import Errors, Name
from skgarch.base._simulation import from_covariance
from skgarch.covariance._base import (
    LEAST_EIGENVALUE,
    SINGULAR,
    BaseCovariance,
    center_and_scale,
    documented,
    explain_singular,
    mean_errors,
)
from skgarch.volatility._base import BaseVolatility
from skgarch.volatility.equations._garch import GARCH

# With fewer factors than assets, each asset keeps at least this share of its variance as its own.
_LEAST_NOISE = 1e-3
_DEFAULTS = {
    "decomposition": lambda: sklearn.decomposition.PCA(svd_solver="full"),
    "volatility": lambda: GARCH(fit_intercept=False),
}
_TRANSFORMER = Rule(
    lambda value: (
        not isinstance(value, type)
        and all(hasattr(value, name) for name in ("fit", "transform", "n_components"))
    ),
    "a linear transformer with n_components, such as PCA() or FastICA()",
)


@documented
class OGARCH(BaseCovariance):
    r"""A volatility model for each of some uncorrelated factors (Alexander 2001).

    .. math:: H_t = L \operatorname{diag}(h_t) L' + \operatorname{diag}(\psi)

    The factors are extracted from returns scaled to unit variance, and have unit variance
    themselves. The loadings L and the constant residual variances :math:`\psi` come from
    regressing the returns on them. The joint density is normal. Forecasts are exact and in closed
    form if the factors' are and they have no autoregressive mean; otherwise they are simulated.
    Standard errors take the factors as given. Missing values are refused.

    Parameters
    ----------
    n_components : int, default=None
        Number of factors. None means the decomposition's own choice, by default all.
    decomposition : transformer, default=None
        None means scikit-learn's `PCA`. `FastICA()` gives GO-GARCH (van der Weide 2002; Broda and
        Paolella 2009). A `random_state` of None is replaced by 0.
    volatility : volatility model, default=None
        Fitted to the columns "factor 1", "factor 2" and so on. None means
        `GARCH(fit_intercept=False)`. A mean that it has is passed on to the assets.
    $targets
    fit_intercept : bool, default=True
        Take out each asset's training mean.

    Attributes
    ----------
    loadings_ : DataFrame of shape (N, n_components)
        L, in the units of the returns.
    noise_variance_ : ndarray of shape (N,)
        The residual variances; zero with as many factors as assets.
    volatility_ : volatility model
        As fitted to the training rows' factors. `partial_fit` does not advance it.
    $attributes

    Examples
    --------
    >>> from sklearn.decomposition import FastICA
    >>> from skgarch import GJRGARCH, OGARCH
    >>> from skgarch.datasets import make_dcc
    >>> returns = make_dcc(n_assets=5, nu=6, random_state=0)
    >>> OGARCH(n_components=2, volatility=GJRGARCH()).fit(returns).loadings_.shape
    (5, 2)
    >>> OGARCH(decomposition=FastICA()).fit(returns).forecast(10).covariance.shape
    (10, 5, 5)
    """

    _rules = {
        "n_components": either(NONE, integer(1)),
        "decomposition": either(NONE, _TRANSFORMER),
        "volatility": either(NONE, instance(BaseVolatility, "a volatility model, such as GARCH()")),
        "fit_intercept": FLAG,
    }
    _accepts_missing = False

    def __init__(
        self,
        *,
        n_components: int | None = None,
        decomposition: Any = None,
        volatility: Any = None,
        targets: Any = None,
        fit_intercept: bool = True,
    ) -> None:
        self.n_components = n_components
        self.decomposition = decomposition
        self.volatility = volatility
        self.targets = targets
        self.fit_intercept = fit_intercept

    @property
    def loadings_(self) -> pd.DataFrame:
        """Each asset's exposure to each factor."""
        loadings = self._model["loadings"]
        return pd.DataFrame(loadings.copy(), self._target_labels(), _names(loadings.shape[1]))

    @property
    def noise_variance_(self) -> Array:
        """The variances (N,) that the factors leave."""
        return self._model["noise"].copy()

    @property
    def volatility_(self) -> Any:
        """The factors' volatility model, as fitted to the training rows."""
        return copy.copy(self._model["volatility"])

    def set_params(self, **params: Any) -> Self:
        """Set options, those of the parts too, as in `volatility__dist="t"`.

        Parameters
        ----------
        **params
            New values. A part that is None becomes its default when one of its options is set.

        Returns
        -------
        self
        """
        return super().set_params(**fill_parts(self, params, _DEFAULTS))

    def _part(self, name: str) -> Any:
        given = getattr(self, name)
        return _DEFAULTS[name]() if given is None else clone(given)

    def _estimate(self, rows: Array, schema: Record, targets: Array) -> Record:
        volatility, returns = self._part("volatility"), rows[:, targets]
        if volatility.targets is not None:
            raise ValueError("volatility models every factor. Give targets to OGARCH itself.")
        labels = [schema["labels"][k] for k in targets]
        mean, scale = center_and_scale(returns, self.fit_intercept)
        shocks = (returns - mean) / scale
        weights = self._extract(shocks, labels)
        factors = shocks @ weights
        loadings = np.linalg.lstsq(factors, shocks, rcond=None)[0].T
        (n_assets, n_factors), noise = loadings.shape, np.zeros(len(scale))
        if n_factors < n_assets:
            noise = np.maximum(np.mean((shocks - factors @ loadings.T) ** 2, axis=0), _LEAST_NOISE)
        inner = volatility.fit(pd.DataFrame(factors, columns=_names(n_factors)))._model
        # Loadings of unit-variance factors are fixed by the moments that they reproduce.
        n_moments = min(
            n_assets * (n_factors + 1) - n_factors * (n_factors - 1) // 2,
            n_assets * (n_assets + 1) // 2,
        )
        return {
            "volatility": volatility,
            "labels": labels,
            "fit_intercept": bool(self.fit_intercept),
            "mean": mean,
            "weights": weights / scale[:, None],
            "loadings": loadings * scale[:, None],
            "noise": noise * scale**2,
            "targets": targets,
            "drivers": [],
            "start": inner["start"],
            "n_parameters": inner["n_parameters"]
            + n_moments
            - n_factors
            + n_assets * bool(self.fit_intercept),
            "converged": inner["converged"],
            "n_iter": inner["n_iter"],
        }

    def _extract(self, shocks: Array, labels: list) -> Array:
        """Weights (N, k) that turn shocks into factors of unit variance."""
        decomposition, n_assets = self._part("decomposition"), len(labels)
        count = decomposition.n_components if self.n_components is None else self.n_components
        count = n_assets if count is None else count
        if integer(1).accepts(count):  # PCA also takes a share of the variance, or "mle"
            if count > n_assets:
                raise ValueError(f"n_components={count} is more than the {n_assets} assets.")
            sizes = np.linalg.svd(shocks - shocks.mean(axis=0), compute_uv=False)
            rank = int(np.count_nonzero(sizes**2 >= SINGULAR * len(shocks)))
            if count > rank:
                cause = explain_singular(shocks, labels) or "the columns are nearly collinear"
                warn(f"OGARCH keeps {rank} of {count} factors, as {cause}. Lower n_components.")
                count = rank
        decomposition.set_params(n_components=count)
        if getattr(decomposition, "random_state", 0) is None:
            decomposition.set_params(random_state=0)
        decomposition.fit(shocks)
        probes = np.vstack([np.zeros(n_assets), np.eye(n_assets), shocks[:10]])
        images = np.asarray(decomposition.transform(probes))
        images = images[1:] - images[0]
        weights = images[:n_assets]
        if not np.allclose(shocks[:10] @ weights, images[n_assets:], atol=1e-8 * abs(images).max()):
            raise ValueError(f"decomposition must be linear, and {decomposition!r} is not.")
        factors = shocks @ weights
        size = np.sqrt(np.mean(factors**2, axis=0))
        used = size > SINGULAR * size.max()
        if not used.any():
            raise ValueError(f"decomposition found no factor: {decomposition!r}.")
        # A factor rises with the assets, as asymmetric models expect. Unequal weights break ties.
        falls = shocks @ np.linspace(1.01, 1, n_assets) @ factors < 0
        return weights[:, used] / np.where(falls, -size, size)[used]

    def _refit(self, model: Record, rows: Array, schema: Record) -> Record:
        volatility = copy.copy(model["volatility"])
        model = {
            **model,
            "mean": center_and_scale(rows[:, model["targets"]], model["fit_intercept"])[0],
        }
        inner = volatility._refit(
            volatility._model, _factors(model, rows), volatility._fitted["schema"]
        )
        volatility._fitted = {"model": inner}
        return {**model, "volatility": volatility}

    def _run(self, model: Record, states: State, rows: Array, last_only: bool = False) -> Moments:
        volatility = model["volatility"]
        factors = volatility._run(volatility._model, states, _factors(model, rows))
        return _to_assets(model, factors.take(np.s_[:, -1:]) if last_only else factors)

    def _advance(self, model: Record, state: State, rows: Array) -> State:
        volatility = model["volatility"]  # needs no matrices
        return volatility._advance(volatility._model, state, _factors(model, rows))

    def _row_size(self, model: Record) -> int:
        volatility = model["volatility"]
        return len(model["targets"]) ** 2 + volatility._row_size(volatility._model)

    def _expected(self, model: Record, state: State, horizon: int) -> Moments | None:
        volatility = model["volatility"]
        if volatility._impulse_response(volatility._model, horizon) is not None:
            return None
        factors = volatility._expected(volatility._model, state, horizon)
        return None if factors is None else _to_assets(model, factors)

    def _bridges_gaps(self) -> bool:
        return True  # a row with no returns has no factors

    def _parameters(self, model: Record) -> tuple[list[Name], Array]:
        volatility, count = model["volatility"], len(model["labels"]) * model["fit_intercept"]
        names, values = volatility._parameters(volatility._model)
        means: list[Name] = [(label, "mu") for label in model["labels"][:count]]
        return means + names, np.append(model["mean"][:count], values)

    def _errors(self, model: Record, rows: Array, method: str) -> Errors:
        volatility, count = model["volatility"], len(model["labels"]) * model["fit_intercept"]
        values, on_bound = volatility._errors(volatility._model, _factors(model, rows), method)
        means = mean_errors(rows[:, model["targets"]])[:count]
        return Errors(np.append(means, values), np.pad(on_bound, (count, 0)))

    def _tables(self, model: Record) -> dict[str, pd.DataFrame]:
        volatility = model["volatility"]
        return {**volatility._tables(volatility._model), "Loadings": self.loadings_}


def _names(n_factors: int) -> list[str]:
    return [f"factor {k + 1}" for k in range(n_factors)]


def _factors(model: Record, rows: Array) -> Array:
    return (rows[..., model["targets"]] - model["mean"]) @ model["weights"]


def _to_assets(model: Record, factors: Moments) -> Moments:
    loadings = model["loadings"]
    rooted = loadings * np.sqrt(factors.variance)[..., None, :]
    covariance = rooted @ rooted.swapaxes(-1, -2)
    diagonal = np.einsum("...ii->...i", covariance)
    diagonal += model["noise"] + LEAST_EIGENVALUE * diagonal
    return from_covariance(model["mean"] + factors.mean @ loadings.T, covariance)
