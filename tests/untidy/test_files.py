"""A price file, as people save one, gives the clean result or a message that names the cause."""

import functools
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.pipeline import make_pipeline

from skgarch import DCC, TreeGARCH, TwoStepGARCH
from skgarch._io.dates import looks_like_date, parse_dates
from skgarch.datasets import make_dcc
from skgarch.preprocessing import PriceReturns

PRICES = (np.exp(make_dcc(130, 2, random_state=0).cumsum() / 100) * [50, 1000]).round(2)
PRICES.iloc[30, 1] = np.nan
TEXT = PRICES.to_csv(lineterminator="\n")
HEADER, *LINES = TEXT.splitlines()
SERIALS = PRICES.set_axis((PRICES.index - pd.Timestamp("1899-12-30")).days)


def lines(*parts):
    return "\n".join(parts)


def spelled(spelling, prices=PRICES):
    return prices.to_csv(date_format=spelling)


def grouped(mark, digits):
    def write(price):
        return f"{price:,.{digits}f}".replace(",", mark)

    return PRICES.map(write, na_action="ignore").to_csv()


def pipeline():
    return make_pipeline(PriceReturns(), TwoStepGARCH(TreeGARCH(), DCC()))


def run(text):
    prices = pd.read_csv(io.BytesIO(text.encode()), index_col=0)
    return pipeline().fit(prices).score_samples(prices)


@functools.cache
def clean():
    return run(TEXT)[1:]


READABLE = {
    "byte-order mark": "\ufeff" + TEXT,
    "Windows line ends": TEXT.replace("\n", "\r\n"),
    "quoted": PRICES.to_csv(quoting=1),
    "spaces after commas": TEXT.replace(",", ", "),
    "empty cells as n/a": PRICES.to_csv(na_rep="n/a"),
    "an unnamed empty column": TEXT.replace("\n", ",\n"),
    "rows of separators": lines(HEADER, *LINES[:9], ",,", *LINES[9:], ",,", ",,"),
    "row numbers first": PRICES.reset_index().to_csv(),
    "row numbers, then 20000103": PRICES.reset_index().to_csv(date_format="%Y%m%d"),
    "row numbers, then serial dates": SERIALS.reset_index().to_csv(),
    "serial dates": SERIALS.to_csv(),
}
SPELLINGS = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%Y%m%d",
    "%d %b %Y",
    "%d-%b-%Y",
    "%d%b%Y",
    "%B %d, %Y",
    "%A, %d %B %Y",
    "%d/%m/%Y 17:30",
    "%m/%d/%Y 4:00 PM",
    "%Y-%m-%dT16:00:00Z",
    "%Y-%m-%d 00:00:00-05:00",
]
REFUSED = {
    "semicolons": (PRICES.to_csv(sep=";"), "not split.*sep="),
    "tabs": (PRICES.to_csv(sep="\t"), "not split.*sep="),
    "spaces": (PRICES.to_csv(sep=" "), "not split.*sep="),
    "semicolons, decimal commas": (PRICES["A"].to_csv(sep=";", decimal=","), "not split"),
    "quoted decimal commas": (PRICES.to_csv(decimal=","), "'A' holds text.*decimal=','"),
    "thousands commas": (grouped(",", 2), "'B' holds text: '1,0.*thousands="),
    "thousands spaces": (grouped("\xa0", 2), "'B' holds text.*thousands="),
    "thousands points": (grouped(".", 0), r"'B' goes from.*thousands='\.'"),
    "two-digit years": (spelled("%m/%d/%y"), "two-digit year"),
    "two-digit years first": (spelled("%y/%m/%d"), "two-digit year"),
    "two-digit years, named months": (spelled("%d-%b-%y"), "two-digit year"),
    "no day over 12": (spelled("%d/%m/%Y", PRICES[PRICES.index.day < 13]), "ambiguous"),
    "both orders": (spelled("%d/%m/%Y").replace("13/01/", "01/13/"), "disagree"),
    "year, day, month": (spelled("%Y-%d-%m"), "'2000-13-01' is not a valid date"),
    "no year": (spelled("%d-%b"), "no known form of date"),
    "another language": (spelled("%d. Mai %Y"), "no known form of date"),
    "one time zone": (TEXT.replace("2000-01-05", "2000-01-05 00:00Z"), "has a time zone"),
    "serial dates, newest first": (SERIALS[::-1].to_csv(), "serial numbers.*1899-12-30"),
    "a serial date twice": (SERIALS.iloc[[0, *range(130)]].to_csv(), "serial numbers"),
    "no header": (lines(*LINES), "no header row"),
    "no header, serial dates": (SERIALS.to_csv(header=False), "no header row"),
    "title rows": (lines("Closing prices,,", ",,", TEXT), "holds text.*skiprows="),
    "a row of units": (lines(HEADER, ",EUR,EUR", *LINES), "holds text: 'EUR'.*skiprows="),
    "a row of totals": (TEXT + "Total,1,2", "'Total' stands among dates.*skipfooter="),
    "lines that outrun the header": (lines(HEADER, *(f"{x}," for x in LINES)), "index_col=False"),
    "empty cells as dashes": (PRICES.to_csv(na_rep="-"), "'-' at 2000-02-14.*na_values="),
    "empty cells as zeros": (PRICES.to_csv(na_rep="0"), "'B' is 0 at 2000-02-14.*NaN"),
    "a line twice": (lines(HEADER, LINES[0], *LINES), "duplicate date 2000-01-03"),
    "dates last": (PRICES.reset_index().iloc[:, ::-1].to_csv(index=False), "index_col='date'"),
    "assets in rows": (PRICES.T.to_csv(), "transpose"),
    "only a header": (HEADER, "X is empty"),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", READABLE)
def test_readable(name):
    scores = run(READABLE[name])
    assert_array_equal(scores[~np.isnan(scores)], clean())


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_dates_of_a_newest_first_file(spelling):
    with pytest.warns(UserWarning, match="not in time order"):
        assert_array_equal(run(spelled(spelling, PRICES[::-1]))[-2::-1], clean())
    dates = parse_dates(pd.read_csv(io.StringIO(spelled(spelling)), index_col=0).index)
    assert_array_equal(dates.date, PRICES.index.date)


@pytest.mark.parametrize("name", REFUSED)
def test_refused(name):
    text, message = REFUSED[name]
    with pytest.raises(ValueError, match=message):
        run(text)


def test_a_file_without_dates_loses_an_asset_but_not_in_silence():
    with pytest.warns(UserWarning, match="without index_col"):
        run(PRICES.to_csv(index=False))


def test_rows_numbered_downward():
    with pytest.warns(UserWarning, match="do not rise: 128 follows 129"):
        PriceReturns().fit(PRICES.reset_index(drop=True)[::-1])


@pytest.mark.parametrize("frequency", ["M", "Q"])
def test_periods_written_as_text(frequency):
    periods = pd.period_range("1999", periods=9, freq=frequency)
    assert list(parse_dates(periods.astype(str))) == list(periods.to_timestamp())


def test_offsets_that_change_with_the_season():
    dates = pd.date_range("2024-03-08", periods=5, tz="America/New_York")
    assert (parse_dates(dates.astype(str)) == dates).all()


def test_names_and_numbers_are_not_dates():
    labels = ["Decile 10", "market 1 24", "1006.8", "2024.1", "7203", "t2000", "May", "10-K"]
    assert not [label for label in labels if looks_like_date(label)]
    assert parse_dates(pd.Index([f"day {k}" for k in range(3000)])) is None
