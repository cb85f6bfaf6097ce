"""GARCH-MIDAS."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from skgarch._io.options import FLAG, NONE, choice, either, instance, integer
from skgarch._io.table import column_name, locate
from skgarch._io.types import ByLabel, Columns, Data
from skgarch._model.lags import Lag, plan_lags
from skgarch._numeric import limits
from skgarch._numeric.space import make_space
from skgarch._numeric.types import Array
from skgarch.base._estimator import estimator, option
from skgarch.base._forecaster import Training
from skgarch.volatility._base import BaseVolatility
from skgarch.volatility._estimation import Recipe, Sample, Specification
from skgarch.volatility._likelihood import Likelihood
from skgarch.volatility._margin import Estimates, Margin, training_series
from skgarch.volatility._mean import regress
from skgarch.volatility._target import Target, locate_drivers
from skgarch.volatility.midas._drivers import PeriodPlan, SlowDriver
from skgarch.volatility.midas._equation import FIRST_DRIVER, THETA, W2, MidasEquation
from skgarch.volatility.midas._fit import MidasFit, MidasMargin
from skgarch.volatility.midas._periods import CALENDAR_PERIODS, Calendar
from skgarch.volatility.midas._reading import (
    for_each_driver,
    one_or_each,
    outside_driver,
    realized_variance,
)

_MAX_PERSISTENCE = 0.9999  # At one, g would have no mean, and m no meaning.
# At w2 = 5 n_lags the first lag has over 99% of the weight, and the likelihood is flat.
_LARGEST_SHAPE_PER_LAG = 5.0
# Starting values of (alpha, gamma, beta, the slope on realized variance, w2 / n_lags), in groups.
_STARTS = (
    ((0.02, 0.04, 0.955, 0.0, 0.1), (0.03, 0.08, 0.91, 0.0, 0.1), (0.1, 0.1, 0.65, 0.0, 0.1)),
    ((0.03, 0.08, 0.85, 0.6, 0.5), (0.08, 0.05, 0.5, 0.6, 0.5)),
    ((0.03, 0.08, 0.85, 0.7, 0.0), (0.08, 0.05, 0.5, 0.7, 0.0)),
    ((0.01, 0.0, 0.988, 0.0, 1.0),),
    ((0.0, 0.0, 0.0, 0.0, 0.1),),
)


@estimator
class MidasGARCH(BaseVolatility[MidasFit]):
    r"""GARCH-MIDAS: a GJR around a long-run level that follows weekly or monthly drivers.

    The variance is a long-run level tau times a short-run factor g of mean one. The level stays
    put within a period, such as a month, and follows the values x of the K periods before. Those
    are a column such as industrial production, or else the target's own realized variance.

    .. math::

        h_t &= \tau_t g_t, \qquad \log \tau_t = m + \theta \sum_{k=1}^K w_k x_{p(t) - k} \\
        g_{t+1} &= 1 - \alpha - \gamma / 2 - \beta
            + (\alpha + \gamma [e_t < 0]) \, e_t^2 / \tau_t + \beta g_t

    Row t lies in period p(t). The weights sum to one, and are proportional to
    :math:`u^{w_1 - 1} (1 - u)^{w_2 - 1}` at u = k / (K + 1). Each further driver adds a term with
    its own theta and weights. `components` gives tau and g.

    Write a driver's value in the rows of the period that it describes, in one of them or in all.
    A period's value is the mean of those rows, and is used only once the period has ended and
    `publication_lag` more have passed. Forecasts beyond one step are simulated.

    Parameters
    ----------
    variance_exog : label, int or list of them, default=None
        The drivers of the long-run level. None takes each target's realized variance: x is the log
        of a period's mean squared return over that of the training rows, and theta is from 0 to 1.
    period : str, int or list of them, default="auto"
        "day", "week", "month", "quarter" or "year", by the dates; a week with another last day than
        Sunday, such as "W-THU"; or a number of rows, counted from the first training row. "auto"
        takes the longest calendar period within which a driver never changes, and months for one
        that changes daily. For realized variance it takes 22 rows, which needs no dates. This
        option and the next two may list one value for each driver.
    n_lags : int or list of them, default=None
        The number K of past periods. None takes 52 weeks, 4 quarters or years, and 12 of any other
        period.
    publication_lag : int or list of them, default=0
        Whole periods between the end of a period and the first use of its value. With 1, January's
        value is first used in March, as suits a figure that comes out in February.
    hump_shaped : bool, default=False
        Estimate w1 too, so that the weights may rise before they fall. Otherwise it is 1.
    fixed_params : dict or Series, default=None
        Parameters to hold, by name or by (column, name), in the units of X.

    Attributes
    ----------
    variance_ratio_ : Series
        The share of each target's variation that the long-run level explains in the training rows:
        the variance of log tau over that of log h, both of means over the longest period in use.

    See Also
    --------
    ComponentGARCH : A long run that follows the returns themselves, row by row.
    GJRGARCH : The same with a constant long-run level.

    Notes
    -----
    Before the first row a driver stands at its training mean, so all rows are fitted. The papers
    leave out the first K periods instead; to do so, set their returns to NaN. A period without a
    value repeats the one before, and a period without rows is not counted. Undated rows and the
    steps of a forecast go on through the training rows' weekdays, and do not know of holidays.

    The limits are those of `GJRGARCH`, with a persistence below one, and 1 <= w1, w2 <= 5 K. A
    period's realized variance counts as at least 1% of the training rows'.

    References
    ----------
    Engle, R. F., Ghysels, E. and Sohn, B. (2013). Stock market volatility and macroeconomic
    fundamentals. Review of Economics and Statistics 95(3).

    Conrad, C. and Kleen, O. (2020). Two are better than one: volatility forecasting using
    multiplicative component GARCH-MIDAS models. Journal of Applied Econometrics 35(1).

    Examples
    --------
    >>> from skgarch import MidasGARCH
    >>> from skgarch.datasets import make_garch
    >>> returns = make_garch(random_state=0)
    >>> model = MidasGARCH(period="month").fit(returns)
    >>> list(model.params_["A"].index)
    ['mu', 'alpha[1]', 'gamma[1]', 'beta[1]', 'm', 'theta', 'w2']
    >>> list(model.components(returns).columns)
    [('long_run', 'A'), ('short_run', 'A')]
    """

    variance_exog: Columns | None = None
    period: str | int | Sequence[str | int] = option(
        "auto", one_or_each(either(choice("auto", *CALENDAR_PERIODS), integer(1, 100_000)))
    )
    n_lags: int | Sequence[int | None] | None = option(
        None, one_or_each(either(NONE, integer(2, 1000)))
    )
    publication_lag: int | Sequence[int] = option(0, one_or_each(integer(0, 1000)))
    hump_shaped: bool = option(False, FLAG)
    fixed_params: ByLabel | None = option(
        None, either(NONE, instance(Mapping | pd.Series, "a dict or a Series"))
    )

    _seconds_per_row = 2e-6

    @property
    def variance_ratio_(self) -> pd.Series:
        """The share of each target's variation that the long-run level explains."""
        ratios = [margin.variance_ratio for margin in self._model.margins]
        return pd.Series(ratios, self._fitted.target_labels(), name="variance_ratio")

    def components(self, X: Data) -> pd.DataFrame:
        """Split each row's forecast variance into its long-run level and its short-run factor.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            As in `predict`.

        Returns
        -------
        DataFrame
            Columns are (part, asset). The part "long_run" is the variance tau, and "short_run" is
            the factor g. Their product is `predict`.
        """
        panel, placed = self._read(X), self._fitted
        track, labels = placed.track(panel), placed.target_labels()
        margins = cast(MidasFit, track.model).margins
        parts = [each.components(state, track.rows) for each, state in zip(margins, track.state)]
        frames = {
            name: pd.DataFrame(track.per_row(np.column_stack(part)), panel.table.index, labels)
            for name, part in zip(("long_run", "short_run"), zip(*parts))
        }
        return pd.concat(frames, axis=1)

    def _estimate(self, training: Training) -> MidasFit:
        rows, labels = training.rows, training.labels
        columns = locate_drivers(self.variance_exog, rows, labels, "variance_exog")
        known = set(locate(self.known_ahead, labels, "known_ahead"))
        if known & set(columns) - set(locate(self.mean_exog, labels, "mean_exog")):
            raise ValueError(
                "known_ahead names a column of variance_exog, whose value MidasGARCH uses only "
                "once its period has ended. Shift the column if it is known earlier."
            )
        periods, *lags = (
            for_each_driver(name, getattr(self, name), max(len(columns), 1))
            for name in ("period", "n_lags", "publication_lag")
        )
        calendar, panel = None, training.panel
        if panel.stamps is not None:
            calendar = Calendar.of(panel.table.index[panel.sources])
        elif needed := [p for p in periods if isinstance(p, str) and (columns or p != "auto")]:
            raise ValueError(
                f"period={needed[0]!r} takes the periods from the dates, and X has none. Give X "
                "dates, or set period to the number of rows in one."
            )
        settings = list(zip(periods, *lags))
        shared = [
            outside_driver(rows, k, labels[k], calendar, *own) for k, own in zip(columns, settings)
        ]

        def fit(target: Target, previous: Estimates | None, n_jobs: int | None) -> Margin:
            slow = shared or [realized_variance(rows, target.column, *settings[0])]
            return self._fit_margin(target, slow, calendar, previous)

        return MidasFit(self._fit_margins(training, fit))

    def _fit_margin(
        self,
        target: Target,
        slow: list[SlowDriver],
        calendar: Calendar | None,
        previous: Estimates | None,
    ) -> MidasMargin:
        rows, needs_dates = target.rows, any(isinstance(each.period, str) for each in slow)
        read = plan_lags([*target.mean.regressors, *(Lag(each.column) for each in slow)], rows)
        plan = PeriodPlan(read.lags, read.averages, tuple(slow), calendar if needs_dates else None)
        limits.check_size((len(plan), len(rows)), "The lagged drivers", "Lower n_lags.")
        series = training_series(rows, target.column, plan, self.dist)
        specify = partial(_specify, target=target, slow=slow, hump_shaped=self.hump_shaped)
        recipe = Recipe(specify, self.dist, self.variance_init, fixed_params=self.fixed_params)
        sample = Sample([], plan, series, regress(series, target.mean.n_linear))
        margin = cast(MidasMargin, recipe.search(target, sample, previous).margin)
        return margin.with_variance_ratio(rows)


