"""A first search for the unrestricted RSDC, in which an evaluation costs as much as an EM step.

With a parameter for each pair and regime, neither each row's scores nor a curvature matrix is
affordable at every step. The smoother gives the whole gradient, and L-BFGS needs no more.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize

from skgarch._model.markov import LEAST_PROBABILITY, chain_slopes, smooth, stationary
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.types import Array
from skgarch.correlation._matrices import guard, to_matrix


class Approach:
    """The likelihood in coordinates that have no bounds, and a curvature of about one.

    A regime's matrix is the correlation of (L X)(L X)', where L is the Cholesky factor of its
    starting matrix. Its row of the transition matrix (`chain`) is proportional to the squares of a
    vector Y. A point holds each X and Y, times the square root of the number of rows that the
    regime is expected to have. `densities(matrices)` gives the rows' log-densities (n, K).
    """

    def __init__(
        self, z: Array, densities: Callable[[Array], Array], matrices: Array, chain: Array
    ) -> None:
        self.z, self.densities, self.factors = z, densities, np.linalg.cholesky(matrices)
        roots = np.hstack([np.tile(np.eye(z.shape[1]).ravel(), (len(chain), 1)), np.sqrt(chain)])
        self.start = (np.sqrt(1 + len(z) * stationary(chain))[:, None] * roots).ravel()

    def run(self) -> tuple[Array, Array, int]:
        """Run L-BFGS. Return the matrices (K, N, N), the chain (K, K) and the number of steps."""
        options = {"maxiter": 2000, "maxcor": 20, "ftol": 1e-15, "gtol": 1e-6}
        end = optimize.minimize(self.loss, self.start, method="L-BFGS-B", jac=True, options=options)
        factors, roots = self._split(end.x)
        return to_correlation(factors @ factors.swapaxes(1, 2)), _to_chain(roots), end.nit

    def loss(self, point: Array) -> tuple[float, Array]:
        """Return the negative of the log-likelihood with the prior of `guard`, and its gradient.

        With w for the smoothed probabilities of a regime, the slope in its correlations is

            R^-1 (sum of w z z' - R * sum of w) R^-1,

        and the chain rule carries that to X.
        """
        z = self.z
        factors, roots = self._split(point)
        products = factors @ factors.swapaxes(1, 2)
        matrices, chain = to_correlation(products), _to_chain(roots)
        prior, by_entry = guard(matrices)
        if math.isnan(prior):
            return math.inf, np.zeros(len(point))
        loglik, weights, counts = smooth(chain, self.densities(matrices))

        precisions = np.linalg.inv(matrices)
        moments = np.array([(z.T * weight) @ z for weight in weights.T])
        slopes = precisions @ (moments - weights.sum(axis=0)[:, None, None] * matrices) @ precisions
        slopes += to_matrix(by_entry, z.shape[1])
        # Scaling to a unit diagonal cancels any change along the diagonal, so take that out.
        np.einsum("kii->ki", slopes)[...] -= (slopes * matrices).sum(axis=2)
        sd = np.sqrt(np.einsum("kii->ki", products))[..., None]
        by_x = self.factors.swapaxes(1, 2) @ (slopes @ (factors / sd) / sd)

        by_chain = (1 - len(chain) * LEAST_PROBABILITY) * chain_slopes(chain, weights[0], counts)
        total = (roots**2).sum(axis=1, keepdims=True)
        by_y = 2 * roots / total * (by_chain - (by_chain * roots**2 / total).sum(axis=1)[:, None])
        return -(loglik + prior), -np.hstack([by_x.reshape(len(chain), -1), by_y]).ravel()

    def _split(self, point: Array) -> tuple[Array, Array]:
        """Return each regime's L X (K, N, N) and Y (K, K)."""
        x, y = np.split(point.reshape(len(self.factors), -1), [self.factors[0].size], axis=1)
        return self.factors @ x.reshape(self.factors.shape), y


def _to_chain(roots: Array) -> Array:
    """Turn each row of Y into probabilities of at least `LEAST_PROBABILITY`."""
    shares = roots**2 / (roots**2).sum(axis=1, keepdims=True)
    return LEAST_PROBABILITY + (1 - len(roots) * LEAST_PROBABILITY) * shares
