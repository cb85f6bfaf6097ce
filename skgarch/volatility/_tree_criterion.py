"""The likelihood of a volatility tree, for the builder."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from skgarch._core import densities, search
from skgarch._core.space import Space
from skgarch._core.types import Array, Record
from skgarch.tree._criterion import Criterion, Fit
from skgarch.tree._partition import Partition, Split, list_leaves, route
from skgarch.volatility._equation import FLOOR, Form
from skgarch.volatility._likelihood import Likelihood, Series
from skgarch.volatility._tree_equation import RESIDUAL, TREE_EQUATION, VARIANCE, encode
from skgarch.volatility._tree_screen import row_statistics, score_test

_ENOUGH_NEWS = 0.04
_CANDIDATE_TOLERANCE, _CANDIDATE_ITER = 2e-2, 25


class Root(NamedTuple):
    """A fitted GARCH(1, 1) or GJR(1, 1) unit, with its data and its variances."""

    unit: Record
    series: Series
    variance: Array


class Variables(NamedTuple):
    """What a tree may split on: lagged columns, then perhaps the model's own last values."""

    names: list[str]
    lagged: Array  # (n_lagged, n + 1)
    own: list[int]  # VARIANCE or RESIDUAL
    foreign: Array  # (len(names),) whether it comes from another column
    n_foreign: int  # number of such columns


class Prior(NamedTuple):
    """A Gaussian prior that pulls each leaf to the root. A strength of zero lifts all of it."""

    strength: float  # multiplies the precision
    sd: float  # of beta; of omega and the mean, in units of the median variance and its root
    news_sd: float  # of alpha and gamma
    # A leaf that ignores shocks can trap the variance, so it keeps this share of the root's alpha,
    # up to `_ENOUGH_NEWS`.
    least_news: float
    # Charged for a split on another column: among many unrelated ones, some gain by chance.
    foreign_cost: float


class _Details(NamedTuple):
    shared: Array  # a common mean's coefficients, then the density's shapes
    converged: bool
    n_iter: int


