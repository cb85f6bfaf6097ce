"""The likelihood of a volatility tree, for the builder."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from skgarch._model.fitted import Outcome
from skgarch._model.lags import LagPlan
from skgarch._numeric import search
from skgarch._numeric.space import Space
from skgarch._numeric.types import Array
from skgarch.tree._candidates import Grid
from skgarch.tree._criterion import Criterion, Fit
from skgarch.tree._partition import Partition, Split, features_used, list_leaves, route
from skgarch.tree._tree import StoredTree, regime_names
from skgarch.volatility._kernels import evaluate_address
from skgarch.volatility._likelihood import Likelihood, make_form
from skgarch.volatility._mean import Mean
from skgarch.volatility.trees._equation import RESIDUAL, VARIANCE, TreeEquation, on_drivers
from skgarch.volatility.trees._fit import TreeMargin
from skgarch.volatility.trees._prior import (
    CENTER,
    LOWER,
    TYPICAL,
    UPPER,
    Prior,
    Root,
    least_variance,
    tabulate,
)
from skgarch.volatility.trees._screen import (
    CANDIDATE_ITER,
    CANDIDATE_TOLERANCE,
    count_statistics,
    make_system,
    refit_splits,
    row_statistics,
    score_test,
)

MAX_ITER = 300
_LARGEST_ECHO = 0.98  # of beta, so that a regime's added information stays finite


class Variables(NamedTuple):
    """What a tree may split on: lagged columns, then perhaps the model's own last values."""

    names: list[str]
    grid: Grid  # of the lagged ones
    own: list[int]  # VARIANCE or RESIDUAL
    foreign: Array  # (len(names),) whether it comes from another column
    n_foreign: int  # number of such columns

    @property
    def lagged(self) -> Array:
        """The values (n_lagged, n + 1) of the lagged ones."""
        return self.grid.features

    def sources(self, partition: Partition, first: int) -> tuple[list[int], dict[int, int]]:
        """The lagged ones that it uses, and each one's source if their drivers begin at `first`."""
        used = [feature for feature in features_used(partition) if feature < len(self.lagged)]
        sources = {feature: first + k for k, feature in enumerate(used)}
        return used, sources | dict(enumerate(self.own, len(self.lagged)))

    @property
    def fixed_grid(self) -> Grid | None:
        """The grid, unless it has to follow the model's own values."""
        return None if self.own else self.grid


