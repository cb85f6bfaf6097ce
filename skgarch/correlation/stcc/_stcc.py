"""Smooth transition conditional correlation."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from skgarch._io.messages import warn
from skgarch._io.options import choice, integer, number
from skgarch._io.table import locate
from skgarch._io.types import ColumnPairs
from skgarch._model import lags
from skgarch._numeric.types import Array
from skgarch.base._estimator import estimator, option
from skgarch.correlation._base import BaseCorrelation
from skgarch.correlation._fit import Sample
from skgarch.correlation._long_run import choose_long_run
from skgarch.correlation._matrices import check_searchable
from skgarch.correlation._pairs import locate_pairs, pair_names
from skgarch.correlation.stcc._likelihood import LOCATION, SLOPE
from skgarch.correlation.stcc._process import STCCProcess, fit_states
from skgarch.correlation.stcc._transition import Transition

_STRUCTURE = choice("full", "equal", "identity")
_NEAR_STATE = 2 / 3  # the weight that some training row should give each state


@estimator
class STCC(BaseCorrelation[STCCProcess]):
    r"""Smooth transition conditional correlation: two matrices, blended by a variable you choose.

    Use it to ask whether correlations change with something observed, such as the market's recent
    volatility, or with time. Like every correlation model, it takes standardized residuals;
    `TwoStepGARCH` makes them from returns.

    .. math:: R_t = (1 - G_t) R_{low} + G_t R_{high}, \quad
        G_t = \frac{1}{1 + \exp(-\gamma (s_t - c) / \sigma_s)}

    "Low" and "high" refer to the transition variable s, not to the correlations. The location
    and the slope are not identified if the correlations are constant, so run
    `skgarch.stats.constant_correlation_test` first.

    Parameters
    ----------
    transition : label or position, default=None
        The column of the drivers from which s is made. None means time: s is t / n in row t of
        n training rows, and goes on rising after them.
    transition_window : int, default=1
        Number of past rows that s averages.
    transition_transform : {"identity", "abs", "square"}, default="identity"
        Applied to the column before averaging.
    transition_decay : float, default=1.0
        Weight of each row of the window, relative to the next newer one.
    transition_lag : int, default=1
        Age of the newest row of the window.
    constant_pairs : list of pairs of labels or positions, default=None
        Pairs of assets that have the same correlation in both states.
    structure_low, structure_high : {"full", "equal", "identity"}, default="full"
        A state has a correlation for each pair, one for all pairs, or none.

    Attributes
    ----------
    correlation_low_, correlation_high_ : ndarray of shape (N, N)
        The states that low and high values of s lead to.
    transition_location_ : float
        c, in the units of s.
    transition_slope_ : float
        Gamma, per standard deviation of s, from 0.25 to 1000.

    See Also
    --------
    TreeDCC : Chooses the variables and the thresholds of its regimes.
    RSDC : Regimes that are hidden.
    skgarch.stats.rank_transitions : Ranks candidates for the transition variable.

    Notes
    -----
    - The likelihood has many local maxima. The search starts from the best location for each of
      four slopes (beyond 200 correlations, from the best of the four), and keeps the highest.
    - At a slope of 1000 the transition is a step, and the likelihood is a staircase in the
      location. The standard errors then add the spread of all locations, each weighted by its
      likelihood.
    - The location leaves at least 1% of the rows on each side, and three for each asset. With a low
      slope the data may never come near a state, whose matrix is then an extrapolation. The fit
      warns if the location is on its bound, or if no row gives a state two thirds of the weight.
    - A state of few rows has an unbounded likelihood at singular matrices. So each state also sees
      one hundredth of a row of uncorrelated residuals, which `loglik_` leaves out.

    References
    ----------
    Silvennoinen, A. and Teräsvirta, T. (2012). Modelling conditional correlations of asset returns:
    a smooth transition approach. CREATES Research Paper 2012-09.

    Examples
    --------
    >>> from skgarch import STCC, TwoStepGARCH
    >>> from skgarch.datasets import make_tree_dcc
    >>> returns = make_tree_dcc(n_assets=2, random_state=0)
    >>> stcc = TwoStepGARCH(correlation=STCC(transition="A")).fit(returns).correlation_
    >>> bool(stcc.correlation_low_[0, 1] > stcc.correlation_high_[0, 1])
    True
    """

    transition: Hashable | None = None
    transition_window: int = option(1, integer(1, 10_000))
    transition_transform: str = option("identity", choice(*lags.TRANSFORMS))
    transition_decay: float = option(1.0, number(0, 1, "(]"))
    transition_lag: int = option(1, integer(1, 10_000))
    constant_pairs: ColumnPairs | None = None
    structure_low: str = option("full", _STRUCTURE)
    structure_high: str = option("full", _STRUCTURE)

    @property
    def correlation_low_(self) -> Array:
        """The correlation matrix (N, N) at low values of the transition variable."""
        return self._process.matrices()[0]

    @property
    def correlation_high_(self) -> Array:
        """The correlation matrix (N, N) at high values of the transition variable."""
        return self._process.matrices()[1]

    @property
    def transition_location_(self) -> float:
        """The value of the transition variable that is halfway between the states."""
        return float(self._process.theta[LOCATION])

    @property
    def transition_slope_(self) -> float:
        """The speed of the transition, per standard deviation of its variable."""
        return float(self._process.theta[SLOPE])

    def _reads_drivers(self) -> bool:
        return self.transition is not None

    def _estimate_process(self, sample: Sample) -> STCCProcess:
        transition = plan_transition(self, sample.drivers, sample.driver_labels)
        constant = locate_pairs(self.constant_pairs, sample.labels, "constant_pairs")
        names, owners = _lay_out(sample.labels, self.structure_low, self.structure_high, constant)
        cure = 'Fit fewer assets, or give the states the structure "equal".'
        check_searchable("STCC", len(names), cure)
        shrinkage = choose_long_run(sample.z, sample.labels).shrinkage
        process = fit_states(transition, owners, names, shrinkage, sample)
        if names:
            _warn_of_unseen_state(process, sample)
        return process


def plan_transition(stcc: STCC, drivers: Array, labels: list[Hashable]) -> Transition:
    """Fix the transition variable that an estimator's options describe."""
    shape = (
        stcc.transition_lag,
        stcc.transition_window,
        stcc.transition_transform,
        float(stcc.transition_decay),
    )
    if stcc.transition is None:
        if shape != (1, 1, "identity", 1.0):
            raise ValueError(
                "transition=None means time, which takes no transition_window, "
                "transition_transform, transition_decay or transition_lag. Name a column."
            )
        return Transition(None, len(drivers))
    column = locate([stcc.transition], labels, "transition")[0]
    transition = Transition(lags.plan_lags([lags.Lag(column, *shape)], drivers), len(drivers))
    variable = transition.values(drivers)
    if not variable.std() > 1e-12 * np.abs(variable).max():
        raise ValueError(
            f"The transition variable made from column {labels[column]!r} is empty or "
            "constant, so it cannot tell two states apart."
        )
    return transition


