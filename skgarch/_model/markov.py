"""A hidden Markov chain: Hamilton's filter, its scores and its smoother.

There are K regimes, and `chain[k, j]` is the probability of a move from regime k to regime j.
*Predicted* probabilities of a row's regime use the earlier rows, *filtered* ones also use that row,
and *smoothed* ones use all rows. `densities` are each regime's log-densities of the rows.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from skgarch._numeric.compile import for_kernel, kernel, no_allocation
from skgarch._numeric.space import Space, make_space
from skgarch._numeric.types import Array

LEAST_PROBABILITY = 1e-6


def stationary(chain: Array) -> Array:
    """Find the long-run probabilities (K,) of a transition matrix whose rows sum to one."""
    return np.linalg.solve(np.eye(len(chain)) - chain.T + 1.0, np.ones(len(chain)))


def run_filter(chain: Array, states: Array, densities: Array) -> tuple[Array, Array, Array]:
    """Take each regime's log-densities (paths, m, K) into the probabilities `states` (paths, K).

    Returns the probabilities before each row and the next (paths, m + 1, K), those after each
    row (paths, m, K), and the log-likelihoods (paths, m).
    """
    n_paths, m, n_regimes = densities.shape
    out = np.empty((n_paths, m + 1, n_regimes)), np.empty(densities.shape), np.empty((n_paths, m))
    out[0][:, 0] = states
    _filter(for_kernel(chain), for_kernel(densities), *out)
    states[:] = out[0][:, -1]
    return out


def chain_scores(chain: Array, densities: Array, slopes: Array) -> tuple[Array, Array]:
    """Compute each row's log-likelihood (n,) and gradient (n, P), from a stationary start.

    `slopes` (n, K, D) are those of each regime's log-density in its own parameters. The gradient
    is in those K * D parameters, then in the off-diagonal entries of the chain, row by row.
    """
    n, n_regimes, width = slopes.shape
    start = stationary(chain)
    predicted, filtered, loglik = run_filter(chain, start[None].copy(), densities[None])
    source, goal = np.nonzero(1 - np.eye(n_regimes))
    fundamental = _fundamental(chain, start)
    moves = np.zeros((n_regimes, n_regimes * width + len(source)))
    moves[:, n_regimes * width :] = (fundamental[goal] - fundamental[source]).T * start[source]
    scores = np.zeros((n, moves.shape[1]))
    _scores(for_kernel(chain), predicted[0], filtered[0], for_kernel(slopes), moves, scores)
    return loglik[0], scores


def smooth(
    chain: Array, densities: Array, first: Array | None = None
) -> tuple[float, Array, Array]:
    """Return the log-likelihood, the smoothed probabilities (n, K) and the expected moves (K, K).

    `first` holds the predicted probabilities of the first row; by default, the stationary ones.
    """
    start = stationary(chain) if first is None else first.copy()
    predicted, weights, loglik = run_filter(chain, start[None], densities[None])
    counts = np.zeros(chain.shape)
    _smooth(for_kernel(chain), predicted[0], weights[0], counts)
    return float(loglik.sum()), weights[0], counts


def chain_slopes(chain: Array, first: Array, counts: Array) -> Array:
    """Differentiate the log-likelihood in each entry (K, K) of the chain.

    `first` (K,) holds the first row's smoothed probabilities, and `counts` the expected moves.
    """
    start = stationary(chain)
    return counts / chain + np.outer(start, _fundamental(chain, start) @ (first / start))


def _fundamental(chain: Array, start: Array) -> Array:
    """Return the matrix Z by which a change in the chain moves `start` by start @ change @ Z."""
    return np.linalg.inv(np.eye(len(chain)) - chain + start)


def hindsight(chain: Array, densities: Array, first: Array) -> Array:
    """Compute the probabilities (n + 1, K) of each row and the next, given all the rows."""
    weights = smooth(chain, densities, first)[1]
    return np.vstack([weights, weights[-1] @ chain if len(weights) else first])


def chain_of(moves: Array, n_regimes: int) -> Array:
    """Build the transition matrix that has these entries off its diagonal, row by row."""
    chain = np.zeros((n_regimes, n_regimes))
    chain[~np.eye(n_regimes, dtype=bool)] = moves
    return chain + np.diag(1 - chain.sum(axis=1))


def moves_of(chain: Array) -> Array:
    """List the off-diagonal entries of a transition matrix, row by row."""
    return chain[~np.eye(len(chain), dtype=bool)]


def move_names(n_regimes: int) -> list[str]:
    """Name the off-diagonal entries of a transition matrix, row by row."""
    return [f"p[{i},{j}]" for i, j in itertools.permutations(range(n_regimes), 2)]


def move_space(n_regimes: int) -> Space:
    """Bound the off-diagonal entries, so that every move, and staying, has some probability."""
    leaving, most = np.kron(np.eye(n_regimes), np.ones(n_regimes - 1)), 1 - LEAST_PROBABILITY
    count = leaving.shape[1]
    return make_space(
        [LEAST_PROBABILITY] * count, [most] * count, None, leaving, [most] * n_regimes
    )


@kernel
@no_allocation
def _filter(
    chain: Array, densities: Array, predicted: Array, filtered: Array, loglik: Array
) -> None:
    """Run Hamilton's filter from `predicted[:, 0]`. The shapes are as in `run_filter`.

    On path p, in row t, for the regimes k and j:

        likelihood[t] = sum over k of predicted[t, k] * exp(densities[t, k])
        filtered[t, k] = predicted[t, k] * exp(densities[t, k]) / likelihood[t]
        predicted[t + 1, j] = sum over k of filtered[t, k] * chain[k, j]

    The largest log-density is taken out before the exponential, so that the sum cannot underflow.
    """
    n_regimes = len(chain)
    for p in range(len(densities)):
        for t in range(densities.shape[1]):
            largest, total = -math.inf, 0.0
            for k in range(n_regimes):
                largest = max(largest, densities[p, t, k])
            for k in range(n_regimes):
                filtered[p, t, k] = predicted[p, t, k] * math.exp(densities[p, t, k] - largest)
                total += filtered[p, t, k]
                predicted[p, t + 1, k] = 0.0
            loglik[p, t] = largest + math.log(total)
            for k in range(n_regimes):
                filtered[p, t, k] /= total
                for j in range(n_regimes):
                    predicted[p, t + 1, j] += filtered[p, t, k] * chain[k, j]


@kernel
def _scores(
    chain: Array, predicted: Array, filtered: Array, slopes: Array, moves: Array, out: Array
) -> None:
    """Add the gradient of each row's log-likelihood to `out` (n, P), which starts at zero.

    `moves` (K, P) holds the derivatives of the predicted probabilities, and is advanced in place.
    `slopes` (n, K, D) are as in `chain_scores`. In row t, for the regimes k and j, with d the
    derivative in parameter e:

        joint[k] = filtered[t, k] * (moves[k] / predicted[t, k] + d densities[t, k])
        out[t] = sum over k of joint[k]
        d filtered[t, k] = joint[k] - filtered[t, k] * out[t]
        next moves[j] = sum over k of d (filtered[t, k] * chain[k, j])

    `entry` is the position of chain[k, j] among the parameters. Raising it lowers chain[k, k].
    """
    n_regimes, width, size = len(chain), slopes.shape[2], moves.shape[1]
    joint = np.empty((n_regimes, size))
    for t in range(len(out)):
        for k in range(n_regimes):
            ratio = filtered[t, k] / predicted[t, k]
            for e in range(size):
                joint[k, e], moves[k, e] = ratio * moves[k, e], 0.0
            for e in range(width):
                joint[k, k * width + e] += filtered[t, k] * slopes[t, k, e]
            for e in range(size):
                out[t, e] += joint[k, e]
        entry = n_regimes * width
        for k in range(n_regimes):
            weight = filtered[t, k]
            for j in range(n_regimes):
                step = chain[k, j]
                for e in range(size):
                    moves[j, e] += step * (joint[k, e] - weight * out[t, e])
                if j != k:
                    moves[j, entry] += weight
                    moves[k, entry] -= weight
                    entry += 1


@kernel
@no_allocation
def _smooth(chain: Array, predicted: Array, weights: Array, counts: Array) -> None:
    """Turn the filtered probabilities `weights` (n, K) into smoothed ones, in place.

    Backward over the rows t, the probability of a move from regime k to regime j is

        move[k, j] = filtered[t, k] * chain[k, j] * smoothed[t + 1, j] / predicted[t + 1, j]

    Its sum over j is smoothed[t, k], and its sum over t is added to `counts` (K, K).
    """
    for t in range(len(weights) - 2, -1, -1):
        for k in range(len(chain)):
            total = 0.0
            for j in range(len(chain)):
                move = weights[t, k] * chain[k, j] * weights[t + 1, j] / predicted[t + 1, j]
                counts[k, j] += move
                total += move
            weights[t, k] = total
