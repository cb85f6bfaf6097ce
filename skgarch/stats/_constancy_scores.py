"""Scores and information of a constant correlation model, in the directions that tests probe."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from skgarch._model.correlations import pair_information
from skgarch._model.fitted import MAX_INFERRED_PARAMETERS
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.types import Array
from skgarch.volatility._fit import FittedVolatility


class _Margins(NamedTuple):
    """Derivatives in the V estimated parameters of the means and variances, each rescaled."""

    asset: Array  # (V,) the asset to which each parameter belongs
    shock: Array  # (n, V) the derivative of that asset's residual, over its volatility
    log_sd: Array  # (n, V) the derivative of the logarithm of its volatility


def quadratic_form(values: Array, covariance: Array) -> float:
    """Compute values' inv(covariance) values, and refuse a singular covariance."""
    diagonal = np.diag(covariance)
    if not (diagonal > 0).all() or np.linalg.eigvalsh(to_correlation(covariance))[0] < 1e-10:
        raise ValueError(
            "The covariance of the quantities tested is singular. Test fewer pairs or lags, or "
            "use more rows."
        )
    return float(values @ np.linalg.solve(covariance, values))


class ConstantFit:
    """The standardized residuals `z` of the rows that have every asset, and their correlation."""

    def __init__(self, volatility: FittedVolatility, rows: Array) -> None:
        z = volatility.residuals(volatility.start, rows)
        self.volatility, self.rows, self.complete = volatility, rows, ~np.isnan(z).any(axis=1)
        self.z = z = z[self.complete]
        if z.shape[1] < 2:
            raise ValueError("A test of correlations needs at least 2 assets.")
        if len(z) <= z.shape[1] or np.linalg.eigvalsh(to_correlation(z.T @ z))[0] < 1e-8:
            raise ValueError(
                f"The correlation matrix of the {len(z)} rows that have all {z.shape[1]} assets is "
                "singular. Drop duplicate columns, or those with many gaps."
            )
        self.correlation = to_correlation(z.T @ z)

    def transition_statistic(self, variable: Array, tested: Array, robust: bool) -> float:
        """Compute the LM statistic against correlations `R + variable * slopes` in tested pairs.

        The scores of the slopes are purged of those of all other parameters (Neyman's C(alpha)).
        That changes nothing at the joint maximum, and keeps the test valid after two steps.
        """
        if len(tested) > MAX_INFERRED_PARAMETERS:
            raise ValueError(
                f"The LM test is limited to {MAX_INFERRED_PARAMETERS:,} pairs, and this model has "
                f"{len(tested):,}. Test fewer assets, or against DCC()."
            )
        s = variable[self.complete] - variable[self.complete].mean()
        if not s.std() > 1e-12 * np.abs(variable).max():
            raise ValueError("The transition variable is constant on the rows that are complete.")
        s, z, n = s / s.std(), self.z, len(s)
        asset, shock, log_sd = self._margins
        precision, (a, b) = np.linalg.inv(self.correlation), np.triu_indices(z.shape[1], 1)
        v = z @ precision
        # These are each row's scores in the correlations of the pairs (a, b), and in the margins.
        by_rho = v[:, a] * v[:, b] - precision[a, b]
        by_margin = (v * z - 1)[:, asset] * log_sd - v[:, asset] * shock

        # The blocks of the conditional information, summed over the rows.
        owners = np.ix_(asset, asset)
        margins = (np.eye(z.shape[1]) + precision * self.correlation)[owners] * (log_sd.T @ log_sd)
        margins += precision[owners] * (shock.T @ shock)
        link = precision[a, b] * ((asset[:, None] == a) | (asset[:, None] == b))
        rho = pair_information(precision)
        mixed = log_sd.sum(axis=0)[:, None] * link
        nuisance = np.block([[margins, mixed], [mixed.T, n * rho]])
        # A centred variable leaves the slopes orthogonal to the constant correlations.
        cross = np.vstack([(s @ log_sd)[:, None] * link, np.zeros(rho.shape)])[:, tested]

        weights = np.linalg.pinv(nuisance, 1e-12, hermitian=True) @ cross
        scores = s[:, None] * by_rho[:, tested] - np.hstack([by_margin, by_rho]) @ weights
        variance = scores.T @ scores if robust else n * rho[tested][:, tested] - cross.T @ weights
        return quadratic_form(scores.sum(axis=0), variance)

    def autocorrelation_statistic(self, n_lags: int, robust: bool) -> float:
        """Regress the cross products of all pairs on their lags, without forming them."""
        n, n_assets = self.z.shape
        if n <= 3 * n_lags:
            raise ValueError(f"lags={n_lags} needs more than {3 * n_lags} rows; there are {n}.")
        values, vectors = np.linalg.eigh(self.correlation)
        u = self.z / np.sqrt(np.mean(self.z**2, axis=0)) @ (vectors / np.sqrt(values)) @ vectors.T
        # products[k][t] sums, over the pairs, the cross product of row t times that of row t + k.
        products = [
            0.5 * (both.sum(axis=1) ** 2 - (both**2).sum(axis=1))
            for both in (u[: n - k] * u[k:] for k in range(n_lags + 1))
        ]

        def rows(i: int, j: int) -> Array:
            """Sum the pairs' cross products at lag i times those at lag j, in each row."""
            return products[abs(i - j)][n_lags - max(i, j) : n - max(i, j)]

        lags = range(1, n_lags + 1)
        scores = np.column_stack([rows(0, k) for k in lags])
        if robust:
            return quadratic_form(scores.sum(axis=0), scores.T @ scores)
        gram = np.array([[rows(i, j).sum() for j in lags] for i in lags])
        explained = quadratic_form(scores.sum(axis=0), gram)
        freedom = (n - n_lags) * n_assets * (n_assets - 1) / 2 - n_lags
        return float(explained * freedom / (rows(0, 0).sum() - explained))

    @functools.cached_property
    def _margins(self) -> _Margins:
        parts, rows = [], self.volatility.margin_rows(self.rows)
        for i, margin in enumerate(self.volatility.margins):
            theta, space = margin.theta, margin.space
            slopes = margin.likelihood(rows).residual_slopes(theta)
            by_residual, log_sd = slopes[0][self.complete], 0.5 * slopes[1][self.complete]
            shock = by_residual + self.z[:, [i]] * log_sd
            size = np.sqrt(np.mean(shock**2 + log_sd**2, axis=0))
            free = (space.lower < theta) & (theta < space.upper) & (size > 0)
            parts.append(
                [np.full(free.sum(), i), *(x[:, free] / size[free] for x in (shock, log_sd))]
            )
        return _Margins(*map(np.hstack, zip(*parts)))
