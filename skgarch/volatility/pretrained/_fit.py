"""The fitted pretrained model, and the weights that it is made from."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from importlib import resources
from typing import NamedTuple

import numpy as np

from skgarch._model.fitted import Outcome
from skgarch._numeric.types import Array
from skgarch.volatility._target import Target
from skgarch.volatility.pooled._correction import Correction, Network
from skgarch.volatility.pooled._fit import PooledFit
from skgarch.volatility.pretrained._features import SeriesFeatures
from skgarch.volatility.pretrained._rough import RoughFit, RoughMargin
from skgarch.volatility.pretrained._tails import PretrainedMargin


class Weights(NamedTuple):
    """All that was learned from the training markets. These are the arrays of `weights.npz`."""

    intercept: Array  # ()
    slopes: Array  # (F,)
    hidden_slopes: Array  # (H, F)
    hidden_intercepts: Array  # (H,)
    output_slopes: Array  # (H,)
    bin_shares: Array  # of the shocks, between the edges of `BIN_EDGES`

    def correction(self) -> Correction:
        """Build the network. None of its weights is a parameter of the user's fit."""
        network = Network(self.hidden_slopes, self.hidden_intercepts, self.output_slopes)
        return Correction(float(self.intercept), self.slopes, (), Outcome(0), network)


@functools.cache
def shipped_weights() -> Weights:
    """Read the weights that examples/benchmarks/pretraining.py made."""
    with (resources.files(__package__) / "weights.npz").open("rb") as file, np.load(file) as saved:
        return Weights(**{name: saved[name].astype(float) for name in Weights._fields})


def start_pretrained(
    targets: Sequence[Target], dist: str, backcast: bool, weights: Weights
) -> PooledFit:
    """Build the model with each target's mean and starting level, and a scale of one."""
    base = RoughFit(tuple(RoughMargin.of(target, backcast) for target in targets))
    margins = tuple(
        PretrainedMargin.before_any_row(target.label, target.column, dist, weights.bin_shares)
        for target in targets
    )
    features = SeriesFeatures.starting_at(base.first_sizes)
    no_ceiling = np.full(len(targets), np.inf)
    return PooledFit(margins, base, features, weights.correction(), None, no_ceiling)
