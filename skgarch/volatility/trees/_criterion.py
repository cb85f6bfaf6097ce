"""The likelihood of a volatility tree, in the form in which `Builder` grows and prunes it.

The *root* is the one-regime fit, to which a Gaussian prior pulls each leaf. The *objective* is the
log-likelihood plus the log-prior. A *foreign* variable comes from a column other than the target,
and the model's *own* variables are its last variance and its last residual.

Shapes: n rows, V values in each leaf, and P parameters in theta, the vector that is optimized.
theta holds the mean's coefficients, the variance's parameters, and the density's shape. Those that
differ between leaves go leaf by leaf.
"""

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
_LARGEST_BETA = 0.98  # `inflation` caps beta here, so that its factor stays finite.


class Variables(NamedTuple):
    """What a tree may split on: lagged columns, then perhaps the model's own last values."""

    names: list[str]
    grid: Grid  # the thresholds and bins of the lagged variables
    own: list[int]  # each is VARIANCE or RESIDUAL
    foreign: Array  # (len(names),) whether each variable reads a column other than the target
    n_foreign: int  # the number of such columns

    @property
    def lagged(self) -> Array:
        """The values of the lagged variables, shape (n_lagged, n + 1)."""
        return self.grid.features

    def sources(self, partition: Partition, first: int) -> tuple[list[int], dict[int, int]]:
        """List the lagged variables that a partition uses, and map each variable to its source.

        A source is what `TreeEquation` reads. The used variables become the drivers from row
        `first` on, and the model's own variables map to VARIANCE or RESIDUAL.
        """
        used = [feature for feature in features_used(partition) if feature < len(self.lagged)]
        sources = {feature: first + k for k, feature in enumerate(used)}
        return used, sources | dict(enumerate(self.own, len(self.lagged)))

    @property
    def fixed_grid(self) -> Grid | None:
        """The grid, or None if it must be made anew because the model's own variables are in it."""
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
        self.n_split = form.n_mean if split_mean else 0  # the mean's coefficients in each leaf
        self.feature_names, self.counted = variables.names, series.weight > 0
        self.n_leaf_parameters = self.n_split + self.size
        self.seconds_per_candidate = 1e-7 * len(series.returns)
        self._features = variables.lagged[:, :-1]
        # These positions in the root's theta are copied to each leaf, and the others are shared.
        self._in_leaf = np.arange(self.n_mean - self.n_split, self.n_mean + self.size)
        self.value_names = [root.margin.names[k] for k in self._in_leaf]
        self._shared = np.delete(np.arange(len(theta)), self._in_leaf)

        self._table, self._least_negative_news = tabulate(root, prior, self._in_leaf)
        self._center, self._precision = self._table[CENTER:, self._in_leaf]
        # The difference between two children has twice the prior variance of either.
        self.contrast_precision = 0.5 * self._precision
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
            if self._splits_on_own(each.partition):
                grown[k] = self._maximize(each, CANDIDATE_TOLERANCE, CANDIDATE_ITER, True)
            else:
                batches.setdefault(splits[k].node, []).append(k)
        for batch in batches.values():
            for k, tried in zip(batch, self._refit_children(fit, [grown[k] for k in batch])):
                grown[k] = tried
        return grown

    def refit(self, fit: Fit, partition: Partition) -> Fit:
        fit = fit._replace(partition=partition)
        if not self._splits_on_own(partition):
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
        """Compute the factor by which a lasting regime has more information than its single rows.

        A regime that lasts acts on the variance again and again. The factor is (1 + r) / (1 - r),
        where r is the root's beta times `stickiness`, the autocorrelation of a row's side of a
        split.
        """
        r = stickiness * min(self._center[-1], _LARGEST_BETA)
        return (1 + r) / (1 - r)

    def loglik(self, fit: Fit) -> float:
        moves = fit.values.take(list_leaves(fit.partition), axis=0) - self._center
        return fit.objective + 0.5 * sum((moves * moves).dot(self._precision).tolist())

    def squares(self, fit: Fit) -> Array:
        """Compute a tree's squared standardized residuals, shape (n,)."""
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
        """Build the fitted model of a tree. `plan` and `sources` come from `plan_drivers`."""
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
        """Make the variance equation of a tree. With `splits=None`, the caller sets the leaves."""
        return TreeEquation(self.size == 4, self.n_split, splits)

    def _refit_children(self, fit: Fit, grown: list[Fit]) -> list[Fit]:
        """Fit several splits of one leaf in one compiled call."""
        splits, leaves = [each.partition[-1] for each in grown], list_leaves(grown[0].partition)
        likelihood, theta = self._shared_likelihood(len(leaves)), self.theta(grown[0])
        positions, space = (
            self.layout(len(leaves))[0][-2:],
            self._hold_old_leaves(theta, len(leaves)),
        )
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
        for each, values in zip(grown, thetas[:, positions]):
            each.values[-2:] = values
        return [each._replace(objective=value) for each, value in zip(grown, objectives.tolist())]

    def _hold_old_leaves(self, theta: Array, n_leaves: int) -> Space:
        """Make bounds that pin all parameters at theta, except those of the last two leaves."""
        positions, space, _ = self.layout(n_leaves)
        lower, upper, free = theta.copy(), theta.copy(), positions[-2:]
        lower[free], upper[free] = space.lower[free], space.upper[free]
        return space._replace(lower=lower, upper=upper)

    def _splits_on_own(self, partition: Partition) -> bool:
        """Tell whether a split reads the model's own path, so that leaves depend on parameters."""
        return any(split.feature >= len(self._features) for split in partition)

    def layout(self, n_leaves: int) -> tuple[Array, Space, Array]:
        """Lay out theta for a tree with so many leaves.

        Returns the positions (n_leaves, V) of each leaf's values in theta, the bounds and
        constraints, and the prior's centre and precision (2, P).
        """
        if n_leaves not in self._layouts:
            n_mean, size = self.n_mean, self.size
            means = np.tile(np.arange(n_mean), n_leaves if self.n_split else 1)
            variances = np.tile(np.arange(n_mean, n_mean + size), n_leaves)
            shapes = np.arange(n_mean + size, self._table.shape[1])
            table = np.ascontiguousarray(self._table[:, np.concatenate([means, variances, shapes])])
            of_mean = np.arange(n_leaves * self.n_split).reshape(n_leaves, self.n_split)
            of_variance = len(means) + np.arange(n_leaves * size).reshape(n_leaves, size)
            constraints = np.zeros((n_leaves * (size == 4), table.shape[1]))
            for weights, positions in zip(constraints, of_variance):
                # No negative shock may lower the variance, so alpha + gamma has a lower limit.
                weights[positions[1:3]] = -1.0
            limits = np.full(len(constraints), -self._least_negative_news)
            space = Space(table[LOWER], table[UPPER], table[TYPICAL], constraints, limits, 0)
            self._layouts[n_leaves] = np.hstack([of_mean, of_variance]), space, table[CENTER:]
        return self._layouts[n_leaves]

    def _mean(self, n_leaves: int) -> Mean:
        return Mean(self.start.margin.mean.regressors, n_leaves if self.n_split else 0)

    def theta(self, fit: Fit) -> Array:
        """Gather all the parameters (P,) of a tree, in the order of its likelihood."""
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
        """Return a likelihood that is set up for a fit's partition, its theta, and its leaves."""
        leaves = list_leaves(fit.partition)
        if self._splits_on_own(fit.partition):
            used, sources = self.variables.sources(fit.partition, self.n_mean)
            likelihood = self.new_likelihood(len(leaves), used, on_drivers(fit.partition, sources))
            return likelihood, self.theta(fit), leaves
        likelihood = self._shared_likelihood(len(leaves))
        likelihood.work.path.drivers[-1, :-1] = _count_from_zero(fit.leaves, leaves)
        return likelihood, self.theta(fit), leaves

    def _shared_likelihood(self, n_leaves: int) -> Likelihood:
        """Return this thread's likelihood for trees of one size; the caller sets the rows' leaves.

        Such trees differ only in their rows' leaves, so each thread keeps the last one that it
        made.
        """
        key = threading.get_ident()
        if key not in self._scratch or self._scratch[key][0] != n_leaves:
            self._scratch[key] = n_leaves, self.new_likelihood(n_leaves, [], None)
        return self._scratch[key][1]

    def new_likelihood(
        self, n_leaves: int, used: list[int], splits: Partition | None
    ) -> Likelihood:
        """Make the likelihood of a tree whose splits read the lagged variables in `used`.

        With `splits=None`, the caller must write each row's leaf into the last driver.
        """
        drivers = np.zeros((self.n_mean + len(used) + 1, len(self.counted) + 1))
        drivers[: self.n_mean] = self.series.drivers[: self.n_mean]
        drivers[self.n_mean : -1] = self.variables.lagged[used]
        series, prior = self.series._replace(drivers=drivers), self.layout(n_leaves)[2]
        equation, root = self.equation(splits), self.start
        form = make_form(self._mean(n_leaves), equation, self.size * n_leaves, self.level)
        return Likelihood(equation, form, root.margin.dist, series, root.presample, prior)

    def _maximize(self, fit: Fit, tolerance: float, max_iter: int, new_leaves_only: bool) -> Fit:
        """Maximize the objective in all of a fit's values, or only in its last two leaves'."""
        likelihood, theta, leaves = self._prepare(fit)
        positions, space, _ = self.layout(len(leaves))
        if new_leaves_only:
            space = self._hold_old_leaves(theta, len(leaves))
        found = likelihood.maximize(theta, space, tolerance, max_iter)
        values, n_common = fit.values.copy(), self.n_mean - self.n_split
        values[leaves] = found.theta[positions]
        shared = np.concatenate([found.theta[:n_common], found.theta[n_common + positions.size :]])
        nodes = fit.leaves
        if not new_leaves_only and self._splits_on_own(fit.partition):
            likelihood.value(found.theta)
            nodes = np.take(leaves, likelihood.work.path.drivers[-1, :-1].astype(int))
        details = Details(shared, found.converged, max(found.n_iter, fit.details.n_iter))
        return Fit(fit.partition, values, found.loglik, nodes, details)


def _count_from_zero(nodes: Array, leaves: list[int]) -> Array:
    """Replace each row's node by its position in `leaves`, or by -1 if it is not among them."""
    positions = np.full(leaves[-1] + 1, -1)
    positions[leaves] = range(len(leaves))
    return positions[nodes]
