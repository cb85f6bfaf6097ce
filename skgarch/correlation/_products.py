"""Weighted sums of the cross products of many rows, by matrix products."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skgarch._numeric.linalg import LARGE_MATRIX
from skgarch._numeric.types import Array


class Gap(NamedTuple):
    """Some rows that miss the same assets."""

    rows: Array  # (..., m) true for those rows
    missing: Array  # positions of the missing assets
    covariance: Array  # of the missing assets, given the others


class Products(NamedTuple):
    """The products z z' of rows (..., m, N), or their expectations where values are missing."""

    filled: Array  # z, with a missing value's mean given the rest of its row
    gaps: list[Gap]

    @staticmethod
    def of(z: Array, precision: Array) -> Products:
        """Fill the gaps as those of normal vectors with this precision matrix."""
        unseen = np.isnan(z)
        if not unseen.any():
            return Products(z, [])
        filled, gaps = np.where(unseen, 0.0, z), []
        packed = np.ascontiguousarray(np.packbits(unseen, axis=-1))
        patterns = packed.view(f"S{packed.shape[-1]}")[..., 0]
        for pattern in np.unique(patterns[unseen.any(axis=-1)]):
            rows = patterns == pattern
            missing, values = np.flatnonzero(unseen[rows][0]), filled[rows]
            covariance = np.linalg.inv(precision[np.ix_(missing, missing)])
            values[:, missing] = -(values @ precision[missing].T) @ covariance
            filled[rows] = values
            gaps.append(Gap(rows, missing, covariance))
        return Products(filled, gaps)

    def take(self, rows: slice) -> Products:
        """Return the products of a slice of the rows."""
        gaps = [gap._replace(rows=gap.rows[..., rows]) for gap in self.gaps]
        return Products(self.filled[..., rows, :], [gap for gap in gaps if gap.rows.any()])

    def among(self, assets: Array) -> Products:
        """Return the products among some assets, whose positions must be in rising order."""
        if len(assets) == self.filled.shape[-1]:
            return self
        gaps = []
        for rows, missing, covariance in self.gaps:
            kept = np.isin(missing, assets)
            gaps.append(Gap(rows, assets.searchsorted(missing[kept]), covariance[kept][:, kept]))
        return Products(self.filled[..., assets], gaps)

    def weighted(self, weights: Array) -> Array:
        """Sum the products over the rows under each of J sets of weights (J, m): (..., J, N, N)."""
        z = self.filled[..., None, :, :]
        if z.shape[-1] > LARGE_MATRIX and (weights >= 0).all():
            z = z * np.sqrt(weights)[:, :, None]
            sums = z.mT @ z  # BLAS computes only half of an array's product with itself.
        else:
            sums = (z * weights[:, :, None]).mT @ z
        for rows, missing, covariance in self.gaps:
            sums[..., missing[:, None], missing] += (rows @ weights.T)[..., None, None] * covariance
        return sums
