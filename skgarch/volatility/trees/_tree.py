"""Tree-structured GARCH."""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

import pandas as pd

from skgarch._io.options import FLAG, check, integer
from skgarch._io.types import Data
from skgarch._numeric.types import Array
from skgarch.base._estimator import estimator, option
from skgarch.base._forecaster import Training
from skgarch.tree._builder import Grown
from skgarch.tree._given import fit_given_tree, variables_of
from skgarch.tree._model import TreeModel
from skgarch.tree._splitters import ScreenedSplitter
from skgarch.tree._tree import Tree, store_tree
from skgarch.tree._variables import Choice, choose_variables, own_among, take_blends
from skgarch.volatility._base import BaseVolatility
from skgarch.volatility._margin import Estimates
from skgarch.volatility._target import Target, without_stale_runs
from skgarch.volatility.trees._criterion import Variables, VolatilityCriterion
from skgarch.volatility.trees._fit import TreeFit, TreeMargin
from skgarch.volatility.trees._growth import Grower
from skgarch.volatility.trees._prior import Prior, Root, overdispersion
from skgarch.volatility.trees._setup import (
    OWN,
    Grids,
    fit_root,
    list_variables,
    plan_drivers,
    root_recipe,
)
from skgarch.volatility.trees._strength import (
    AfterFirst,
    Runaway,
    find_strong_effect,
    first_split,
    grow_stable,
    widened,
)

# `Grower` grows a tree in one compiled call. Compiling it pays from so many returns on, counted
# over all targets.
_MANY_RETURNS = 50_000
_LONG_SERIES = 25_000  # Beyond so many rows, it is faster to share the candidates among threads.


