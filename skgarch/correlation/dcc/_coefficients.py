"""From one regime's parameters to the coefficients of its DCC recursion, and their slopes."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from skgarch._numeric.types import Array
from skgarch.correlation._pairs import Pairs, all_pairs
from skgarch.correlation.dcc._recursion import (
    INTERCEPT,
    OF_COEFFICIENT,
    OF_INTERCEPT,
    OF_Q,
    A,
    B,
    G,
)
from skgarch.correlation.dcc._scores import Direction

_MARGIN = 0.99  # how near the intercept may come to being singular


class Coefficients:
    """The coefficients of one regime's recursion, for each pair of assets.

    `values` has the rows a, b and perhaps g, each of one entry or one for each asset. A pair takes
    the geometric means of its assets' values, such as a_ij = sqrt(a_i a_j). `weights` are those of
    a, b and g in the persistence p = a + b + w g. With S for the long-run matrix,

        intercept_ij = share_ij * S_ij + g_ij * surplus_ij,
        share_ij = safe_ij + reach * (exact_ij - safe_ij),
        exact_ij = 1 - a_ij - b_ij - w g_ij,    safe_ij = sqrt((1 - p_i) (1 - p_j)).

    `surplus` is positive semidefinite. The *exact* share makes Q revert to S, but its intercept may
    be indefinite if the assets differ much. The *safe* one never is, but reverts to weaker
    correlations. So `reach` is the largest number up to one that keeps the intercept positive
    definite, with a margin. With scalar parameters the two shares are the same.

    If S depends on the values, `moves[k, i, j]` is the slope of S_ij in asset i's value of row k.
    """

    def __init__(
        self,
        values: Array,
        weights: Array,
        long_run: Array,
        surplus: Array,
        moves: Array | None = None,
    ) -> None:
        self.values, self.weights, self.long_run, self.surplus = values, weights, long_run, surplus
        self.moves = moves
        # The rows are the square roots of each asset's 1 - p, a, b and g.
        self.roots = np.zeros((4, len(long_run)))
        self.roots[0], self.roots[1 : 1 + len(values)] = 1 - weights @ values, values
        self.roots = np.sqrt(np.maximum(self.roots, 1e-16 * (np.arange(4) == 0)[:, None]))
        self.reach, self._binding_vector = 1.0, np.zeros(0)
        if values.shape[1] > 1:
            products = self.roots[:, :, None] * self.roots[:, None]
            safe = products[0] * long_run + products[G] * surplus
            # The intercept is singular where reach times the largest of these eigenvalues is one.
            eigenvalues, vectors = scipy.linalg.eigh(-self._shortfall(products) * long_run, safe)
            if eigenvalues[-1] > _MARGIN:
                self.reach, self._binding_vector = _MARGIN / eigenvalues[-1], vectors[:, -1]

    def table(self, pairs: Pairs) -> Array:
        """Return the intercept, a, b and g of each packed entry, shape (4, E)."""
        c = self._products(pairs)
        from_long_run = self._share(c, self.reach) * pairs.pack(self.long_run)
        c[INTERCEPT] = from_long_run + c[G] * pairs.pack(self.surplus)
        return c

    def directions(self, pairs: Pairs, first: int, reach: float | None = None) -> list[Direction]:
        """Differentiate the coefficients at a fixed `reach`, in parameters numbered from `first`.

        With a value for each asset, an entry depends on both of its assets, and so each of a, b and
        g gives two directions: one for each side of the pair.
        """
        reach, diagonal = self.reach if reach is None else reach, self.values.shape[1] > 1
        long_run, sides, found = pairs.pack(self.long_run), (pairs.first, pairs.second), []
        for k, kind in enumerate((A, B, G)[: len(self.values)]):
            base = first + k * self.values.shape[1]
            for own, other in (sides, sides[::-1]) if diagonal else [sides]:
                direction, owner = np.zeros((3, len(own))), np.array([base])
                # The first two rows begin as the slopes of the geometric means of 1 - p and of the
                # coefficient, each in the asset's own value.
                direction[:2] = 1.0
                if diagonal:
                    moved = self.roots[[0, kind]]
                    direction[:2] = 0.5 * moved[:, other] / np.maximum(moved[:, own], 1e-8)
                    owner = base + own
                of_intercept, of_coefficient = direction[OF_INTERCEPT], direction[OF_COEFFICIENT]
                of_intercept += reach * (of_coefficient - of_intercept)
                of_intercept *= -self.weights[k] * long_run
                if kind == G:
                    of_intercept += of_coefficient * pairs.pack(self.surplus)
                if self.moves is not None:  # Q starts at the long-run matrix, and moves with it.
                    direction[OF_Q] = self.moves[k, own, other]
                    direction[OF_Q] += 0.0 if diagonal else self.moves[k, other, own]
                    of_intercept += self._share(self._products(pairs), reach) * direction[OF_Q]
                found.append(Direction(kind, direction, owner))
        return found

    def reach_direction(self, pairs: Pairs, owner: int) -> Direction:
        """Differentiate the coefficients in `reach`, as if it were parameter number `owner`."""
        direction = np.zeros((3, len(pairs.first)))
        direction[OF_INTERCEPT] = self._shortfall(self._products(pairs)) * pairs.pack(self.long_run)
        return Direction(A, direction, np.array([owner]))

    def reach_slopes(self) -> Array:
        """Differentiate a `reach` below one in the values, through the eigenvalue that sets it."""
        pairs = all_pairs(len(self.long_run))
        eigenvalue, v = _MARGIN / self.reach, self._binding_vector
        weight = v[pairs.first] * v[pairs.second] * (1 + (pairs.first != pairs.second))
        slopes = np.zeros(self.values.size)
        for safe, exact in zip(self.directions(pairs, 0, 0.0), self.directions(pairs, 0, 1.0)):
            change = (1 - eigenvalue) * safe.slopes[OF_INTERCEPT] - exact.slopes[OF_INTERCEPT]
            slopes += np.bincount(safe.owner, weight * change, len(slopes))
        return -self.reach / eigenvalue * slopes

    def _products(self, pairs: Pairs) -> Array:
        """Return each entry's geometric means of 1 - p, a, b and g, shape (4, E)."""
        return self.roots.take(pairs.first, axis=1) * self.roots.take(pairs.second, axis=1)

    def _share(self, products: Array, reach: float) -> Array:
        """Return the share of the long-run matrix in each entry of the intercept."""
        return products[0] + reach * self._shortfall(products)

    def _shortfall(self, products: Array) -> Array:
        """Return the exact share of the long-run matrix less the safe one, for each entry."""
        return 1 - products[0] - products[1 : 1 + len(self.weights)].T @ self.weights
