"""An average of randomized volatility trees."""

from __future__ import annotations

import functools
import itertools
import math
import threading
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import effective_n_jobs

from skgarch._io import options
from skgarch._io.types import Columns, Seed
from skgarch._model.densities import DENSITIES
from skgarch._model.lags import LagPlan
from skgarch._numeric.parallel import thread_map
from skgarch._numeric.space import make_space
from skgarch._numeric.types import Array
from skgarch.base._estimator import estimator, option
from skgarch.base._forecaster import Training
from skgarch.tree._builder import MESH, N_THRESHOLDS, Builder, Grown
from skgarch.tree._splitters import ScreenedSplitter
from skgarch.tree._tree import StoredTree, Tree, importances, store_tree
from skgarch.tree._variables import choose_variables
from skgarch.volatility._base import BaseVolatility
from skgarch.volatility._likelihood import full_space
from skgarch.volatility._margin import Estimates
from skgarch.volatility._mean import Mean
from skgarch.volatility._tails import least_degrees_of_freedom, limit_tails
from skgarch.volatility._target import Target, without_stale_runs
from skgarch.volatility.trees._criterion import VolatilityCriterion
from skgarch.volatility.trees._equation import TreeEquation, on_drivers
from skgarch.volatility.trees._fit import ForestFit, ForestMargin
from skgarch.volatility.trees._forest_equation import ForestEquation, Member
from skgarch.volatility.trees._growth import Grower
from skgarch.volatility.trees._prior import Prior, Root
from skgarch.volatility.trees._setup import (
    Grids,
    fit_root,
    list_variables,
    plan_drivers,
    root_recipe,
)
from skgarch.volatility.trees._strength import (
    FASTEST_GROWTH,
    Runaway,
    calmed,
    find_strong_effect,
    first_split,
    grow_stable,
    widened,
)

# A tree of power 2 models the variance, and one of power 1 the standard deviation. These are the
# degrees of freedom of their t likelihoods. Power 1 reads square roots, whose tails are thin.
_TAILS = {2: 7.0, 1: 20.0}
# These factors on the degrees of freedom are tried in turn until a root's forecasts are stable.
_THINNER = (1, 3, 20)
_BLOCK = 20  # rows that share a random weight
_N_REFITS = 1  # On 204 windows of stocks and indices, 2 or 3 refits forecast no better.
_KEPT_GROWERS = 6  # Each thread keeps growers for both powers, under three strengths of the prior.
_TOLERANCE = 1e-2  # Trees are fitted roughly, because averaging hides more noise than this leaves.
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
    """What the trees of one power share: their one-regime fit, and the check of their stability."""

    root: Root
    runaway: Runaway


