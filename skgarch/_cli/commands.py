"""What each command computes. `notes` is the list in which the run's warnings collect."""

from __future__ import annotations

import re
from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import skgarch
from skgarch._cli import inputs
from skgarch._engine.risk.method import check_level
from skgarch._io.dates import spell
from skgarch._io.files import records
from skgarch._io.messages import warn
from skgarch._io.options import check, integer
from skgarch.base._forecaster import BaseForecaster
from skgarch.correlation._base import BaseCorrelation
from skgarch.preprocessing import PriceReturns
from skgarch.risk import RiskReport
from skgarch.risk._backtest import run_backtest
from skgarch.risk._content import backtest_section, model_name, percent, periods
from skgarch.risk._document import Column, Document, Section, money_format, to_page, to_text
from skgarch.risk._market import Market
from skgarch.risk._notes import data_notes
from skgarch.risk._report import page_of
from skgarch.risk._stress import YEAR
from skgarch.risk._units import Unit
from skgarch.volatility._base import BaseVolatility

# The options of `read_prices` that have a flag.
READING: dict[str, dict[str, Any]] = {
    "--date-format": {"metavar": "FORMAT", "help": "such as %%d/%%m/%%Y"},
    "--decimal": {"choices": [".", ","], "metavar": "MARK", "help": "a point or a comma"},
    "--encoding": {"help": "such as latin-1"},
    "--fields": {"metavar": "NAME", "help": "the column that has the prices"},
    "--layout": {"choices": ["wide", "long", "bars"], "help": "how the prices are arranged"},
    "--date-column": {"metavar": "NAME", "help": "the column that has the prices' dates"},
    "--ticker-column": {"metavar": "NAME", "help": "the column that names each price's asset"},
    "--na-values": {"metavar": "CODE", "nargs": "*", "help": "what stands for a missing price"},
}
_UNIT = Unit(100.0, log=True)  # what `PriceReturns` makes


class Result(NamedTuple):
    """A command's answer in each form. Only the one that is asked for is computed."""

    text: Callable[[], str]
    page: Callable[[], str]
    data: Callable[[], dict[str, Any]]
    rows: Callable[[], list[dict[str, Any]]]
    notes: Callable[[], list[str]]


def forecast(options: Namespace, notes: list[str]) -> Result:
    """Forecast each asset's volatility, value at risk and shortfall, in percent."""
    model, returns = _start(options), _returns(inputs.prices(options.prices, _reading(options)))
    ahead = model.fit(returns).forecast(options.horizon)
    market = Market(model, options.horizon, _UNIT)
    notes += data_notes(market, np.arange(len(market.assets)))
    table = pd.DataFrame({"volatility": np.sqrt(np.diag(market.covariance))}, ahead.columns)
    for name in ("value_at_risk", "expected_shortfall"):
        loss = getattr(ahead, name)(options.level, cumulative=True, method="historical").iloc[-1]
        table[name] = -100 * _UNIT.profit(-loss)
    titles = ["Volatility", "Value at risk", "Expected shortfall"]
    columns = [Column(t, [f"{x:.2f}" for x in table[k]]) for t, k in zip(titles, table)]
    subtitle = (
        f"{periods(options.horizon)} risk of a long position, in percent of its value, at a level "
        f"of {percent(options.level)}. The model is {model_name(model)}."
    )
    section = Section("", table=[Column("Asset", list(table.index), numeric=False), *columns])
    title, rows = f"Forecast as of {spell(returns.index[-1])}", records(table, "asset")
    facts = _facts(options, model, returns) | {"forecast": rows}
    return _result(Document(title, subtitle, [section]), facts, rows, notes)


