"""The one-step losses of a block of rows. A row with nothing to compare has NaN."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from skgarch._numeric.linalg import to_covariance, whiten
from skgarch._numeric.types import Array
from skgarch.base._blocks import Block
from skgarch.base._forecast import Forecast


def _nl(block: Block, proxy: Array | None) -> Array:
    return -block.loglik()


def _qlike(block: Block, proxy: Array | None) -> Array:
    _, variance, correlation, _ = block.moments
    ratio = _variances(block, proxy) / variance
    seen = ~np.isnan(ratio)
    if correlation is None:
        fit = np.nansum(ratio, axis=1)
    elif proxy is None:
        white, log_determinant = whiten(block.residuals(), correlation)
        fit = log_determinant + np.nansum(white**2, axis=1)
    else:
        both, sd = seen[:, :, None] & seen[:, None], np.sqrt(variance)
        matrix = np.where(both, correlation, np.eye(seen.shape[1]))
        scaled = np.where(both, _covariances(block, proxy) / (sd[:, :, None] * sd[:, None]), 0.0)
        fit = np.linalg.slogdet(matrix)[1] + np.einsum("tij,tji->t", np.linalg.inv(matrix), scaled)
    return np.where(seen.any(axis=1), fit + np.log(variance).sum(axis=1, where=seen), np.nan)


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
    weights = min_variance_weights(block, seen)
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
    """Several losses (n, len(names)), in one pass of the model."""

    def losses(block: Block) -> Array:
        rows = None if proxy is None else proxy[block.positions]
        return np.column_stack([ROW_LOSSES[name](block, rows) for name in names])

    return forecast._collect(losses)


def average(name: str, losses: Array) -> float:
    """One figure from the losses of the rows; NaN if none has one."""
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


def min_variance_weights(block: Block, held: Array) -> Array:
    """Fully invested weights (m, N) of least variance, among the assets marked as held."""
    _, variance, correlation, _ = block.moments
    inverse_sd = held / np.sqrt(variance)
    solved: Array = inverse_sd
    if correlation is not None:
        matrix = np.where(held[:, :, None] & held[:, None], correlation, np.eye(held.shape[1]))
        solved = np.linalg.solve(matrix, inverse_sd[..., None])[..., 0]
    total = np.where(held.any(axis=1), (solved * inverse_sd).sum(axis=1), np.nan)
    return solved * inverse_sd / total[:, None]


def as_matrices(proxy: Array) -> Array:
    """A proxy as covariances, which variances are only for one asset."""
    if proxy.ndim == 2 and proxy.shape[1] > 1:
        raise ValueError(
            "This loss needs realized covariances, and the proxy holds variances only. Use "
            'realized_covariance, or a loss of variances: "pl2" or "hmse".'
        )
    return proxy if proxy.ndim == 3 else proxy[:, :, None]


def _variances(block: Block, proxy: Array | None) -> Array:
    if proxy is None:
        return (block.returns - block.moments.mean) ** 2
    return proxy if proxy.ndim == 2 else np.einsum("tii->ti", proxy)


def _covariances(block: Block, proxy: Array | None) -> Array:
    if proxy is not None:
        return as_matrices(proxy)
    residuals = block.returns - block.moments.mean
    return residuals[:, :, None] * residuals[:, None]


def _errors(block: Block, proxy: Array | None) -> Array:
    _, variance, correlation, _ = block.moments
    if correlation is None and proxy is not None and proxy.ndim == 2:
        return proxy - variance
    return _covariances(block, proxy) - to_covariance(variance, correlation)
