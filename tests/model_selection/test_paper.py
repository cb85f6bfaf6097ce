"""What a paper needs of a comparison: its table, its number of paths, and calendar windows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skgarch import GARCH, GJRGARCH, TARCH, EnsembleGARCH, stats
from skgarch.datasets import make_dcc
from skgarch.model_selection import RollingWindowSplit, compare_models

X = make_dcc(1000, 2, random_state=0)
CV = RollingWindowSplit(600, 200)
MODELS = {"GARCH": GARCH(), "GJR": GJRGARCH(), "[a]_50% & \\b": TARCH()}


def test_summary_holds_the_tests():
    result = compare_models(MODELS, X, CV, metrics=["qlike", "pl2"], baseline="GARCH")
    assert result.table["n_parameters"].dtype == result.fits["n_parameters"].dtype == np.int64
    assert result.table.iloc[:, -3:].equals(result.summary().iloc[:, -3:])
    table, losses = result.summary("pl2", baseline="GJR"), result.losses["pl2"]
    assert table.iloc[:, :2].to_numpy().tolist() == [[8, 400], [10, 400], [10, 400]]
    assert_allclose(table["MCS-pvalue"], stats.model_confidence_set(losses).pvalues)
    test = stats.t_type_test(losses["GARCH"], losses["GJR"])
    assert table.loc["GARCH"].tolist()[-2:] == [test.statistic, test.pvalue]
    assert table.loc["GJR"][-2:].isna().all()
    for call in (result.summary, lambda **options: compare_models(MODELS, X, CV, **options)):
        with pytest.raises(ValueError, match="baseline must be one of"):
            call(baseline="ARCH")


def test_each_asset_has_its_own_tests():
    result = compare_models(MODELS, X, CV, per_asset=True)
    table = result.summary(baseline="GARCH").loc["B"]
    assert_allclose(table["MCS-pvalue"], result.confidence_set(asset="B").pvalues)
    assert table.loc["GJR", "DM-pvalue"] == result.pairwise(asset="B").loc["GJR", "GARCH"]["pvalue"]
    assert result.to_latex().count("mathbf") == 2 * 3


@pytest.mark.filterwarnings("ignore:.*fits failed")
def test_latex():
    models = {**MODELS, "broken": GARCH(p=-1)}
    result = compare_models(models, X / 100, CV, metrics=["qlike", "pl2"], baseline="GARCH")
    lines = result.to_latex(digits=4).splitlines()
    assert lines[2] == r"Model & Parameters & Rows & QLIKE & PL2 & MCS $p$ & DM $t$ & DM $p$ \\"
    assert lines[4].startswith("GARCH & $8$ & $400$ & ") and r"\times 10^{-" in lines[4]
    assert lines[6].startswith(r"{[}a]\_50\% \& \textbackslash{}b & ")
    assert lines[7] == "broken" + " & --" * 7 + r" \\"
    best = result.table["OS-QLIKE"]
    assert rf"$\mathbf{{{best.min():.2f}}}$" in lines[4 + best.argmin()]


@pytest.mark.parametrize("options", [{"horizon": 3}, {"metrics": "covariance_mse"}])
def test_n_paths_reaches_the_simulations(options):
    def losses(n_paths):
        cv = RollingWindowSplit(960, 40)
        return compare_models(
            {"e": EnsembleGARCH()}, X, cv, n_paths=n_paths, **options
        ).losses.dropna()

    auto = losses("auto")
    few, many = (abs(losses(n) - auto).mean().iloc[0] for n in (2, 500))
    assert few > 2 * many
    with pytest.raises(ValueError, match="n_paths must be"):
        losses(1)


def windows(dates, *sizes, **options):
    rows, cv = pd.Series(1.0, dates), RollingWindowSplit(*sizes, **options)
    found = [(dates[train], dates[test]) for train, test in cv.split(rows)]
    assert cv.get_n_splits(rows) == len(found)
    return found


def ends(window):
    return " ".join(f"{part[k]:%y%m%d}" for part in window for k in (0, -1))


DAYS = pd.bdate_range("2020-01-02", "2022-06-15")


@pytest.mark.parametrize("dates", [DAYS, DAYS.tz_localize("Asia/Tokyo")])
def test_months_follow_the_local_calendar(dates):
    found, months = windows(dates, "1Y", "M"), dates.tz_localize(None).to_period("M")
    assert len(found) == 17
    for month, (train, test) in zip(pd.period_range("2021-01", "2022-05", freq="M"), found):
        assert test.equals(dates[months == month])
        assert train.equals(dates[(months < month) & (months >= month - 12)])


@pytest.mark.parametrize(
    ("sizes", "options", "first", "last"),
    [
        ((100, "Q"), {}, "200212 200630 200701 200930", "210816 211231 220103 220331"),
        (("6M", 20), {}, "200102 200626 200629 200724", "211102 220429 220502 220527"),
        (("Y", "M", "6M", "M"), {}, "200102 201231 210201 210226", "210101 211231 220201 220228"),
        (
            ("2Y", "Y"),
            {"keep_partial": True, "expanding": True},
            *["200102 211231 220103 220615"] * 2,
        ),
    ],
)
def test_rows_and_periods_mix(sizes, options, first, last):
    found = windows(DAYS, *sizes, **options)
    assert (ends(found[0]), ends(found[-1])) == (first, last)


def test_a_period_is_whole_if_no_row_is_still_due():
    assert ends(windows(DAYS[DAYS < "2022-05"], 100, "M")[-1]).endswith("220429")  # a Friday
    assert ends(windows(DAYS[DAYS < "2022-05-31"], 100, "M")[-1]).endswith("220429")
    assert [len(test) for _, test in windows(DAYS[:20], 10, "D")] == [1] * 10
    monthly = pd.period_range("2000-01", "2004-12", freq="M")
    assert [tuple(map(len, each)) for each in windows(monthly, "3Y", "Y")] == [(36, 12)] * 2


def test_bad_periods_are_refused():
    for size in ("month", "0M", "1.5Y", "999Y", ""):
        with pytest.raises(ValueError, match="test_size must be"):
            RollingWindowSplit(100, size)
    with pytest.raises(ValueError, match="need dated rows"):
        RollingWindowSplit(100, "M").get_n_splits(np.ones(500))
    with pytest.raises(ValueError, match="Shorten the windows"):
        windows(DAYS, "5Y", "M")