@estimator
class ForestGARCH(BaseVolatility[ForestFit]):
    """An average of the variances of randomized, unpruned GJR trees.

    Each tree is fitted by a t likelihood under random weights on blocks of 20 rows. At each step it
    draws a share of the splits, and makes the one with the best score test. Every second tree
    models the standard deviation, as `TARCH` does, and so reacts less to a jump. The mean is that
    of a one-regime GJR. Last, one factor, "scale", brings the squared standardized residuals to a
    mean of one, and the shape of `dist` is fitted to them. Forecasts beyond one step are simulated.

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
        Columns whose past the trees may split on. None means all. A name after a minus sign, as
        in "-B", is left out.
    split_windows : list of int, default=(1, 5, 21)
        Which past: 1 is the last value, and a longer window gives the trailing means of the
        values and of their sizes.
    split_fraction : float, default=0.1
        Share of the candidate splits that a tree draws at each step.
    min_samples_leaf : int, default=100
        Fewest training rows in a regime.
    shrinkage : float, default=1.0
        Strength of the prior that pulls each regime to the one-regime fit. It yields to a split
        with strong evidence, which all trees then make first; such trees are pruned.
    random_state : int, generator or None, default=0
        Seed. It is fixed by default, so that fitting is repeatable.

    Attributes
    ----------
    trees_ : list of list of Tree
        The trees of each target. Those at odd positions model the standard deviation, unless
        that would make forecasts run away.
    feature_importances_ : Series
        Each split variable's share of the log-likelihood that splits gained.

    See Also
    --------
    TreeGARCH : One pruned tree, whose regimes can be read.
    PooledGARCH : Trees that are learned from all targets together.

    Notes
    -----
    The weights of the blocks are exponential. The prior has a standard deviation of 0.03, and alpha
    keeps a quarter of its one-regime value, up to 0.04. The prior yields and tightens as in
    `TreeGARCH`; where it yields, the trees are pruned by BIC. A one-regime fit that would already
    run away, as under a peg, gets thinner tails and a lower limit on its persistence. In "scale", a
    bad tick counts as 10 standard deviations. Compare a forest with other models out of sample, and
    not by `aic_`.

    References
    ----------
    Audrino, F. and Trojani, F. (2006). Estimating and predicting multivariate volatility
    thresholds in global stock markets. Journal of Applied Econometrics 21, 345-369.

    Breiman, L. (2001). Random forests. Machine Learning 45, 5-32.

    Examples
    --------
    >>> from skgarch import ForestGARCH
    >>> from skgarch.datasets import make_tree_garch
    >>> model = ForestGARCH(targets="A", n_estimators=10).fit(make_tree_garch(random_state=0))
    >>> model.feature_importances_.idxmax()
    'B'
    """

    n_estimators: int = option(40, options.integer(1, 10_000))
    mesh: int = option(8, MESH)
    max_thresholds: int = option(3, N_THRESHOLDS)
    split_features: Columns | None = None
    split_windows: Sequence[int] = option((1, 5, 21), _WINDOWS)
    split_fraction: float = option(0.1, options.number(0, 1, "(]"))
    min_samples_leaf: int = option(100, options.integer(1))
    shrinkage: float = option(1.0, options.number(0))
    random_state: Seed = option(0, options.RANDOM_STATE)

    _seconds_per_row = 3e-5

    @property
    def trees_(self) -> list[list[Tree]]:
        """The trees of each target."""
        return [[Tree(tree) for tree in margin.trees] for margin in self._model.margins]

    @property
    def feature_importances_(self) -> pd.Series:
        """Each split variable's share of the log-likelihood that splits gained."""
        return importances([tree for trees in self.trees_ for tree in trees])

    def _driver_columns(self, labels: list[Hashable]) -> list[int]:
        choice = choose_variables(self.split_features, labels, [], [])
        return super()._driver_columns(labels) + choice.columns

    def _estimate(self, training: Training) -> ForestFit:
        # One seed is drawn for all targets here, as threads would draw in any order.
        seed = int(options.make_rng(self.random_state).integers(2**32))
        grow = functools.partial(self._grow, seed, Grids(training.rows, self.mesh))
        return ForestFit(self._fit_margins(training, grow))

    def _grow(
        self,
        seed: int,
        grids: Grids,
        target: Target,
        previous: Estimates | None,
        n_jobs: int | None,
    ) -> ForestMargin:
        """Fit one target: a root for each power, the trees, and last their common scale."""
        # A t likelihood has no maximum on a run of zeros: it drives the variance to nothing.
        target = target._replace(rows=without_stale_runs(target.rows, target.column))
        root = fit_root(root_recipe(True, self.dist, self.variance_init), target, previous)
        families = [self._fit_family(root.residual, target, power) for power in _TAILS]
        if families[1].runaway.of_root > FASTEST_GROWTH:  # This happens under a peg that jumps.
            families[1] = families[0]
        choice = choose_variables(self.split_features, target.labels, [], [])
        variables, features = list_variables(target, choice, grids, self.split_windows)
        prior = Prior(  # See the Notes. The benchmarks' index and Dow windows chose these values.
            strength=self.shrinkage,
            sd=0.03,
            news_sd=0.03,
            least_news=0.25,
            foreign_cost=math.log(max(variables.n_foreign, 1)),
        )
        limits, strong = (self.mesh, self.max_thresholds, self.min_samples_leaf), None
        builder = Builder(ScreenedSplitter(n_refits=_N_REFITS), *limits, None)
        if self.max_thresholds:
            probe = first_split(builder, variables.grid)
            strong = find_strong_effect(root, variables, False, prior, self.shrinkage, probe)
        if strong:  # Without a firm prior, averaging alone does not hide needless splits.
            builder, prior = builder._replace(pruning="bic"), widened(prior)

        @functools.lru_cache(_KEPT_GROWERS * effective_n_jobs(n_jobs))
        def prepare(thread: int, kind: int, prior: Prior) -> Grower:
            """Make a grower for one thread's trees of one family, which differ only in weights."""
            start = families[kind].root
            start = start._replace(series=start.series._replace(weight=start.series.weight.copy()))
            criterion = VolatilityCriterion(start, variables, False, prior, _TOLERANCE)
            first = strong.partition[0] if strong else None
            return Grower(criterion, builder, _N_REFITS, first, self.split_fraction)

        def grow(number: int) -> StoredTree:
            family, rng = families[number % 2], np.random.default_rng([seed, number])
            weight = family.root.series.weight * _block_weights(rng, len(root.residual))

            def attempt(prior: Prior) -> tuple[VolatilityCriterion, Grown]:
                grower = prepare(threading.get_ident(), number % 2, prior)
                grower.criterion.series.weight[:] = weight
                return grower.criterion, builder.finish(grower.criterion, grower.grow(rng))

            criterion, grown = grow_stable(attempt, prior, family.runaway)
            return store_tree(grown, criterion.counted, variables.names, criterion.value_names)

        seconds = self.n_estimators * len(root.residual) * 5e-7
        trees = thread_map(grow, range(self.n_estimators), n_jobs, seconds)
        plan, sources = plan_drivers(target, features, variables, [t.partition for t in trees])
        members = []
        for tree, (start, runaway) in zip(trees, itertools.cycle(families)):
            weight, theta = runaway.calibration / len(trees), tree.leaf_values.flatten()
            equation = TreeEquation(True, 0, on_drivers(tree.partition, sources))
            members.append(Member(weight, runaway.power, start.presample, theta, equation))
        return _average(root, members, trees, plan, target.rows)

    def _fit_family(self, residual: Array, target: Target, power: int) -> _Family:
        """Fit the root of the trees of one power, to sign(e) |e|^(power / 2) of the residuals e."""
        series = np.sign(residual) * np.abs(residual) ** (power / 2)
        signed = Target(series[:, None], [target.label], 0, Mean(()))
        recipe = root_recipe(True, "t", self.variance_init)
        nu = max(_TAILS[power], least_degrees_of_freedom(target.rows[:, target.column]))
        for factor in _THINNER:
            fixed = {"nu": min(factor * nu, _THINNER[-1] * _TAILS[1])}
            root = fit_root(recipe._replace(fixed_params=fixed), signed, None)
            if (runaway := Runaway(root, power)).of_root <= FASTEST_GROWTH:
                return _Family(root, runaway)
        root = calmed(root, signed.rows) if power == 2 else root
        return _Family(root, Runaway(root, power))


