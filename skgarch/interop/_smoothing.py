"""A moving average of covariance forecasts, for portfolios that pay to trade."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from skgarch._engine.forecast import source_of
from skgarch._engine.universe import changing_universe
from skgarch._io.messages import collected
from skgarch._numeric.types import Array
from skgarch._saving import savable
from skgarch.metrics._run import start_run

_HALF_LIVES_KEPT = 30  # the weight of an older row is below 1e-9


@savable
class Smoothed(NamedTuple):
    """The forecasts of the rows seen, each with a trace of one, summed with fading weights."""

    half_life: float
    total: Any = 0.0  # (N, N) as of the next row, whose own forecast has the weight one

    def after(self, estimator: Any, X: Any) -> Smoothed:
        """Take in a fitted estimator's forecasts of some more rows."""
        with changing_universe(), collected():  # the fit has said all there is to say of these rows
            run = start_run(estimator, X)
        sources = run.stages[0].panel.sources
        ages = np.full(len(run.index), np.inf)  # an empty row is no day
        ages[sources] = np.arange(len(sources), 0, -1)
        total = self.total * 0.5 ** (len(sources) / self.half_life)
        for block in source_of(run.forecast()).blocks():
            kept = np.flatnonzero(ages[block.positions] < _HALF_LIVES_KEPT * self.half_life)
            if len(kept):
                weights = 0.5 ** (ages[block.positions[kept], None] / self.half_life)
                _, variance, correlation, _ = block.moments.take(kept)
                total = total + correlation.total(
                    variance * weights / variance.sum(axis=1, keepdims=True)
                )
        return self._replace(total=total)

    def up_to(self, latest: Array) -> Array:
        """Average in the next row's forecast (N, N), and rescale to that forecast's trace."""
        total = self.total + latest / latest.trace()
        return total * latest.trace() / total.trace()
