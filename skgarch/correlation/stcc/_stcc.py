"""Smooth transition conditional correlation."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from skgarch._io.messages import warn
from skgarch._io.options import choice, integer, number
from skgarch._io.table import locate
from skgarch._model import lags
from skgarch._numeric.problem import Problem
from skgarch._numeric.types import Array, Record, State
from skgarch.base._docs import documented
from skgarch.correlation._base import BaseCorrelation, Sample
from skgarch.correlation._ccc import pair_names
from skgarch.correlation._long_run import choose_target
from skgarch.correlation._matrices import check_size
from skgarch.correlation.stcc._likelihood import STCCLikelihood, blend, high_share, state_matrices
from skgarch.correlation.stcc._transition import (
    locate_pairs,
    plan_transition,
    run_transition,
    transition_values,
)

_STRUCTURE = choice("full", "equal", "identity")
_NEAR_STATE = 2 / 3  # the weight that some training row should give each state


@documented()
class STCC(BaseCorrelation):
    r"""Smooth transition conditional correlation (Silvennoinen and Teräsvirta 2012).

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
    $attributes

    Examples
    --------
    >>> from skgarch import STCC, TwoStepGARCH
    >>> from skgarch.datasets import make_tree_dcc
    >>> returns = make_tree_dcc(n_assets=2, random_state=0)
    >>> stcc = TwoStepGARCH(correlation=STCC(transition="A")).fit(returns).correlation_
    >>> bool(stcc.correlation_low_[0, 1] > stcc.correlation_high_[0, 1])
    True
    """

    _rules = {
        "transition_window": integer(1, 10_000),
        "transition_transform": choice(*lags.TRANSFORMS),
        "transition_decay": number(0, 1, "(]"),
        "transition_lag": integer(1, 10_000),
        "structure_low": _STRUCTURE,
        "structure_high": _STRUCTURE,
    }

    def __init__(
        self,
        *,
        transition: Any = None,
        transition_window: int = 1,
        transition_transform: str = "identity",
        transition_decay: float = 1.0,
        transition_lag: int = 1,
        constant_pairs: Any = None,
        structure_low: str = "full",
        structure_high: str = "full",
    ) -> None:
        self.transition = transition
        self.transition_window = transition_window
        self.transition_transform = transition_transform
        self.transition_decay = transition_decay
        self.transition_lag = transition_lag
        self.constant_pairs = constant_pairs
        self.structure_low = structure_low
        self.structure_high = structure_high

    @property
    def correlation_low_(self) -> Array:
        """The correlation matrix (N, N) at low values of the transition variable."""
        return state_matrices(self._model, self._model["theta"])[0]

    @property
    def correlation_high_(self) -> Array:
        """The correlation matrix (N, N) at high values of the transition variable."""
        return state_matrices(self._model, self._model["theta"])[1]

    @property
    def transition_location_(self) -> float:
        """The value of the transition variable that is halfway between the states."""
        return float(self._model["theta"][-2])

    @property
    def transition_slope_(self) -> float:
        """The speed of the transition, per standard deviation of its variable."""
        return float(self._model["theta"][-1])

    def _reads_drivers(self) -> bool:
        return self.transition is not None

    def _plan_transition(self, drivers: Array, labels: list[Hashable]) -> Record:
        """Fix the transition variable that the options describe."""
        shape = (
            self.transition_lag,
            self.transition_window,
            self.transition_transform,
            float(self.transition_decay),
        )
        if self.transition is None:
            if shape != (1, 1, "identity", 1.0):
                raise ValueError(
                    "transition=None means time, which takes no transition_window, "
                    "transition_transform, transition_decay or transition_lag. Name a column."
                )
            return plan_transition(None, drivers)
        column = locate([self.transition], labels, "transition")[0]
        transition = plan_transition(lags.Lag(column, *shape), drivers)
        variable = transition_values(transition, drivers)
        if not variable.std() > 1e-12 * np.abs(variable).max():
            raise ValueError(
                f"The transition variable made from column {labels[column]!r} is empty or "
                "constant, so it cannot tell two states apart."
            )
        return transition

    def _fit_correlation(self, sample: Sample) -> Record:
        transition = self._plan_transition(sample.drivers, sample.driver_labels)
        constant = locate_pairs(self.constant_pairs, sample.labels, "constant_pairs")
        names, owners = _lay_out(sample.labels, self.structure_low, self.structure_high, constant)
        check_size(
            "STCC", len(names), 'Fit fewer assets, or give the states the structure "equal".'
        )
        chosen = choose_target(sample.z, sample.labels, "sample", "full")
        model = {
            "transition": transition,
            "owners": owners,
            "target_shrinkage": chosen["target_shrinkage"],  # zero unless the matrix is singular
            "n_assets": len(sample.labels),
            "names": [*names, "location", "slope"],
            "n_parameters": len(names) + 2 * bool(names),
            "drivers_used": lags.columns_used(transition["lags"]) if self._reads_drivers() else [],
            "start": [transition["start"]],
        }
        model = self._refit_correlation(model, sample)
        if names:
            _warn_of_unseen_state(model, sample)
        return model

    def _refit_correlation(self, model: Record, sample: Sample) -> Record:
        variable = transition_values(model["transition"], sample.drivers)
        model = {**model, "spread": float(variable.std())}
        found = STCCLikelihood(model, sample.z, variable).maximize()
        found.theta[:-2] *= 1 - model["target_shrinkage"]
        return {
            **model,
            "theta": found.theta,
            "converged": found.converged,
            "n_iter": found.n_iter,
            "high_share": float(high_share(model, found.theta, variable).mean()),
        }

    def _correlate(
        self, model: Record, states: State, z: Array, drivers: Array, last_only: bool
    ) -> Array:
        variable = run_transition(model["transition"], states[0], drivers)
        return blend(model, model["theta"], variable[:, -1:] if last_only else variable)

    def _expected_correlation(self, model: Record, state: State, horizon: int) -> Array | None:
        if model["transition"]["lags"] is not None:
            return None
        no_drivers = np.empty((1, horizon - 1, 0))
        time = run_transition(model["transition"], state[0][None].copy(), no_drivers)[0]
        return blend(model, model["theta"], time)

    def _equations(self, model: Record, sample: Sample) -> Problem:
        variable = transition_values(model["transition"], sample.drivers)
        return STCCLikelihood(model, sample.z, variable).problem()

    def _tables(self, model: Record) -> dict[str, pd.DataFrame]:
        row = {"variable_sd": model["spread"], "mean_weight_of_high": model["high_share"]}
        return {"Transition": pd.DataFrame([row], ["correlation"])}


def _warn_of_unseen_state(model: Record, sample: Sample) -> None:
    """Warn if the location is on its bound, or if no row comes near one of the states."""
    theta, variable = model["theta"], transition_values(model["transition"], sample.drivers)
    space = STCCLikelihood(model, sample.z, variable).space()
    share = high_share(model, theta, variable)
    on_edge = min(theta[-2] - space.lower[-2], space.upper[-2] - theta[-2]) < 1e-6 * model["spread"]
    if on_edge or min(share.max(), 1 - share.min()) < _NEAR_STATE:
        state, weight = ("low", 1 - share) if share.mean() > 0.5 else ("high", share)
        where = "at the edge of the data" if on_edge else "too gradual"
        warn(
            f"STCC's transition at {theta[-2]:.3g} is {where}: the {state} state has a mean weight "
            f"of {weight.mean():.0%}, and at most {weight.max():.0%}. So correlation_{state}_ is "
            "an extrapolation, or rests on few rows. Try another transition variable, as ranked "
            "by skgarch.stats.rank_transitions."
        )


def _lay_out(
    labels: list[Hashable], low: str, high: str, constant: Array
) -> tuple[list[str], Array]:
    """Name the correlations that are estimated, and give each entry of each state its owner."""
    names = np.empty((2, len(constant)), dtype=object)  # None stands for zero
    for row, state, structure in ((0, "rho_low", low), (1, "rho_high", high)):
        if structure != "identity":
            names[row] = pair_names(state, labels) if structure == "full" else state
    if low == high == "full":
        names[:, constant] = np.array(pair_names("rho", labels), dtype=object)[constant]
    elif "full" in (low, high):  # the free state follows the restricted one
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
