"""`read_prices` accounts for every column and line: it reads it rightly, or names it."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from skgarch.datasets import _assembly, read_prices

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DAYS = pd.bdate_range("2024-01-15", periods=24, name="date").as_unit("us")
CLOSE = 100.25 + np.arange(24) / 2 + np.arange(24) % 2
OPEN = 100.75 + np.arange(24) / 2
BAR = [OPEN, OPEN + 2, OPEN - 2, CLOSE]


def table(header, *columns, dates=DAYS):
    """Write a file with a header line, the dates, and columns that may be constants."""
    columns = [np.broadcast_to(column, len(dates)) for column in columns]
    rows = (",".join(map(str, row)) for row in zip(dates.astype(str), *columns))
    return "\n".join([header, *rows]) + "\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("layouts") / "prices.csv"

    def read(text, **options):
        path.write_text(text, encoding="utf-8")
        return read_prices(path, **options)

    return read


def assert_prices(found, expected, dates=DAYS):
    expected = pd.DataFrame(expected, dates, dtype=float)
    assert_frame_equal(found, expected, check_freq=False, check_column_type=False)


ONE_ASSET = {
    "Yahoo": table("Date,Open,High,Low,Close,Volume,Dividends,Stock Splits", *BAR, 900, 0, 0),
    "Polish": table("Data,Otwarcie,Najwyższy,Najniższy,Zamknięcie,Wolumen", *BAR, 900),
    "German": table("Datum,Eröffnung,Hoch,Tief,Schluss", *BAR),
    "a close and a last": table("Date,Last,Close,VWAP", OPEN, CLOSE, OPEN),
    "short capitals": table("DATE,OPEN,HIGH,LOW,LAST", *BAR),
    "a noisy measure": table("date,RV,Close", 1 + np.arange(24) % 3, CLOSE),
    "sizes in capitals": table("DATE,LAST,SIZE", CLOSE, 100 + 100 * (np.arange(24) % 3)),
    "an expiry": table("Date,Close,Expiry date", CLOSE, "2024-06-21"),
}
TWO_ASSETS = {
    "Bloomberg": table(
        "Start Date,1/1/2024,\n,A,B\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST", CLOSE, OPEN
    ),
    "currencies": table(",A,B\n,USD,EUR\nDate,Close,Close", CLOSE, OPEN),
    "flattened": table("Date,Close_A,Close_B,Volume_A,Volume_B", CLOSE, OPEN, 5, 6),
    "the same dates twice": table("Date,A,Settlement date,B", CLOSE, DAYS.astype(str), OPEN),
}
# Each has the warning, the options that end it, and the table that those give.
AMBIGUOUS = {
    "a ticker called ADJ": (
        table("date,A,ADJ", CLOSE, OPEN),
        "'ADJ' may name a field.*layout=",
        {"layout": "wide"},
        {"A": CLOSE, "ADJ": OPEN},
    ),
    "an asset beside a close": (
        table("date,A,Close", CLOSE, OPEN),
        "left out: 'A'.*layout=",
        {"layout": "wide"},
        {"A": CLOSE, "Close": OPEN},
    ),
    "only such tickers": (
        table("date,OPEN,LAST", OPEN, CLOSE),
        "may be tickers",
        {"layout": "bars"},
        {"price": CLOSE},
    ),
    "a high that is low": (
        table("date,Open,Low,High,Close", *BAR),
        "line 2.*high is not the highest",
        {"layout": "bars"},
        {"price": CLOSE},
    ),
    "bars in any language": (
        table("Tarih,Acilis,Yuksek,Dusuk,Kapanis", *BAR),
        "'Kapanis' may be fields.*fields=",
        {"fields": "Kapanis"},
        {"price": CLOSE},
    ),
    "a second date": (
        table("Trade date,A,Value date", CLOSE, DAYS.astype(str), dates=DAYS.shift(-1)),
        "'Value date' holds other dates.*date_column=",
        {"date_column": "Value date"},
        {"A": CLOSE},
    ),
    "words only": (
        table("date,A,B", CLOSE, "delisted"),
        "text were left out: 'B'.*na_values=",
        {"na_values": "delisted"},
        {"A": CLOSE, "B": np.nan},
    ),
    "a code": (
        table("date,A", [-99.99, *CLOSE[1:]]),
        "-99.99 was taken as a code.*line 2.*na_values=",
        {"na_values": -99.99},
        {"A": [np.nan, *CLOSE[1:]]},
    ),
    "a zero": (
        table("date,A", [*CLOSE[:-1], 0]),
        "'A' is 0 on 2024-02-15.*na_values=",
        {"na_values": [0]},
        {"A": [*CLOSE[:-1], np.nan]},
    ),
    "a true negative price": (
        table("date,A", [*CLOSE[:-1], -37.63]),
        "is -37.63",
        {"na_values": []},
        {"A": [*CLOSE[:-1], -37.63]},
    ),
}


@pytest.mark.parametrize("name", ONE_ASSET)
def test_one_asset(read, name):
    assert_prices(read(ONE_ASSET[name]), {"price": CLOSE})


@pytest.mark.parametrize("name", TWO_ASSETS)
def test_two_assets(read, name):
    assert_prices(read(TWO_ASSETS[name]), {"A": CLOSE, "B": OPEN})


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_an_ambiguity_is_named_and_an_option_settles_it(read, name):
    text, message, options, expected = AMBIGUOUS[name]
    with pytest.warns(UserWarning, match=message):
        read(text)
    assert_prices(read(text, **options), expected)


@pytest.mark.parametrize(
    "header",
    [
        "Date,A,Date,B",
        "Date,A,Date.1,B",
        "A Date,A,B Date,B",
        "A,,B,",
        "A,,B,\nDate,Last,Date,Last",
    ],
)
def test_each_asset_keeps_its_own_dates(read, header):
    text = f"{header}\n2024-01-15,1.5,2024-01-16,5.5\n2024-01-16,2.5,2024-01-17,6.5\n,,2024-01-18,7"
    expected = {"A": [1.5, 2.5, np.nan, np.nan], "B": [np.nan, 5.5, 6.5, 7]}
    assert_prices(read(text), expected, DAYS[:4])


def test_dates_on_the_right_of_each_asset(read):
    found = read("A,Date,B,Date\n1.5,2024-01-15,5.5,2024-01-16")
    assert_prices(found, {"A": [1.5, np.nan], "B": [np.nan, 5.5]}, DAYS[:2])


@pytest.mark.parametrize("date_format", [None, "%Y-%m-%d %H:%M:%S%z"])
@pytest.mark.parametrize("zone", ["Asia/Tokyo", "Europe/Berlin", "Asia/Kolkata"])
def test_a_daily_row_keeps_its_local_date(read, zone, date_format):
    text = table("Date,A", CLOSE, dates=DAYS.tz_localize(zone))
    assert_prices(read(text, date_format=date_format), {"A": CLOSE})


def test_two_markets_share_a_row(read):
    text = "Date,Ticker,Close\n2024-01-15 17:30+01:00,A,1.5\n2024-01-15 16:00-05:00,B,2.5"
    assert_prices(read(text), {"A": 1.5, "B": 2.5}, DAYS[:1])


@pytest.mark.parametrize(
    "dates",
    [
        DAYS.tz_localize("America/New_York"),
        pd.date_range("2024-01-15", periods=24, freq="h", tz="Asia/Tokyo", name="date", unit="us"),
    ],
)
def test_other_times_stay_in_utc(read, dates):
    assert_prices(read(table("Date,A", CLOSE, dates=dates)), {"A": CLOSE}, dates.tz_convert("UTC"))


def test_midnights_in_tokyo_as_unix_times(read):
    seconds = DAYS.tz_localize("Asia/Tokyo").as_unit("s").astype("int64")
    with pytest.warns(UserWarning, match="Sundays.*tz_convert"):
        read(table("time,A", CLOSE, dates=seconds))


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_unix_times(read, unit):
    text = table("open_time,A", CLOSE, dates=DAYS.as_unit(unit).astype("int64"))
    assert_prices(read(text), {"A": CLOSE}, DAYS.tz_localize("UTC"))
    early = DAYS - pd.DateOffset(years=55)
    text = table("A0,A", CLOSE, dates=early.as_unit(unit).astype("int64"))
    assert_prices(read(text, date_format=f"unix_{unit}"), {"A": CLOSE}, early.tz_localize("UTC"))


def test_times_of_day_as_digits(read):
    found = read("<DATE>,<TIME>,<CLOSE>\n20240115,93000,1.5\n20240115,153500,2.5")
    assert list(found.index.astype(str)) == ["2024-01-15 09:30:00", "2024-01-15 15:35:00"]


def test_tickers_are_told_from_prices(read):
    whole = np.arange(24) + 100
    assert_prices(read(table("date,Asset,B", whole, OPEN)), {"Asset": whole, "B": OPEN})
    two_rows = "Price,Close,Close\nTicker,ADJ,LAST\nDate,,"
    assert_prices(read(table(two_rows, CLOSE, OPEN)), {"ADJ": CLOSE, "LAST": OPEN})
    text = "date,key,close\n2024-01-15,1,1.5\n2024-01-15,2,2.5"
    with pytest.raises(ValueError, match="ticker_column="), pytest.warns(match="'key'"):
        read(text)
    assert_prices(read(text, ticker_column="key"), {"1": 1.5, "2": 2.5}, DAYS[:1])


@pytest.mark.parametrize("header", ["date,B,A", "date,A,C", "date,B", ",B,A"])
def test_a_second_header_must_repeat_the_first(read, header):
    with pytest.raises(ValueError, match="Line 3 is another header"):
        read(f"date,A,B\n2024-01-15,1.5,2.5\n{header}\n2024-01-16,2.5,1.5")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,A,B\n2024-01-15,1,2\n2024-01-16,2", "Line 3 has fewer cells"),
        ("date,ticker,close\n2024-01-15,A,2\n2024-01-16,2", "Line 3 has fewer cells"),
        ("date,A\n2024-01-15,1\nMSFT\n2024-01-16,2\n2024-01-17,2", "Line 3 has text"),
        ("date,A\nJan 1x,1\n2024-01-15,1\n2024-01-16,2", "Line 2 has numbers"),
        ("date,ticker,close\n2024-01-15,ko,2\n2024-01-16,KO,2", "differ only in case"),
    ],
)
def test_odd_lines_are_named(read, text, message):
    with pytest.warns(UserWarning, match=message):
        read(text)


def test_a_late_listing_marked_by_words(read):
    dates = pd.bdate_range("2020", periods=300, name="date", unit="us")
    text = table("date,A,B", 1.5, ["not listed"] * 299 + ["2.5"], dates=dates)
    with pytest.raises(ValueError, match=r"'not listed' \(line 2.*na_values="):
        read(text)
    assert_prices(
        read(text, na_values="not listed"), {"A": 1.5, "B": [np.nan] * 299 + [2.5]}, dates
    )


def test_codes_and_flags(read):
    with pytest.warns(UserWarning, match="code for missing"):
        assert read("date,A\n2024-01-15,-99.99\n2024-01-16,-0.3")["A"].count() == 1
    crsp = "PERMNO,date,PRC\n10001,20240115,-12.25\n10001,20240116,0"
    assert_prices(read(crsp), {"10001": [12.25, np.nan]}, DAYS[:2])
    assert_prices(read(crsp, na_values=[]), {"10001": [-12.25, 0]}, DAYS[:2])


def test_a_long_file_that_would_make_a_huge_table_is_refused(read, monkeypatch):
    monkeypatch.setattr(_assembly, "MAX_BYTES", 500)
    with pytest.raises(ValueError, match="24 dates of 24 tickers are too many"):
        read(table("date,ticker,close", [f"A{k}" for k in range(24)], CLOSE))


def test_other_fields_show_the_decimal_mark(read):
    text = "Date;Close;Volume\n2024-01-15;1,5;1.200\n2024-01-16;1,5;950"
    assert_prices(read(text, fields="volume"), {"price": [1200, 950]}, DAYS[:2])


def test_a_lone_ticker_called_na(read):
    assert_prices(read(table("Date,Ticker,Close", "NA", CLOSE)), {"NA": CLOSE})


def test_abbreviated_volumes(read):
    text = "Date,Price,Vol.\n2024-01-15,1.5,1.38M\n2024-01-16,1.5,950.5K"
    assert_prices(read(text, fields="volume"), {"price": [1.38e6, 950_500]}, DAYS[:2])


@pytest.mark.parametrize(
    "options",
    [
        {"layout": "tall"},
        {"date_column": "when"},
        {"ticker_column": "who"},
        {"ticker_column": "A", "layout": "wide"},
        {"na_values": [None]},
        {"encoding": "utf-9"},
    ],
)
def test_bad_options_are_named(read, options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))} "):
        read(table("date,A", CLOSE), **options)


def test_the_result_says_how_it_was_read(read):
    prices = read("Closes\n" + table("Date,Ticker,Close,Volume", "KO", CLOSE, 5) + "Total,,,120")
    assert json.loads(json.dumps(prices.attrs)) == {
        "read_as": "Read 24 dates of 1 asset, with tickers from 'Ticker', values from 'Close' and "
        "dates from 'Date'; did not use 'Volume'; skipped lines 1, 27.",
        "layout": "long",
        "encoding": "utf-8",
        "separator": ",",
        "decimal": ".",
        "date_columns": ["Date"],
        "ticker_column": "Ticker",
        "unused_columns": ["Volume"],
        "skipped_lines": [1, 27],
    }
    both = pd.concat([prices, read(table("date,A", OPEN))], axis=1)
    assert_prices(both, {"KO": CLOSE, "A": OPEN})


def test_the_account_survives_parquet(read, tmp_path):
    pytest.importorskip("pyarrow")
    prices = read("Closes\n" + table("date,A", CLOSE))
    prices.to_parquet(tmp_path / "prices.parquet")
    assert pd.read_parquet(tmp_path / "prices.parquet").attrs == prices.attrs


PLAIN_NAMES = ["KO", "7203", "NA", "T", "SPX Index", "Nestlé", "BRK.B", "Consolidated"]
MISLEADING_NAMES = ["ADJ", "LAST", "LOW", "HIGH", "OPEN", "PRICE", "Asset", "TIC", "VOL", "DAY"]
LONE_CLOSES = [["ADJ"], ["LAST"], ["PRICE"]]


@st.composite
def files(draw):
    """Draw a table of prices, and the text of a file that holds it in some layout."""
    pool = PLAIN_NAMES + MISLEADING_NAMES * draw(st.booleans())
    names = draw(st.lists(st.sampled_from(pool), min_size=1, max_size=5, unique=True))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    dates = DAYS[: draw(st.integers(3, 24))]
    walks = rng.normal(0, 0.01, (len(dates), len(names))).cumsum(axis=0)
    values = (np.exp(walks) * 10 ** rng.uniform(1, 4.5, len(names))).round(2)
    values[1:-1][rng.random(values[1:-1].shape) < 0.1] = np.nan
    prices = pd.DataFrame(values, dates, names)

    spellings = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%Y%m%d", "%d %b %Y", "%Y-%m-%d 00:00+09:00"]
    dated = prices.set_axis(dates.strftime(draw(st.sampled_from(spellings))).rename("Date"))
    dated = dated.iloc[:: draw(st.sampled_from([1, -1]))]
    bars = {"Open": dated, "High": dated + 1, "Low": dated - 1, "Close": dated}
    bars = pd.concat(bars, axis=1, names=["Price", "Ticker"])
    layouts = ["wide", "long", "two rows", "joined", "own dates"]
    # A lone column called PRICE is no ticker: it is the price of an asset that has no name.
    layout = draw(st.sampled_from(layouts[1:3] if names in LONE_CLOSES else layouts))
    if layout == "long":
        written = bars.stack("Ticker", future_stack=True).reset_index()
        written = written[draw(st.permutations(list(written)))]
    elif layout == "own dates":
        written = pd.concat([dated[name].dropna().reset_index() for name in names], axis=1)
        prices = prices.dropna(how="all")
    elif layout == "joined":
        written = bars.set_axis([f"{asset}.{field}" for field, asset in bars], axis=1)
    else:
        written = dated if layout == "wide" else bars
    separator, decimal = draw(st.sampled_from([",.", ";,", "\t.", "|.", ",,"]))
    text = written.to_csv(
        sep=separator,
        decimal=decimal,
        index=written.index.name == "Date",
        na_rep="" if layout == "own dates" else draw(st.sampled_from(["", "n/a", "#N/A", "-"])),
    )
    title = draw(st.sampled_from(["", "Closing prices\n\n"]))
    return prices, title + text + draw(st.sampled_from(["", "\nSource: the exchange\n"]))


@settings(max_examples=120, derandomize=True, database=None, deadline=None)
@given(files())
def test_the_same_table_comes_back_or_a_message(read, file):
    expected, text = file
    with warnings.catch_warnings(record=True) as messages:
        warnings.simplefilter("always", UserWarning)
        try:
            found = read(text)
        except ValueError as error:
            messages.append(error)
    if messages:
        # Only a misleading name excuses a message, or else refusing every file would pass.
        assert set(expected) & set(MISLEADING_NAMES), [str(each) for each in messages]
    else:
        assert sorted(found) == sorted(expected)
        assert_array_equal(found.index, expected.index)
        assert_array_equal(found[list(expected)], expected)
