"""An average of randomized volatility trees."""

from __future__ import annotations

import copy
import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skgarch._io import options
from skgarch._model.densities import DENSITIES
from skgarch._numeric.parallel import thread_map
from skgarch._numeric.space import Space, hold, make_space
from skgarch._numeric.types import Array, Record
from skgarch.tree._builder import TREE_RULES, Builder, Grown
from skgarch.tree._candidates import make_grid
from skgarch.tree._splitters import RandomSplitter
from skgarch.tree._tree import Tree, importances, record_tree
from skgarch.volatility._base import BaseVolatility, split
from skgarch.volatility._docs import documented
from skgarch.volatility._equation import Form
from skgarch.volatility._target import Target, full_space, without_stale_runs
from skgarch.volatility.equations._gjr import GJRGARCH
from skgarch.volatility.trees._criterion import VolatilityCriterion
from skgarch.volatility.trees._forest_equation import FOREST_EQUATION, pack_tree
from skgarch.volatility.trees._prior import LARGEST_SQUARE, Prior, Root
from skgarch.volatility.trees._setup import fit_root, list_variables, plan_drivers

# Degrees of freedom of the trees' t likelihood, by power. Square roots have thin tails already.
_TAILS = {2: 7.0, 1: 20.0}
_BLOCK = 20  # rows that share a random weight
_N_REFITS = 3
_TOLERANCE = 1e-2  # averaging hides more noise than this leaves
_WINDOWS = options.Rule(
    lambda value: (
        isinstance(value, list | tuple)
        and 0 < len(value) <= 20
        and all(map(options.integer(1, 5000).accepts, value))
        and len(set(value)) == len(value)
    ),
    "a list of 1 to 20 different integers from 1 to 5,000",
)


class _Family(NamedTuple):
    """What the trees of one power share."""

    power: int
    root: Root
    calibration: float  # turns their output into a variance


