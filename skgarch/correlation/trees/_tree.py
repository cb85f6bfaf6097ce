"""Tree-structured dynamic conditional correlation."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import pandas as pd

from skgarch._io.options import choice, integer
from skgarch._io.types import Data
from skgarch._numeric.types import Array
from skgarch.base._estimator import estimator, option
from skgarch.correlation._drivers import taking_drivers
from skgarch.correlation._fit import Sample
from skgarch.correlation._long_run import is_ill_conditioned
from skgarch.correlation._reverting import RevertingCorrelation
from skgarch.correlation.trees._dynamics import (
    General,
    Level,
    LocalDCC,
    RegimeDynamics,
    Residuals,
    WindowShare,
)
from skgarch.correlation.trees._process import TreeProcess
from skgarch.correlation.trees._search import Search
from skgarch.correlation.trees._variables import OWN, SURPRISES
from skgarch.tree._given import variables_of
from skgarch.tree._model import TreeModel
from skgarch.tree._tree import Tree, regime_table
from skgarch.tree._variables import Choice, choose_variables, own_among


@estimator
class TreeDCC(TreeModel, RevertingCorrelation[TreeProcess]):
    r"""Correlations with regimes that a tree finds (after Audrino and Trojani 2007).

    Under level dynamics, regime k raises or lowers the correlations R that DCC forecasts:

    .. math:: \mathrm{corr}(R_t + g_k u_t u_t'), \qquad u_t = R_t 1 / \sqrt{1' R_t 1}

    The paper's general model gives each regime a recursion of its own, which runs on every row,
    and keeps a share of its correlations:

    .. math:: Q_{k,t} = (1 - a_k - b_k) \bar Q + a_k z_{t-1} z_{t-1}' + b_k Q_{k,t-1}

    .. math:: R_t = c_k \mathrm{corr}(Q_{k,t}) + (1 - c_k) I

    Local DCC has c = 1. The constant dynamics put a rolling window's correlations in place of Q.

    The regime depends on the last row's drivers and on its mean cross product of residuals.
    Under level dynamics it may also follow two averages of past surprises, which are positive
    when the assets have moved together more than DCC expected. Forecasts beyond one step are
    simulated. The published estimator is
    `TreeDCC(splitter="best", shrinkage=0, grow_on="average")`.

    Parameters
    ----------
    criterion : {"bic", "aic"}, default="bic"
        What pruning, and the choice of dynamics, minimize.
    dynamics : {"auto", "level", "dcc", "constant", "general"}, default="auto"
        "auto" fits "dcc", "constant" and "level", and keeps the best by the criterion. It leaves
        out "level" if `grow_on` is "average", and "constant" for collinear columns. For over 50
        assets it chooses between "level" and plain DCC.
    splitter : {"screened", "best", "random"} or Splitter, default="screened"
        How each split is searched for. Screening is exact here.
    split_features : label, int or list of them, default=None
        Drivers on whose first lag the tree may split. None means all. The model's own variables
        are "cross_product", "fast_surprise" and "slow_surprise"; it has them all, unless the
        list names some. A name after a minus sign, as in "-cross_product", is left out.
    shrinkage : float, default=1.0
        Strength of a prior that pulls each regime to the one-regime fit, and yields to strong
        evidence. At 1 its standard deviations are that fit's a and 1 - b, 0.1 on c, and a fifth
        of its 1 + g. Any shrinkage also charges a split for the number of variables searched,
        and discounts gains for fat tails.
    partition : tuple or Tree, default=None
        Fix the tree, as `(variable, threshold)` or `(variable, threshold, left, right)`, where
        each side is None or such a tuple. A variable is a driver or one of the model's own.
    grow_on : {"likelihood", "average"}, default="likelihood"
        Judge partitions and dynamics by the likelihood, or, as published, by a normal model of
        the mean cross product. Its constant form has a free mean in each regime.
    window : int, default=252
        Rows in the rolling window of the constant dynamics.

    Attributes
    ----------
    tree_ : Tree
        The tree; `trees_` is a list of it.
    regimes_ : DataFrame
        Each regime's rule, share of the rows and parameters. Under level dynamics these are
        DCC's a and b, which all regimes share, and g.
    dynamics_ : {"level", "dcc", "constant", "general"}
        The dynamics that were kept.

    See Also
    --------
    DCC : One regime.
    TreeGARCH : Regimes of the variance.

    Notes
    -----
    Under level dynamics u holds each asset's correlation with the market, and the matrix is
    positive definite for any g above -1. A row's surprise is the slope of its log-likelihood in
    log(1 + g) at zero, in the standard deviations that DCC expects of it, and clipped at 2.
    "fast_surprise" averages the last 25 with weights that decay by 0.8, and "slow_surprise" the
    last 100 by 0.95. For over 50 assets, surprises and levels are measured under a one-factor
    approximation of R. Far ahead, the mean simulated correlation can settle slightly below the
    sample's. Since c is at most one, the other dynamics can only weaken correlations, and may
    forecast the high regime too low.

    A regime's path does not depend on the partition. So each row is scored once at every point of a
    small grid of parameters, and a candidate split only adds up those scores. The grid misses part
    of a split's gain, so pruning goes by exact fits of all subtrees whose splits gain 40% of their
    price on it. The prior frees a regime that it would cost over 30 points. After the first split,
    one on a surprise pays only 2 points.

    Standard errors take the partition and the prior's centre as known, so those of several shrunk
    regimes are too small, and far too small for a weakly identified b. Those of the levels also
    take a and b as known.

    `grow_on="average"` grows and prunes a normal model of the mean cross product in two forms: with
    a free mean in each regime, and with local DCC. The better BIC decides between "constant" and
    "dcc", and that partition is held for the multivariate fit. The cross product is forecast from
    the mean entries of Q, so the cost does not grow with the assets.

    References
    ----------
    Audrino, F. and Trojani, F. (2007). A general multivariate threshold GARCH model with dynamic
    conditional correlations. University of St. Gallen, Discussion Paper 2007-25.

    Examples
    --------
    >>> from skgarch import GARCH, TreeDCC, TwoStepGARCH
    >>> from skgarch.datasets import make_tree_dcc
    >>> model = TwoStepGARCH(GARCH(), TreeDCC()).fit(make_tree_dcc(random_state=0))
    >>> model.correlation_.dynamics_, model.correlation_.feature_importances_.idxmax()
    ('level', 'A')
    """

    dynamics: str = option("auto", choice("auto", "level", "dcc", "constant", "general"))
    partition: Tree | Sequence[object] | None = None
    grow_on: str = option("likelihood", choice("likelihood", "average"))
    window: int = option(252, integer(2, 100_000))

    @property
    def regimes_(self) -> pd.DataFrame:
        """Each regime's rule, share of the rows and parameters."""
        return regime_table(self.tree_)

    @property
    def dynamics_(self) -> str:
        """The dynamics that were kept: "level", "dcc", "constant" or "general"."""
        return self._process.dynamics.name

    @taking_drivers
    def apply(self, X: Data) -> Array:
        """Find the regime in which each row is forecast.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, N)
            Standardized residuals.

        Returns
        -------
        ndarray of shape (n,)
            The number of the leaf.
        """
        track = self._track(X)
        return track.per_row(self._process.leaves(track.state, self._model.sample(track.rows)))

    def _trees_by_target(self) -> dict[Hashable, Tree]:
        return {"correlation": Tree(self._process.tree)}

    def _reads_drivers(self) -> bool:
        return True

    def _estimate_process(self, sample: Sample) -> TreeProcess:
        labels, own = sample.driver_labels, list(OWN)
        if self.partition is None:
            variables = choose_variables(self.split_features, labels, own, own)
            named = choose_variables(self.split_features, labels, own, []).own
        else:
            named = own_among(variables_of(self.partition), labels, own)
            variables = Choice(list(range(len(labels))), named)
        long_run = self._long_run(sample, takes_subset=self.dynamics != "constant")
        data = Residuals(long_run, self.dist, sample.z)
        search = Search(sample, data, variables, self._builder(), self.shrinkage, self.partition)
        forms = self._forms(data, [name for name in named if name in SURPRISES])
        if self.grow_on == "average":
            return search.on_average(forms)
        if long_run.subset is None or self.partition is not None or len(forms) == 1:
            return search.on_likelihood(forms)
        # Among many assets, splits of local DCC cost several times all the rest, and gain little.
        levels = search.on_likelihood([Level()])
        unsplit = search._replace(builder=search.builder._replace(max_thresholds=0))
        return levels if levels.tree.partition else unsplit.on_likelihood(forms)

    def _forms(self, data: Residuals, surprises: list[str]) -> list[RegimeDynamics]:
        """List the dynamics that compete, given the surprises that the options name."""
        dcc, constant, level = LocalDCC(), WindowShare(int(self.window)), Level()
        if surprises and self.dynamics not in ("auto", "level"):
            raise ValueError(
                f'Only dynamics="level" has the variable {surprises[0]!r}; got {self.dynamics!r}.'
            )
        if surprises or self.dynamics == "level":
            if self.grow_on == "average":
                raise ValueError('The level dynamics and its surprises need grow_on="likelihood".')
            return [level]
        if self.dynamics != "auto":
            return [form for form in (dcc, constant, General()) if form.name == self.dynamics]
        # The constant dynamics are unsuitable in two cases. Composite pairs leave out the collinear
        # ones, so c could erase their correlation unnoticed. And a window is too short for so many
        # assets that DCC scores only a subset.
        long_run = data.long_run
        unsuitable = long_run.subset is not None or (
            long_run.pairs.composite and is_ill_conditioned(data.z)
        )
        forms: list[RegimeDynamics] = [dcc] if unsuitable else [dcc, constant]
        return forms if self.grow_on == "average" else [level, *forms]