def _average(
    root: Root, members: list[Member], trees: list[StoredTree], plan: LagPlan, rows: Array
) -> ForestMargin:
    """Put the members together, and fit their common scale and the density's shape."""
    single, n_mean = root.margin, root.margin.mean.size
    names = [*single.names[:n_mean], "scale", *DENSITIES[single.dist].names]
    per_tree = round(float(np.mean([len(member.theta) for member in members])))
    space = full_space(single.space.typical[:n_mean], make_space([1e-3], [1e3]), single.dist)
    space = limit_tails(space, single.dist, least_degrees_of_freedom(root.series.returns))
    margin = ForestMargin(
        label=single.label,
        column=single.column,
        mean=single.mean,
        equation=ForestEquation(tuple(members)),
        dist=single.dist,
        lags=plan,
        level=single.level,
        fixed_start=root.presample,
        names=names,
        theta=np.concatenate([single.coefficients, [1.0], single.shock.shape]),
        space=space,
        outcome=single.outcome._replace(n_parameters=len(names) + per_tree),
        first_state=np.array([(np.nan, member.presample) for member in members]).ravel(),
        root=single.warm_start(),
        trees=tuple(trees),
        skips_stale=True,
    )
    return margin.calibrated(rows, hold_mean=True)


def _block_weights(rng: np.random.Generator, n_rows: int) -> Array:
    """Draw weights (n_rows,) that average one, by a Bayesian bootstrap of blocks of rows."""
    weights = rng.exponential(size=n_rows // _BLOCK + 2).repeat(_BLOCK)
    weights = weights[rng.integers(_BLOCK) :][:n_rows]
    return weights / weights.mean()
