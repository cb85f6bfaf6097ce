"""A fitted GARCH-MIDAS."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from skgarch._engine.calendar import ReadsCalendar
from skgarch._model.fitted import half_life
from skgarch._model.state import fork
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.volatility._fit import VolatilityFit
from skgarch.volatility._margin import Margin, MarginState
from skgarch.volatility.midas._drivers import PeriodPlan
from skgarch.volatility.midas._equation import ALPHA, BETA, GAMMA
from skgarch.volatility.midas._periods import opens_period


@frozen
class MidasMargin(Margin):
    """One target's GARCH-MIDAS."""

    lags: PeriodPlan
    variance_ratio: float = math.nan  # in the training rows

    @property
    def persistence(self) -> float:
        """The rate at which a shock to the short-run part dies out."""
        own = self.variance_parameters
        return float(own[ALPHA] + self.shock.negative_share() * own[GAMMA] + own[BETA])

    def components(self, state: MarginState, rows: Array) -> tuple[Array, Array]:
        """Return tau and g, each of shape (m + 1,), for the rows after a state and the next one."""
        both, theta = np.empty((2, 2, 1, len(rows) + 1)), self.theta.copy()
        drivers = self.run(fork(state), rows[None], both[0])
        # Without news and memory g stays at one, so the variance is tau.
        theta[self.mean.size + np.array([ALPHA, GAMMA, BETA])] = 0.0
        returns, ones = rows[None, :, self.column], np.ones((1, len(state.equation)))
        replace(self, theta=theta).run_equation(returns, drivers, ones, both[1])
        variance, tau = both[:, 1, 0]
        return tau, variance / tau

    def with_variance_ratio(self, rows: Array) -> Self:
        """Compute Var(log tau) / Var(log h), from means over the longest of the periods."""
        tau, g = (part[:-1] for part in self.components(self.start, rows))
        numbers, seen = np.arange(len(rows)), ~np.isnan(rows[:, self.column])
        opens = [opens_period(each.period, self.lags.calendar, numbers) for each in self.lags.slow]
        periods = min(opens, key=np.count_nonzero).cumsum()[seen]
        _, period, counts = np.unique(periods, return_inverse=True, return_counts=True)
        long_run, total = (
            np.log(np.bincount(period, x[seen]) / counts).var() for x in (tau, tau * g)
        )
        return replace(self, variance_ratio=float(long_run / total) if total > 1e-20 else math.nan)


@frozen
class MidasFit(VolatilityFit, ReadsCalendar):
    """Margins that share one calendar."""

    margins: tuple[MidasMargin, ...]

    def followed_by(self, n_before: int, dates: pd.Index) -> Self:
        if (calendar := self.margins[0].lags.calendar) is None:
            return self
        calendar = calendar.followed_by(n_before, dates)
        return self.with_margins(
            tuple(replace(m, lags=replace(m.lags, calendar=calendar)) for m in self.margins)
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        rows = [
            {
                "persistence": margin.persistence,
                "half_life": half_life(margin.persistence),
                "variance_ratio": margin.variance_ratio,
                "lags": ", ".join(
                    f"{each.n_lags} x {each.period}" + " rows" * isinstance(each.period, int)
                    for each in margin.lags.slow
                ),
                "converged": margin.outcome.converged,
            }
            for margin in self.margins
        ]
        labels = pd.Index(self.labels, tupleize_cols=False)
        return {"Short run and long run": pd.DataFrame(rows, labels)}
