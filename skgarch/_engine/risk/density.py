"""Tails under a model's own density: exact one step ahead, and simulated beyond.

*Tails* are the quantile at `level` and the mean below it, stacked along a last axis of length 2.
`held` has a portfolio's weights in each row. If it is None, each asset gets its own tails.
"""

from __future__ import annotations

import numpy as np

from skgarch._engine.blocks import Block
from skgarch._engine.paths import check_rows_to_simulate
from skgarch._io.messages import warn
from skgarch._model.distributions import sample_tails
from skgarch._numeric.types import Array


def row_tails(block: Block, level: float, held: Array | None, cumulative: bool) -> Array:
    """Compute the tails of each of a block's m rows: (m, 2) of a portfolio, or else (m, N, 2)."""
    if block.origins is None:
        return _exact_tails(block, level, held)
    tails = np.empty((*block.returns.shape[: 2 if held is None else 1], 2))
    n_paths = block.origins.simulation.n_paths
    check_rows_to_simulate(block.origins.simulation, len(block.positions), n_paths)
    _warn_of_few_paths(level, n_paths)
    for row, simulation in enumerate(block.origins.simulations()):
        paths = simulation.paths()
        outcomes = paths.sum(axis=1) if cumulative else paths[:, -1]
        tails[row] = _sample_tails(outcomes if held is None else outcomes @ held[row], level)
    return tails


def step_tails(paths: Array, level: float, held: Array | None, cumulative: bool) -> Array:
    """Compute the tails at each step of some simulated paths (n_paths, horizon, N)."""
    _warn_of_few_paths(level, len(paths))
    outcomes = paths if held is None else np.einsum("psi,si->ps", paths, held)
    return _sample_tails(outcomes.cumsum(axis=1) if cumulative else outcomes, level)


def _exact_tails(block: Block, level: float, held: Array | None) -> Array:
    """Compute the tails of the one-step density, which needs no simulation."""
    mean, sd = block.moments.mean, np.sqrt(block.moments.variance)
    if held is None:
        ends = block.distribution.margin_tails(level, block.moments)
        return np.stack([mean + sd * z for z in ends], axis=-1)
    tails = block.distribution.sum_tails(level, held * sd, block.moments)
    return np.column_stack(tails) + (held * mean).sum(axis=1, keepdims=True)


def _sample_tails(outcomes: Array, level: float) -> Array:
    """Compute the tails of outcomes along their first axis; NaN where nothing was forecast."""
    tails = np.stack(sample_tails(np.nan_to_num(outcomes), level), axis=-1)
    return np.where(np.isnan(outcomes[0])[..., None], np.nan, tails)


def _warn_of_few_paths(level: float, n_paths: int) -> None:
    if n_paths * min(level, 1 - level) < 1:
        warn(f"level={level} lies beyond all {n_paths:,} paths. Raise n_paths.")
