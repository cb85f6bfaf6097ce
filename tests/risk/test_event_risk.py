"""Scheduled events in historical scenarios, in the risk report and on the command line."""

import copy
import functools
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skgarch import CCC, GARCH, EventGARCH, MultiscaleGARCH, TwoStepGARCH
from skgarch._cli.main import main
from skgarch.datasets._events import read_event_file
from skgarch.preprocessing import PriceReturns
from skgarch.risk import RiskReport
from tests.volatility.test_events import EVENTS, PAST, TEST, TRAIN

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MEASURES = ["value_at_risk", "expected_shortfall", "volatility"]
BOOK = {"A": 1e6, "B": 2e6}
WRAPPERS = {
    "volatility": lambda first: first,
    "two steps": lambda first: TwoStepGARCH(first, CCC()),
    "multiscale": MultiscaleGARCH,
}


@functools.cache
def quiet_model(name):
    """Its calendar has no event in the next weeks."""
    events = EVENTS[~EVENTS["date"].isin(TEST.index[:40])]
    return WRAPPERS[name](EventGARCH(GARCH(), events)).fit(TRAIN)


def reporting(name, step, asset="A", kind="earnings"):
    event = {"date": TEST.index[step - 1], "asset": asset, "kind": kind}
    return copy.copy(quiet_model(name)).add_events([event])


def added(model, kind="earnings"):
    sizes = getattr(model, "volatility_", model).sizes_.loc[kind, "any"]
    return (sizes["day"] + sizes["next"] - 2).to_numpy()


@pytest.mark.parametrize("name", WRAPPERS)
def test_scenarios_are_cleaned_of_past_events(name):
    table = quiet_model(name).forecast(1).scenarios()["A"]
    on_event = table.index.isin(PAST["date"][PAST["asset"] == "A"])
    assert table[on_event].std() == pytest.approx(table[~on_event].std(), rel=0.2)


@pytest.mark.parametrize("name", WRAPPERS)
@pytest.mark.parametrize("step", [1, 3])
def test_a_coming_event_adds_to_one_variance_of_the_scenarios(name, step):
    quiet, model = quiet_model(name), reporting(name, step)
    before, after = (each.forecast(5, n_paths=10) for each in (quiet, model))
    expected = before.scenarios().cov().to_numpy(copy=True)
    expected[0, 0] *= 1 + added(model)[0] / 5
    sd = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_allclose(after.scenarios().cov() / sd, expected / sd, atol=0.04)

    # A book's value at risk grows with the volatility of that covariance.
    for weights in np.array([[1, 0, 0], [0, 1, 1], [0.5, 1, 1], [1, -1, 0]]):
        old, new = (
            each.value_at_risk(0.05, weights, cumulative=True, method="historical").iloc[-1]
            for each in (before, after)
        )
        growth = (weights @ expected @ weights) / (weights @ before.scenarios().cov() @ weights)
        assert new / old == pytest.approx(np.sqrt(growth), rel=0.08)


def test_a_position_that_is_sold_before_its_event_escapes_it():
    weights = np.outer([1, 1, 0, 0, 0], [1, 0, 0])
    quiet, found = (
        each.forecast(5).value_at_risk(0.05, weights, cumulative=True, method="historical")
        for each in (quiet_model("two steps"), reporting("two steps", 3))
    )
    assert_allclose(found, quiet, rtol=1e-9)


@pytest.mark.parametrize("name", WRAPPERS)
@pytest.mark.parametrize("horizon", [1, 5])
@pytest.mark.parametrize("event", [("A", "earnings"), (None, "meeting")])
def test_the_report_says_what_an_event_adds(name, horizon, event):
    step = min(horizon, 3)
    model = reporting(name, step, *event)
    model.add_events([{"date": TEST.index[0], "asset": "C", "kind": "earnings"}])  # not held
    quiet, report = (
        RiskReport(m, BOOK, horizon=horizon, unit="percent") for m in (quiet_model(name), model)
    )
    assert quiet.events.empty and "no event for this book" in repr(quiet)
    assert report.events.index.tolist() == [TEST.index[step - 1]]
    row, growth = report.events.iloc[0], (report.summary - quiet.summary)[MEASURES]
    assert (row["step"], row["asset"], row["kind"]) == (step, *event)
    assert (growth > 0).all()
    assert_allclose(row[MEASURES].astype(float), growth, rtol=1e-6)
    assert_allclose(report.contributions[MEASURES].sum(), report.summary[MEASURES], rtol=1e-9)
    assert len(report.what_if({"C": 1e6}).events) == 2
    assert json.loads(json.dumps(report.to_dict()))["events"][0]["asset"] == event[0]


