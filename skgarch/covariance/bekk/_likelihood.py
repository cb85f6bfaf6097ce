"""Estimating BEKK: each form starts from the fits of those that it nests."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from skgarch._model.distributions import Elliptical
from skgarch._numeric.compile import for_kernel
from skgarch._numeric.problem import Problem, Solution, maximize
from skgarch._numeric.space import Space, join_spaces, make_space
from skgarch._numeric.types import Array
from skgarch._saving import savable
from skgarch.correlation._likelihood import NU_START, degrees_of_freedom, nu_space
from skgarch.correlation._long_run import shrink
from skgarch.correlation._pairs import all_pairs
from skgarch.correlation.dcc._recursion import INTERCEPT, OF_COEFFICIENT, OF_INTERCEPT, A, B, G
from skgarch.correlation.dcc._scores import Direction, News, Traced
from skgarch.covariance.bekk._recursion import CARRY, NEGATIVE, NEWS, QuadraticForms, score_forms

STRUCTURES = ("scalar", "diagonal", "full")
_STARTS = ((0.01, 0.985), (0.03, 0.96), (0.08, 0.85))  # the squares of a and b
# A coefficient enters through its square, so at zero it has no slope and a search would stay there.
_LEAST = 1e-4
_BARRIERS = (1.0, 0.1, 0.01)  # weights of the intercept's log-determinant
# DCC's recursion takes its coefficients in the order a, b, g.
_DCC_ORDER = [NEWS, CARRY, NEGATIVE]


@savable
class BEKKForm(NamedTuple):
    """BEKK's options. theta is C unless it is targeted; A; perhaps G; B; and perhaps nu."""

    structure: str
    asymmetric: bool
    targeting: bool
    dist: str

    def places(self) -> list[int]:
        """List the positions of the estimated matrices in the stack of A, G and B."""
        return [NEWS, NEGATIVE, CARRY] if self.asymmetric else [NEWS, CARRY]

    def sizes(self, n_assets: int) -> tuple[int, int]:
        """Count the parameters in C, and those in each of A, G and B."""
        in_intercept = 0 if self.targeting else n_assets * (n_assets + 1) // 2
        return in_intercept, n_assets ** STRUCTURES.index(self.structure)

    def count(self, n_assets: int) -> int:
        """Count the parameters that are searched for."""
        in_intercept, each = self.sizes(n_assets)
        return in_intercept + each * len(self.places()) + (self.dist == "t")

    def entries(self, n_assets: int) -> Array:
        """Return a row (matrix, row, column, parameter) for each entry not held at zero."""
        first, each = self.sizes(n_assets)
        full = self.structure == "full"
        cells = np.argwhere(np.ones((n_assets, n_assets)) if full else np.eye(n_assets))
        return np.array(
            [
                (matrix, i, j, first + m * each + k % each)
                for m, matrix in enumerate(self.places())
                for k, (i, j) in enumerate(cells)
            ]
        )

    def nested(self) -> list[BEKKForm]:
        """List the forms that are one step simpler."""
        rank = STRUCTURES.index(self.structure)
        simpler = [self._replace(structure=STRUCTURES[rank - 1])] if rank else []
        return simpler + [self._replace(asymmetric=False)] * self.asymmetric


