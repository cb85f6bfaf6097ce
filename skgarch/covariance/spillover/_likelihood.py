"""DAMGARCH's normal likelihood, with the correlations and the regions' indicators held fixed."""

from __future__ import annotations

import numpy as np

from skgarch._model.correlations import pair_information
from skgarch._numeric import search
from skgarch._numeric.problem import Problem, Solution, conclude
from skgarch._numeric.space import Space, join_spaces, make_space
from skgarch._numeric.special import LOG_2PI
from skgarch._numeric.types import Array
from skgarch.covariance.spillover._recursion import (
    MU,
    Equations,
    Trace,
    log_variance_slopes,
    run,
)

_TOLERANCE = 1e-8
# Sound returns need a few hundred at most. After a bad tick, a search can go on without end.
_MAX_EVALUATIONS = 1000


def run_sample(equations: Equations, returns: Array, held: Array | None = None) -> Trace:
    """Run the recursion over training rows (n, N), from their variances and G = 0."""
    return run(equations, equations.level, np.zeros(1), returns[None], held)


def standardize(equations: Equations, returns: Array, trace: Trace) -> Array:
    """Return the standardized residuals (n, N) of a run."""
    return (returns - equations.table[:, MU]) / np.sqrt(trace.variance[0, :-1])


def log_likelihood(equations: Equations, returns: Array, correlation: Array) -> float:
    """Return the exact log-likelihood, with indicators that follow the parameters."""
    trace = run_sample(equations, returns)
    z = standardize(equations, returns, trace)
    constant = z.shape[1] * LOG_2PI + np.linalg.slogdet(correlation)[1]
    distance = np.trace(np.linalg.solve(correlation, z.T @ z))
    return -0.5 * float(len(z) * constant + np.log(trace.variance[0, :-1]).sum() + distance)


class Likelihood:
    """The likelihood, up to a constant, in the parameters of some whole blocks of assets.

    Indicators stay as they are in `trace`, a run of `equations`: this makes it smooth.

    The other assets enter through `from_others`, their fixed part of R^-1 z.
    """

    def __init__(
        self,
        equations: Equations,
        returns: Array,
        correlation: Array,
        trace: Trace,
        assets: Array | slice,
    ) -> None:
        assets = np.arange(len(correlation))[assets]
        precision, others = np.linalg.inv(correlation), standardize(equations, returns, trace)
        others[:, assets] = 0.0
        self.equations, own = equations.select(assets), np.ix_(assets, assets)
        self.returns = returns[:, assets]
        self.held = np.ascontiguousarray(trace.news[0][:, :, assets])
        self.correlation, self.precision = correlation[own], precision[own]
        self.from_others = others @ precision[:, assets]
        self.means = np.arange(MU, self.equations.table.size, self.equations.table.shape[1])

    def evaluate(self, theta: Array) -> tuple[Array, Array]:
        """Return each row's log-likelihood and gradient, and keep `z`, `sd` and `slopes` at theta.

        A row's slope in log(h_i) is (z_i (R^-1 z)_i - 1) / 2, and mu_i adds (R^-1 z)_i / sd_i.
        """
        equations = self.equations._replace(table=theta.reshape(self.equations.table.shape).copy())
        trace, width = run_sample(equations, self.returns, self.held), equations.layout.width
        self.sd = np.sqrt(trace.variance[0, :-1])
        self.z = z = (self.returns - equations.table[:, MU]) / self.sd
        slopes = log_variance_slopes(equations, self.returns, self.held, trace)
        self.slopes = slopes.reshape(len(z), -1, width, slopes.shape[2])  # by block
        solved = z @ self.precision + self.from_others
        by_log_variance = (0.5 * (z * solved - 1)).reshape(len(z), -1, width)
        # The indices are t for rows, b for blocks, i for a block's assets and p for parameters.
        scores = np.einsum("tbi,tbip->tbp", by_log_variance, self.slopes).reshape(len(z), -1)
        scores[:, self.means] += solved / self.sd
        return -(np.log(self.sd) + 0.5 * z * (solved + self.from_others)).sum(axis=1), scores

    def information(self) -> Array:
        """Return the expected information (P, P) at the last point evaluated."""
        n, n_blocks, width, size = self.slopes.shape
        weight = 0.25 * (np.eye(len(self.precision)) + self.correlation * self.precision)
        if n_blocks == 1:
            rooted = (np.linalg.cholesky(weight).T @ self.slopes[:, 0]).reshape(n * width, size)
            information = rooted.T @ rooted
        else:
            flat = self.slopes.reshape(n, -1)
            information = flat.T @ flat * weight.repeat(size, axis=0).repeat(size, axis=1)
        information[np.ix_(self.means, self.means)] += self.precision * (
            self.sd.T**-1 @ self.sd**-1
        )
        return information

    def maximize(self, space: Space) -> Solution:
        """Search from the parameters of `equations`, by Fisher scoring and secant steps."""
        state = search.new_search(self.equations.table.ravel(), space, _TOLERANCE, _MAX_EVALUATIONS)
        status, information = search.SCORING, state.hessian
        with np.errstate(over="ignore", invalid="ignore"):  # The search backs off from overflow.
            for _ in range(_MAX_EVALUATIONS):
                loglik, scores = self.evaluate(state.trial)
                if status == search.SCORING:
                    information = self.information()
                status = search.report(
                    state, space, -loglik.sum(), -scores.sum(axis=0), information
                )
                if status > search.SECANT:
                    return conclude(state, status)
        return conclude(state, search.FAILED)

    def with_correlations(self, space: Space) -> Problem:
        """State the whole system at its estimates, with the correlations last, for `influence`."""
        loglik, scores = self.evaluate(self.equations.table.ravel())
        precision = self.precision
        n, n_blocks, width, size = self.slopes.shape
        a, b = np.triu_indices(len(precision), 1)
        solved = self.z @ precision
        scores = np.hstack([scores, solved[:, a] * solved[:, b] - precision[a, b]])
        total = np.zeros((n_blocks, width, n_blocks, size))
        total[np.arange(n_blocks), :, np.arange(n_blocks)] = self.slopes.sum(axis=0)
        by_asset = total.reshape(len(precision), -1)
        cross = 0.5 * precision[a, b, None] * (by_asset[a] + by_asset[b])
        own = pair_information(precision)
        information = np.block([[self.information(), cross.T], [cross, n * own]])
        space = join_spaces(space, make_space([-1.0] * len(a), [1.0] * len(a)))
        return Problem(lambda _: (loglik, scores), space, lambda _: information)
