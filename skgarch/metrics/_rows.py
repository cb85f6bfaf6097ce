"""The one-step losses of a block of rows, whose formulas are in the public functions' docstrings.

Each takes a block of m forecasts and the *proxy*: realized variances (m, N) or covariances
(m, N, N), or None to use products of the residuals. It returns shape (m,), with NaN in a row that
has nothing to compare.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from skgarch._engine.blocks import Block
from skgarch._engine.forecast import Forecast, collect
from skgarch._numeric.linalg import among
from skgarch._numeric.types import Array


def _nl(block: Block, proxy: Array | None) -> Array:
    return -block.loglik()


def _qlike(block: Block, proxy: Array | None) -> Array:
    moments = block.moments
    ratio = _variances(block, proxy) / moments.variance
    seen = ~np.isnan(ratio)
    if not moments.joint:
        fit = np.nansum(ratio, axis=1)
    elif proxy is None:
        fit = np.add(*moments.correlation.measure(block.residuals()))
    else:
        both, sd = seen[:, :, None] & seen[:, None], np.sqrt(moments.variance)
        precision = np.linalg.inv(among(moments.correlation_matrices(), seen))
        scaled = np.where(both, _covariances(block, proxy) / (sd[:, :, None] * sd[:, None]), 0.0)
        fit = moments.correlation.logdet(seen) + np.einsum("tij,tji->t", precision, scaled)
    log_variance = np.log(moments.variance).sum(axis=1, where=seen)
    return np.where(seen.any(axis=1), fit + log_variance, np.nan)


def _pl2(block: Block, proxy: Array | None) -> Array:
    return mean_of_seen((_variances(block, proxy) - block.moments.variance) ** 2)


def _hmse(block: Block, proxy: Array | None) -> Array:
    return mean_of_seen((_variances(block, proxy) / block.moments.variance - 1) ** 2)


def _mae(block: Block, proxy: Array | None) -> Array:
    return mean_of_seen(np.abs(_errors(block, proxy)))


def _mse(block: Block, proxy: Array | None) -> Array:
    return mean_of_seen(_errors(block, proxy) ** 2)


def _min_variance(block: Block, proxy: Array | None) -> Array:
    seen = ~np.isnan(_variances(block, proxy))
    weights = block.min_variance_weights(seen)
    if proxy is None:
        return (weights * np.nan_to_num(block.returns - block.moments.mean)).sum(axis=1) ** 2
    realized = np.where(seen[:, :, None] & seen[:, None], _covariances(block, proxy), 0.0)
    return np.einsum("ti,tij,tj->t", weights, realized, weights)


ROW_LOSSES: dict[str, Callable[[Block, Array | None], Array]] = {
    "nl": _nl,
    "qlike": _qlike,
    "pl2": _pl2,
    "hmse": _hmse,
    "mae": _mae,
    "rmse": _mse,  # the root is taken after averaging
    "min_variance_loss": _min_variance,
}


def row_losses(forecast: Forecast, proxy: Array | None, names: Sequence[str]) -> Array:
    """Compute several losses (n, len(names)) of the active assets, in one pass of the model."""

    def losses(block: Block) -> Array:
        rows = None if proxy is None else block.if_active(block.own(proxy))
        block = block._replace(returns=block.if_active(block.returns))
        return np.column_stack([ROW_LOSSES[name](block, rows) for name in names])

    return collect(forecast, losses)


def average(name: str, losses: Array) -> float:
    """Reduce the rows' losses to one figure; NaN if no row has a loss."""
    mean = float(mean_of_seen(losses[None])[0])
    return mean**0.5 if name == "rmse" else mean


def mean_of_seen(values: Array) -> Array:
    """Average all but the first axis, passing over NaN."""
    values = values.reshape(len(values), int(np.prod(values.shape[1:])))
    means = values.sum(axis=1) / max(values.shape[1], 1) if values.size else None
    if means is not None and not np.isnan(means).any():
        return means
    counts = (~np.isnan(values)).sum(axis=1)
    return np.nansum(values, axis=1) / np.where(counts > 0, counts, np.nan)


def as_matrices(proxy: Array) -> Array:
    """Return a proxy as covariances (n, N, N). Variances serve only if there is one asset."""
    if proxy.ndim == 2 and proxy.shape[1] > 1:
        raise ValueError(
            "This loss needs realized covariances, and the proxy holds variances only. Use "
            'realized_covariance, or a loss of variances: "pl2" or "hmse".'
        )
    return proxy if proxy.ndim == 3 else proxy[:, :, None]


def _variances(block: Block, proxy: Array | None) -> Array:
    """Return the realized variances (m, N): the proxy's, or else the squared residuals."""
    if proxy is None:
        return (block.returns - block.moments.mean) ** 2
    return proxy if proxy.ndim == 2 else np.einsum("tii->ti", proxy)


def _covariances(block: Block, proxy: Array | None) -> Array:
    """Return the realized covariances (m, N, N): the proxy's, or else residuals' products."""
    if proxy is not None:
        return as_matrices(proxy)
    residuals = block.returns - block.moments.mean
    return residuals[:, :, None] * residuals[:, None]


def _errors(block: Block, proxy: Array | None) -> Array:
    """Subtract the forecast from the realized covariances, or variances if both lack more."""
    if not block.moments.joint and proxy is not None and proxy.ndim == 2:
        return proxy - block.moments.variance
    return _covariances(block, proxy) - block.moments.covariance()
