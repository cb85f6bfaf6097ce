"""The full likelihood of a volatility model with CCC or STCC, and its maximum."""

from __future__ import annotations

import math

import numpy as np

from skgarch._numeric import limits
from skgarch._numeric.problem import Influence, Problem, Solution, influence
from skgarch._numeric.space import Space, hold, join_spaces
from skgarch._numeric.types import Array, Record
from skgarch.base._recursion import check_inferable
from skgarch.correlation._base import BaseCorrelation
from skgarch.correlation._ccc import CCC
from skgarch.correlation._matrices import check_size, climb
from skgarch.correlation.stcc._likelihood import STCCLikelihood, blend, high_share, state_matrices
from skgarch.correlation.stcc._stcc import STCC
from skgarch.correlation.stcc._transition import transition_values
from skgarch.volatility._base import BaseVolatility, assemble
from skgarch.volatility._parametric import ParametricVolatility

_MAX_ROUNDS, _ROUND_GAIN = 50, 1e-6


def check_pair(volatility: BaseVolatility, correlation: BaseCorrelation) -> None:
    """Refuse steps whose full likelihood is not available."""
    if not isinstance(volatility, ParametricVolatility) or not isinstance(correlation, CCC | STCC):
        raise ValueError(
            f"joint=True does not support {type(volatility).__name__} with "
            f"{type(correlation).__name__}. It takes GARCH, GJRGARCH, TARCH, EGARCH, FIGARCH or "
            "DAGARCH, with CCC or STCC. Set joint=False."
        )
    for step, option, allowed in (
        (volatility, "dist", ["normal"]),
        (volatility, "variance_targeting", [False]),
        (correlation, "dist", ["normal"]),
        (correlation, "target", ["auto", "sample"]),
        (correlation, "likelihood", ["auto", "full"]),
    ):
        if getattr(step, option, allowed[0]) not in allowed:
            raise ValueError(
                "joint=True maximizes the full normal likelihood over every parameter, which rules "
                f"out {type(step).__name__}({option}={getattr(step, option)!r})."
            )