def risk(options: Namespace, notes: list[str]) -> Result:
    """Make a `RiskReport` of the latest positions."""
    model, stress = _start(options), inputs.stress_tests(options.stress)
    prices = inputs.prices(options.prices, _reading(options))
    lots = inputs.latest(inputs.lots(options.positions, _reading(options), prices), prices)
    named = [options.benchmark] * bool(options.benchmark)
    named += [asset for moves in (stress or {}).values() for asset in moves]
    inputs.check_priced(named, prices, "--benchmark or --stress")
    if options.previous is not None:
        inputs.note_revisions(inputs.prices(options.previous, _reading(options)), prices)
    model.fit(_returns_to_fit(model, prices, lots["asset"], named))
    report = RiskReport(
        model,
        inputs.values(lots, prices),
        horizon=options.horizon,
        level=options.level,
        benchmark=options.benchmark,
        groups=lots.set_index("asset")["group"].replace("", None) if "group" in lots else None,
        unit="percent",
        kind="log",
    )
    report.notes = _distinct([*report.notes, *notes])
    tests = {title: report.stress(moves).attrs for title, moves in (stress or {}).items()}
    report.notes = _distinct([*report.notes, *notes])

    def text() -> str:
        money = money_format(report.summary["volatility"])
        lines = [f"{title}: a profit of {money(test['profit'])}" for title, test in tests.items()]
        return "\n".join([repr(report), *["\nStress tests"] * bool(lines), *lines])

    def rows() -> list[dict[str, Any]]:
        profits = {f"profit if {k}": report.stress(v)["profit"] for k, v in (stress or {}).items()}
        return records(report.contributions.assign(**profits), "asset")

    return Result(
        text,
        lambda: page_of(report, stress),
        lambda: report.to_dict() | {"stress": tests},
        rows,
        lambda: report.notes,
    )


def backtest(options: Namespace, notes: list[str]) -> Result:
    """Test the value at risk of fixed or dated positions against their profits."""
    model = _start(options)
    check("--years", options.years, integer(1, 200))
    prices = inputs.prices(options.prices, _reading(options))
    lots = inputs.lots(options.positions, _reading(options), prices)
    returns, n_rows = _returns_to_fit(model, prices, lots["asset"]), options.years * YEAR
    market = Market(model.fit(returns), 1, _UNIT)
    notes += data_notes(market, np.flatnonzero(market.assets.isin(lots["asset"])))
    if "date" in lots:
        positions = inputs.daily_values(lots, prices).reindex(returns.index).dropna()
        n_rows = min(n_rows, len(positions) - options.horizon + 1)
    else:
        positions = inputs.values(lots, prices)
    found = run_backtest(model, returns, positions, _UNIT, options.horizon, options.level, n_rows)
    notes += found.notes
    money, rows = money_format(found.table["value_at_risk"].abs().median()), found.table
    book = "the dated positions" if "date" in lots else "today's book"
    section = backtest_section(found._replace(notes=[]), options.level, book, money)
    breaches = rows[rows["breach"]]
    columns = [
        Column("Period to", list(map(spell, breaches.index)), numeric=False),
        Column("Profit", list(map(money, breaches["profit"]))),
        Column("Value at risk", list(map(money, breaches["value_at_risk"]))),
    ]
    sections = [
        section._replace(title=""),
        *[Section("Breaches", table=columns)] * (len(breaches) > 0),
    ]
    document = Document("Backtest", f"The model is {model_name(model)}.", sections)
    facts = _facts(options, model, returns) | {"statistics": found.statistics}
    return _result(
        document, facts | {"periods": records(rows, "date")}, records(rows, "date"), notes
    )


def with_flags(message: str) -> str:
    """Reword a library's message, so that the options that it advises are the command's flags."""
    message = message.replace(", or leave it out of targets", ", or use the default --model")
    message = message.replace("dates to add_events", "dates in --events")
    message = message.replace("na_values=[]", "--na-values alone")
    message = re.sub(
        r"na_values=\[(.*?)\]", lambda m: f"--na-values {m[1].replace(',', '')}", message
    )
    for flag in (*READING, "--level", "--horizon"):
        name = flag[2:].replace("-", "_")
        message = re.sub(rf"(?<![\w'-]){name}(?:=(?=[\w\"'])| (?=must be))", f"{flag} ", message)
        message = re.sub(rf"(?<![\w'-]){name}=", flag, message)
    return message


