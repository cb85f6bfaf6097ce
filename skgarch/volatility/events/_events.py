"""Any volatility model, with events whose dates are known in advance."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from skgarch._engine.blocks import from_start
from skgarch._engine.calendar import with_calendar
from skgarch._io import health, history
from skgarch._io.messages import collected
from skgarch._io.options import FLAG, check
from skgarch._numeric.types import Array
from skgarch.base._estimator import estimator, inner_model
from skgarch.base._forecaster import Training
from skgarch.volatility._base import VOLATILITY_MODEL, BaseVolatility
from skgarch.volatility.events._calendar import SizedCalendar, no_sizes_table
from skgarch.volatility.events._fit import UNDATED, EventCleaner, EventFit
from skgarch.volatility.events._sizes import rough_ratios
from skgarch.volatility.events._table import EVENTS, read_events
from skgarch.volatility.pooled._pooled import PooledGARCH
from skgarch.volatility.realized._measures import ABSENT, find_measures
from skgarch.volatility.wrapping._estimator import VolatilityWrapper

EventsLike: TypeAlias = pd.DataFrame | Iterable[Any]


@estimator
class EventGARCH(VolatilityWrapper[EventFit]):
    r"""A volatility model that knows the dates of earnings and other announcements.

    A plain model is surprised by every earnings day, and then stays alarmed for weeks. This one
    raises the variance on the day of an event and on the next, and hides the jump from the inner
    model.

    .. math:: h_{it} = g_{it} \Big(1 + \sum_e a_{ie}\Big)

    Here g is the inner model's variance, the sum runs over the events that affect row t, and a is
    what an event adds. Each asset has its own a for each kind of event, on the day and on the next.
    It is the mean of the asset's past events, shrunk to that of the other assets. So an asset
    without a past event gets the size of its peers.

    As the first step of `TwoStepGARCH` or `MultiscaleGARCH`, a firm's event adds to its own
    variance and to no covariance. A market-wide event scales the covariances too. The options that
    all volatility models have, such as `dist`, are passed to the inner model if they are set here.

    Parameters
    ----------
    volatility : volatility model, default=None
        The inner model. None means `PooledGARCH()`.
    events : DataFrame or list of dates, default=None
        Past and coming events, with a column "date", and optionally "asset", "kind" and "time". An
        event without an asset is market-wide, and assets that X lacks are ignored. A time of day
        may be part of the date, or stand in "time", which also takes "before" and "after" for the
        hours outside trading. The kind "closed" marks a coming holiday. None means no events.

    Attributes
    ----------
    sizes_ : DataFrame
        The factors on the variance on the "day" of an event and on the "next", and "n_events" in
        the training rows. The index is (kind, timing, asset).

    See Also
    --------
    SeasonalGARCH : A pattern by time of day or weekday. It can be the inner model.
    MultiscaleGARCH : Takes this as its first step, for covariances.

    Notes
    -----
    An event falls on the first row that is not before it. On daily rows, events before 16:00,
    those from 16:00 on, and those without a time each learn their own split between the two days.
    Times are read on the clock of X's time zone. On intraday rows, an event with a time affects
    two rows, and one without affects two whole days.

    The steps of a forecast follow the weekdays and times of the recent rows, and skip the holidays
    that recurred in earlier years. Sizes are learned from the training rows alone, and are never
    below 1. Standard errors take them as given. A realized measure counts as missing where an event
    raises the variance by more than half.

    References
    ----------
    Dubinsky, A., Johannes, M., Kaeck, A. and Seeger, N. J. (2019). Option pricing of earnings
    announcement risks. Review of Financial Studies 32(2).

    Examples
    --------
    >>> import pandas as pd
    >>> from skgarch import GARCH, EventGARCH
    >>> from skgarch.datasets import make_garch
    >>> returns = make_garch(random_state=0)
    >>> past = returns.index[::40]
    >>> returns.loc[past] *= 3
    >>> model = EventGARCH(GARCH(), past).fit(returns)
    >>> model = model.add_events([returns.index[-1] + pd.offsets.BDay(3)])
    >>> int(model.forecast(5).volatility["A"].idxmax())
    3
    """

    volatility: BaseVolatility | None = inner_model(
        default=None, rule=VOLATILITY_MODEL, kw_only=False
    )
    events: EventsLike | None = inner_model(default=None, rule=EVENTS, kw_only=False)

    _inner_option, _default_inner = "volatility", PooledGARCH
    _is_outermost, _table_options = True, ("events",)

    @property
    def sizes_(self) -> pd.DataFrame:
        """The factors that each kind of event puts on each asset's variance."""
        calendar = self._model.calendar
        return no_sizes_table() if calendar is None else calendar.sizes_table()

    def add_events(self, events: EventsLike, *, replace: bool = False) -> Self:
        """Take in more events without estimating again. They get the sizes of their kinds.

        The option `events` becomes the whole calendar, so a later fit or a clone has them too.

        Parameters
        ----------
        events : DataFrame or list of dates
            In the form of the option `events`. An event that is already known counts once.
        replace : bool, default=False
            First drop all events that are dated after the last row seen, as when dates have moved.

        Returns
        -------
        self
        """
        self._fitted, self.events = with_more_events(self._require_fitted(), events, replace)
        return self

    def _borrows(self) -> bool:
        return self._inner()._borrows()

    def _estimate(self, training: Training) -> EventFit:
        panel, targets = training.panel, training.targets
        cleaner = EventCleaner(targets, np.full(len(targets), ABSENT), np.zeros(len(targets)))
        if self.events is None:
            inner = self._estimate_inner(training)
            return EventFit(inner.margins, inner, None, cleaner)
        table = read_events(self.events)
        if panel.stamps is None:
            raise ValueError(UNDATED)
        calendar = SizedCalendar.of(table, training.target_labels, panel.table.index[panel.sources])
        returns, numbers = _own_returns(training), np.arange(len(training.rows))
        hits = calendar.hits(0, len(numbers)).by_asset(len(targets))

        # Rough sizes are enough to clean the rows, so the inner model is fitted only once.
        calendar = calendar.sized(rough_ratios(returns, hits), hits)
        cleaner = cleaner._replace(measures=self._measure_columns(training))
        rows = cleaner.rows(training.rows, calendar.factors(numbers).total)
        inner = self._estimate_inner(training._replace(panel=panel._replace(values=rows)))

        both = from_start(inner, rows).collect(lambda block: np.stack(block.moments[:2], axis=1))
        mean, variance = both[:, 0], both[:, 1]
        calendar = calendar.sized((returns - mean) ** 2 / variance, hits)
        calendar.warn_of_missing_sizes()
        return EventFit(inner.margins, inner, calendar, cleaner._replace(center=mean.mean(axis=0)))

    def _measure_columns(self, training: Training) -> Array:
        """Find each target's realized measure, if any model inside reads one."""
        options = self._inner().get_params()
        given = (value for name, value in options.items() if name.split("__")[-1] == "realized")
        with collected():  # The inner model gives the same warnings.
            found = find_measures(next(filter(None, given), None), training.panel, training.targets)
        return found.columns


def with_more_events(placed: Any, events: EventsLike, replaces: bool) -> tuple[Any, pd.DataFrame]:
    """Return a `PlacedModel` with more events, and its whole calendar as a table."""
    check("events", events, EVENTS._replace(accepts=lambda v: v is not None and EVENTS.accepts(v)))
    check("replace", replaces, FLAG)
    if (old := placed.model.event_calendar) is None:
        raise ValueError(
            "The model was fitted without events, so it knows no sizes. Give EventGARCH the past "
            "events too, and call fit."
        )
    calendar = old.with_events(read_events(events), replaces)
    model, state = with_calendar(placed.model, calendar), placed.state
    seen = np.arange(history.count_rows(placed.history))
    if not np.array_equal(calendar.factors(seen).total, old.factors(seen).total):
        state = model.advance(model.start, history.all_rows(placed.history))
    return replace(placed, model=model, state=state), calendar.table.to_frame()


def _own_returns(training: Training) -> Array:
    """Return the targets' returns, without constant columns or rows borrowed from other columns."""
    returns = training.panel.given[:, training.targets]
    return np.where(health.is_constant(*health.extremes(returns)), np.nan, returns)
