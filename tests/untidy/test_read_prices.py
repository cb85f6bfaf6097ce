"""`read_prices` gives the clean frame, or a message that names the cause and the option."""

import gzip

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from skgarch import GARCH
from skgarch.datasets import _cells, read_prices
from tests.untidy import test_files
from tests.untidy.test_files import HEADER, LINES, TEXT, grouped, lines, spelled

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PRICES = test_files.PRICES
BARS = {"Open": PRICES + 1, "High": PRICES + 2, "Low": PRICES - 2, "Close": PRICES}
BARS = pd.concat({**BARS, "Volume": PRICES.round() * 100}, axis=1, names=["Price", "Ticker"])
LONG = BARS.stack("Ticker", future_stack=True).dropna().reset_index()
ADJUSTED = LONG.assign(**{"Adj Close": LONG["Close"] / 2})
EUROPEAN = PRICES.map(lambda x: f"{x:_.2f} €".replace(".", ",").replace("_", "."), "ignore")

READABLE = {
    **test_files.READABLE,
    **{spelling: spelled(spelling, PRICES[::-1]) for spelling in test_files.SPELLINGS[:12]},
    **{spelling: spelled(spelling) for spelling in ("%m/%d/%y", "%d.%m.%y", "%d-%b-%y")},
    **{
        name: test_files.REFUSED[name][0]
        for name in (
            *("semicolons", "tabs", "spaces", "quoted decimal commas", "thousands commas"),
            *("thousands spaces", "serial dates, newest first", "title rows", "a row of units"),
            *("a row of totals", "lines that outrun the header", "empty cells as dashes"),
            *("a line twice", "two-digit years first"),
        )
    },
    "UTF-16": PRICES.to_csv(sep="\t").encode("utf-16"),
    "UTF-16 without its mark": TEXT.encode("utf-16-le"),
    "old Mac line ends": TEXT.replace("\n", "\r"),
    "German Excel": "sep=;\n" + EUROPEAN.to_csv(sep=";", date_format="%d.%m.%Y"),
    "dollars": PRICES.map("${:,.2f}".format, "ignore").to_csv(),
    "error cells": PRICES.to_csv(na_rep="#DIV/0!"),
    "notes above": lines("Closes; daily", "2024-05-01", "Exported,2024-05-01", "", TEXT),
    "the header again": lines(HEADER, *LINES[:50], HEADER, *LINES[50:]),
    "a column of text": PRICES.assign(day=PRICES.index.day_name()).to_csv(),
    "dates last": PRICES.assign(date=PRICES.index).to_csv(index=False),
    "yfinance": BARS.to_csv(),
    "yfinance, by ticker": BARS.swaplevel(axis=1).to_csv(),
    "quantmod": BARS.set_axis([f"{a}.{field}" for field, a in BARS], axis=1).to_csv(),
    "long": LONG.to_csv(index=False),
    "long, shuffled": LONG.sample(frac=1, random_state=0).to_csv(sep=";", decimal=","),
    "long, other names": LONG[["Ticker", "date", "Close"]].to_csv(index=False, header=list("xyz")),
}
REFUSED = {
    "no day over 12": (test_files.REFUSED["no day over 12"][0], "ambiguous.*date_format="),
    "short years": ("date,A\n01/02/03,1\n01/02/04,2", "two-digit year.*date_format="),
    "both orders": (test_files.REFUSED["both orders"][0], "disagree"),
    "another language": (spelled("%d. Mai %Y"), "date_format="),
    "thousands points": (grouped(".", 0), r"'1\.0.*decimals or for thousands.*decimal="),
    "semicolons and points": ("date;A\n2024-01-02;1.234\n2024-01-03;1.235", "decimal="),
    "two decimal marks": (TEXT + '2001-01-01,"1,5",2', "'1,5' .line 132, close of 'A'"),
    "a word": (TEXT + "2001-01-01,about 5,2", "'about 5' .line 132"),
    "a broken date": (TEXT.replace("2000-01-05", "2000-01-0x"), "Line 4 has prices"),
    "a broken first date": (TEXT.replace("2000-01-03", "2000-01-0x"), "Line 2 has prices"),
    "no date": (TEXT.replace("2000-01-05", ""), "Line 4 has prices"),
    "bare decimal commas": (TEXT.replace(".", ","), "has no header"),
    "two prices": (TEXT + "2000-01-03,1,2", "Line 132 repeats the date 2000-01-03"),
    "two columns": (TEXT.replace("A,B", "A,A"), "Two columns"),
    "assets in rows": (PRICES.T.to_csv(), "transpose"),
    "only a header": (HEADER, "no prices"),
    "a workbook": (b"PK\x03\x04", "Save it as CSV"),
}


