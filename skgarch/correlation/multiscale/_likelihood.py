"""The likelihood of the weights in which the memories are mixed."""

from __future__ import annotations

import math

import numpy as np

from skgarch._model.state import fork
from skgarch._numeric.problem import Problem, Solution, maximize
from skgarch._numeric.space import join_spaces, make_space
from skgarch._numeric.types import Array
from skgarch.correlation._likelihood import NU_START, degrees_of_freedom, nu_space, score_rows
from skgarch.correlation._pairs import all_pairs
from skgarch.correlation.multiscale._memories import LARGEST_NEWS, Memories

# The identity's weight has a floor. It lifts the smallest eigenvalue to the first number, and nears
# the second where most eigenvalues are tiny. The second was chosen on interpolated yield curves.
_LEAST_EIGENVALUE, _LEAST_OF_MANY = 0.01, 0.08
# A Dirichlet prior: its strength, and the long-run matrix's share. Both were chosen on ten US
# stocks and ten industries, where the weights are weakly identified.
_PRIOR_COUNT, _PRIOR_LONG_RUN = 15.0, 0.12
# A row tells more the more assets it has, so fewer rows are scored.
_SCORED_ENTRIES, _SCORED_ROWS = 4_000_000, (60, 2500)


def all_weights(theta: Array, n_memories: int) -> Array:
    """Return the weights of the long-run matrix, each moving average, and the identity."""
    return np.append(1 - theta[: n_memories + 1].sum(), theta[: n_memories + 1])


class WeightLikelihood:
    """The full likelihood of evenly spaced rows.

    theta is every weight but the long-run matrix's, which makes their sum one; then any nu.
    """

    def __init__(self, memories: Memories, dist: str, z: Array) -> None:
        self.n_rows, n = z.shape
        size = 1 + len(memories.half_lives)
        self.dist, self.pairs = dist, all_pairs(n)
        count = int(np.clip(_SCORED_ENTRIES // n**2, *_SCORED_ROWS))
        # In the first rows, the averages still are their starting value.
        self.rows = np.unique(np.linspace(self.n_rows // 8, self.n_rows - 1, count).astype(int))
        parts = memories.run(fork(memories.start), z[None], np.eye(size), self.rows, np.arange(n))
        self.parts = self.pairs.pack(parts[0])
        self.z = z[self.rows] if dist == "t" else np.clip(z[self.rows], -LARGEST_NEWS, LARGEST_NEWS)
        values = np.linalg.eigvalsh(memories.first_matrix)
        of_many = _LEAST_OF_MANY * collinear_share(values) ** 3
        self.least_identity = max(_LEAST_EIGENVALUE - values[0], of_many, 1e-6)
        longer = np.log1p(memories.half_lives)
        self.prior = np.append(_PRIOR_LONG_RUN, (1 - _PRIOR_LONG_RUN) * longer / longer.sum())

    def scores(self, theta: Array) -> tuple[Array, Array]:
        """Return each row's log-likelihood (n,) and slopes (n, P); zero for rows not scored."""
        size, n, nu = len(self.prior), self.pairs.n_assets, degrees_of_freedom(self.dist, theta)
        # A finite difference may step outside the bounds.
        weights = np.maximum(all_weights(theta, size - 1), 1e-9)
        q = weights[:-1] @ self.parts
        q[:, :n] += weights[-1]
        own, by_q, by_nu = score_rows(q, self.z, self.pairs, nu)
        prior = _PRIOR_COUNT * self.prior / len(self.rows)
        by_part = (self.parts @ by_q[:, :, None])[:, :, 0] + prior / weights[:-1]
        by_weight = np.column_stack([by_part[:, 1:], by_q[:, :n].sum(axis=1)]) - by_part[:, :1]
        loglik, scores = np.zeros(self.n_rows), np.zeros((self.n_rows, len(theta)))
        loglik[self.rows], scores[self.rows, :size] = own + prior @ np.log(weights[:-1]), by_weight
        if math.isfinite(nu):
            scores[self.rows, size] = by_nu
        return loglik, scores

    def problem(self) -> Problem:
        """State the estimation."""
        size = len(self.prior)
        lower = [1e-6] * (size - 1) + [self.least_identity]
        weights = make_space(lower, [1.0] * size, None, [np.ones(size)], [1 - 1e-6])
        return Problem(self.scores, join_spaces(weights, nu_space(self.dist)))

    def maximize(self) -> Solution:
        """Search from the prior, with less weight on the averages the more assets there are."""
        identity = self.least_identity + 0.01
        shares = (1 - identity) * self.prior[1:] * min(1.0, (10 / self.pairs.n_assets) ** 0.25)
        start = np.array([*shares, identity, *[NU_START] * (self.dist == "t")])
        return maximize(self.problem(), start, tolerance=1e-6)


def collinear_share(eigenvalues: Array) -> float:
    """Estimate the share of a correlation matrix's directions that have almost no variance.

    Assets seem to hedge one another perfectly in those, but errors in their volatilities undo such
    hedges. The more of them there are, the more an optimizer is fooled.
    """
    return float(np.maximum(1 - eigenvalues / _LEAST_OF_MANY, 0).mean())
