"""Markov-switching GARCH."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skgarch._io.messages import enumerate_columns, warn
from skgarch._io.options import FLAG, check, choice, integer
from skgarch._io.types import Data
from skgarch._model.fitted import Outcome
from skgarch._model.markov import move_names, move_space, moves_of, stationary
from skgarch._numeric.space import join_spaces, make_space, project
from skgarch._numeric.types import Array
from skgarch._saving import recast
from skgarch.base._estimator import estimator, option
from skgarch.base._forecaster import Training
from skgarch.base._uniqueness import SHORT_SAMPLE
from skgarch.volatility._base import BaseVolatility
from skgarch.volatility._estimation import Recipe
from skgarch.volatility._likelihood import full_space
from skgarch.volatility._margin import Estimates, Margin
from skgarch.volatility._target import Target
from skgarch.volatility.equations._linear import specify_linear
from skgarch.volatility.switching._equation import RegimeEquation
from skgarch.volatility.switching._fit import SwitchingFit, SwitchingMargin
from skgarch.volatility.switching._likelihood import RegimeLayout

_MAX_PERSISTENCE = 0.9999  # of each regime, so that it has a long-run variance
# As a share of the training variance. A regime of exact zeros would have no maximum without it.
_LEAST_OMEGA = 1e-4
_COLLAPSED = 0.01  # the calm regime of a stock is seldom under ten times this share
# A rare, wild regime feeds its jumps to a persistent, calm one. The likelihood of one step hardly
# feels that, but the forecast rises far above the data. So within `_HORIZON` rows the variance may
# grow by the factor `_MAX_GROWTH`, or else these limits on the persistence are tried in turn.
_HORIZON, _MAX_GROWTH = 250, 4.0
_TIGHTER_LIMITS = (0.995, 0.99, 0.98, 0.97, 0.95, 0.93, 0.9, 0.85, 0.8)
# The likelihood has several local maxima, so the optimizer starts from each of these regimes:
# (chance of staying in the calmest and in the wildest, ratio of their variances, the wildest's
# memory as a share of the one-regime fit's).
_STARTS = (
    (0.99, 0.99, 3.0, 1.0),
    (0.95, 0.4, 6.0, 0.6),
    (0.998, 0.998, 3.0, 0.8),
    (0.6, 0.4, 4.0, 1.0),
)
# The search also starts from the fit with a simpler density, with these values for the new shapes.
_NESTED = {
    "t": ("normal", [100]),
    "skewt": ("t", [0]),
    "ged": ("normal", [2]),
    "jsu": ("normal", [0, 10]),
}


@estimator
class MSGARCH(BaseVolatility[SwitchingFit]):
    r"""Markov-switching GARCH: calm and turbulent regimes, each with its own recursion.

    The regime is hidden, and changes at random. Use this model to date the regimes, or to ask how
    likely each is next; `regime_probabilities` tells both. The variance of regime k is

    .. math:: h_{k,t} = \omega_k + \alpha_k e_{t-1}^2 + \beta_k h_{k,t-1}

    Every regime's recursion runs on every row. The forecast variance is their average under the
    regimes' predicted probabilities, while scores and risk use the mixture itself. Regimes are
    numbered from 0, by rising variance, and share the mean and the shape of `dist`. In `params_`,
    "p[i,j]" is the probability of a move from i to j. Forecasts are in closed form.

    Parameters
    ----------
    n_regimes : int, default=2
        Number of regimes, from 2 to 5.
    asymmetric : bool, default=False
        Give each regime the gamma of GJR.
    variance_init : {"long_run", "sample", "backcast"}, default="long_run"
        The variance before the first row: each regime's own long-run one, or as in `GARCH`.

    Attributes
    ----------
    regimes_ : DataFrame
        Each regime's persistence, long-run variance, share of the rows and mean duration,
        indexed by (target, regime).
    transition_matrices_ : ndarray of shape (N, n_regimes, n_regimes)
        Each target's probabilities of moving from the row's regime to the column's.

    See Also
    --------
    TreeGARCH : Regimes that follow observed variables.
    RSDC : A hidden chain of correlation matrices.

    Notes
    -----
    The likelihood has several local maxima. The search starts from four kinds of regimes, from
    lasting ones to rare bursts, and from the fit with a simpler density. It may still miss the
    highest. Each regime's persistence is under one, and its omega is at least a ten-thousandth of
    the training variance, since a regime of exact zeros would otherwise have no maximum; such a
    regime warns. Over a missing return the recursions stand still while the chain moves on.

    After a rare jump, as when a peg breaks, the best fit may forecast a volatility far above
    the data's. If within 250 rows it would pass twice the training volatility and twice step 1's,
    the regimes' persistence is limited until it does not, at some cost in likelihood. The fit warns
    if no limit down to 0.8 achieves that.

    References
    ----------
    Haas, M., Mittnik, S. and Paolella, M. S. (2004). A new approach to Markov-switching GARCH
    models. Journal of Financial Econometrics 2(4).

    Examples
    --------
    >>> from skgarch import MSGARCH
    >>> from skgarch.datasets import make_garch
    >>> returns = make_garch(nu=6, random_state=0)
    >>> MSGARCH().fit(returns).regime_probabilities(returns).shape
    (2000, 1, 2)
    """

    n_regimes: int = option(2, integer(2, 5))
    asymmetric: bool = option(False, FLAG)
    variance_init: str = option("long_run", choice("long_run", "sample", "backcast"))

    _seconds_per_row = 1e-5

    @property
    def regimes_(self) -> pd.DataFrame:
        """Each regime's own dynamics, share and duration, indexed by (target, regime)."""
        return self._model.regimes()

    @property
    def transition_matrices_(self) -> Array:
        """Each target's transition matrix, of shape (N, n_regimes, n_regimes)."""
        return np.array([margin.chain for margin in self._model.margins])

    def regime_probabilities(self, X: Data, *, look_ahead: bool = False) -> Array:
        """Forecast each row's regime from the rows before it.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            As in `predict`.
        look_ahead : bool, default=False
            Give the smoothed probabilities, which use every row of X, later ones too. They date
            past regimes well, but are no forecasts: never use them in a backtest.

        Returns
        -------
        ndarray of shape (n, N, n_regimes)
        """
        check("look_ahead", look_ahead, FLAG)
        return self._model.probabilities(self._track(X), look_ahead)

    def _is_fragile(self, model: Any, n_rows: int) -> bool:
        return n_rows < SHORT_SAMPLE

    def _estimate(self, training: Training) -> SwitchingFit:
        return SwitchingFit(self._fit_margins(training, self._fit_margin))

    def _warn_of_poor_fits(self, margins: Sequence[Any], rows: Array) -> None:
        super()._warn_of_poor_fits(margins, rows)
        empty = [
            f"column {margin.label!r}"
            for margin in margins
            if margin.median_variances(rows).min() < _COLLAPSED * margin.level
        ]
        if empty:
            warn(
                f"MSGARCH spent a regime on returns at or near zero in {enumerate_columns(empty)}. "
                "If those are holidays or stale prices, set them to NaN."
            )
        growing = [
            f"column {margin.label!r} multiplies its volatility by {growth**0.5:.1f}"
            for margin in margins
            if (growth := margin.growth(rows, _HORIZON)) > _MAX_GROWTH
        ]
        if growing:
            warn(
                f"MSGARCH's long forecasts rise far above the data: within {_HORIZON} rows, "
                f"{enumerate_columns(growing)}. Look for bad values, or use a short horizon, more "
                "rows or a simpler model."
            )

    def _fit_margin(self, target: Target, previous: Estimates | None, n_jobs: int | None) -> Margin:
        return _limit_growth(self._search(target, self.dist, previous), target.rows)

    def _search(self, target: Target, dist: str, previous: Estimates | None) -> SwitchingMargin:
        equation = RegimeEquation(1, int(self.asymmetric), 1)
        specify = functools.partial(
            specify_linear, equation=equation, max_persistence=_MAX_PERSISTENCE
        )
        single = Recipe(specify, dist, self.variance_init).fit(target, None)
        margin = _unfitted(single, int(self.n_regimes), self.variance_init == "long_run")
        if previous is not None and previous.names == margin.names:
            starts = [previous.theta]
        else:
            starts = [_start(single, margin.layout, *kind) for kind in _STARTS]
            if dist in _NESTED:
                smaller, more_shapes = _NESTED[dist]
                starts.append(np.append(self._search(target, smaller, None).theta, more_shapes))
        likelihood, space = margin.likelihood(target.rows), margin.space
        inside = (project(space, start) for start in starts)
        maxima = [likelihood.maximize(at, space, 1e-2, 60) for at in inside if at is not None]
        best = max(maxima, key=lambda maximum: round(maximum.loglik, 6))
        found = likelihood.maximize(best.theta, space, 1e-9, 1000)
        found = found._replace(n_iter=best.n_iter + found.n_iter)
        return margin.at(found, likelihood).in_order(target.rows)