class VolatilityCriterion(Criterion):
    """Refines a one-regime fit into regimes.

    A node's values are the mean's coefficients, if `split_mean`, and the variance's parameters.
    """

    def __init__(
        self,
        root: Root,
        variables: Variables,
        split_mean: bool,
        prior: Prior,
        tolerance: float = 1e-7,
    ) -> None:
        unit, series, median_variance = root.unit, root.series, float(np.median(root.variance))
        form, space, theta = Form(*unit["form"]), Space(*unit["space"]), unit["theta"]
        self.unit, self.series, self.variables, self.tolerance = unit, series, variables, tolerance
        self.shrunk, self.foreign_cost = prior.strength > 0, prior.foreign_cost
        self.level, self.n_mean, self.size = form.level, form.n_mean, form.n_variance
        self.n_split = form.n_mean if split_mean else 0
        self.feature_names, self.counted = variables.names, series.weight > 0
        self.n_leaf_parameters = self.n_split + self.size
        self.seconds_per_candidate = 1e-7 * len(series.returns)
        self._features = variables.lagged[:, :-1]
        self._in_leaf = np.arange(self.n_mean - self.n_split, self.n_mean + self.size)
        self._shared = np.setdiff1d(np.arange(len(theta)), self._in_leaf)

        # One column for each of the root's parameters. A single leaf need not be stationary.
        natural = space.unit.copy()
        natural[: self.n_mean] *= math.sqrt(median_variance / self.level)
        natural[self.n_mean] = median_variance
        news = slice(self.n_mean + 1, self.n_mean + self.size - 1)
        sd = prior.sd * natural
        sd[news] = prior.news_sd
        precision = np.zeros(len(theta))
        precision[self._in_leaf] = prior.strength / sd[self._in_leaf] ** 2
        self._table = np.array([space.lower, space.upper, space.unit, theta, precision])
        self._table[0, self.n_mean] = FLOOR * self.level
        self._table[1, news.start : news.stop + 1] = 2.0
        floors = np.minimum(self.shrunk * prior.least_news * theta[news].cumsum(), _ENOUGH_NEWS)
        self._table[0, news.start], self._least_negative_news = floors[0], floors[-1]
        self._layouts: dict[int, tuple[Array, Space, Array]] = {}

    def features(self, fit: Fit) -> Array:
        if not self.variables.own:
            return self.variables.lagged
        likelihood, theta = self._prepare(fit)[:2]
        likelihood.value(theta)
        path = likelihood.work.path
        last = {
            VARIANCE: np.append(self.unit["presample"], path.variance[:-1]),
            RESIDUAL: np.append(np.nan, path.residual),
        }
        return np.vstack([self.variables.lagged, *(last[source] for source in self.variables.own)])

    def root(self) -> Fit:
        theta, leaves = self.unit["theta"], np.zeros(len(self.counted), dtype=np.int64)
        details = _Details(theta[self._shared], self.unit["converged"], self.unit["n_iter"])
        fit = Fit((), theta[None, self._in_leaf], 0.0, leaves, details)
        return fit._replace(objective=self._prepare(fit)[0].value(theta))

    def try_split(self, fit: Fit, split: Split) -> Fit:
        grown = fit._replace(partition=(*fit.partition, split), values=fit.inherited(split))
        if not self._follows_itself(grown.partition):
            grown = grown._replace(leaves=route((split,), self._features, fit.leaves))
        return self._maximize(grown, _CANDIDATE_TOLERANCE, _CANDIDATE_ITER, new_leaves_only=True)

    def refit(self, fit: Fit, partition: Partition) -> Fit:
        fit = fit._replace(partition=partition)
        if not self._follows_itself(partition):
            fit = fit._replace(leaves=route(partition, self._features))
        return self._maximize(fit, self.tolerance, 300, new_leaves_only=False)

    def row_statistics(self, fit: Fit) -> Array:
        likelihood, theta, _ = self._prepare(fit)
        work = likelihood.differentiate(theta, search.SECANT)
        slopes = work.slopes
        out = np.empty(
            (len(self.counted), self.n_leaf_parameters * (self.n_leaf_parameters + 3) // 2)
        )
        row_statistics(
            work.path.drivers[: self.n_split],
            slopes.theta.reshape(-1, self.size, len(out)).sum(axis=0),
            *(work.path.variance, work.weight, work.rows[densities.BY_SHOCK], work.adjoint),
            *(slopes.carry[0], slopes.shock[0], out),
        )
        return out

    def estimate_gains(self, fit: Fit, left: Array, total: Array, stickiness: Array) -> Array:
        gains = np.empty(len(left))
        # A regime that lasts acts on the variance again and again, which adds information.
        echo = stickiness * min(self._table[3, self.n_mean + self.size - 1], 0.98)
        score_test(left, total, 0.5 * self._table[4, self._in_leaf], (1 + echo) / (1 - echo), gains)
        return gains

    def handicaps(self) -> Array:
        return self.variables.foreign * self.shrunk * self.foreign_cost

    def split_cost(self, split: Split, per_parameter: float) -> float:
        if not self.shrunk:
            return super().split_cost(split, per_parameter)
        # The prior leaves a split about two free parameters. A first split on the target's own
        # past is the leverage effect, which is expected, and counts for less.
        expected = split.node == 0 and not self.variables.foreign[split.feature]
        return per_parameter * (1.5 if expected else 2) + self.handicaps()[split.feature]

    def describe(self, fit: Fit, sources: list[int] | dict[int, int]) -> Record:
        """The entries of a unit that depend on the tree. `sources` is as for `encode`."""
        n_leaves = len(fit.partition) + 1
        _, space, prior = self._layout(n_leaves)
        return {
            "theta": self._theta(fit),
            "form": tuple(self._form(n_leaves, encode(fit.partition, sources))),
            "space": tuple(space),
            "prior": prior * (n_leaves > 1),
            "converged": fit.details.converged,
            "n_iter": fit.details.n_iter,
        }

    def _follows_itself(self, partition: Partition) -> bool:
        """Whether regimes depend on the model's own path, and so on its parameters."""
        return any(split.feature >= len(self._features) for split in partition)

    def _layout(self, n_leaves: int) -> tuple[Array, Space, Array]:
        """Where each leaf's values (n_leaves, V) stand in theta; the space; and the prior."""
        if n_leaves not in self._layouts:
            n_mean, size = self.n_mean, self.size
            means = np.tile(np.arange(n_mean), n_leaves if self.n_split else 1)
            variances = np.tile(np.arange(n_mean, n_mean + size), n_leaves)
            shapes = np.arange(n_mean + size, self._table.shape[1])
            table = np.ascontiguousarray(self._table[:, np.concatenate([means, variances, shapes])])
            of_mean = np.arange(n_leaves * self.n_split).reshape(n_leaves, self.n_split)
            of_variance = len(means) + np.arange(n_leaves * size).reshape(n_leaves, size)
            rows = np.zeros((n_leaves * (size == 4), table.shape[1]))
            for row, places in zip(rows, of_variance):  # no negative shock lowers the variance
                row[places[1:3]] = -1.0
            limits = np.full(len(rows), -self._least_negative_news)
            space = Space(table[0], table[1], table[2], rows, limits, 0)
            self._layouts[n_leaves] = np.hstack([of_mean, of_variance]), space, table[3:]
        return self._layouts[n_leaves]

    def _form(self, n_leaves: int, nodes: Array | tuple[()] = ()) -> Form:
        n_mean = self.n_mean * (n_leaves if self.n_split else 1)
        constants = np.concatenate([[self.size, self.n_split], nodes])
        n_linear = 0 if self.n_split else n_mean
        return Form(n_mean, n_linear, self.size * n_leaves, 1, 1, self.level, constants)

    def _theta(self, fit: Fit) -> Array:
        values, n_common = fit.values[list_leaves(fit.partition)], self.n_mean - self.n_split
        shared, cut = fit.details.shared, self.n_split
        parts = (
            shared[:n_common],
            values[:, :cut].ravel(),
            values[:, cut:].ravel(),
            shared[n_common:],
        )
        return np.concatenate(parts)

    def _prepare(self, fit: Fit) -> tuple[Likelihood, Array, list[int]]:
        leaves, n_lagged = list_leaves(fit.partition), len(self._features)
        used, nodes = [], np.zeros(0)
        if online := self._follows_itself(fit.partition):
            used = sorted({split.feature for split in fit.partition if split.feature < n_lagged})
            sources = {feature: self.n_mean + k for k, feature in enumerate(used)}
            sources.update({n_lagged + k: own for k, own in enumerate(self.variables.own)})
            nodes = encode(fit.partition, sources)
        drivers = np.zeros((self.n_mean + len(used) + 1, len(self.counted) + 1))
        drivers[: self.n_mean] = self.series.drivers[: self.n_mean]
        if online:
            drivers[self.n_mean : -1] = self.variables.lagged[used]
        else:
            order = np.zeros(leaves[-1] + 1)
            order[leaves] = range(len(leaves))
            order.take(fit.leaves, out=drivers[-1, :-1], mode="clip")
        series, prior = self.series._replace(drivers=drivers), self._layout(len(leaves))[2]
        form, dist, start = (
            self._form(len(leaves), nodes),
            self.unit["dist"],
            self.unit["presample"],
        )
        likelihood = Likelihood(TREE_EQUATION, form, 2, dist, series, start, prior)
        return likelihood, self._theta(fit), leaves

    def _maximize(self, fit: Fit, tolerance: float, max_iter: int, new_leaves_only: bool) -> Fit:
        likelihood, theta, leaves = self._prepare(fit)
        places, space, _ = self._layout(len(leaves))
        if new_leaves_only:
            lower, upper, free = theta.copy(), theta.copy(), places[-2:]
            lower[free], upper[free] = space.lower[free], space.upper[free]
            space = space._replace(lower=lower, upper=upper)
        found = likelihood.maximize(theta, space, tolerance, max_iter)
        values, n_common = fit.values.copy(), self.n_mean - self.n_split
        values[leaves] = found.theta[places]
        shared = np.concatenate([found.theta[:n_common], found.theta[n_common + places.size :]])
        rows = fit.leaves
        if not new_leaves_only and self._follows_itself(fit.partition):
            likelihood.value(found.theta)
            rows = np.take(leaves, likelihood.work.path.drivers[-1, :-1].astype(int))
        details = _Details(shared, found.converged, max(found.n_iter, fit.details.n_iter))
        return Fit(fit.partition, values, found.loglik, rows, details)
