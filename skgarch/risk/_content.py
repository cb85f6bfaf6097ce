"""What a report says: its sections, their words and their tables."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skgarch._io.dates import spell
from skgarch._io.files import records
from skgarch._io.messages import collected
from skgarch._numeric.types import Array
from skgarch.risk._backtest import Backtest
from skgarch.risk._chart import backtest_chart
from skgarch.risk._document import (
    Column,
    Document,
    Figure,
    Section,
    counted,
    money_format,
    to_fragment,
    to_page,
    to_text,
)
from skgarch.risk._market import MEASURES, Market
from skgarch.risk._stress import past_profits

Money = Callable[[float], str]

_N_LARGEST, _N_STRESSED, _MONTH = 15, 3, 21
# The first and the last day of some falls in world markets.
_CRISES = {
    "Lehman's failure": ("2008-09-15", "2008-10-10"),
    "The euro crisis": ("2011-07-25", "2011-08-10"),
    "The pandemic": ("2020-02-20", "2020-03-23"),
    "Rising interest rates": ("2022-01-04", "2022-06-16"),
}


class Facts(NamedTuple):
    """What the sections need besides a report's public members."""

    market: Market
    book: Array
    benchmark: Array | None
    worst_year: tuple[str, str] | None
    backtest: Callable[[], Backtest]


def as_dict(report: Any, facts: Facts) -> dict[str, Any]:
    """Gather a report's figures as plain values, for `RiskReport.to_dict`."""
    groups, events = report.by_group, report.events
    return {
        "as_of": spell(facts.market.rows.index[-1]),
        "horizon": int(report.horizon),
        "level": float(report.level),
        "model": model_name(facts.market.model),
        "returns": facts.market.unit.name,
        "summary": {k: None if np.isnan(v) else float(v) for k, v in report.summary.items()},
        "contributions": records(report.contributions, "asset"),
        "by_group": None if groups is None else records(groups, "group"),
        "events": None if events is None else _event_records(events),
        "worst_scenarios": records(report.worst_scenarios, "date"),
        "notes": list(report.notes),
    }


def as_text(report: Any, facts: Facts) -> str:
    """Write the short report, for a terminal."""
    return to_text(_short(report, facts))


def as_fragment(report: Any, facts: Facts) -> str:
    """Write the short report, for a notebook."""
    return to_fragment(_short(report, facts))


def as_page(report: Any, facts: Facts, stress: Mapping[str, Any] | None) -> str:
    """Write the whole report as a page, with its stress tests and its backtest."""
    if stress is not None and not all(hasattr(moves, "items") for moves in stress.values()):
        raise ValueError('stress must have moves by title, as in {"Crash": {"SPY": -10}}.')
    short, money = _short(report, facts), _money(report)
    with collected() as said:
        tests = _stress_tests(report, facts, stress, money)
    figures, backtest = _backtest(report, facts, money)
    notes = list(dict.fromkeys([*report.notes, *said]))
    count = Figure("Notes on the data", str(len(notes)), "listed below", "yellow" * bool(notes))
    headline = _headline(report, facts)
    sections = [
        headline._replace(figures=[*headline.figures, *figures, *[count] * bool(notes)]),
        *_attribution(report, money),
        *_events(report, money),
        tests,
        _replays(report, facts, money),
        _worst(report, money),
        backtest,
        Section("Notes on the data", items=notes or ["Nothing unusual was found."]),
    ]
    if len(report.positions) > _N_LARGEST:
        sections.append(Section("All positions", table=_risk_table(report.contributions, money)))
    return to_page(short._replace(sections=[*sections, _method(facts)]))