class JointLikelihood:
    """The likelihood of returns, given the fitted steps. Not for two threads at once.

    theta is each asset's parameters, then the correlations, the location and the slope. CCC is
    STCC with every pair constant, whose location and slope are held.
    """

    def __init__(self, volatility: BaseVolatility, correlation: BaseCorrelation, rows: Array):
        self.volatility, self.second = volatility, correlation._model
        self.units = volatility._model["units"]
        self.margins = [volatility._likelihood(unit, rows) for unit in self.units]
        self.seen = ~np.isnan(rows[:, volatility._model["targets"]])
        self.cuts = np.cumsum([len(unit["theta"]) for unit in self.units])
        self.constant = isinstance(correlation, CCC)
        own = correlation._parameters(self.second)[1]
        if self.constant:
            owners = np.tile(np.arange(len(own)), (2, 1))
            self.form = {"owners": owners, "n_assets": len(self.units), "spread": 1.0}
            self.variable, own = np.zeros(len(rows)), np.append(own, [0.0, 1.0])
        else:
            self.form = self.second
            self.variable = transition_values(self.second["transition"], rows)
        self.start = np.concatenate([*(unit["theta"] for unit in self.units), own])
        self.in_transition = np.arange(len(self.start)) >= len(self.start) - 2

    def problem(self, hold_transition: bool) -> Problem:
        """State the estimation."""
        own = self._correlations(np.zeros(self.seen.shape)).space()
        space = join_spaces(*(Space(*unit["space"]) for unit in self.units), own)
        return Problem(self.scores, hold(space, self.in_transition & hold_transition, self.start))

    def scores(self, theta: Array) -> tuple[Array, Array]:
        """Each row's log-likelihood and gradient."""
        own = theta[self.cuts[-1] :]
        z, log_variance, slopes = self._residuals(theta)
        if not np.isfinite(log_variance).all() or not np.isfinite(z[self.seen]).all():
            return np.full(len(z), np.nan), np.zeros((len(z), len(theta)))
        loglik, by_own = self._correlations(z).scores(own)
        if np.isnan(loglik).any():
            return loglik, np.zeros((len(z), len(theta)))
        pull = self._solve(own, z)
        by_margin = [
            -(pull[:, [i]] * by_residual + 0.5 * by_log_variance) * self.seen[:, [i]]
            for i, (by_residual, by_log_variance) in enumerate(slopes)
        ]
        loglik -= 0.5 * log_variance.sum(axis=1, where=self.seen)
        return loglik, np.hstack([*by_margin, by_own])

    def maximize(self) -> Solution:
        """Alternate: all but the transition, then all but the variances.

        The correlations move in both blocks, as they are tied closely to each of the others.
        """
        n_iter, cut = 0, self.cuts[-1]
        for n_rounds in range(_MAX_ROUNDS):
            found = climb(self.problem(True), self.start)
            self.start, n_iter = found.theta, n_iter + found.n_iter
            if self.constant or len(self.units) == 1:
                return found
            second = self._correlations(self._residuals(found.theta)[0])
            before = second.scores(found.theta[cut:], False)[0].sum()
            # The new residuals may favour another peak, so search widely once more.
            peaks = [second.climb(found.theta[cut:])] + ([] if n_rounds else [second.maximize()])
            best = max(peaks, key=lambda peak: peak.loglik)
            if best.loglik < before + _ROUND_GAIN:
                return found._replace(n_iter=n_iter)
            self.start = np.append(found.theta[:cut], best.theta)
        return Solution(self.start, math.nan, False, n_iter)

    def records(self, found: Solution) -> tuple[Record, Record]:
        """The model records of both steps at a solution."""
        *parts, own = np.split(found.theta, self.cuts)
        outcome = {"converged": found.converged, "n_iter": found.n_iter}
        units = [
            self.volatility._with_theta({**unit, **outcome}, part.copy(), margin)
            for unit, part, margin in zip(self.units, parts, self.margins)
        ]
        if self.constant:
            changes: Record = {"target": state_matrices(self.form, own)[0]}
        else:
            share = high_share(self.form, own, self.variable).mean()
            changes = {"theta": own.copy(), "high_share": float(share)}
        return assemble(units), {**self.second, **outcome, **changes}

    def _correlations(self, z: Array) -> STCCLikelihood:
        return STCCLikelihood(self.form, z, self.variable)

    def _residuals(self, theta: Array) -> tuple[Array, Array, list[tuple[Array, Array]]]:
        """Standardized residuals and log-variances (n, N), and each asset's slopes of both."""
        z, log_variance, slopes = np.empty(self.seen.shape), np.empty(self.seen.shape), []
        with np.errstate(all="ignore"):  # a trial point may give no valid variance
            for i, (margin, part) in enumerate(zip(self.margins, np.split(theta, self.cuts))):
                slopes.append(margin.residual_slopes(part))
                path = margin.work.path
                z[:, i] = path.residual / np.sqrt(path.variance[:-1])
                log_variance[:, i] = np.log(path.variance[:-1])
        return np.where(self.seen, z, np.nan), log_variance, slopes

    def _solve(self, own: Array, z: Array) -> Array:
        """Each row times the inverse correlation matrix of its observed assets."""
        z, identity = np.nan_to_num(z), np.eye(z.shape[1])
        if self.constant and self.seen.all():
            return z @ np.linalg.inv(state_matrices(self.form, own)[0])
        for rows in limits.blocks(len(z), identity.size):
            both = self.seen[rows, :, None] & self.seen[rows, None]
            matrices = np.where(both, blend(self.form, own, self.variable[rows]), identity)
            z[rows] = np.linalg.solve(matrices, z[rows, :, None])[..., 0]
        return z


def fit_jointly(
    volatility: BaseVolatility, correlation: BaseCorrelation, rows: Array
) -> tuple[Record, Record]:
    """Go from two fitted steps to the full maximum, and return their new model records."""
    likelihood = JointLikelihood(volatility, correlation, rows)
    check_size("joint=True", len(likelihood.start), "Fit fewer assets, or set joint=False.")
    if correlation._model.get("target_shrinkage"):
        raise ValueError(
            "joint=True cannot shrink the correlation matrix, which the second step did because "
            "the assets are many or nearly collinear. Set joint=False; for many assets, "
            'CCC(target="sample") may do.'
        )
    return likelihood.records(likelihood.maximize())


def joint_influence(
    volatility: BaseVolatility, correlation: BaseCorrelation, rows: Array
) -> Influence:
    """The sampling error of all the parameters of a joint fit."""
    likelihood = JointLikelihood(volatility, correlation, rows)
    check_inferable(len(likelihood.start))
    found = influence(likelihood.problem(likelihood.constant), likelihood.start)
    return part_of(found, slice(-2 if likelihood.constant else None))


def part_of(found: Influence, kept: slice) -> Influence:
    """The sampling error of some of the parameters."""
    effects, inverse_curvature, on_bound, estimated = found
    return Influence(
        effects[:, kept], inverse_curvature[kept, kept], on_bound[kept], estimated[kept]
    )