@documented
class ForestGARCH(BaseVolatility):
    """An average of the variances of randomized, unpruned GJR trees.

    Each tree is fitted by a t likelihood under random weights on blocks of 20 rows, and tries a
    random share of the splits. Every second tree models the standard deviation, as `TARCH` does,
    and so reacts less to a jump. The mean is that of a one-regime GJR. Last, one factor, "scale",
    and the shape of `dist` are fitted to the average. Forecasts beyond one step are simulated.

    Runs of 20 or more zeros are left out of the estimation.

    `params_` holds only those few parameters, and their standard errors take the trees as given.
    `n_parameters_` adds the parameters of one tree of average size.

    Parameters
    ----------
    n_estimators : int, default=40
        Trees for each target.
    mesh : int, default=8
        Thresholds are tried at the i / mesh quantiles of each variable.
    max_thresholds : int, default=3
        Splits of each tree.
    split_features : label, int or list of them, default=None
        Columns whose past the trees may split on. None means all.
    split_windows : list of int, default=(1, 5, 21)
        Which past: 1 is the last value, and a longer window gives the trailing means of the
        values and of their sizes.
    split_fraction : float, default=0.1
        Share of the candidate splits that a tree draws at each step.
    min_samples_leaf : int, default=100
        Fewest training rows in a regime.
    shrinkage : float, default=1.0
        Strength of the prior that pulls each regime to the one-regime fit.
    random_state : int, generator or None, default=0
        Seed. It is fixed by default, so that fitting is repeatable.
    $options

    Attributes
    ----------
    trees_ : list of list of Tree
        The trees of each target. Those at odd positions model the standard deviation.
    feature_importances_ : Series
        Each split variable's share of the log-likelihood that splits gained.
    $attributes

    Examples
    --------
    >>> from skgarch import ForestGARCH
    >>> from skgarch.datasets import make_tree_garch
    >>> model = ForestGARCH(targets="A", n_estimators=10).fit(make_tree_garch(random_state=0))
    >>> model.feature_importances_.idxmax()
    'B'
    """

    _equation = FOREST_EQUATION
    _rules = {
        **TREE_RULES,
        "n_estimators": options.integer(1, 10_000),
        "split_windows": _WINDOWS,
        "split_fraction": options.number(0, 1, "(]"),
        "random_state": options.RANDOM_STATE,
    }
    _seconds_per_row = 1e-4

    def __init__(
        self,
        *,
        n_estimators: int = 40,
        mesh: int = 8,
        max_thresholds: int = 3,
        split_features: Any = None,
        split_windows: Any = (1, 5, 21),
        split_fraction: float = 0.1,
        min_samples_leaf: int = 100,
        shrinkage: float = 1.0,
        random_state: Any = 0,
        targets: Any = None,
        fit_intercept: bool = True,
        ar_lags: int = 0,
        mean_exog: Any = None,
        dist: str = "normal",
        variance_init: str = "sample",
        warm_start: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        super().__init__(
            targets=targets,
            fit_intercept=fit_intercept,
            ar_lags=ar_lags,
            mean_exog=mean_exog,
            dist=dist,
            variance_init=variance_init,
            warm_start=warm_start,
            n_jobs=n_jobs,
            verbose=verbose,
        )
        self.n_estimators = n_estimators
        self.mesh = mesh
        self.max_thresholds = max_thresholds
        self.split_features = split_features
        self.split_windows = split_windows
        self.split_fraction = split_fraction
        self.min_samples_leaf = min_samples_leaf
        self.shrinkage = shrinkage
        self.random_state = random_state

    @property
    def trees_(self) -> list[list[Tree]]:
        """The trees of each target."""
        return [[Tree(tree) for tree in unit["trees"]] for unit in self._model["units"]]

    @property
    def feature_importances_(self) -> pd.Series:
        """Each split variable's share of the log-likelihood that splits gained."""
        return importances([tree for trees in self.trees_ for tree in trees])

    def _estimate(self, rows: Array, schema: Record, targets: Array) -> Record:
        # One seed is drawn for all targets here, as threads would draw in any order.
        seeded = copy.copy(self)
        seeded.random_state = int(options.make_rng(self.random_state).integers(2**32))
        return BaseVolatility._estimate(seeded, rows, schema, targets)

    def _fit_unit(self, target: Target, previous: Record | None, n_jobs: int | None) -> Record:
        single = GJRGARCH(dist=self.dist, variance_init=self.variance_init)
        # A t likelihood has no maximum on a run of zeros: it drives the variance to nothing.
        target = target._replace(rows=without_stale_runs(target.rows, target.column))
        root = fit_root(single, target, previous)
        coefficients, _, shape = split(root.unit)
        residual = root.residual()
        families = [self._fit_family(residual, target, power) for power in _TAILS]
        variables, features = list_variables(target, self.split_features, [], self.split_windows)
        prior = Prior(  # docs/trees.md explains these
            strength=self.shrinkage,
            sd=0.03,
            news_sd=0.03,
            least_news=0.25,
            foreign_cost=math.log(max(variables.n_foreign, 1)),
        )
        grid = make_grid(variables.lagged, self.mesh)

        def grow(number: int) -> tuple[_Family, VolatilityCriterion, Grown]:
            family, rng = families[number % 2], np.random.default_rng([self.random_state, number])
            series = family.root.series
            series = series._replace(weight=series.weight * _block_weights(rng, len(residual)))
            criterion = VolatilityCriterion(
                family.root._replace(series=series), variables, False, prior, _TOLERANCE
            )
            splitter = RandomSplitter(
                fraction=self.split_fraction, n_refits=_N_REFITS, random_state=rng
            )
            builder = Builder(splitter, self.mesh, self.max_thresholds, self.min_samples_leaf, None)
            grown = builder.build(criterion, grid)
            criterion.scratch.clear()  # or every tree would hold its work arrays to the end
            return family, criterion, grown

        seconds = self.n_estimators * len(residual) * 2e-6
        members = thread_map(grow, range(self.n_estimators), n_jobs, seconds)
        partitions = [grown.fit.partition for _, _, grown in members]
        plan, sources = plan_drivers(target, features, variables, partitions)
        constants, trees, n_mean = [], [], len(coefficients)
        for family, criterion, grown in members:
            own, unit = criterion.describe(grown.fit, sources), family.root.unit
            header = family.calibration / len(members), family.power, unit["presample"]
            constants.append(pack_tree(*header, own["theta"][:-1], Form(*own["form"]).constants))
            trees.append(record_tree(grown, criterion.counted, variables.names, unit["names"][:-1]))

        level, natural = Form(*root.unit["form"]).level, Space(*root.unit["space"]).typical
        names = [*target.names, "scale", *DENSITIES[self.dist].names]
        unit = {
            **root.unit,
            "names": names,
            "theta": np.concatenate([coefficients, [1.0], shape]),
            "form": tuple(Form(n_mean, n_mean, 1, 0, 0, level, np.concatenate(constants))),
            "space": tuple(full_space(natural[:n_mean], make_space([1e-3], [1e3]), self.dist)),
            "lags": plan,
            "fixed_start": root.unit["presample"],
            "state": np.zeros(2 * len(members)),
            "n_parameters": len(names) + round(4 * np.mean([len(p) + 1 for p in partitions])),
            "trees": trees,
            "skips_stale": True,
            "root": {"names": root.unit["names"], "theta": root.unit["theta"]},
        }
        return self._set_level(unit, target.rows)

    def _fit_family(self, residual: Array, target: Target, power: int) -> _Family:
        series = np.sign(residual) * np.abs(residual) ** (power / 2)
        model = GJRGARCH(
            dist="t", variance_init=self.variance_init, fixed_params={"nu": _TAILS[power]}
        )
        root = fit_root(model, Target(series[:, None], [target.label], 0, [], []), None)
        squares = residual**2 / root.variance ** (2 / power)
        return _Family(power, root, float(np.nanmean(np.minimum(squares, LARGEST_SQUARE))))

    def _set_level(self, unit: Record, rows: Array) -> Record:
        """Fit the scale and the density's shape."""
        likelihood, theta = self._likelihood(unit, rows), unit["theta"]
        likelihood.value(theta)
        path = likelihood.work.path
        squares = np.nan_to_num(path.residual**2 / path.variance[:-1])
        likelihood.work.weight[:] *= LARGEST_SQUARE / np.maximum(squares, LARGEST_SQUARE)
        space = hold(Space(*unit["space"]), np.arange(len(theta)) < len(path.coefficients), theta)
        found = likelihood.maximize(theta, space, 1e-9, 100)
        unit = {**unit, "converged": unit["converged"] and found.converged}
        return self._with_theta(unit, found.theta, likelihood)


def _block_weights(rng: np.random.Generator, n_rows: int) -> Array:
    """A Bayesian bootstrap of blocks of rows."""
    weights = rng.exponential(size=n_rows // _BLOCK + 2).repeat(_BLOCK)
    weights = weights[rng.integers(_BLOCK) :][:n_rows]
    return weights / weights.mean()