def backtest_section(backtest: Backtest, level: float, book: str, money: Money) -> Section:
    """Make the section with a backtest's figures and picture. `book` names what was tested."""
    table, found = backtest.table, backtest.statistics
    text = (
        f"The {periods(found['horizon'])} {percent(level)} value at risk of {book}, from "
        f"{spell(table.index[0])} to {spell(table.index[-1])}. The model was refitted each year to "
        "earlier prices only. A p-value under 0.05 speaks against it."
    )
    if backtest.unit.log:
        text += " Profits and risk are both positions times log returns, which overstate a fall."
    expected = f"in {found['periods']:,} periods; {found['expected_breaches']:.1f} expected"
    figures = [
        _traffic_light(backtest),
        Figure("Breaches", str(found["breaches"]), expected),
        Figure("Rate of breaches", _pvalue(found["rate_pvalue"]), "Kupiec's test"),
        Figure("Clustering", _pvalue(found["clustering_pvalue"]), "Christoffersen's test"),
    ]
    return Section("Backtest", text, figures, backtest_chart(table, money), items=backtest.notes)


def model_name(model: Any) -> str:
    """Write an estimator and its options, on one line."""
    return " ".join(repr(model).split())


def periods(horizon: int) -> str:
    """Write a horizon as an adjective, such as "10-day". Rows are taken for days."""
    return f"{horizon}-day"


def percent(share: float) -> str:
    """Write a share in percent, such as "2.5%"."""
    return f"{100 * share:g}%"


def _short(report: Any, facts: Facts) -> Document:
    """Assemble the short report: the headline, the contributions, the events and the notes."""
    summary, money, rows = report.summary, _money(report), facts.market.rows.index
    days, positions = counted(report.horizon, "day"), counted(len(report.positions), "position")
    subtitle = (
        f"Risk over {days}, of {positions} worth {money(summary['net_value'])} net and "
        f"{money(summary['gross_value'])} gross."
    )
    sections = [
        _headline(report, facts),
        *_attribution(report, money),
        *_events(report, money, _N_LARGEST),
    ]
    sections += [Section("Notes on the data", items=report.notes)] * bool(report.notes)
    date = spell(rows[-1]) if isinstance(rows, pd.DatetimeIndex) else f"row {rows[-1]}"
    return Document(f"Risk report as of {date}", subtitle, sections)


def _money(report: Any) -> Money:
    return money_format(report.summary["volatility"])


def _headline(report: Any, facts: Facts) -> Section:
    summary, money, level = report.summary, _money(report), percent(report.level)
    year = "no history" if facts.worst_year is None else "{} to {}".format(*facts.worst_year)
    figures = [
        Figure("Value at risk", money(summary["value_at_risk"]), f"exceeded {level} of the time"),
        Figure("Expected shortfall", money(summary["expected_shortfall"]), "the mean loss beyond"),
        Figure("Stressed shortfall", money(summary["stressed_expected_shortfall"]), year),
        Figure("Volatility", money(summary["volatility"]), "one standard deviation"),
    ]
    if facts.benchmark is not None:
        name, like = _benchmark_name(facts), money(summary["beta_value"])
        beta = "n/a" if np.isnan(summary["beta"]) else f"{summary['beta']:z.2f}"
        figures += [
            Figure("Beta", beta, f"moves like {like} in {name}"),
            Figure("Tracking error", money(summary["tracking_error"]), f"against {name}"),
        ]
    return Section("", figures=figures)


def _benchmark_name(facts: Facts) -> str:
    held = np.flatnonzero(np.asarray(facts.benchmark))
    return str(facts.market.assets[held[0]]) if len(held) == 1 else "the benchmark"


def _attribution(report: Any, money: Money) -> list[Section]:
    """Make the sections that split the book's risk by group and by position."""
    text = (
        "Contributions add up to the book's risk, and a hedge's is negative. The share is that of "
        "the shortfall. Standalone value at risk (VaR) is the row's alone, and incremental VaR is "
        "by how much the book's would fall without the row."
    )
    count, sections = len(report.positions), []
    if report.by_group is not None:
        table = _risk_table(report.by_group, money, "Group")
        sections, text = [Section("Risk by group", text, table=table)], ""
    title = f"The {_N_LARGEST} largest contributions" if count > _N_LARGEST else "Risk by position"
    table = _risk_table(report.contributions, money, most=_N_LARGEST)
    return [*sections, Section(title, text, table=table)]