class Details(NamedTuple):
    """What a `Fit` holds besides its leaves' values."""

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
        series, form, theta = root.series, root.margin.form, root.margin.theta
        self.start, self.series, self.variables, self.tolerance = root, series, variables, tolerance
        self.shrunk, self.foreign_cost = prior.strength > 0, prior.foreign_cost
        self.wide = prior.wide
        self.level, self.n_mean, self.size = form.level, form.n_mean, form.n_variance
        self.n_split = form.n_mean if split_mean else 0
        self.feature_names, self.counted = variables.names, series.weight > 0
        self.n_leaf_parameters = self.n_split + self.size
        self.seconds_per_candidate = 1e-7 * len(series.returns)
        self._features = variables.lagged[:, :-1]
        self._in_leaf = np.arange(self.n_mean - self.n_split, self.n_mean + self.size)
        self.value_names = [root.margin.names[k] for k in self._in_leaf]
        self._shared = np.delete(np.arange(len(theta)), self._in_leaf)

        self._table, self._least_negative_news = tabulate(root, prior, self._in_leaf)
        self._center, self._precision = self._table[CENTER:, self._in_leaf]
        self.contrast_precision = 0.5 * self._precision  # of two children's difference
        self._scratch: dict[int, tuple[int, Likelihood]] = {}
        self._layouts: dict[int, tuple[Array, Space, Array]] = {}

    def features(self, fit: Fit) -> Array:
        if not self.variables.own:
            return self.variables.lagged
        likelihood, theta = self._prepare(fit)[:2]
        likelihood.value(theta)
        path = likelihood.work.path
        # Before a listing the variance is constant, and would take up most of the quantiles.
        variance = np.where(np.append(self.counted[1:], True), path.variance[:-1], np.nan)
        last = {
            VARIANCE: np.append(self.start.presample, variance),
            RESIDUAL: np.append(np.nan, path.residual),
        }
        return np.vstack([self.variables.lagged, *(last[source] for source in self.variables.own)])

    def root(self) -> Fit:
        theta, leaves = self.start.margin.theta, np.zeros(len(self.counted), dtype=np.int64)
        _, converged, n_iter = self.start.margin.outcome
        details = Details(theta[self._shared], converged, n_iter)
        fit = Fit((), theta[None, self._in_leaf], 0.0, leaves, details)
        return fit._replace(objective=self._prepare(fit)[0].value(theta))

    def try_splits(self, fit: Fit, splits: list[Split]) -> list[Fit]:
        grown = [fit.with_split(split) for split in splits]
        batches: dict[int, list[int]] = {}
        for k, each in enumerate(grown):
            if self._follows_itself(each.partition):
                grown[k] = self._maximize(each, CANDIDATE_TOLERANCE, CANDIDATE_ITER, True)
            else:
                batches.setdefault(splits[k].node, []).append(k)
        for batch in batches.values():
            for k, tried in zip(batch, self._refit_children(fit, [grown[k] for k in batch])):
                grown[k] = tried
        return grown

    def refit(self, fit: Fit, partition: Partition) -> Fit:
        fit = fit._replace(partition=partition)
        if not self._follows_itself(partition):
            fit = fit._replace(leaves=route(partition, self._features))
        return self._maximize(fit, self.tolerance, MAX_ITER, new_leaves_only=False)

    def row_statistics(self, fit: Fit) -> Array:
        likelihood, theta, _ = self._prepare(fit)
        out = np.empty((len(self.counted), count_statistics(self.n_leaf_parameters)))
        row_statistics(likelihood.differentiate(theta, search.SECANT), out)
        return out

    def estimate_gains(self, fit: Fit, left: Array, total: Array, stickiness: Array) -> Array:
        gains, system = np.empty(len(left)), make_system(self.n_leaf_parameters)
        score_test(left, total, self.contrast_precision, self.inflation(stickiness), system, gains)
        return gains

    def inflation(self, stickiness: Array) -> Array:
        """A regime that lasts acts on the variance again and again, which adds information."""
        echo = stickiness * min(self._center[-1], _LARGEST_ECHO)
        return (1 + echo) / (1 - echo)

    def loglik(self, fit: Fit) -> float:
        moves = fit.values.take(list_leaves(fit.partition), axis=0) - self._center
        return fit.objective + 0.5 * sum((moves * moves).dot(self._precision).tolist())

    def squares(self, fit: Fit) -> Array:
        """A tree's squared standardized residuals."""
        likelihood, theta = self._prepare(fit)[:2]
        likelihood.value(theta)
        return likelihood.work.path.residual**2 / likelihood.work.path.variance[:-1]

    def handicaps(self) -> Array:
        return self.variables.foreign * self.shrunk * self.foreign_cost

    def split_cost(self, split: Split, per_parameter: float) -> float:
        if self.wide or not self.shrunk:
            return super().split_cost(split, per_parameter) + self.handicaps()[split.feature]
        # The prior leaves a split about two free parameters. A first split on the target's own
        # past is the leverage effect, which is expected, and counts for less.
        expected = split.node == 0 and not self.variables.foreign[split.feature]
        return per_parameter * (1.5 if expected else 2) + self.handicaps()[split.feature]

    def margin(
        self, fit: Fit, tree: StoredTree, plan: LagPlan, sources: Mapping[int, int]
    ) -> TreeMargin:
        """The fitted model of a tree, whose drivers are as `plan_drivers` gives them."""
        root, n_leaves, n_path = self.start.margin, len(fit.partition) + 1, self.n_mean + self.size
        in_mean, in_variance = root.names[: self.n_mean], root.names[self.n_mean : n_path]
        names = regime_names(in_mean, tree.partition) if self.n_split else in_mean
        names += regime_names(in_variance, tree.partition) + root.names[n_path:]
        _, space, prior = self.layout(n_leaves)
        return TreeMargin(
            label=root.label,
            column=root.column,
            mean=self._mean(n_leaves),
            equation=self.equation(on_drivers(fit.partition, sources)),
            dist=root.dist,
            lags=plan,
            level=root.level,
            fixed_start=self.start.presample,
            names=names,
            theta=self.theta(fit),
            space=space,
            outcome=Outcome(len(names), fit.details.converged, fit.details.n_iter),
            first_state=np.array([np.nan, self.start.presample]),
            root=root.warm_start(),
            trees=(tree,),
            skips_stale=False,
            prior=prior * (n_leaves > 1),
            floor=least_variance(self.start) if self.shrunk and n_leaves > 1 else 0.0,
        )

    def equation(self, splits: Partition | None) -> TreeEquation:
        """The equation of a tree with these splits."""
        return TreeEquation(self.size == 4, self.n_split, splits)

    def _refit_children(self, fit: Fit, grown: list[Fit]) -> list[Fit]:
        """Fit several splits of one leaf in one compiled call."""
        splits, leaves = [each.partition[-1] for each in grown], list_leaves(grown[0].partition)
        likelihood, theta = self._shared_likelihood(len(leaves)), self.theta(grown[0])
        places, space = self.layout(len(leaves))[0][-2:], self._hold_old_leaves(theta, len(leaves))
        np.less(space.lower, space.upper, out=likelihood.work.slopes.needed)
        thetas, objectives = np.tile(theta, (len(grown), 1)), np.empty(len(grown))
        refit_splits(
            (evaluate_address(), search.report_address()),
            likelihood.work,
            search.new_search(theta, space, CANDIDATE_TOLERANCE, CANDIDATE_ITER),
            space,
            _count_from_zero(fit.leaves, leaves),
            self.variables.lagged,
            np.array(
                [(split.feature, split.threshold, split.missing_left) for split in splits], float
            ),
            thetas,
            objectives,
        )
        for each, values in zip(grown, thetas[:, places]):
            each.values[-2:] = values
        return [each._replace(objective=value) for each, value in zip(grown, objectives.tolist())]

    def _hold_old_leaves(self, theta: Array, n_leaves: int) -> Space:
        places, space, _ = self.layout(n_leaves)
        lower, upper, free = theta.copy(), theta.copy(), places[-2:]
        lower[free], upper[free] = space.lower[free], space.upper[free]
        return space._replace(lower=lower, upper=upper)

    def _follows_itself(self, partition: Partition) -> bool:
        """Whether regimes depend on the model's own path, and so on its parameters."""
        return any(split.feature >= len(self._features) for split in partition)

    def layout(self, n_leaves: int) -> tuple[Array, Space, Array]:
        """Where each leaf's values (n_leaves, V) stand in theta; the space; and the prior."""
        if n_leaves not in self._layouts:
            n_mean, size = self.n_mean, self.size
            means = np.tile(np.arange(n_mean), n_leaves if self.n_split else 1)
            variances = np.tile(np.arange(n_mean, n_mean + size), n_leaves)
            shapes = np.arange(n_mean + size, self._table.shape[1])
            table = np.ascontiguousarray(self._table[:, np.concatenate([means, variances, shapes])])
            of_mean = np.arange(n_leaves * self.n_split).reshape(n_leaves, self.n_split)
            of_variance = len(means) + np.arange(n_leaves * size).reshape(n_leaves, size)
            constraints = np.zeros((n_leaves * (size == 4), table.shape[1]))
            for weights, places in zip(constraints, of_variance):
                # No negative shock may lower the variance.
                weights[places[1:3]] = -1.0
            limits = np.full(len(constraints), -self._least_negative_news)
            space = Space(table[LOWER], table[UPPER], table[TYPICAL], constraints, limits, 0)
            self._layouts[n_leaves] = np.hstack([of_mean, of_variance]), space, table[CENTER:]
        return self._layouts[n_leaves]

    def _mean(self, n_leaves: int) -> Mean:
        return Mean(self.start.margin.mean.regressors, n_leaves if self.n_split else 0)

    def theta(self, fit: Fit) -> Array:
        """All the parameters of a tree, in the order of its likelihood."""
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
        leaves = list_leaves(fit.partition)
        if self._follows_itself(fit.partition):
            used, sources = self.variables.sources(fit.partition, self.n_mean)
            likelihood = self.new_likelihood(len(leaves), used, on_drivers(fit.partition, sources))
            return likelihood, self.theta(fit), leaves
        likelihood = self._shared_likelihood(len(leaves))
        likelihood.work.path.drivers[-1, :-1] = _count_from_zero(fit.leaves, leaves)
        return likelihood, self.theta(fit), leaves

    def _shared_likelihood(self, n_leaves: int) -> Likelihood:
        """Trees of one size differ only in their rows' leaves, so each thread keeps its last."""
        key = threading.get_ident()
        if key not in self._scratch or self._scratch[key][0] != n_leaves:
            self._scratch[key] = n_leaves, self.new_likelihood(n_leaves, [], None)
        return self._scratch[key][1]

    def new_likelihood(
        self, n_leaves: int, used: list[int], splits: Partition | None
    ) -> Likelihood:
        """That of a tree which reads the `used` variables. Without `splits`, leaves are given."""
        drivers = np.zeros((self.n_mean + len(used) + 1, len(self.counted) + 1))
        drivers[: self.n_mean] = self.series.drivers[: self.n_mean]
        drivers[self.n_mean : -1] = self.variables.lagged[used]
        series, prior = self.series._replace(drivers=drivers), self.layout(n_leaves)[2]
        equation, root = self.equation(splits), self.start
        form = make_form(self._mean(n_leaves), equation, self.size * n_leaves, self.level)
        return Likelihood(equation, form, root.margin.dist, series, root.presample, prior)

    def _maximize(self, fit: Fit, tolerance: float, max_iter: int, new_leaves_only: bool) -> Fit:
        likelihood, theta, leaves = self._prepare(fit)
        places, space, _ = self.layout(len(leaves))
        if new_leaves_only:
            space = self._hold_old_leaves(theta, len(leaves))
        found = likelihood.maximize(theta, space, tolerance, max_iter)
        values, n_common = fit.values.copy(), self.n_mean - self.n_split
        values[leaves] = found.theta[places]
        shared = np.concatenate([found.theta[:n_common], found.theta[n_common + places.size :]])
        nodes = fit.leaves
        if not new_leaves_only and self._follows_itself(fit.partition):
            likelihood.value(found.theta)
            nodes = np.take(leaves, likelihood.work.path.drivers[-1, :-1].astype(int))
        details = Details(shared, found.converged, max(found.n_iter, fit.details.n_iter))
        return Fit(fit.partition, values, found.loglik, nodes, details)


def _count_from_zero(nodes: Array, leaves: list[int]) -> Array:
    """Replace each row's node by its place among the leaves, or by -1 if it is not one."""
    places = np.full(leaves[-1] + 1, -1)
    places[leaves] = range(len(leaves))
    return places[nodes]