@pytest.fixture
def read(tmp_path):
    def read(content, name="prices.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_prices(tmp_path / name, **options)

    return read


def assert_same(found, expected=PRICES):
    expected = expected.set_axis(expected.index.as_unit("us"))
    assert_frame_equal(found, expected, check_freq=False, check_column_type=False, rtol=1e-14)


@pytest.mark.parametrize("name", READABLE)
def test_readable(read, name):
    assert_same(read(READABLE[name]))


@pytest.mark.parametrize("name", REFUSED)
def test_refused(read, name):
    with pytest.raises(ValueError, match=REFUSED[name][1]):
        read(REFUSED[name][0])


def test_options_settle_what_is_ambiguous(read):
    assert_same(read(grouped(".", 0), decimal=","), PRICES.round())
    early = PRICES[PRICES.index.day < 13]
    assert_same(read(spelled("%d/%m/%Y", early), date_format="%d/%m/%Y"), early)
    russian = TEXT.replace("A", "Газпром").encode("cp1251")
    assert read(russian, encoding="cp1251").columns[0] == "Газпром"
    with pytest.warns(UserWarning, match="Windows-1252.*encoding="):
        assert read(TEXT.replace("A", "Nestlé").encode("cp1252")).columns[0] == "Nestlé"


def test_guesses_are_announced(read):
    with pytest.warns(UserWarning, match="no header row"):
        assert_same(read(lines(*LINES)).set_axis(PRICES.columns, axis=1))
    with pytest.warns(UserWarning, match="Line 132.*left out"):
        assert_same(read(TEXT + ",1,2"))


def test_adjusted_closes_and_bars(read):
    text = ADJUSTED.to_csv(index=False)
    assert_same(read(text), PRICES / 2)
    assert_same(read(text, adjusted=False))
    bars = read(text, fields=["open", "high", "low", "close", "volume"])
    assert_same(bars["high"].rename_axis(columns=None), (PRICES + 2) / 2)
    np.testing.assert_array_equal(bars["volume"], BARS["Volume"])
    with pytest.raises(ValueError, match="fields must be among"):
        read(TEXT, fields="open")


def test_one_asset(read):
    text = ADJUSTED[ADJUSTED["Ticker"] == "A"].drop(columns="Ticker").to_csv(index=False)
    assert_same(read(text), PRICES[["A"]].set_axis(["price"], axis=1) / 2)


@pytest.mark.parametrize("names", [["LOW", "OPEN"], ["7203", "NA"], ["DAX30", "SP500"]])
def test_tickers_are_kept_as_written(read, names):
    renamed = dict(zip("AB", names))
    assert list(read(PRICES.rename(columns=renamed).to_csv())) == names
    assert list(read(LONG.replace({"Ticker": renamed}).to_csv(index=False))) == names


def test_times_of_day(read):
    times = pd.date_range("2024-01-31 09:30", periods=130, freq="5min", name="date")
    bars = PRICES.set_axis(times)
    assert_same(read(bars.to_csv()), bars)
    apart = bars.assign(time=times.strftime("%H:%M")).to_csv(date_format="%d.%m.%Y")
    assert_same(read(apart), bars)
    assert_same(read(apart, date_format="%d.%m.%Y"), bars)
    assert_same(
        read(bars.set_axis(times.as_unit("s").astype(int)).to_csv()), bars.tz_localize("UTC")
    )


def test_size_limit_holds_for_packed_files_too(read, monkeypatch):
    packed = gzip.compress(TEXT.encode())
    assert_same(read(packed, "prices.csv.gz"))
    monkeypatch.setattr(_cells, "MAX_BYTES", len(packed) + 1)
    for arguments in ((TEXT,), (packed, "prices.csv.gz")):
        with pytest.raises(ValueError, match="the limit of read_prices"):
            read(*arguments)


@pytest.mark.parametrize("X", ["prices.csv", LONG, LONG.drop(columns="Ticker"), EUROPEAN])
def test_estimators_point_to_it(X):
    with pytest.raises(ValueError, match="read_prices"):
        GARCH().fit(X)
