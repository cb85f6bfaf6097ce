"""Margins of their own, joined by the dependence of another distribution."""

from __future__ import annotations

import math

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
    """Each z is carried by its margin's CDF to a score, and the scores follow `joint`.

    `Moments.mixing` holds that of the margins, flattened, and then that of the scores.
    """

    def __init__(
        self, margins: Separable, joint: Elliptical | Mixture, mixing_shape: tuple[int, ...]
    ) -> None:
        self.margins, self.joint = margins, joint
        self.mixing_shape = mixing_shape  # of one row of the margins'; (0,) if they have none
        self._fixed_table: tuple[Array, Array] | None = None

    def scores(self, z: Array, of_margins: Moments) -> Array:
        """The scores of residuals (m, N)."""
        probability = np.clip(self.margins.margin_cdf(z, of_margins), _EDGE, 1 - _EDGE)
        return self.joint.margin.quantile(probability)

    def log_density(self, z: Array, moments: Moments) -> Array:
        of_margins, of_scores = self._apart(moments)
        scores = self.scores(z, of_margins)
        alone = self.joint.margin.log_density(scores.ravel()).reshape(z.shape).sum(axis=1)
        dependence = self.joint.log_density(scores, of_scores) - alone
        return self.margins.log_density(z, of_margins) + dependence

    def draw(self, rng: np.random.Generator, moments: Moments) -> Array:
        of_margins, of_scores = self._apart(moments)
        return self.residuals(self.joint.draw(rng, of_scores), of_margins)

    def residuals(self, scores: Array, of_margins: Moments) -> Array:
        """Undo `scores`."""
        mixing = of_margins.mixing
        if mixing is not None and mixing.strides[0]:  # the margins differ from row to row
            probability = np.clip(self.joint.margin.cdf(scores), _EDGE, 1 - _EDGE)
            return self.margins.margin_quantile(probability, of_margins)
        if mixing is None and self._fixed_table is None:
            self._fixed_table = self._table(of_margins)
        nodes, table = self._fixed_table or self._table(of_margins)
        return np.column_stack([np.interp(x, nodes, z) for x, z in zip(scores.T, table.T)])

    def margin_cdf(self, z: Array, moments: Moments) -> Array:
        return self.margins.margin_cdf(z, self._apart(moments)[0])

    def margin_tails(self, level: float, moments: Moments) -> tuple[Array | float, Array | float]:
        return self.margins.margin_tails(level, self._apart(moments)[0])

    def sum_tails(self, level: float, exposure: Array, moments: Moments) -> tuple[Array, Array]:
        return tails_by_row(self, level, exposure, moments)

    def _apart(self, moments: Moments) -> tuple[Moments, Moments]:
        """The moments as the margins take them, and as the scores do."""
        if moments.mixing is None:
            return moments, moments
        first, second = np.split(moments.mixing, [math.prod(self.mixing_shape)], axis=-1)
        own = first.reshape(*first.shape[:-1], *self.mixing_shape) if first.size else None
        others = second if second.size else None
        return moments._replace(mixing=own), moments._replace(mixing=others)

    def _table(self, of_margins: Moments) -> tuple[Array, Array]:
        """Some scores, and the residuals that they stand for in the first row."""
        probability = special.ndtr(_SCORES)
        first = Moments(*of_margins[:2], mixing=of_margins.mixing)
        repeated = first.take(np.zeros(len(probability), dtype=int))
        each = np.broadcast_to(probability[:, None], repeated.mean.shape)
        return self.joint.margin.quantile(probability), self.margins.margin_quantile(each, repeated)


def joined_mixing(of_margins: Moments, of_scores: Moments) -> Array | None:
    """The `Moments.mixing` of a copula."""
    leading = of_margins.mean.shape[:-1]
    parts = [
        m.mixing.reshape(*leading, -1) for m in (of_margins, of_scores) if m.mixing is not None
    ]
    return np.concatenate(parts, axis=-1) if parts else None
