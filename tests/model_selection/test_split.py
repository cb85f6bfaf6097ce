import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from sklearn.model_selection import TimeSeriesSplit

from skgarch.model_selection import RollingWindowSplit

X = pd.DataFrame({"A": np.arange(40.0)}, pd.bdate_range("2020-01-01", periods=40, name="date"))


def values(cv, data):
    column = np.asarray(data["A"], dtype=float)
    return [[column[rows][~np.isnan(column[rows])].tolist() for rows in s] for s in cv.split(data)]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [(0, 15, 15, 25), (10, 25, 25, 35)]),
        ({"keep_partial": True}, [(0, 15, 15, 25), (10, 25, 25, 35), (20, 35, 35, 40)]),
        ({"gap": 5}, [(0, 15, 20, 30), (10, 25, 30, 40)]),
        ({"step": 7}, [(0, 15, 15, 25), (7, 22, 22, 32), (14, 29, 29, 39)]),
        ({"expanding": True}, [(0, 15, 15, 25), (0, 25, 25, 35)]),
    ],
)
def test_windows(options, expected):
    cv = RollingWindowSplit(15, 10, **options)
    assert values(cv, X) == [[list(range(a, b)), list(range(c, d))] for a, b, c, d in expected]
    assert cv.get_n_splits(X) == len(expected)


def test_agrees_with_time_series_split():
    theirs = TimeSeriesSplit(3, max_train_size=8, test_size=10, gap=2).split(X)
    for ours, other in zip(RollingWindowSplit(8, 10, gap=2).split(X.values), theirs, strict=True):
        assert_array_equal(np.concatenate(ours), np.concatenate(other))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "spell",
    [
        lambda x: x,
        lambda x: x.set_axis(x.index.strftime("%Y-%m-%d")),
        lambda x: x.set_axis(x.index.strftime("%d/%m/%Y")),
        lambda x: x.set_axis(x.index.strftime("%b %d, %Y")),
        lambda x: x.set_axis(x.index.strftime("%Y%m%d").astype(int)),
        lambda x: x.to_period("D"),
        lambda x: x.tz_localize("Asia/Tokyo"),
        lambda x: x.reset_index(),
        lambda x: pl.DataFrame({"date": x.index.to_numpy(), "A": x["A"].to_numpy()}),
    ],
)
def test_goes_by_date(spell):
    cv = RollingWindowSplit(15, 10, gap=1)
    for rows in (X[::-1], X.sample(frac=1, random_state=0)):
        assert values(cv, spell(rows)) == values(cv, X)


def test_empty_rows_do_not_count():
    padded = X.reindex(pd.date_range("2019-12-31", "2020-03-01"))
    cv = RollingWindowSplit(20, 10)
    assert values(cv, padded) == values(cv, X)
    splits = list(cv.split(padded))
    assert_array_equal(np.concatenate([*splits[0], splits[1][1]]), np.arange(len(padded)))


def test_refusals():
    with pytest.raises(ValueError, match="train_size must be"):
        RollingWindowSplit(0.5, 10)
    with pytest.raises(ValueError, match=r"40 rows .* need 45"):
        list(RollingWindowSplit(35, 10).split(X))
    with pytest.raises(ValueError, match="duplicate date 2020-01-01"):
        list(RollingWindowSplit(5, 5).split(pd.concat([X, X[:1]])))
    with pytest.raises(ValueError, match="Row 39 of X has values but no date"):
        list(RollingWindowSplit(5, 5).split(X.set_axis([*X.index[:-1], pd.NaT])))
    with pytest.raises(ValueError, match="pass X"):
        RollingWindowSplit(5, 5).get_n_splits()
