"""The commands, from files to files."""

import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from skgarch import GARCH, MultiscaleGARCH
from skgarch._cli.main import main
from skgarch.datasets import make_dcc
from skgarch.preprocessing import PriceReturns
from skgarch.risk import RiskReport

NAMES = ["=1+1", "007", "SPY"]
PRICES = (100 * np.exp(make_dcc(700, 3, random_state=0).cumsum() / 100)).set_axis(NAMES, axis=1)
FILES = ["prices.csv", "book.csv"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("prices.csv")
    write("book.csv", "asset,quantity,group\n=1+1,1000,a\n007,-500,b\n=1+1,500,a\n")
    return tmp_path


def write(name, text):
    with open(name, "w", encoding="utf-8") as file:
        file.write(text)


def answer(*arguments):
    assert main([*arguments, "--output", "out.json"]) == 0
    with open("out.json", encoding="utf-8") as file:
        return json.load(file)


def test_risk_is_the_librarys_report_and_a_rerun_repeats_it():
    arguments = "risk", *FILES, "--horizon", "5", "--benchmark", "SPY", "--stress", "SPY=-10"
    found, book = answer(*arguments), PRICES.iloc[-1, :2] * [1500, -500]
    model = make_pipeline(PriceReturns(), MultiscaleGARCH()).fit(PRICES)
    report = RiskReport(model, book, horizon=5, benchmark="SPY")
    assert_allclose(pd.Series(found["summary"]), report.summary, rtol=1e-5)
    assert found["stress"]["SPY -10%"] == pytest.approx(report.stress({"SPY": -10}).attrs, rel=1e-5)
    assert [row["group"] for row in found["by_group"]] == ["a", "b"] and found["notes"] == []
    assert answer(*arguments) == found


def test_forecast_is_in_percent_of_the_value():
    found = pd.DataFrame(answer("forecast", "prices.csv", "--model", "garch")["forecast"])
    ahead = GARCH().fit(PriceReturns().fit_transform(PRICES)).forecast(1)
    loss = ahead.value_at_risk(0.01, method="historical").iloc[0]
    assert_allclose(found["value_at_risk"], -100 * np.expm1(-loss / 100), rtol=1e-5)
    assert_allclose(found["volatility"], ahead.volatility.iloc[0], rtol=1e-5)


@pytest.mark.parametrize("horizon", [1, 3])
def test_dated_positions_earn_the_next_rows_returns(horizon):
    first, second = PRICES.index[[500, 600]].strftime("%Y-%m-%d")
    write("book.csv", f"date,asset,value\n{first},SPY,100\n{second},007,-200\n")
    found = pd.DataFrame(answer("backtest", *FILES, "--horizon", str(horizon))["periods"])
    returns = np.log(PRICES).diff(horizon)
    held = [
        100 * returns["SPY"][500 + horizon : 600 + horizon],
        -200 * returns["007"][600 + horizon :],
    ]
    assert_allclose(found["profit"], np.concatenate(held), atol=1e-9)


@pytest.mark.parametrize(
    "command", [["forecast", FILES[0]], ["risk", *FILES], ["backtest", *FILES]]
)
def test_every_command_has_every_form(command, capsys, folder):
    assert main(command) == 0 and len(capsys.readouterr().out.splitlines()) > 5
    assert main([*command, "--output", "out.html"]) == main([*command, "--output", "out.CSV"]) == 0
    assert (folder / "out.html").read_text("utf-8").startswith("<!DOCTYPE html>")
    text = (folder / "out.CSV").read_text("utf-8")
    assert (pd.read_csv(io.StringIO(text))["value_at_risk"] != 0).all()
    assert command[0] == "backtest" or '\n"\'=1+1",' in text


@pytest.mark.parametrize(
    ("arguments", "book", "message"),
    [
        ([], "asset,value\nSPX,5\n", "no prices for 'SPX' in book.csv. Is 'SPX' meant to be 'SPY'"),
        ([], "asset,value\nSPY,many\n", "book.csv"),
        (["--level", "5"], None, "--level must be"),
        (["--horizon", "0"], None, "--horizon must be"),
        (["--model", "Forecast"], None, "--model must be one of"),
        (["--benchmark", "DAX"], None, "no prices for 'DAX'"),
        (["--stress", "SPY"], None, "--stress must be like"),
        (["--stress", "SPY=-10,SPY=5"], None, "names an asset twice"),
        (["--stress", "SPY=-100"], None, "such as -99"),
        (["--previous", "absent.csv"], None, "absent.csv: No such file"),
        (["--output", "out.pdf"], None, "must end in"),
        (["--output", "book.csv"], None, "would overwrite"),
        (["--output", "absent/out.csv"], None, "does not exist"),
    ],
)
def test_an_error_is_one_line_and_leaves_no_file(arguments, book, message, capsys, folder):
    if book:
        write("book.csv", book)
    assert main(["risk", *FILES, "--output", "out.html", *arguments]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and sorted(path.name for path in folder.iterdir()) == sorted(FILES)


def test_what_happened_to_the_prices_is_named():
    prices = PRICES.assign(
        new=PRICES["SPY"][-2:] / 3, cash=1.0, gone=PRICES["007"][:-15] ** 0.5 + PRICES["SPY"]
    )
    prices.assign(empty=np.nan).to_csv("old.csv")
    prices.iloc[-5:, 0] /= 2
    prices.iloc[-40:-25, 1] = np.nan
    prices.to_csv("prices.csv")
    write("book.csv", "asset,value\n" + "".join(f"{name},1000\n" for name in prices))
    notes = " ".join(answer("risk", *FILES, "--previous", "old.csv")["notes"])
    for event in (
        "'new' is a new listing, with 1 return",
        "'gone' has had no price since",
        "'007' was suspended",
        "unadjusted 2-for-1 split",
        "'cash' has constant returns",
        "revised since the previous file: '=1+1' on",
    ):
        assert event in notes


def test_no_flag_changes_the_value_at_risk():
    plain, more = answer("risk", *FILES), answer("risk", *FILES, "--stress", "SPY=-10")
    assert plain["summary"] == more["summary"]


def test_every_command_names_a_delisting():
    PRICES.assign(SPY=PRICES["SPY"][:-100]).to_csv("prices.csv")
    write("book.csv", "asset,value\nSPY,1000\n")
    for command in (["forecast", FILES[0]], ["risk", *FILES], ["backtest", *FILES]):
        found = answer(*command)
        assert found["as_of"] == str(PRICES.index[-1].date())
        assert any("'SPY' has had no price since" in note for note in found["notes"])
    assert sum(period["profit"] == 0 for period in found["periods"]) <= 10
    notes = answer("risk", *FILES, "--model", "GARCH")["notes"]
    assert any("no position has had a price since" in note for note in notes)


def test_the_flag_that_a_note_advises_settles_it():
    prices = pd.read_csv("prices.csv", index_col=0)
    prices.iloc[200:203, 0] = -99.99
    prices.to_csv("coded.csv")
    unconfirmed = answer("risk", "coded.csv", "book.csv")
    assert any("Give --na-values -99.99 to confirm" in note for note in unconfirmed["notes"])
    settled = answer("risk", "coded.csv", "book.csv", "--na-values", "-99.99", "--layout", "wide")
    assert not any("-99.99" in note for note in settled["notes"])
    assert settled["summary"] == unconfirmed["summary"]


def test_it_runs_as_a_module():
    command = [sys.executable, "-m", "skgarch", "risk", "prices.csv"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and "POSITIONS" in done.stderr