def _warn_of_unseen_state(process: STCCProcess, sample: Sample) -> None:
    """Warn if the location is on its bound, or if no row comes near one of the states."""
    theta, variable = process.theta, process.transition.values(sample.drivers)
    space = process.problem(sample).space
    share = process.states.high_share(theta, variable)
    location = theta[LOCATION]
    distance_to_bound = min(location - space.lower[LOCATION], space.upper[LOCATION] - location)
    on_edge = distance_to_bound < 1e-6 * process.states.spread
    if on_edge or min(share.max(), 1 - share.min()) < _NEAR_STATE:
        state, weight = ("low", 1 - share) if share.mean() > 0.5 else ("high", share)
        where = "at the edge of the data" if on_edge else "too gradual"
        warn(
            f"STCC's transition at {location:.3g} is {where}: the {state} state has a mean weight "
            f"of {weight.mean():.0%}, and at most {weight.max():.0%}. So correlation_{state}_ is "
            "an extrapolation, or rests on few rows. Try another transition variable, as ranked "
            "by skgarch.stats.rank_transitions."
        )


def _lay_out(
    labels: list[Hashable], low: str, high: str, constant: Array
) -> tuple[list[str], Array]:
    """Name the correlations that are estimated, and say which one each matrix entry takes.

    The second result (2, pairs) has a position among the names, or -1 for an entry of zero.
    """
    names = np.empty((2, len(constant)), dtype=object)  # None stands for zero
    for row, state, structure in ((0, "rho_low", low), (1, "rho_high", high)):
        if structure != "identity":
            names[row] = pair_names(state, labels) if structure == "full" else state
    if low == high == "full":
        names[:, constant] = np.array(pair_names("rho", labels), dtype=object)[constant]
    elif "full" in (low, high):  # The full state follows the restricted one.
        free = int(high == "full")
        names[free, constant] = names[1 - free, constant]
    elif constant.any():
        names[1] = names[0]
    if len(constant) and (names[0] == names[1]).all():
        raise ValueError(
            "constant_pairs, structure_low and structure_high leave no correlation that can "
            "change. Relax one of them, or use CCC."
        )
    owners, unique = pd.factorize(names.ravel())
    return list(unique), owners.reshape(names.shape)
