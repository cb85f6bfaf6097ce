"""Margins of their own, joined by the dependence of another distribution."""

from __future__ import annotations

import numpy as np
from scipy import special

from skgarch._model.distributions import Distribution, Elliptical, Mixture, Separable, tails_by_row
from skgarch._model.moments import Moments
from skgarch._numeric.types import Array

_EDGE = 1e-15  # probabilities nearer than this to zero or one have no digits left
# Draws pass through a table of the margins' quantiles at these normal scores. Between them a line
# errs by about 1e-5.
_SCORES = np.linspace(-7.0, 7.0, 1401)


class Copula(Distribution):
    """Each z is carried by its margin's CDF to a score, and the scores follow `joint`."""

    def __init__(self, margins: Separable, joint: Elliptical | Mixture) -> None:
        self.margins, self.joint = margins, joint
        self._fixed_table: tuple[Array, Array] | None = None

    def scores(self, z: Array, moments: Moments) -> Array:
        """Turn residuals (m, N) into scores of the same probability under the joint's margin."""
        probability = np.clip(self.margins.margin_cdf(z, moments), _EDGE, 1 - _EDGE)
        return self.joint.margin.quantile(probability)

    def log_density(self, z: Array, moments: Moments) -> Array:
        scores = self.scores(z, moments)
        alone = self.joint.margin.log_density(scores.ravel()).reshape(z.shape).sum(axis=1)
        dependence = self.joint.log_density(scores, moments) - alone
        return self.margins.log_density(z, moments) + dependence

    def draw(self, rng: np.random.Generator, moments: Moments) -> Array:
        return self.residuals(self.joint.draw(rng, moments), moments)

    def residuals(self, scores: Array, moments: Moments) -> Array:
        """Turn scores (m, N) back into standardized residuals."""
        weights = moments.mixing.margin_weights
        if weights is not None and weights.strides[0]:  # the margins differ from row to row
            probability = np.clip(self.joint.margin.cdf(scores), _EDGE, 1 - _EDGE)
            return self.margins.margin_quantile(probability, moments)
        if weights is None and self._fixed_table is None:
            self._fixed_table = self._table(moments)
        nodes, table = self._fixed_table or self._table(moments)
        return np.column_stack([np.interp(x, nodes, z) for x, z in zip(scores.T, table.T)])

    def margin_cdf(self, z: Array, moments: Moments) -> Array:
        return self.margins.margin_cdf(z, moments)

    def margin_tails(self, level: float, moments: Moments) -> tuple[Array | float, Array | float]:
        return self.margins.margin_tails(level, moments)

    def sum_tails(self, level: float, exposure: Array, moments: Moments) -> tuple[Array, Array]:
        return tails_by_row(self, level, exposure, moments)

    def _table(self, moments: Moments) -> tuple[Array, Array]:
        """Tabulate a grid of scores (G,), and the residuals (G, N) that match in the first row."""
        probability = special.ndtr(_SCORES)
        first = Moments(*moments[:2], mixing=moments.mixing)
        repeated = first.take(np.zeros(len(probability), dtype=int))
        each = np.broadcast_to(probability[:, None], repeated.mean.shape)
        return self.joint.margin.quantile(probability), self.margins.margin_quantile(each, repeated)
