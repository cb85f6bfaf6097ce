"""Estimating how much variance each kind of event adds to each asset.

A return's surprise is its square over the variance of an ordinary day, less one. An asset's size
is the mean surprise of its n events, shrunk to that of its peers (Buhlmann's credibility):

    size = (sum of its surprises + k * peers' size) / (n + k).

k is the variance of the surprises within an asset, over that of the true sizes between assets.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from skgarch._numeric import limits
from skgarch._numeric.types import Array
from skgarch._saving import savable
from skgarch.volatility.events._placement import TIMINGS, EventKind, Hits

_LARGEST_RATIO = 200.0  # of a square to its ordinary variance, so that a bad tick makes no size
_PEER_EVENTS = (2.0, 200.0)  # the range of k
# How each timing is split between an event's row and the next, until the data tell otherwise.
_USUAL_SPLIT = np.array([[0.5, 0.5], [1.0, 0.0], [0.0, 1.0]])
_LEVEL_ROWS = 63  # around each row, for the first guess of the ordinary variance
_ROUNDS = 4  # of sharing out the surprise of a row that has several events


@savable
class EventSizes(NamedTuple):
    """What each event adds to the factor on an asset's variance."""

    kinds: tuple[EventKind, ...]
    added: Array  # (kinds, N, timings, 2), where the last axis is the event's row and the next
    n_events: Array  # (kinds, N, timings) in the training rows


def rough_ratios(returns: Array, hits: Hits) -> Array:
    """Divide the squared returns (n, N) by the mean of the ordinary ones around them."""
    seen = ~np.isnan(returns)
    squares = (returns - np.nansum(returns, axis=0) / np.maximum(seen.sum(axis=0), 1)) ** 2
    overall = np.nansum(squares, axis=0) / np.maximum(seen.sum(axis=0), 1)
    seen[hits.row, hits.asset] = False
    total, count = (
        _LEVEL_ROWS * ndimage.uniform_filter1d(values, _LEVEL_ROWS, axis=0)
        for values in (np.where(seen, squares, 0.0), 1.0 * seen)
    )
    level = (total + overall) / (count + 1)
    return squares / np.where(level > 0, level, np.nan)


def estimate_sizes(ratios: Array, hits: Hits, kinds: tuple[EventKind, ...]) -> EventSizes:
    """Estimate the sizes from squared returns (n, N) over their ordinary variances."""
    shape = (len(kinds), ratios.shape[1], len(TIMINGS), 2)
    limits.check_size((*shape, 8), "The sizes of the events", "Give fewer kinds of events.")
    hits = hits.take(~np.isnan(ratios[hits.row, hits.asset]))
    surprise = np.minimum(ratios[hits.row, hits.asset], _LARGEST_RATIO) - 1
    place = np.ravel_multi_index((hits.kind, hits.asset, hits.timing, hits.lag), shape)
    cell = np.unique(hits.row * ratios.shape[1] + hits.asset, return_inverse=True)[1]

    def total(values: Array | float) -> Array:
        return np.bincount(place, hits.weight * values, np.prod(shape)).reshape(shape)

    counts, claim = total(1.0), np.ones(len(cell))
    for _ in range(_ROUNDS if np.bincount(cell, minlength=1).max() > 1 else 1):
        own = surprise * claim / np.bincount(cell, claim)[cell]
        added = _shrunk(total(own), total(own**2), counts)
        claim = added.ravel()[place] + 0.01
    return EventSizes(kinds, added, counts.max(axis=-1).round().astype(int))


def _shrunk(sums: Array, squares: Array, counts: Array) -> Array:
    """Turn the sums of the surprises into sizes. All arrays are (kinds, N, timings, 2)."""
    k = _peer_events(sums, squares, counts)
    # The whole size of an event is that of both its rows, whatever its timing.
    whole, n = sums.sum(axis=3, keepdims=True), counts.mean(axis=3, keepdims=True)
    usual = np.maximum(_sum(whole, 1, 2) / np.maximum(_sum(n, 1, 2), 0.5), 1e-9)
    peers = np.maximum((_sum(sums, 1) + usual * _USUAL_SPLIT) / (_sum(counts, 1) + 1), 0.0)
    # An asset whose events at other times of day were large is expected to have large ones.
    elsewhere = np.maximum((_sum(whole, 2) - whole + k * usual) / (_sum(n, 2) - n + k), 0.0)
    relative = (elsewhere + 1) / (usual + 1)
    sizes = (sums + k * relative * peers) / (counts + k)
    return np.maximum(sizes, 0.0) * (_sum(counts, 1, 2, 3) > 0)


def _peer_events(sums: Array, squares: Array, counts: Array) -> Array:
    """Estimate each kind's k by an analysis of variance, with the assets as its groups."""
    is_seen, all_counts = counts > 0, np.maximum(_sum(counts, 1), 1e-9)
    of_assets = sums**2 / np.where(is_seen, counts, 1.0)
    within = _sum(squares - of_assets, 1) / np.maximum(all_counts - _sum(is_seen, 1), 1)
    spread = _sum(of_assets, 1) - _sum(sums, 1) ** 2 / all_counts
    between = spread - np.maximum(_sum(is_seen, 1) - 1, 0) * within
    weight = _sum(counts, 1) - _sum(counts**2, 1) / all_counts
    noise, signal = _sum(weight * within, 2, 3), _sum(between, 2, 3)
    return np.clip((noise + 1e-6) / np.maximum(signal, 1e-9), *_PEER_EVENTS)


def _sum(values: Array, *axes: int) -> Array:
    return values.sum(axis=axes, keepdims=True)