def _limit_growth(margin: SwitchingMargin, rows: Array) -> SwitchingMargin:
    """Refit a margin whose forecasts rise too far, under the loosest limit that stops them.

    If none does, the margin is returned as it is.
    """
    if margin.growth(rows, _HORIZON) <= _MAX_GROWTH:
        return margin
    likelihood, theta = margin.likelihood(rows), margin.theta
    of_persistence = margin.space.limits == _MAX_PERSISTENCE
    for limit in _TIGHTER_LIMITS:
        space = margin.space._replace(limits=np.where(of_persistence, limit, margin.space.limits))
        start = project(space, theta)
        assert start is not None
        found = likelihood.maximize(start, space, 1e-9, 1000)
        limited, theta = replace(margin, space=space).at(found, likelihood), found.theta
        if found.converged and limited.growth(rows, _HORIZON) <= _MAX_GROWTH:
            return limited.in_order(rows)
    return margin


def _unfitted(single: Margin, n_regimes: int, from_long_run: bool) -> SwitchingMargin:
    """Return a switching margin, not yet fitted, with equal regimes made from a one-regime fit."""
    n_mean, size, shape = single.mean.size, len(single.variance_parameters), single.shock.shape
    layout, own = RegimeLayout(n_mean, n_regimes, size, len(shape)), slice(n_mean, n_mean + size)
    one = single.space
    lower = np.append(_LEAST_OMEGA * single.level, one.lower[own][1:])
    regime = make_space(
        lower, one.upper[own], one.typical[own], one.constraints[:, own], one.limits
    )
    regimes = join_spaces(*[regime] * n_regimes, move_space(n_regimes))
    names = [f"regime{k}.{name}" for k in range(n_regimes) for name in single.names[own]]
    names = single.names[:n_mean] + names + move_names(n_regimes) + single.names[own.stop :]
    space = full_space(one.typical[:n_mean], regimes, single.dist)
    shapes = slice(len(names) - len(shape), None)
    space.lower[shapes] = one.lower[own.stop :]  # zeros or a peg may have put a floor under them
    return recast(
        single,
        SwitchingMargin,
        names=names,
        theta=_start(single, layout, 0.5, 0.5, 1.0, 1.0),
        space=space,
        outcome=Outcome(len(names)),
        layout=layout,
        from_long_run=from_long_run,
    )


def _start(
    single: Margin, layout: RegimeLayout, calm: float, wild: float, ratio: float, memory: float
) -> Array:
    """Return a starting theta whose regimes are spread around the one-regime fit.

    `calm` and `wild` are the chances of staying in the calmest and in the wildest regime, and
    `ratio` is that of their variances. `memory` is the wildest's beta as a share of the one-regime
    fit's.
    """
    count, (_, *news, beta) = layout.n_regimes, single.variance_parameters
    stay = np.linspace(calm, wild, count)
    chain = np.where(np.eye(count), stay[:, None], (1 - stay[:, None]) / (count - 1))
    sizes = ratio ** np.linspace(0, 1, count)
    sizes /= stationary(chain) @ sizes
    reaction, regimes = news[0] + 0.5 * sum(news[1:]), []
    for size, share in zip(sizes, np.linspace(1, memory, count)):
        carry, scale = share * min(beta, 0.98), min(size, 1.0)
        scale = min(scale, (0.99 - carry) / max(reaction, 1e-9))
        gap = 1 - carry - scale * reaction
        regimes += [size * single.level * gap, *np.multiply(scale, news), carry]
    return np.concatenate([single.coefficients, regimes, moves_of(chain), single.shock.shape])