def _risk_table(
    table: pd.DataFrame, money: Money, title: str = "Asset", most: int | None = None
) -> list[Column]:
    """Lay out a table of contributions, largest shortfall first, or only the `most` largest."""
    total = table["expected_shortfall"].sum() or np.inf
    order = np.argsort(-table["expected_shortfall"].abs().to_numpy(), kind="stable")[:most]
    table = table.iloc[order].sort_values("expected_shortfall", ascending=False, kind="stable")
    shares = (table["expected_shortfall"] / total).tolist()

    def amounts(title: str, name: str, optional: bool = False) -> Column:
        return Column(title, list(map(money, table[name])), optional=optional)

    return [
        Column(title, list(map(str, table.index)), numeric=False),
        amounts("Value", "position"),
        amounts("VaR", "value_at_risk"),
        amounts("Shortfall", "expected_shortfall", True),
        Column("Share", [f"{share:z.1%}" for share in shares], bars=shares),
        amounts("Volatility", "volatility", True),
        amounts("Standalone VaR", "standalone_value_at_risk", True),
        amounts("Incremental VaR", "incremental_value_at_risk", True),
    ]


def _event_records(table: pd.DataFrame) -> list[dict[str, Any]]:
    # `records` writes NaN as None, but would spell None itself as a missing label.
    assets = table["asset"].mask(table["asset"].isna(), np.nan)
    return records(table.assign(asset=assets), "date")


def _events(report: Any, money: Money, most: int | None = None) -> list[Section]:
    """List the events within the horizon, or only the `most` that add most to the shortfall."""
    if (table := report.events) is None:
        return []
    title = "Scheduled events"
    if table.empty:
        return [Section(title, "The calendar has no event for this book within the horizon.")]
    together = table[MEASURES].sum()
    if most is not None and len(table) > most:
        title = f"The {most} largest of {len(table)} scheduled events"
        largest = np.argsort(-table["expected_shortfall"].abs().to_numpy(), kind="stable")[:most]
        table = table.iloc[np.sort(largest)]
    assets = ["(market)" if asset is None else str(asset) for asset in table["asset"]]
    columns = [
        Column("Date", [*map(spell, table.index), "All together"], numeric=False),
        Column("Day", [*map(str, table["step"]), ""], optional=True),
        Column("Asset", [*assets, ""], numeric=False),
        Column("Kind", [*table["kind"], ""], numeric=False),
        Column("Extra days", [*map("{:.1f}".format, table["extra_days"]), ""], optional=True),
    ]
    for name, heading in zip(MEASURES, ("Adds to VaR", "Adds to shortfall", "Adds to volatility")):
        amounts = [*map(money, table[name]), money(together[name])]
        columns.append(Column(heading, amounts, optional=name != "value_at_risk"))
    text = (
        "These events are in the figures above. The last row says by how much the book's risk "
        "would fall without them. An event adds as much variance as its extra days of trading."
    )
    return [Section(title, text, table=columns)]


def _stress_tests(
    report: Any, facts: Facts, stress: Mapping[str, Any] | None, money: Money
) -> Section:
    tests = _usual_stress(report, facts) if stress is None else stress
    tables = [report.stress(moves) for moves in tests.values()]
    ranges = [f"{money(t.attrs['profit_low'])} to {money(t.attrs['profit_high'])}" for t in tables]
    columns = [
        Column("If", list(map(str, tests)), numeric=False),
        Column("Profit", [money(table.attrs["profit"]) for table in tables]),
        Column("90% range", ranges, optional=True),
        _largest_losses(tables, money),
    ]
    text = "The named assets move as told, and the others as today's correlations then imply."
    return Section("Stress tests", text, table=columns if tables else ())


def _usual_stress(report: Any, facts: Facts) -> dict[str, dict[Hashable, float]]:
    """Move the benchmark and the riskiest positions by 10%, each the way that hurts the book."""
    market, tests = facts.market, {}
    riskiest = report.contributions["expected_shortfall"].nlargest(_N_STRESSED).index
    moved = {str(asset): 1.0 * market.assets.isin([asset]) for asset in riskiest}
    if facts.benchmark is not None:
        moved = {_benchmark_name(facts): 1.0 * (facts.benchmark != 0), **moved}
    for name, members in moved.items():
        falls = facts.book @ market.covariance @ members >= 0
        move = market.unit.scale * (-0.1 if falls else 0.1)
        title = f"{name} {'falls' if falls else 'rises'} by 10%"
        tests[title] = dict.fromkeys(market.assets[members != 0], move)
    return tests


