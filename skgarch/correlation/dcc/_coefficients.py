"""From one regime's parameters to the coefficients of its DCC recursion, and their slopes."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from skgarch._numeric.types import Array
from skgarch.correlation._pairs import Pairs, all_pairs
from skgarch.correlation.dcc._recursion import A, B, G
from skgarch.correlation.dcc._scores import Direction

_MARGIN = 0.99  # how near the intercept may come to being singular


class Coefficients:
    """`values` has the rows a, b and perhaps g, each of one entry or one for each asset.

    A pair takes the geometric means of its assets' values. The intercept that makes Q revert to the
    long-run matrix exactly may be indefinite if the assets differ much. One that weights that
    matrix by geometric means too never is, but reverts to weaker correlations. So the intercept
    goes from the safe one toward the exact one as far as it can: by the share `reach`. With scalar
    parameters the two are the same.

    `weights` are those of a, b and g in the persistence, and `surplus` is the positive
    semidefinite matrix that g adds to the intercept. If the long-run matrix moves with the values,
    `moves[k, i, j]` is the slope of its entry [i, j] in asset i's value of row k.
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
        # Square roots of each asset's share of the long-run matrix, a, b and g
        self.roots = np.zeros((4, len(long_run)))
        self.roots[0], self.roots[1 : 1 + len(values)] = 1 - weights @ values, values
        self.roots = np.sqrt(np.maximum(self.roots, 1e-16 * (np.arange(4) == 0)[:, None]))
        self.reach, self._tightest = 1.0, np.zeros(0)
        if values.shape[1] > 1:
            products = self.roots[:, :, None] * self.roots[:, None]
            safe = products[0] * long_run + products[G] * surplus
            strains, vectors = scipy.linalg.eigh(-self._shortfall(products) * long_run, safe)
            if strains[-1] > _MARGIN:
                self.reach, self._tightest = _MARGIN / strains[-1], vectors[:, -1]

    def table(self, pairs: Pairs) -> Array:
        """The coefficients (4, E)."""
        c = self._products(pairs)
        c[0] = self._share(c, self.reach) * pairs.pack(self.long_run) + c[G] * pairs.pack(
            self.surplus
        )
        return c

    def directions(self, pairs: Pairs, first: int, reach: float | None = None) -> list[Direction]:
        """The slopes at a fixed `reach`, in parameters that are numbered from `first`."""
        reach, diagonal = self.reach if reach is None else reach, self.values.shape[1] > 1
        long_run, sides, found = pairs.pack(self.long_run), (pairs.first, pairs.second), []
        for k, kind in enumerate((A, B, G)[: len(self.values)]):
            base = first + k * self.values.shape[1]
            for own, other in (sides, sides[::-1]) if diagonal else [sides]:
                direction, owner = np.zeros((3, len(own))), np.array([base])
                direction[:2] = 1.0
                if diagonal:
                    moved = self.roots[[0, kind]]
                    direction[:2] = 0.5 * moved[:, other] / np.maximum(moved[:, own], 1e-8)
                    owner = base + own
                direction[0] += reach * (direction[1] - direction[0])
                direction[0] *= -self.weights[k] * long_run
                if kind == G:
                    direction[0] += direction[1] * pairs.pack(self.surplus)
                if self.moves is not None:
                    direction[2] = self.moves[k, own, other]
                    direction[2] += 0.0 if diagonal else self.moves[k, other, own]
                    direction[0] += self._share(self._products(pairs), reach) * direction[2]
                found.append(Direction(kind, direction, owner))
        return found

    def reach_direction(self, pairs: Pairs, owner: int) -> Direction:
        """The slope in `reach`, as if it were a parameter."""
        direction = np.zeros((3, len(pairs.first)))
        direction[0] = self._shortfall(self._products(pairs)) * pairs.pack(self.long_run)
        return Direction(A, direction, np.array([owner]))

    def reach_slopes(self) -> Array:
        """The slopes of a `reach` below one in the parameters, from those of its eigenvalue."""
        pairs, strain, v = all_pairs(len(self.long_run)), _MARGIN / self.reach, self._tightest
        weight = v[pairs.first] * v[pairs.second] * (1 + (pairs.first != pairs.second))
        slopes = np.zeros(self.values.size)
        for safe, exact in zip(self.directions(pairs, 0, 0.0), self.directions(pairs, 0, 1.0)):
            change = (1 - strain) * safe.slopes[0] - exact.slopes[0]
            slopes += np.bincount(safe.owner, weight * change, len(slopes))
        return -self.reach / strain * slopes

    def _products(self, pairs: Pairs) -> Array:
        return self.roots.take(pairs.first, axis=1) * self.roots.take(pairs.second, axis=1)

    def _share(self, products: Array, reach: float) -> Array:
        """That of the long-run matrix in the intercept."""
        return products[0] + reach * self._shortfall(products)

    def _shortfall(self, products: Array) -> Array:
        """How much less of the long-run matrix the safe intercept has than the exact one."""
        return 1 - products[0] - products[1 : 1 + len(self.weights)].T @ self.weights