@estimator
class TreeGARCH(TreeModel, BaseVolatility[TreeFit]):
    r"""GARCH whose mean and variance have regimes that a tree finds (Audrino and Trojani 2006).

    .. math:: h_t = \omega_k + \alpha_k e_{t-1}^2 + \beta_k h_{t-1}

    Here k is the leaf into which the last row's values fall. The tree is grown one split at a
    time, and pruned to the subtree with the best information criterion. Forecasts beyond one
    step are simulated. The published estimator, with a foreign market "US", is::

        TreeGARCH(splitter="best", shrinkage=0, split_on_variance=True, criterion="aic",
                  fit_intercept=False, ar_lags=1, mean_exog="US")

    Parameters
    ----------
    split_features : label, int, dict or list of them, default=None
        Columns on whose first lag the tree may split. None means all. The list may also name the
        model's own last "variance" and "residual", and hold weighted sums of columns such as
        `{"A": 0.7, "B": 0.3}`. A name after a minus sign, as in "-B", is left out.
    split_on_variance : bool, default=False
        Let it split on the last conditional variance too.
    shrinkage : float, default=1.0
        Strength of a Gaussian prior that pulls each regime to the one-regime fit, more firmly
        the fatter the tails. Any shrinkage also keeps alpha from vanishing in a regime, and
        charges a split on another column for the number of columns searched. And it leaves runs
        of 20 or more zeros out of the estimation, and keeps forecasts from collapsing in them.
        The prior yields to strong evidence, and tightens if forecasts would run away.
    partition : tuple or Tree, default=None
        Fix the tree, as `(variable, threshold)` or `(variable, threshold, left, right)`, where
        each side is None or such a tuple. A variable is a column, a weighted sum, "variance" or
        "residual" (with a trailing "_" if a column has that name). There is then no search, so
        of the search's options only `shrinkage` applies.
    split_mean : bool, default=True
        Give each regime its own mean coefficients.
    asymmetric : bool, default=False
        Give each regime the gamma of GJR.

    Attributes
    ----------
    trees_ : list of Tree
        One for each target; `tree_` if there is one.
    regimes_ : DataFrame
        Each regime's rule, share of the rows and parameters, indexed by (target, regime).
        A rule is about the row before the one forecast. `summary` adds "average_variance", the
        level that a regime would reach if it lasted; the variance seen in it is often far from it.

    See Also
    --------
    ForestGARCH : An average of many such trees.
    TreeDCC : Regimes of the correlations.

    Notes
    -----
    The variance before the first row is that of the one-regime fit, which also gives the thresholds
    on the variance. One regime's alpha + beta may exceed one, as long as others pull the variance
    back. Any `shrinkage` departs from the published tree in these ways, where m is the number of
    other columns searched:

    - The prior's standard deviation is 0.09 on alpha and gamma, 0.045 on beta, and 0.045 times the
      median variance on omega (its root, for an intercept). The precision is multiplied by
      `shrinkage`, and by half the variance of the squared residuals where that exceeds one, since
      fat tails overstate the evidence.
    - If the prior costs the most striking split over 12 + log(1 + m) log-likelihood points,
      discounted for fat tails, it is lifted, and splits pay for all their parameters. That takes
      something like a flag for announcement days.
    - If a high variance would be expected to grow by over 1% a step, the tree is grown again with
      four times the precision, until it would not.
    - Alpha keeps 60% of its one-regime value, or 0.04 if that is less.
    - In pruning a split counts as two parameters, and a first split on the target's own past as
      1.5. `n_parameters_`, `aic_` and `bic_` count them all. A split on another column also pays 3
      log(1 + m) points.
    - A forecast stays above a tenth of the one-regime fit's lowest variance.

    Standard errors take the partition as given, and allow for the prior's centre being an estimate.

    References
    ----------
    Audrino, F. and Trojani, F. (2006). Estimating and predicting multivariate volatility
    thresholds in global stock markets. Journal of Applied Econometrics 21, 345-369.

    Examples
    --------
    >>> from skgarch import TreeGARCH
    >>> from skgarch.datasets import make_tree_garch
    >>> model = TreeGARCH(targets="A").fit(make_tree_garch(random_state=0))
    >>> model.feature_importances_.idxmax()
    'B'
    >>> len(model.regimes_)
    2
    """

    split_on_variance: bool = option(False, FLAG)
    partition: Tree | Sequence[object] | None = None
    split_mean: bool = option(True, FLAG)
    asymmetric: bool = option(False, FLAG)

    _seconds_per_row = 4e-6

    @property
    def regimes_(self) -> pd.DataFrame:
        """Each regime's rule, share of the rows and parameters, indexed by (target, regime)."""
        return self._model.regimes()

    def apply(self, X: Data) -> Array:
        """Find the regime in which each row is forecast.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            As in `predict`.

        Returns
        -------
        ndarray of shape (n, N)
            The number of the leaf in each target's tree.
        """
        track = self._track(X)
        return track.per_row(self._model.leaves(track.state, track.rows))

    def _trees_by_target(self) -> dict[Hashable, Tree]:
        return self._model.trees()

    def _estimate(self, training: Training) -> TreeFit:
        in_one_call = _MANY_RETURNS / len(training.targets) <= len(training.rows) <= _LONG_SERIES
        grow = functools.partial(self._grow, Grids(training.rows, self.mesh), in_one_call)
        return TreeFit(self._fit_margins(training, grow))

    def _driver_columns(self, labels: list[Hashable]) -> list[int]:
        choice = self._choose_variables(labels)
        blended = [column for blend in choice.blends for column in blend.columns]
        return super()._driver_columns(labels) + choice.columns + blended

    def _choose_variables(self, labels: list[Hashable]) -> Choice:
        """Read the split variables from `split_features`, or from `partition` if that is given."""
        others, blends = take_blends(self.split_features, labels, "split_features")
        if self.partition is not None:
            # A fitted tree has only the names of its blends, so those of split_features stay.
            others, given = take_blends(variables_of(self.partition), labels, "partition")
            named = tuple(blend for blend in blends if blend.name(labels) in others)
            own = own_among(others, labels, list(OWN))
            return Choice(list(range(len(labels))), own, named + given)
        choice = choose_variables(others, labels, list(OWN), [])._replace(blends=blends)
        if self.split_on_variance and "variance" not in choice.own:
            return choice._replace(own=["variance", *choice.own])
        return choice

    def _grow(
        self,
        grids: Grids,
        in_one_call: bool,
        target: Target,
        previous: Estimates | None,
        n_jobs: int | None,
    ) -> TreeMargin:
        """Fit one target: first its one-regime root, and then the tree."""
        # Left in, a run of zeros would get a regime of its own, with no variance.
        skips_stale = bool(self.shrinkage and (self.partition is not None or self.max_thresholds))
        if skips_stale:
            target = target._replace(rows=without_stale_runs(target.rows, target.column))
        recipe = root_recipe(self.asymmetric, self.dist, self.variance_init)
        root = fit_root(recipe, target, previous)
        choice = self._choose_variables(target.labels)
        variables, features = list_variables(target, choice, grids)
        prior = Prior(  # See the Notes. The benchmarks' index and Dow windows chose these values.
            strength=self.shrinkage * overdispersion(root.squares),
            sd=0.045,
            news_sd=0.09,
            least_news=0.6,
            foreign_cost=3 * math.log1p(variables.n_foreign),
        )
        criterion, grown = self._search(
            (root, variables, self.split_mean), prior, target, choice, in_one_call, n_jobs
        )
        tree = store_tree(grown, criterion.counted, variables.names, criterion.value_names)
        plan, sources = plan_drivers(target, features, variables, [tree.partition])
        margin = criterion.margin(grown.fit, tree, plan, sources)
        return replace(margin, skips_stale=skips_stale, blends=choice.blends)

    def _search(
        self,
        model: tuple[Root, Variables, bool],
        prior: Prior,
        target: Target,
        choice: Choice,
        in_one_call: bool,
        n_jobs: int | None,
    ) -> tuple[VolatilityCriterion, Grown]:
        """Grow the tree or fit the given one, under a prior as firm as the data call for."""
        builder, (root, variables, _) = self._builder(n_jobs), model
        searched, splitter, first = self.partition is None, builder.splitter, None
        grid = variables.fixed_grid

        def build(criterion: VolatilityCriterion) -> Grown:
            if not searched:
                find = functools.partial(choice.find, labels=target.labels)
                return fit_given_tree(criterion, self.partition, find, f"column {target.label!r}")
            if grid and in_one_call and type(splitter) is ScreenedSplitter:
                check("n_refits", splitter.n_refits, integer(1))
                grower = Grower(criterion, builder, splitter.n_refits, first)
                return builder.finish(criterion, grower.grow())
            chosen = AfterFirst(first, splitter) if first else splitter
            return builder._replace(splitter=chosen).build(criterion, grid)

        def grow(prior: Prior) -> tuple[VolatilityCriterion, Grown]:
            criterion = VolatilityCriterion(*model, prior)
            return criterion, build(criterion)

        if searched and not self.max_thresholds:
            return grow(prior)
        search = first_split(builder, grid) if searched else build
        if strong := find_strong_effect(*model, prior, self.shrinkage, search):
            prior = widened(prior)
            if isinstance(splitter, ScreenedSplitter):  # Its score test could miss the effect.
                first = strong.partition[0]
        return grow_stable(grow, prior, Runaway(root))