def _start(options: Namespace) -> BaseForecaster[Any]:
    """Check the options that all commands have, and make the model."""
    check("horizon", options.horizon, integer(1, YEAR))
    check_level(options.level)
    kinds = {name.lower(): getattr(skgarch, name) for name in skgarch.__all__}
    kinds = {name: kind for name, kind in kinds.items() if issubclass(kind, BaseForecaster)}
    if (kind := kinds.get(options.model.lower())) is None:
        names = ", ".join(each.__name__ for each in kinds.values())
        raise ValueError(f"--model must be one of {names}; got {options.model!r}.")
    model = (
        skgarch.TwoStepGARCH(correlation=kind()) if issubclass(kind, BaseCorrelation) else kind()
    )
    if options.events is None:
        return model
    return _with_events(model, inputs.events(options.events, _reading(options)))


def _with_events(model: BaseForecaster[Any], events: pd.DataFrame) -> BaseForecaster[Any]:
    """Put a model's own volatility model inside an `EventGARCH`."""
    if isinstance(model, skgarch.EventGARCH):
        return model.set_params(events=events)
    if isinstance(model, BaseVolatility):
        return skgarch.EventGARCH(model, events)
    if isinstance(model, skgarch.MultiscaleGARCH):
        return model.set_params(volatility=skgarch.EventGARCH(events=events))
    if isinstance(model, skgarch.TwoStepGARCH):
        return model.set_params(volatility=skgarch.EventGARCH(skgarch.GARCH(), events))
    raise ValueError(
        f"{type(model).__name__} takes no --events. Use the default --model, or a model of "
        "volatilities or of correlations."
    )


def _reading(options: Namespace) -> dict[str, Any]:
    """Collect the flags that say how to read a file, as options of `read_prices`."""
    given = {name: getattr(options, name) for name in (f[2:].replace("-", "_") for f in READING)}
    return {name: value for name, value in given.items() if value is not None}


def _returns(prices: pd.DataFrame) -> pd.DataFrame:
    return PriceReturns().fit_transform(prices).dropna(how="all")


def _returns_to_fit(
    model: Any, prices: pd.DataFrame, held: pd.Series, named: Sequence[str] = ()
) -> pd.DataFrame:
    """Compute the returns for a book's model, without weekends on which no position trades.

    A pooled model learns from the peers, and takes any column. So it gets the whole file, and no
    flag changes its fit. Another model gets only the columns that are needed.
    """
    inner = model.volatility if isinstance(model, skgarch.EventGARCH) else model
    is_pooled = inner is None or isinstance(inner, skgarch.MultiscaleGARCH | skgarch.PooledGARCH)
    is_open = prices[held.unique()].notna().any(axis=1) | (prices.index.day_of_week < 5)
    returns = _returns(prices[is_open].dropna(axis=1, how="all"))
    if is_pooled:
        return returns
    needed = returns.loc[:, returns.columns.isin([*held, *named])].dropna(how="all")
    if len(needed) and needed.index[-1] < returns.index[-1]:
        warn(f"The figures end on {spell(needed.index[-1])}: no position has had a price since.")
    return needed


def _distinct(notes: list[str]) -> list[str]:
    return list(dict.fromkeys(map(with_flags, notes)))


def _facts(options: Namespace, model: Any, returns: pd.DataFrame) -> dict[str, Any]:
    return {
        "as_of": spell(returns.index[-1]),
        "horizon": options.horizon,
        "level": options.level,
        "model": model_name(model),
    }


def _result(
    document: Document, data: dict[str, Any], rows: list[dict[str, Any]], notes: list[str]
) -> Result:
    """Add the notes to a command's document and data, and offer them in every form."""
    notes = _distinct(notes)
    sections = [*document.sections, *[Section("Notes on the data", items=notes)] * bool(notes)]
    document = document._replace(sections=sections)
    return Result(
        lambda: to_text(document),
        lambda: to_page(document),
        lambda: data | {"notes": notes},
        lambda: rows,
        lambda: notes,
    )
