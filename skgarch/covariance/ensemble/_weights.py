"""Learning an ensemble's weights, on rows that its members were not fitted to."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import optimize, special
from sklearn.exceptions import ConvergenceWarning

from skgarch._engine.blocks import Block
from skgarch._engine.calendar import on_dates
from skgarch._engine.universe import NoAssetsError, with_enough_rows
from skgarch._io import health
from skgarch._io.messages import collected, warn
from skgarch._io.panel import Panel, arrange
from skgarch._model.distributions import Elliptical
from skgarch._model.fitted import Outcome
from skgarch._model.moments import Moments
from skgarch._model.state import fork
from skgarch._numeric import limits
from skgarch._numeric.types import Array
from skgarch.base._forecaster import BaseForecaster, Training, estimate
from skgarch.covariance.ensemble._fit import average
from skgarch.volatility._base import is_volatility_model

_LEAST_ROWS = 20  # on either side of the split


def learn_weights(
    estimators: Sequence[BaseForecaster[Any]], training: Training, share: float
) -> tuple[Array, Outcome]:
    """Fit the members without the last `share` of the rows, and weigh their forecasts of those.

    The weights w maximize the normal log-likelihood of the average forecast, plus sum(log w). That
    prior keeps the weights of members that forecast alike near equal, and each above zero.
    """
    parts, returns = _held_out_forecasts(estimators, training, share)
    positions, n_seen = np.arange(len(returns)), np.count_nonzero(~np.isnan(returns))

    def loss(weights: Array) -> float:
        block = Block(positions, average(parts, weights), Elliptical(), returns)
        return -(np.nansum(block.loglik()) + np.log(weights).sum()) / max(n_seen, 1)

    def weights_of(logits: Array) -> Array:
        return special.softmax(np.append(logits, 0.0))

    found = optimize.minimize(
        lambda logits: loss(weights_of(logits)),
        np.zeros(len(parts) - 1),
        method="BFGS",
        jac="3-point",
        options={"gtol": 1e-8},
    )
    converged = bool(np.abs(found.jac).max() < 1e-5 * max(1, abs(found.fun)))
    if not converged:
        warn("EnsembleGARCH's weights did not converge. Look for bad values.", ConvergenceWarning)
    return weights_of(found.x), Outcome(len(found.x), converged, int(found.nit))


def _held_out_forecasts(
    estimators: Sequence[BaseForecaster[Any]], training: Training, share: float
) -> tuple[list[Moments], Array]:
    """Return each member's forecasts of the last rows, and the returns in those rows."""
    n_early = round(len(training.rows) * (1 - share))
    if min(n_early, n_late := len(training.rows) - n_early) < _LEAST_ROWS:
        raise ValueError(
            f'weights="learned" needs {_LEAST_ROWS} rows to fit and {_LEAST_ROWS} to validate, and '
            f"validation_fraction={share} leaves {n_early} and {n_late}."
        )
    early, late = _part(training.panel, slice(n_early)), _part(training.panel, slice(n_early, None))
    try:
        targets = with_enough_rows(early, training.targets, takes_gaps=True)
    except NoAssetsError:
        raise ValueError(
            f'weights="learned" fits the members to the first {n_early} rows, in which no target '
            "has enough returns. Lower validation_fraction, or give the weights."
        ) from None
    with collected():  # any warning of these rows was given for all the rows
        health.check_training_rows(early, targets)
    if not is_volatility_model(estimators[0]):
        shape = (len(estimators), n_late, len(targets), len(targets))
        limits.check_size(shape, "The members' forecasts", "Lower validation_fraction.")
    parts = []
    for member in estimators:
        model = on_dates(estimate(member, Training(early, targets)), n_early, late)
        states = fork(model.advance(model.start, early.values))
        parts.append(model.run(states, late.values[None]).take(np.s_[0, :-1]))
    return parts, late.values[:, targets]


def _part(panel: Panel, rows: slice) -> Panel:
    """Cut a panel down to a slice of its rows, in time order."""
    return arrange(panel.table.take(panel.sources[rows])._replace(values=panel.values[rows]))