def _largest_losses(tables: list[pd.DataFrame], money: Money) -> Column:
    cells = [f"{t['profit'].idxmin()} ({money(t['profit'].min())})" for t in tables]
    return Column("Worst position", cells, numeric=False, optional=True)


def _replays(report: Any, facts: Facts, money: Money) -> Section:
    """Make the section that holds today's book through past crises, and its worst month."""
    dates, spans = facts.market.rows.index, {}
    if isinstance(dates, pd.DatetimeIndex):
        first, last = (f"{date:%Y-%m-%d}" for date in dates[[0, -1]])
        spans = {k: ends for k, ends in _CRISES.items() if first <= ends[0] and ends[1] <= last}
        spans = {k: ends for k, ends in spans.items() if len(dates[dates.slice_indexer(*ends)])}
    length = min(_MONTH, len(dates))
    start = int(past_profits(facts.market, facts.book, length).argmin())
    spans[f"This book's worst {length} days"] = dates[start], dates[start + length - 1]
    tables = [report.replay(*ends) for ends in spans.values()]
    spelled = ["{start} to {end}".format(**table.attrs) for table in tables]
    columns = [
        Column("Period", list(spans), numeric=False),
        Column("Dates", spelled, numeric=False, optional=True),
        Column("Profit", [money(table.attrs["profit"]) for table in tables]),
        _largest_losses(tables, money),
        Column("Moved by beta", [str(table["by_beta"].sum()) for table in tables]),
    ]
    text = (
        "Today's book, held through past periods as they were. Positions that did not trade then "
        "move by their betas to those that did; the last column counts them."
    )
    return Section("Past crises", text, table=columns)


def _worst(report: Any, money: Money) -> Section:
    table = report.worst_scenarios
    losers = zip(table["worst_position"], map(money, table["worst_position_profit"]))
    columns = [
        Column("Period to", list(map(spell, table.index)), numeric=False),
        Column("Profit", list(map(money, table["profit"]))),
        Column("Worst position", [f"{asset} ({loss})" for asset, loss in losers], numeric=False),
    ]
    text = (
        "The past periods behind the tail. Each is scaled from the volatilities of its time to "
        "today's, so a shock in a calm market ranks above a larger one in a crisis. Before its "
        "listing, an asset moves with its peers."
    )
    return Section("Worst scenarios", text, table=columns if len(table) else ())


def _backtest(report: Any, facts: Facts, money: Money) -> tuple[list[Figure], Section]:
    try:
        found = facts.backtest()
    except ValueError as error:  # the rest of the report still holds
        return [], Section("Backtest", f"There is no backtest. {error}")
    return [_traffic_light(found)], backtest_section(found, report.level, "today's book", money)


def _traffic_light(backtest: Backtest) -> Figure:
    found = backtest.statistics
    count = counted(found["last_year_breaches"], "breach", "es")
    count += f" in {found['last_year_periods']} days"
    count += "; the backtest leaves out part of the book" * bool(backtest.notes)
    return Figure("Basel traffic light", found["zone"].capitalize(), count, found["zone"])


def _pvalue(value: float) -> str:
    return "p < 0.01" if value < 0.01 else f"p = {value:.2f}"


def _method(facts: Facts) -> Section:
    market, rows = facts.market, facts.market.rows.index
    text = (
        f"skgarch's {model_name(market.model)} forecasts the volatilities and correlations from "
        f"{len(rows):,} rows of {market.unit.name}, {spell(rows[0])} to {spell(rows[-1])}. The "
        f"value at risk and the shortfall come from {len(market.row.labels()):,} past periods, "
        "scaled to those forecasts. The stressed shortfall is that of the book's worst year, "
        "without scaling. Positions are taken to be in one currency, to move one for one with "
        "their prices, and to be held unchanged. Default, liquidity and the curvature of options "
        "are not in these figures."
    )
    return Section("Method", text)
