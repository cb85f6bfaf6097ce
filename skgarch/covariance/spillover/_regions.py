"""The regions into which DAMGARCH sorts standardized shocks, and their normal moments."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from skgarch._numeric.types import Array

JOINT = ("orthants", "all_negative", "extremes")
_SOBOL_POINTS = 2**16


class Regions(NamedTuple):
    """Shock i is in region j if `lower[j, i] < z[i] <= upper[j, i]`."""

    lower: Array  # (L, N)
    upper: Array  # (L, N)
    shift: Array  # (L, N): the point from which the shock is measured
    joint: bool  # a region holds all of a row's shocks, or none
    rest: int  # the joint region of the rows that are in no other; -1 if there is none
    continuous: bool  # the news is zero at the edge of every region

    def select(self, assets: Array) -> Regions:
        """Keep some assets, in arrays that kernels accept."""
        lower, upper, shift = (np.array(part[:, assets], order="C") for part in self[:3])
        return self._replace(lower=lower, upper=upper, shift=shift)


def count_regions(kind: str, n_cuts: int, n_assets: int) -> int:
    """Count regions without making them: there can be too many orthants."""
    fixed = {"symmetric": 1, "gjr": 2, "all_negative": 2, "extremes": 3, "orthants": 2**n_assets}
    return fixed.get(kind, n_cuts + 1)


def symmetric_root(correlation: Array, power: float = 0.5) -> Array:
    """Return a matrix's symmetric power, which does not depend on the order of the assets."""
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * values**power) @ vectors.T


def find_cuts(quantiles: Array, correlation: Array, z: Array | None = None) -> Array:
    """Return thresholds (Q, N) on standardized shocks, from quantiles of the decorrelated ones.

    These are normal quantiles, or those of the sample z. The median is always zero.
    """
    structural = special.ndtri(quantiles)[:, None].repeat(len(correlation), axis=1)
    side = np.sign(structural)
    if z is not None:
        structural = np.quantile(z @ symmetric_root(correlation, -0.5), quantiles, axis=0)
    # Strong negative correlations could otherwise carry a threshold across zero, or past another.
    return np.sort(side * np.abs(structural @ symmetric_root(correlation)), axis=0)


def make_regions(kind: str, cuts: Array) -> Regions:
    """Lay out the regions of a kind, from the lowest, around thresholds (Q, N)."""
    zero = np.zeros(cuts.shape[1])
    low, high, nowhere = zero - np.inf, zero + np.inf, (zero, zero)
    shift, rest = None, -1
    if kind == "continuous":
        below, above = cuts[(cuts <= 0).all(axis=1)], cuts[(cuts >= 0).all(axis=1)]
        boxes = [(low, cut) for cut in below] + [(cut, high) for cut in above]
        shift = np.vstack([below, above])
    elif kind == "bands":
        boxes = list(itertools.pairwise([low, *cuts, high]))
    elif kind == "orthants":
        signs = np.array(list(itertools.product((False, True), repeat=len(zero))))
        boxes = [(np.where(up, zero, low), np.where(up, high, zero)) for up in signs]
    elif kind == "all_negative":
        boxes, rest = [(low, zero), nowhere], 1
    elif kind == "extremes":
        boxes, rest = [(low, cuts[0]), nowhere, (cuts[-1], high)], 1
    else:
        boxes = [(low, high)] + [(low, zero)] * (kind == "gjr")
    lower, upper = (np.array(edges) for edges in zip(*boxes))
    shift = np.zeros(lower.shape) if shift is None else shift
    return Regions(lower, upper, shift, kind in JOINT, rest, kind not in ("bands", *JOINT))


def normal_moments(regions: Regions, correlation: Array) -> tuple[Array, Array]:
    """Return each region's probability, and the mean of its indicator times the squared news.

    Both are (L, N), for standard normal shocks z. The news is z less the region's shift.
    """
    if regions.joint:
        return _joint_moments(regions, correlation)
    lower, upper = np.clip(regions[:2], -40.0, 40.0)
    chance, shift = special.ndtr(upper) - special.ndtr(lower), regions.shift
    low, high = ((edge - 2 * shift) * stats.norm.pdf(edge) for edge in (lower, upper))
    return chance, (1 + shift**2) * chance + low - high


def _joint_moments(regions: Regions, correlation: Array) -> tuple[Array, Array]:
    """Compute `normal_moments` for joint regions, over a fixed set of quasi-random points."""
    points = stats.qmc.Sobol(len(correlation), rng=0).random(_SOBOL_POINTS)
    z = special.ndtri(points + 2.0**-31) @ symmetric_root(correlation)
    z /= np.sqrt(np.mean(z**2, axis=0))
    inside = np.array([((z > a) & (z <= b)).all(axis=1) for a, b in zip(*regions[:2])])
    if regions.rest >= 0:
        inside[regions.rest] = ~inside.any(axis=0)
    return inside.mean(axis=1)[:, None].repeat(z.shape[1], axis=1), inside @ z**2 / len(z)