class BEKKLikelihood:
    """The likelihood of residuals (n, N), from a first matrix that is their second moment."""

    def __init__(self, form: BEKKForm, residuals: Array, shrinkage: float) -> None:
        self.form, self.residuals, self.shrinkage = form, for_kernel(residuals), shrinkage
        negative, n = np.minimum(residuals, 0.0), residuals.shape[1]
        self.first = shrink(residuals.T @ residuals / len(residuals), shrinkage)
        # What A, G and B multiply, on average
        self.moments = np.array([self.first, negative.T @ negative / len(residuals), self.first])
        self.entries, self.lower = form.entries(n), np.tril_indices(0 if form.targeting else n)
        # Singular residuals would drive the intercept to nothing, so it keeps this much.
        self.floor = 0.05 * shrinkage * np.diag(np.diag(self.first))

    def forms(self, theta: Array) -> QuadraticForms:
        """Build the recursion at some parameters."""
        matrices = np.zeros(self.moments.shape)
        matrices[*self.entries.T[:3]] = theta[self.entries[:, 3]]
        if self.form.targeting:
            intercept = self._targeted(matrices)
        else:
            intercept = self._root(theta) @ self._root(theta).T
        return QuadraticForms(intercept + self.floor, matrices, self.form.structure != "full")

    def space(self) -> Space:
        """Bound the signs and sizes. `scores` checks that a targeted intercept is definite."""
        sd, size = np.sqrt(np.diag(self.first)), self.entries[-1, 3] + 1
        lower, upper, typical = np.full(size, -5.0), np.full(size, 5.0), np.ones(size)
        rows, columns = self.lower
        typical[: len(rows)], lower[: len(rows)][rows == columns] = sd[rows], _LEAST
        _, i, j, owner = self.entries.T
        typical[owner] = sd[j] / sd[i]
        if self.form.structure == "full":  # A matrix and its negative are the same model.
            lower[owner[(i == 0) & (j == 0)]] = 0.0
        else:
            lower[owner], upper[owner] = _LEAST, 1.0
        own = make_space(lower * typical, upper * typical, typical)
        return join_spaces(own, nu_space(self.form.dist))

    def scores(self, theta: Array) -> tuple[Array, Array]:
        """Return each row's log-likelihood (n,) and gradient (n, P)."""
        forms, n = self.forms(theta), len(self.residuals)
        if self._least_eigenvalue(forms) < 0:
            return np.full(n, np.nan), np.zeros((n, len(theta)))
        score = self._score_entries if forms.diagonal else self._score_matrices
        by_intercept = self._intercept_slopes(theta, forms.matrices)
        with np.errstate(all="ignore"):  # The search backs off from a matrix that overflows.
            return score(forms, by_intercept, degrees_of_freedom(self.form.dist, theta))

    def problem(self) -> Problem:
        """State the estimation."""
        return Problem(self.scores, self.space())

    def maximize(self, done: dict[BEKKForm, tuple[Solution, QuadraticForms]]) -> Solution:
        """Search from the fit of each nested form, and keep the best. `done` caches the fits."""
        maxima = []
        for form in self.form.nested():
            if form not in done:
                BEKKLikelihood(form, self.residuals, self.shrinkage).maximize(done)
            found, forms = done[form]
            tail = found.theta[len(found.theta) - (form.dist == "t") :]
            matrices = forms.matrices.copy()
            same = self._theta(forms.intercept - self.floor, matrices, tail)
            if form.asymmetric != self.form.asymmetric:
                # G has no slope at zero, so start with a part of A moved into it.
                matrices[NEGATIVE] = 0.5 * matrices[NEWS]
                matrices[NEWS] *= 0.9
                start = self._theta(forms.intercept - self.floor, matrices, tail)
                maxima.append(self._optimize(start))
            if form.asymmetric == self.form.asymmetric or not maxima[-1].loglik >= found.loglik:
                maxima.append(self._optimize(same))
        if not maxima:
            starts = [self._scalar_start(*squares) for squares in _STARTS]
            maxima = [self._optimize(max(starts, key=lambda theta: self.scores(theta)[0].sum()))]
        best = max(maxima, key=lambda solution: solution.loglik)
        done[self.form] = best, self.forms(best.theta)
        return best

    def _score_matrices(
        self, forms: QuadraticForms, by_intercept: Array, nu: float
    ) -> tuple[Array, Array]:
        """Score a model of full matrices. The slope in nu is a central difference."""
        n, n_assets = self.residuals.shape
        scores, terms = np.zeros((n, by_intercept.shape[2])), np.empty((2, n))
        score_forms(
            forms, self.first, self.residuals, nu, self.entries, by_intercept, terms, scores
        )
        logdet, distance = terms
        if math.isfinite(nu):
            up, down = (
                Elliptical(nu + d).of_distance(distance, 0, n_assets) for d in (1e-4, -1e-4)
            )
            scores[:, -1] = (up - down) / 2e-4
        return Elliptical(nu).of_distance(distance, logdet, n_assets), scores

    def _score_entries(
        self, forms: QuadraticForms, by_intercept: Array, nu: float
    ) -> tuple[Array, Array]:
        """Score a model of diagonal matrices, in which each entry of H has a recursion like DCC's.

        `by_intercept` (N, N, P) holds the slopes of the intercept.
        """
        _, i, j, _ = self._news.pairs
        size = len(i)
        roots = np.einsum("mii->mi", forms.matrices)
        owned = np.zeros((*roots.shape, by_intercept.shape[2]))
        owned[*self.entries.T[[0, 1, 3]]] = 1.0
        coefficients = np.vstack([forms.intercept[i, j], (roots[:, i] * roots[:, j])[_DCC_ORDER]])
        by_products = roots[:, i, None] * owned[:, j] + roots[:, j, None] * owned[:, i]
        # First score each entry's own intercept and coefficients, as if they were the parameters.
        # `chain` holds their slopes in theta.
        moved = [INTERCEPT, A, B, G][: 3 + self.form.asymmetric]
        chain = np.vstack([by_intercept[i, j], *by_products[_DCC_ORDER]][: len(moved)])
        directions = []
        for k in moved:
            slopes = np.zeros((3, size))
            slopes[OF_INTERCEPT if k == INTERCEPT else OF_COEFFICIENT] = 1.0
            directions.append(Direction(max(k, A), slopes, k * size + np.arange(size)))
        traced = Traced(self.first[i, j], coefficients, directions)
        loglik, by_entries, by_nu = self._news.score([traced], nu, len(chain))
        scores = by_entries @ chain
        scores[:, -1] += by_nu
        return loglik, scores

    @cached_property
    def _news(self) -> News:
        e, pairs = self.residuals, all_pairs(len(self.first))
        products, negative = (u[:, pairs.first] * u[:, pairs.second] for u in (e, np.minimum(e, 0)))
        negative = negative if self.form.asymmetric else negative[:, :0]
        return News(e, pairs, for_kernel(products), for_kernel(negative), standardized=False)

    def _optimize(self, start: Array) -> Solution:
        """Find a local maximum from a start."""
        found = maximize(self.problem(), start, tolerance=1e-6, max_iter=1000)
        if not self.form.targeting or self._least_eigenvalue(self.forms(found.theta)) > 1e-5:
            return found
        # A search stalls where the intercept turns singular. A log barrier of falling weight lets
        # it move along that boundary.
        inside = found._replace(theta=found.theta * 0.995)
        for weight in _BARRIERS:
            problem = Problem(partial(self._scores_with_barrier, weight), self.space())
            inside = maximize(problem, inside.theta, tolerance=1e-6, max_iter=1000)
        inside = inside._replace(loglik=float(self.scores(inside.theta)[0].sum()))
        return inside if inside.loglik > found.loglik else found

    def _scores_with_barrier(self, weight: float, theta: Array) -> tuple[Array, Array]:
        """Add weight * log det(intercept) to the log-likelihood, spread evenly over the rows."""
        loglik, scores = self.scores(theta)
        forms = self.forms(theta)
        if self._least_eigenvalue(forms) <= 0:
            return loglik + np.nan, scores
        slopes, share = self._intercept_slopes(theta, forms.matrices), weight / len(loglik)
        barrier_slopes = np.einsum("ij,ijp->p", np.linalg.inv(forms.intercept), slopes)
        barrier = np.linalg.slogdet(forms.intercept)[1]
        return loglik + share * barrier, scores + share * barrier_slopes

    def _least_eigenvalue(self, forms: QuadraticForms) -> float:
        sd = np.diag(self.first) ** 0.5
        return float(np.linalg.eigvalsh(forms.intercept / np.outer(sd, sd))[0])

    def _scalar_start(self, news: float, carry: float) -> Array:
        matrices = np.sqrt([news, 0.0, carry])[:, None, None] * np.eye(len(self.first))
        tail = [NU_START] * (self.form.dist == "t")
        return self._theta(self._targeted(matrices), matrices, tail)

    def _theta(self, intercept: Array, matrices: Array, tail: Array | list[float]) -> Array:
        """Pack an intercept, the stack of A, G and B, and any nu (`tail`) into a valid theta."""
        space, theta = self.space(), np.zeros(self.entries[-1, 3] + 1)
        theta[self.entries[:, 3]] = matrices[*self.entries.T[:3]]
        if not self.form.targeting:
            definite = intercept + 1e-12 * np.diag(np.diag(self.first))
            theta[: len(self.lower[0])] = np.linalg.cholesky(definite)[self.lower]
        return np.clip(np.append(theta, tail), space.lower, space.upper)

    def _root(self, theta: Array) -> Array:
        root = np.zeros(self.first.shape)
        root[self.lower] = theta[: len(self.lower[0])]
        return root

    def _targeted(self, matrices: Array) -> Array:
        """Return the intercept under which H averages the residuals' second moment."""
        return self.first - (matrices.swapaxes(1, 2) @ self.moments @ matrices).sum(axis=0)

    def _intercept_slopes(self, theta: Array, matrices: Array) -> Array:
        """Return the slopes (N, N, P) of the intercept in the parameters."""
        half = np.zeros((len(theta), *self.first.shape))
        if self.form.targeting:
            matrix, i, j, owner = self.entries.T
            half[owner, j] = -(self.moments @ matrices)[matrix, i]
        else:
            rows, columns = self.lower
            half[np.arange(len(rows)), rows] = self._root(theta).T[columns]
        return np.ascontiguousarray((half + half.swapaxes(1, 2)).transpose(1, 2, 0))
