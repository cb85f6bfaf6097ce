"""The risk report of a book."""

from __future__ import annotations

import copy
import os
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skgarch._engine.risk.historical import warn_of_few_periods
from skgarch._engine.risk.method import check_level
from skgarch._io.dates import spell
from skgarch._io.files import write_text
from skgarch._io.messages import collected, warn
from skgarch._io.options import check, integer
from skgarch._io.types import ByLabel, Future, Weights
from skgarch.correlation._base import BaseCorrelation
from skgarch.metrics._run import fitted_steps
from skgarch.risk import _content
from skgarch.risk._backtest import Backtest, run_backtest
from skgarch.risk._events import event_notes, events_table
from skgarch.risk._market import MEASURES, Market
from skgarch.risk._notes import data_notes
from skgarch.risk._positions import read_amounts, read_benchmark, read_groups, spread
from skgarch.risk._stress import YEAR, replay_table, stress_table, worst_year
from skgarch.risk._units import find_unit, question_unit, unpriced_columns

_N_WORST, _BACKTEST_YEARS = 10, 3


class RiskReport:
    """The risk of a book of positions over the next days, in money.

    Losses are positive. The tails come from historical scenarios, whatever the model; see
    `Forecast.value_at_risk`. Print the report, show it in a notebook, or write it as a page.

    Parameters
    ----------
    model : fitted model, pipeline or search
        A model of the assets' returns. The report looks past the last row that it has seen.
    positions : dict, Series or array-like
        Each asset's value in money, in one currency; negative if it is short. Lots of one asset
        are summed.
    horizon : int, default=1
        The rows, usually days, for which the book is held.
    level : float, default=0.01
        Probability of the tail.
    benchmark : label, dict or Series, default=None
        One of the model's assets, or a portfolio of them. It is scaled to the book's net value.
    groups : dict or Series, default=None
        Each asset's group, such as its sector.
    unit : {"percent", "decimal"}, default=None
        That of the model's returns. It is needed unless the model is a pipeline that starts with
        `PriceReturns` or `OHLCReturns`.
    kind : {"simple", "log"}, default=None
        The kind of the returns. None means that of the pipeline, or else "simple". Log returns
        are turned into true profits.
    future : array-like, DataFrame or "hold", default=None
        The coming values of drivers that are known ahead, as in `forecast`.

    Attributes
    ----------
    positions : Series
        The book, with its lots summed.
    horizon, level
        As given.
    notes : list of str
        What a reader should know of the data and the method. Add your own, and they are on the
        page too.

    Examples
    --------
    >>> from skgarch import MultiscaleGARCH
    >>> from skgarch.datasets import make_dcc
    >>> from skgarch.risk import RiskReport
    >>> model = MultiscaleGARCH().fit(make_dcc(random_state=0))
    >>> report = RiskReport(model, {"A": 2e6, "B": -1e6}, horizon=10, unit="percent")
    >>> report.stress({"A": -10}).loc["A", "profit"].round()
    np.float64(-200000.0)
    """

    def __init__(
        self,
        model: BaseEstimator,
        positions: Weights,
        *,
        horizon: int = 1,
        level: float = 0.01,
        benchmark: Hashable | Weights | None = None,
        groups: Mapping[Any, Hashable] | pd.Series | None = None,
        unit: str | None = None,
        kind: str | None = None,
        future: Future | None = None,
    ) -> None:
        check("horizon", horizon, integer(1, YEAR))
        *steps, last = fitted_steps(model)
        if isinstance(last, BaseCorrelation):
            raise ValueError(
                "model ends in a correlation model, whose forecast is not that of returns. Use "
                "TwoStepGARCH(volatility, correlation)."
            )
        with collected() as self._market_notes:
            check_level(level)
            self._market = market = Market(last, horizon, find_unit(steps, unit, kind), future)
            if unit is not None and not steps:
                question_unit(market.unit, np.sqrt(market.scenarios.residuals.long_run))
            warn_of_few_periods(len(market.rows), horizon)
        for note in self._market_notes:
            warn(note)
        self.horizon, self.level, self._groups = horizon, level, groups
        self._unpriced = np.isin(market.placed.model.targets, unpriced_columns(steps))
        self._benchmark = None if benchmark is None else read_benchmark(benchmark, market.assets)
        if self._benchmark is not None and market.is_constant[self._benchmark != 0].all():
            raise ValueError(f"benchmark={benchmark!r} has constant returns, so it gives no betas.")
        self._hold(read_amounts(positions, market.assets, "positions"))

    @cached_property
    def summary(self) -> pd.Series:
        """The headline figures, a Series.

        It has "value_at_risk", "expected_shortfall", "volatility", "net_value" and "gross_value".
        "stressed_expected_shortfall" is that of the book's worst 250 rows in the history, as they
        were. With a benchmark, "tracking_error" is the volatility of the book less its net value in
        the benchmark; "beta_value" is the position in the benchmark that moves like the book; and
        "beta" is that over the net value, or NaN unless the book is net long.
        """
        market, book = self._market, self._book
        found = dict(zip(MEASURES, market.risk(book[None], self.level)[0]))
        found["stressed_expected_shortfall"] = self._worst_year[0]
        net, gross = book.sum(), np.abs(book).sum()
        found |= {"net_value": net, "gross_value": gross}
        if self._benchmark is not None:
            moved = book @ self._betas
            found |= {"beta": moved / net if net > 1e-9 * gross else np.nan, "beta_value": moved}
            found["tracking_error"] = market.volatility(book - net * self._benchmark)
        return pd.Series(found, name="summary")

    @cached_property
    def contributions(self) -> pd.DataFrame:
        """Each position's part in the risk, a DataFrame with a row for each.

        "value_at_risk", "expected_shortfall" and "volatility" sum to the book's. With the prefix
        ``standalone_``, each is the risk of the position alone, and with ``incremental_``, by how
        much the book's would fall without it. It also has "position", and any "group" and "beta".
        """
        parts = np.zeros((len(self._amounts), len(self._book)))
        parts[np.arange(len(parts)), self._amounts.index] = self._amounts
        table = self._attribute(parts, self.positions.index)
        if self._benchmark is not None:
            table["beta"] = self._betas[self._amounts.index]
        return table if self._group_of is None else table.assign(group=self._group_of)

    @cached_property
    def by_group(self) -> pd.DataFrame | None:
        """Each group's part in the risk, laid out like `contributions`; None without `groups`."""
        if self._group_of is None:
            return None
        codes, names = pd.factorize(self._group_of.to_numpy())
        parts = np.zeros((len(names), len(self._book)))
        parts[codes, self._amounts.index] = self._amounts
        return self._attribute(parts, pd.Index(list(names), name="group", tupleize_cols=False))

    @cached_property
    def worst_scenarios(self) -> pd.DataFrame:
        """The ten worst scenarios that do not overlap, by the date on which each ended.

        The columns are the book's "profit" at today's volatilities, and the position that loses
        the most: "worst_position" and "worst_position_profit".
        """
        profits = self._market.scenario_profits(self._book)[:, self._amounts.index]
        total = profits.sum(axis=1)
        chosen: list[int] = []
        for row in np.argsort(total, kind="stable").tolist():
            if len(chosen) < _N_WORST and all(abs(row - k) >= self.horizon for k in chosen):
                chosen.append(row)
        columns = {
            "profit": total[chosen],
            "worst_position": self.positions.index[profits[chosen].argmin(axis=1)].tolist(),
            "worst_position_profit": profits[chosen].min(axis=1),
        }
        return pd.DataFrame(columns, self._market.row.labels()[chosen])

    @cached_property
    def events(self) -> pd.DataFrame | None:
        """The book's scheduled events within the horizon, by date; None without an `EventGARCH`.

        "step" is the first row that an event affects, and "asset" is None if it is market-wide.
        "extra_days" is the variance that it adds, in ordinary days. "value_at_risk",
        "expected_shortfall" and "volatility" sum to what the book's would lose without any event,
        and each event has a part in proportion to the variance that it adds to the book.
        """
        return events_table(self._market, self._book, self.level)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariances of all the model's assets over the horizon, in the returns' unit."""
        assets = self._market.assets
        return pd.DataFrame(self._market.covariance, assets, assets, copy=True)

    @property
    def backtest(self) -> pd.DataFrame:
        """Today's book through the last three years: "profit", "value_at_risk" and "breach".

        Each row is one day, whatever the horizon, as in the Basel rules. The model is refitted to
        the rows before each year, so this takes three fits. `attrs` has the tests' results.
        """
        table = self._backtest.table.copy()
        table.attrs = dict(self._backtest.statistics)
        return table

    def what_if(self, trades: Weights) -> RiskReport:
        """Report on the book after some trades, without a refit.

        Parameters
        ----------
        trades : dict, Series or array-like
            Changes of the positions, in money. They may be in any of the model's assets.

        Returns
        -------
        RiskReport
        """
        amounts = pd.concat([self._amounts, read_amounts(trades, self._market.assets, "trades")])
        other, added = copy.copy(self), [note for note in self.notes if note not in self._own_notes]
        for name, member in vars(RiskReport).items():
            if isinstance(member, cached_property):
                vars(other).pop(name, None)
        other._hold(amounts.groupby(level=0, sort=False).sum())
        other.notes += added
        return other

    def stress(self, moves: ByLabel) -> pd.DataFrame:
        """Move some assets as told, and the others by what is then expected of them.

        The expectation is that of a normal distribution with `covariance`. Correlations often rise
        in a crash, so compare the result with a `replay`.

        Parameters
        ----------
        moves : dict or Series
            Changes of price by asset, in the unit of the returns: -10 in percent is a fall of 10%.
            The assets need not be held.

        Returns
        -------
        DataFrame
            A row for each position, with its "move", its "profit", and whether it was "named".
            "profit_low" and "profit_high" hold 90% of the outcomes that remain. `attrs` has the
            three profits of the whole book.
        """
        return stress_table(self._market, self._amounts, moves)

    def replay(self, start: Hashable, end: Hashable) -> pd.DataFrame:
        """Hold today's book through a past period, as it was.

        Parameters
        ----------
        start, end : date, or number of an undated row
            The first and the last row whose returns count.

        Returns
        -------
        DataFrame
            A row for each position, with its "move" and its "profit". "by_beta" marks an asset that
            did not trade in all of the period, and there moves by its betas to those that did.
            `attrs` has the whole book's "profit".
        """
        return replay_table(self._market, self._amounts, start, end)

    def to_dict(self) -> dict[str, Any]:
        """Gather the figures as plain values, ready for JSON.

        Returns
        -------
        dict
            "as_of", "horizon", "level", "model", "returns", "summary", "contributions",
            "by_group", "events", "worst_scenarios" and "notes". A figure that does not exist is
            None.
        """
        return _content.as_dict(self, self._facts())

    def to_html(
        self, path: str | os.PathLike, *, stress: Mapping[str, ByLabel] | None = None
    ) -> None:
        """Write the report as one page that needs no other file, with its backtest.

        Parameters
        ----------
        path : str or path
            The file to write. It is replaced only when the whole page is ready.
        stress : dict, default=None
            The `moves` of each stress test, by its title. None moves the benchmark, and the three
            positions with the most risk, by 10% against the book.
        """
        write_text(path, page_of(self, stress))

    def __repr__(self) -> str:
        return _content.as_text(self, self._facts())

    def _repr_html_(self) -> str:
        return _content.as_fragment(self, self._facts())

    def _hold(self, amounts: pd.Series) -> None:
        """Set all that depends on the book."""
        market = self._market
        self._amounts, self._book = amounts, spread(amounts, len(market.assets))
        self.positions = amounts.set_axis(market.assets[amounts.index]).rename("position")
        used = (self._book != 0) | (False if self._benchmark is None else self._benchmark != 0)
        if (unpriced := used & self._unpriced).any():
            label = market.assets.tolist()[unpriced.argmax()]
            raise ValueError(f"{label!r} is in PriceReturns' passthrough, so it has no returns.")
        with collected() as said:
            groups, held = self._groups, self.positions.index
            self._group_of = None if groups is None else read_groups(groups, held)
        self._own_notes = [*self._market_notes, *said, *data_notes(market, np.flatnonzero(used))]
        self._own_notes += event_notes(market, self._book)
        self.notes = list(self._own_notes)

    def _attribute(self, parts: np.ndarray, index: pd.Index) -> pd.DataFrame:
        """Tabulate the contributed, standalone and incremental risk of parts (m, N) of the book."""
        market, book, level = self._market, self._book, self.level
        kinds = {
            "": market.contributions(book, parts, level),
            "standalone_": market.risk(parts, level),
            "incremental_": market.risk(book[None], level) - market.risk(book - parts, level),
        }
        names = [prefix + measure for prefix in kinds for measure in MEASURES]
        values = np.column_stack([parts.sum(axis=1), *kinds.values()])
        return pd.DataFrame(values, index, ["position", *names])

    def _facts(self) -> _content.Facts:
        market, (_, first, last) = self._market, self._worst_year
        return _content.Facts(
            market=market,
            book=self._book,
            benchmark=self._benchmark,
            worst_year=None if first is None else (spell(first), spell(last)),
            backtest=lambda: self._backtest,
        )

    @cached_property
    def _betas(self) -> np.ndarray:
        pull = self._market.covariance @ self._benchmark
        return pull / (pull @ self._benchmark)

    @cached_property
    def _worst_year(self) -> tuple[float, Any, Any]:
        return worst_year(self._market, self._book, self.level)

    @cached_property
    def _backtest(self) -> Backtest:
        market, n_rows = self._market, _BACKTEST_YEARS * YEAR
        return run_backtest(
            market.model, market.rows, self.positions, market.unit, 1, self.level, n_rows
        )


def page_of(report: RiskReport, stress: Mapping[str, ByLabel] | None) -> str:
    """Return the text that `RiskReport.to_html` writes."""
    return _content.as_page(report, report._facts(), stress)