def test_the_parts_of_several_events_add_up():
    model = reporting("two steps", 2)
    model.add_events([{"date": TEST.index[3], "asset": "B", "kind": "earnings"}])
    quiet, report = (
        RiskReport(each, BOOK, horizon=5, unit="percent")
        for each in (quiet_model("two steps"), model)
    )
    parts = report.events.set_index("asset")
    assert_allclose(parts[MEASURES].sum(), (report.summary - quiet.summary)[MEASURES], rtol=1e-6)
    variances = added(model)[:2] * np.diag(quiet.covariance)[:2] * np.array([1, 2]) ** 2
    assert_allclose(parts["volatility"] / parts["volatility"].sum(), variances / variances.sum())
    assert_allclose(parts["extra_days"], added(model)[:2])


def test_the_report_names_a_position_whose_event_is_missing():
    model = EventGARCH(GARCH(), EVENTS.drop(EVENTS.index[EVENTS["asset"] == "A"][50:])).fit(TRAIN)
    assert not RiskReport(model, BOOK, horizon=2, unit="percent").notes
    assert "next is due: 'A'." in RiskReport(model, BOOK, horizon=3, unit="percent").notes[0]


def test_the_report_names_an_event_without_a_size_and_one_just_beyond():
    with pytest.warns(UserWarning, match="no event of the kind"):
        model = reporting("volatility", 3, kind="trial")
    assert "add nothing" in " ".join(RiskReport(model, BOOK, horizon=5, unit="percent").notes)
    for horizon, is_named in ((4, False), (5, True), (6, False)):
        notes = RiskReport(reporting("volatility", 6), BOOK, horizon=horizon, unit="percent").notes
        assert ("just beyond the horizon" in " ".join(notes)) == is_named


def test_a_model_without_events_has_no_such_section():
    report = RiskReport(GARCH().fit(TRAIN), BOOK, unit="percent")
    assert report.events is None and "Scheduled" not in repr(report)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prices = 100 * np.exp(TRAIN[-600:].cumsum() / 100)
    prices.to_csv("prices.csv")
    pd.Series(BOOK, name="value").rename_axis("asset").to_csv("book.csv")
    events = EVENTS.replace("meeting", "<b>vote</b>")
    events.to_csv("events.csv", sep=";", date_format="%d.%m.%Y", index=False)
    return prices, events


def test_the_commands_take_a_file_of_events(files, tmp_path):
    prices, events = files
    options = ["--events", "events.csv", "--horizon", "10", "--output"]
    assert main(["risk", "prices.csv", "book.csv", *options, "out.json"]) == 0
    found = json.loads((tmp_path / "out.json").read_text())
    model = MultiscaleGARCH(EventGARCH(events=events)).fit(PriceReturns().fit_transform(prices))
    report = RiskReport(model, BOOK, horizon=10, unit="percent", kind="log")
    assert found["summary"] == pytest.approx(report.summary.to_dict(), rel=1e-4)
    assert [event["step"] for event in found["events"]] == [3, 6, 10]
    for command, name in (
        (["risk", "book.csv"], "CCC"),
        (["backtest", "book.csv"], "GARCH"),
        (["forecast"], "EventGARCH"),
    ):
        arguments = [command[0], "prices.csv", *command[1:], "--model", name]
        assert main([*arguments, *options, f"{name}.html"]) == 0
        assert "EventGARCH(" in (tmp_path / f"{name}.html").read_text()
    page = (tmp_path / "CCC.html").read_text()
    assert "&lt;b&gt;vote" in page and "<b>vote" not in page and "no backtest" not in page


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("when,asset\n2001-01-05,A\n", [], "need a header with a column date"),
        ("date,asset\n2001-01-05,A\nsoon,B\n", [], "Line 3 has 'soon' for a date"),
        ("date,time\n2001-01-05,noon\n", [], "Line 2 has 'noon' for a time"),
        ("date\n2001-01-05\n", ["--model", "BEKK"], "BEKK takes no --events"),
        ("date\n2001-01-05\n", ["--output", "bad.csv"], "would overwrite"),
    ],
)
def test_a_bad_file_of_events_is_named(files, tmp_path, capsys, text, arguments, message):
    (tmp_path / "bad.csv").write_text(text)
    assert main(["forecast", "prices.csv", "--events", "bad.csv", *arguments]) == 1
    assert message in capsys.readouterr().err


def test_a_file_of_events_is_read_as_people_save_it(tmp_path):
    path = tmp_path / "events.csv"
    path.write_text("Calendar\n\nSymbol\tEarnings Date\nNA\t05/01/2024 16:05\n007\t06/01/2024\n")
    table = read_event_file(path, date_format="%d/%m/%Y")
    assert table["asset"].tolist() == ["NA", "007"] and table["time"].tolist() == ["16:05", ""]
    assert table["date"].tolist() == pd.to_datetime(["2024-01-05", "2024-01-06"]).tolist()