def _specify(
    level: float, lagged: Array, *, target: Target, slow: list[SlowDriver], hump_shaped: bool
) -> Specification:
    """Return the parameters of one target, and their starting values."""
    names, shapes = ["alpha[1]", "gamma[1]", "beta[1]", "m"], ["w2", "w1"][: 1 + hump_shaped]
    # Each parameter has its lower bound, its upper bound and its typical size.
    ranges: list[tuple[float, ...]] = [(0, 1, 1), (-1, 2, 1), (0, 1, 1), (-math.inf, math.inf, 1)]
    for driver in slow:
        suffix = "" if driver.usual_square else f"[{column_name(target.labels[driver.column])}]"
        names += [name + suffix for name in ("theta", *shapes)]
        spread = float(np.nanstd(target.rows[:, driver.column]))
        ranges += [(0, 1, 1) if driver.usual_square else (-math.inf, math.inf, 1 / spread)]
        ranges += [(1, _LARGEST_SHAPE_PER_LAG * driver.n_lags, driver.n_lags)] * len(shapes)
    zeros, (lower, upper, typical) = [0.0] * (len(names) - 3), zip(*ranges)
    constraints = [[1, 0.5, 1, *zeros], [-1, -1, 0, *zeros]]
    space = make_space(lower, upper, typical, constraints, [_MAX_PERSISTENCE, 0])

    def start(alpha: float, gamma: float, beta: float, slope: float, decay: float) -> list[float]:
        theta = [alpha, gamma, beta, math.log(level)]
        for driver in slow:
            own = [slope if driver.usual_square else 0.0, 1 + decay * driver.n_lags, 1.0]
            theta += own[: 1 + len(shapes)]
        return theta

    def finish(margin: Margin, likelihood: Likelihood) -> Margin:
        """Report equal weights for realized variance that has no effect, as any would do."""
        theta, first = margin.theta.copy(), margin.mean.size + FIRST_DRIVER
        if slow[0].usual_square and theta[first + THETA] == 0:
            idle = slice(first + W2, first + W2 + len(shapes))
            theta[idle] = margin.space.lower[idle]
        return replace(margin, theta=theta)

    equation = MidasEquation(tuple(d.n_lags for d in slow), tuple(d.presample for d in slow))
    starts = [[start(*values) for values in group] for group in _STARTS]
    return Specification(
        equation, names, space, starts, min_searches=3, margin=MidasMargin, finish=finish
    )
