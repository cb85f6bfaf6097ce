"""Likelihood problems stated in Python: their maximum, and its sampling error."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skgarch._numeric import search
from skgarch._numeric.space import Space
from skgarch._numeric.types import Array

Scores = Callable[[Array], tuple[Array, Array]]

_FLAT = 1e-8  # a relative curvature that differences cannot tell from zero


class Problem(NamedTuple):
    """A log-likelihood, row by row."""

    # theta -> log-likelihoods (n,) and their gradients (n, P); NaN where theta is not valid
    scores: Scores
    space: Space
    # theta -> minus the Hessian; by default, differences of the gradient
    curvature: Callable[[Array], Array] | None = None
    # Each row's effect on the limits of the equalities (n, n_equalities), if they are estimates
    limit_influence: Array | None = None
    # Where positive (P,), the distance over which to average a curvature that is rough
    smoothing: Array | None = None
    # (theta, inverse curvature) -> the covariance (P, P) that the local curvature does not show
    hidden_covariance: Callable[[Array, Array], Array] | None = None


class Solution(NamedTuple):
    """Where a search ended."""

    theta: Array
    loglik: float
    converged: bool
    n_iter: int


class Influence(NamedTuple):
    """First-order sampling error of an estimate."""

    effects: Array  # (n, P) of each row; the error is about their sum
    inverse_curvature: Array  # (P, P): the covariance, if the density is right
    on_bound: Array  # (P,)
    estimated: Array  # (P,): identified, and neither fixed nor on a bound
    hidden: Array | None = None  # (P, P): see `Problem.hidden_covariance`

    def part(self, kept: slice) -> Influence:
        """Return the sampling error of a slice of the parameters."""
        curvature = self.inverse_curvature[kept, kept]
        hidden = None if self.hidden is None else self.hidden[kept, kept]
        return Influence(
            self.effects[:, kept], curvature, self.on_bound[kept], self.estimated[kept], hidden
        )

    def std_errors(self, method: str) -> Array:
        """Compute standard errors (P,) by "robust" or "hessian"; NaN where there is none."""
        robust = method == "robust"
        variance = (self.effects**2).sum(axis=0) if robust else np.diag(self.inverse_curvature)
        variance = variance if self.hidden is None else variance + np.diag(self.hidden)
        return np.sqrt(np.where(self.estimated & (variance > 0), variance, np.nan))


def conclude(state: search.Search, status: int) -> Solution:
    """Read the result of a finished search. A stall is a kink, where no step gains anything."""
    value, n_iter = state.progress[search.VALUE], state.progress[search.N_ITER]
    return Solution(state.x, -float(value), status != search.FAILED, int(n_iter))


def maximize(
    problem: Problem, start: Array, tolerance: float = 1e-7, max_iter: int = 500
) -> Solution:
    """Maximize the log-likelihood from a start inside the space.

    The outer products of the scores stand for the curvature in the first steps.
    """
    state = search.new_search(start, problem.space, tolerance, max_iter)
    status, information = search.SCORING, state.hessian
    while status <= search.SECANT:
        loglik, scores = problem.scores(state.trial.copy())
        if status == search.SCORING:
            information = scores.T @ scores
        value, gradient = -float(loglik.sum()), -scores.sum(axis=0)
        status = search.report(state, problem.space, value, gradient, information)
    return conclude(state, status)


def with_prior(scores: Scores, center: Array, precision: Array) -> Scores:
    """Add an independent Gaussian log-prior, shared equally among the rows."""

    def penalized(theta: Array) -> tuple[Array, Array]:
        loglik, gradients = scores(theta)
        pull = precision * (theta - center) / len(loglik)
        return loglik - 0.5 * pull @ (theta - center), gradients - pull

    return penalized


def differences(
    function: Callable[[Array], Array], theta: Array, space: Space, step: float = 1e-6
) -> Array:
    """Differentiate by central differences that stay within bounds; parameters go last."""
    columns = []
    for k in range(len(theta)):
        up, down = theta.copy(), theta.copy()
        size = step * max(space.typical[k], abs(theta[k]))
        up[k] = min(theta[k] + size, space.upper[k])
        down[k] = max(theta[k] - size, space.lower[k])
        width = up[k] - down[k]
        columns.append((function(up) - function(down)) / width if width > 0 else None)
    moved = [column for column in columns if column is not None]
    zero = np.zeros(np.shape(moved[0] if moved else function(theta)))
    if not columns:
        return np.zeros((*zero.shape, 0))
    return np.stack([zero if column is None else column for column in columns], axis=-1)


def numerical_scores(loglik: Callable[[Array], Array], space: Space) -> Scores:
    """Give per-row log-likelihoods gradients by finite differences."""
    return lambda theta: (loglik(theta), differences(loglik, theta, space))


def influence(problem: Problem, theta: Array) -> Influence:
    """Linearize the estimate in the rows, holding the constraints that bind.

    With H minus the Hessian, restricted to the directions that those constraints leave free, the
    effect of row t on the estimate is `inverse(H) @ score[t]`.
    """
    space, typical = problem.space, problem.space.typical
    constraints = space.constraints * typical
    tight = space.limits - space.constraints @ theta <= 1e-9 * np.abs(constraints).sum(axis=1)
    tight[: space.n_equalities] = False
    fixed = space.lower == space.upper
    at_edge = (theta <= space.lower + 1e-12 * typical) | (theta >= space.upper - 1e-12 * typical)
    on_bound = (at_edge | (constraints[tight] != 0).any(axis=0)) & ~fixed

    scores = problem.scores(theta)[1]
    if problem.curvature is None:
        curvature = _curvature(problem, theta, scores.sum(axis=0))
    else:
        curvature = problem.curvature(theta)
    scale = np.outer(typical, typical)
    curvature = curvature * scale
    # The curvature of a parameter that moves no row is mere rounding, and may have either sign.
    slopes, bends = np.abs(scores * typical).max(axis=0, initial=0), np.abs(np.diag(curvature))
    idle = (slopes <= 1e-12 * slopes.max(initial=0)) & (bends <= _FLAT * bends.max(initial=0))
    curvature[idle], curvature[:, idle] = 0.0, 0.0

    held = np.vstack(
        [constraints[: space.n_equalities], constraints[tight], np.eye(len(theta))[at_edge]]
    )
    basis = np.eye(len(theta))
    if len(held):
        basis = np.linalg.svd(held)[2][np.linalg.matrix_rank(held) :].T
    inverse, flat = _invert(basis.T @ curvature @ basis)
    inverse = basis @ inverse @ basis.T
    covariance = inverse * scale
    effects = scores @ covariance
    if problem.limit_influence is not None:
        shift = np.linalg.pinv(held)[:, : space.n_equalities]
        passed = problem.limit_influence @ (shift - inverse @ curvature @ shift).T * typical
        effects, covariance = effects + passed, covariance + passed.T @ passed
    unidentified = (np.abs(basis @ flat) > 1e-4).any(axis=1)
    hidden = problem.hidden_covariance(theta, covariance) if problem.hidden_covariance else None
    return Influence(effects, covariance, on_bound, ~(on_bound | fixed | unidentified), hidden)


def _curvature(problem: Problem, theta: Array, gradient: Array) -> Array:
    """Estimate minus the Hessian, by differences of the gradient that do not cross a kink.

    A likelihood with absolute values or thresholds often has its maximum right at a kink, and the
    jump in its gradient would pass for a huge curvature.
    """
    space, hessian = problem.space, np.zeros((len(theta), len(theta)))
    for k in range(len(theta)):
        width = 0.0 if problem.smoothing is None else problem.smoothing[k]
        size, sides = width or 1e-6 * max(space.typical[k], abs(theta[k])), []
        for end in np.clip(theta[k] + np.array([-size, size]), space.lower[k], space.upper[k]):
            if abs(end - theta[k]) > 1e-3 * size:
                moved = np.where(np.arange(len(theta)) == k, end, theta)
                sides.append((problem.scores(moved)[1].sum(axis=0) - gradient) / (end - theta[k]))
        norms = [np.linalg.norm(side * space.typical) for side in sides]
        if sides:
            both = width or max(norms) < 1.01 * min(norms)
            hessian[k] = np.mean(sides, axis=0) if both else sides[np.argmin(norms)]
    return -0.5 * (hessian + hessian.T)


def _invert(curvature: Array) -> tuple[Array, Array]:
    """Invert where the likelihood bends, and give the directions in which it is flat as columns.

    Away from a maximum there is no honest error, so the inverse is NaN.
    """
    if np.isfinite(curvature).all():
        size = np.sqrt(np.abs(np.diag(curvature)))
        size[size == 0] = 1.0
        values, vectors = np.linalg.eigh(curvature / np.outer(size, size))
        vectors, bent = vectors / size[:, None], values > _FLAT
        if (values > -_FLAT).all():
            flat = vectors[:, ~bent] / np.linalg.norm(vectors[:, ~bent], axis=0)
            return (vectors[:, bent] / values[bent]) @ vectors[:, bent].T, flat
    return np.full_like(curvature, np.nan), curvature[:, :0]
