"""`read_positions` gives one row for each lot, or a message that names the line."""

import pandas as pd
import pytest

from skgarch.datasets import read_prices
from skgarch.datasets._positions import read_positions

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LOTS = {"asset": ["007", "NA", "007"], "value": [1200.5, -300.0, 50.0]}
TEXT = "asset,value\n007,1200.5\nNA,-300\n007,50\n"
READABLE = {
    "plain": TEXT,
    "synonyms": TEXT.replace("asset,value", "SYMBOL,Market Value (USD)"),
    "UTF-16 with tabs": TEXT.replace(",", "\t").encode("utf-16"),
    "spaces": TEXT.replace(",", " "),
    "German Excel": 'sep=;\nTicker;Amount\n="007";1.200,50 €\nNA;-300,00 €\n="007";50,00 €',
    "accounting": 'asset,value\n007,"$1,200.50"\nNA,($300.00)\n007,$50.00',
    "currency first": 'asset,value\n007,"$ 1,200.50"\nNA,$ (300.00)\n007,$ 50.00',
    "titles": "Asset value report\nAs of,2024-01-31\n\n" + TEXT,
    "row numbers": pd.DataFrame(LOTS).to_csv(),
    "the header again": TEXT.replace("NA,", "asset,value\nNA,"),
    "a total": TEXT + "Total,950.5",
    "a total first": TEXT.replace("value\n", "value\nTOTAL:,950.5\n"),
    "a blank total": TEXT + "Grand Total,",
    "subtotals": TEXT.replace("007,50", "Subtotal,900.5\n007,50\nSubtotal,50\nTotal,950.5"),
}
REFUSED = {
    "a blank amount": (TEXT + "IBM,", "Line 5 has no value for 'IBM'"),
    "a short line": (TEXT + "IBM", "Line 5 has no value for 'IBM'"),
    "an error cell": (TEXT + "IBM,#N/A", "Line 5 has no value"),
    "a word": (TEXT + "IBM,lots", "'lots' .line 5, column 'value'"),
    "a percentage": (TEXT + "IBM,5%", "'5%' .line 5"),
    "no asset": (TEXT + ",7", "Line 5 has no asset"),
    "bare thousands": (TEXT + "IBM,1,000", "'000' in line 5 has no header"),
    "an open quote": (TEXT + '"IBM,1\nKO,2', "Line 5 has a quotation mark"),
    "no header": ("IBM,1\nKO,2", "Line 1.*no header"),
    "two values": ("asset,value (EUR),value (USD)\nIBM,1,2", "Line 1 names the value twice"),
    "only a header": ("asset,value", "No positions.*line 1"),
    "nothing": ("", "empty"),
    "either mark": ("asset;value\nIBM;1.200", "line 2.*decimal="),
    "no date": ("asset,value,date\nIBM,1,2024-01-31\nKO,2,", "Line 3 has '' for a date"),
}


@pytest.fixture
def read(tmp_path):
    def read(content, reader=read_positions, **options):
        path = tmp_path / "file.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return reader(path, **options)

    return read


@pytest.mark.parametrize("name", READABLE)
def test_readable(read, name):
    assert read(READABLE[name]).to_dict("list") == LOTS


@pytest.mark.parametrize("name", REFUSED)
def test_refused(read, name):
    with pytest.raises(ValueError, match=REFUSED[name][1]) as error:
        read(REFUSED[name][0])
    assert "\n" not in str(error.value)


def test_quantities_groups_and_dates(read):
    text = "Date;Sector;Ticker;Shares\n01/02/2024;Tech;IBM;1.200\n01/02/2024;;KO;5\n;Total;;1.205"
    assert read(text, decimal=",", date_format="%d/%m/%Y").to_dict("list") == {
        "asset": ["IBM", "KO"],
        "quantity": [1200.0, 5.0],
        "group": ["Tech", ""],
        "date": [pd.Timestamp("2024-02-01")] * 2,
    }


def test_the_value_wins_and_ignored_columns_are_named(read):
    with pytest.warns(UserWarning, match="ignored: 'Name', 'Units'"):
        lots = read("Name,Symbol,Units,Value\nCoca-Cola,KO,2,120")
    assert lots.to_dict("list") == {"asset": ["KO"], "value": [120.0]}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (",950.5", "Line 5 is the sum"),
        ("Equities total,950.5", "Line 5 is the sum"),
        ("Total,7", "Line 5.*does not add up"),
        ("\nSource: the custodian", "notes: 6"),
    ],
)
def test_ambiguous_lines_are_left_out_with_a_warning(read, line, message):
    with pytest.warns(UserWarning, match=message):
        assert read(TEXT + line).to_dict("list") == LOTS


def test_assets_that_sound_like_totals_are_kept(read):
    assert list(read(TEXT + "SUM,7\nTotalEnergies,8")["asset"][-2:]) == ["SUM", "TotalEnergies"]
    with pytest.warns(UserWarning, match="kept as a position"):
        assert read(TEXT + "Total SA,7")["asset"].iloc[-1] == "Total SA"


def test_names_are_spelled_as_in_a_header_of_prices(read):
    names = ["Nestle\u0301", " SPX\xa0Index ", "'007", "\u200bKO"]
    prices = read(f"date,{','.join(names)}\n2024-01-31,1,2,3,4", read_prices)
    lots = read("asset,value\n" + "".join(f"{name},1\n" for name in names))
    assert list(lots["asset"]) == list(prices) == ["Nestlé", "SPX Index", "007", "KO"]
