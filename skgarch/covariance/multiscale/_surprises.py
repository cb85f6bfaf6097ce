"""How far each row of residuals surprised a correlation model: along the market, and across it.

The *market* is the sum of the standardized residuals z, each with the sign s that it has in their
first principal component. Under a forecast correlation matrix R, a row of n assets has

    market surprise = s'z / sqrt(s'R s),
    rest surprise   = (z' inverse(R) z - market surprise ** 2) / (n - 1).

If R is right, the first is a shock of variance one, and the second has a mean of one.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from skgarch._model.correlations import Correlation
from skgarch._model.state import State, fork
from skgarch._numeric import limits
from skgarch._numeric.linalg import first_component
from skgarch._numeric.parallel import with_progress
from skgarch._numeric.types import Array
from skgarch._saving import savable
from skgarch.correlation._fit import CorrelationFit, Sample
from skgarch.correlation._long_run import representatives

MARKET, REST = range(2)  # the columns of an array of surprises
LARGEST_REST = 8.0  # A larger rest surprise counts no more than this.
# A surprise costs the cube of the assets that it is measured on, and more add little to it.
_WATCHED_ASSETS = 128
# All the assets are checked against those in a few rows: so many, over the square of their number.
_CHECKED_ENTRIES, _CHECKED_ROWS = 20_000_000, (10, 100)


@savable
class Market(NamedTuple):
    """The market's positions, and the assets that surprises are read from."""

    signs: Array  # (N,)
    watched: Array  # positions of at most `_WATCHED_ASSETS` assets

    @staticmethod
    def of(z: Array) -> Market:
        """Find both from the training residuals (n, N)."""
        component = first_component(np.clip(np.nan_to_num(z), -4, 4))
        signs = np.where(component * np.copysign(1, component.sum()) < 0, -1.0, 1.0)
        return Market(signs, representatives(z, _WATCHED_ASSETS))

    def surprises(self, forecast: Correlation, z: Array, assets: Array) -> Array:
        """Compute the surprises (..., 2) of residuals z (..., N), among some of the assets.

        `forecast` has those assets' correlations. A surprise is NaN if too few of them were seen.
        """
        z = z[..., assets]
        seen = ~np.isnan(z)
        count, held = seen.sum(axis=-1), self.signs[assets] * seen
        variance = np.where(count > 0, forecast.variance_of(held), np.nan)
        market = np.nansum(held * z, axis=-1) / np.sqrt(variance)
        rest = np.maximum(forecast.distance(z) - market**2, 0.0)
        return np.stack([market, rest / np.where(count > 1, count - 1, np.nan)], axis=-1)

    def run(self, model: CorrelationFit[Any], states: State, sample: Sample) -> Array:
        """Take residuals (paths, m, N) into the states of a model's process, in place.

        Returns the surprises (paths, m, 2) of the watched assets.
        """
        n_paths, m, _ = sample.z.shape
        surprises = np.empty((n_paths, m, 2))
        blocks = limits.blocks(m, len(self.watched) ** 2) if m else []
        for block in with_progress(blocks, "filtering"):
            own = sample.take(np.s_[:, block])
            forecast = model.process.run_among(states, own, self.watched)
            surprises[:, block] = self.surprises(forecast, own.z, self.watched)
        return surprises


class TrainingSurprises(NamedTuple):
    """What a pass over the training rows finds."""

    values: Array  # (n, 2) of the watched assets
    # The mean rest surprise of all the assets, over that of the watched ones. Errors in a large
    # matrix make it greater than one.
    widening: float
    states: State  # of the correlation process after the last row, as one path


def read_surprises(model: CorrelationFit[Any], market: Market, rows: Array) -> TrainingSurprises:
    """Run a correlation model over its training rows."""
    states, sample, all_assets = fork(model.start), model.sample(rows[None]), model.targets
    if len(market.watched) == len(all_assets):
        return TrainingSurprises(market.run(model, states, sample)[0], 1.0, states)
    # The pass stops before a few rows of the second half, to measure all the assets there.
    count = int(np.clip(_CHECKED_ENTRIES // len(all_assets) ** 2, *_CHECKED_ROWS))
    checked = np.unique(np.linspace(len(rows) // 2, len(rows) - 1, count).astype(int))
    parts, rest_of_all = [], []
    for first, stop in with_progress(list(zip([0, *checked], [*checked, len(rows)])), "fitting"):
        parts.append(market.run(model, states, sample.take(np.s_[:, first:stop]))[0])
        if stop < len(rows):
            forecast = model.process.run(states, sample.take(np.s_[:, :0]), True).correlation
            found = market.surprises(forecast, sample.z[:, stop, None], all_assets)
            rest_of_all.append(found[0, 0, REST])
            del forecast  # It is large, and the next stretch of rows needs the memory.
    surprises = np.vstack(parts)
    both = np.minimum([rest_of_all, surprises[checked, REST]], LARGEST_REST)
    of_all, of_watched = both[:, ~np.isnan(both).any(axis=0)].sum(axis=1) + 1e-9
    return TrainingSurprises(surprises, float(of_all / of_watched), states)
