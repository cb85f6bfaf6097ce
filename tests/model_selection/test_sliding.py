"""Windows that move by a few rows start from one another, and must end where new fits would."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from sklearn.pipeline import make_pipeline

from skgarch import DCC, GARCH, GJRGARCH, TwoStepGARCH
from skgarch.datasets import make_dcc
from skgarch.model_selection import RollingWindowSplit, compare_models, rolling_forecast
from skgarch.volatility._estimation import Recipe

X = make_dcc(700, a=0.07, b=0.9, random_state=0)
DAILY = RollingWindowSplit(620, 1)
MODELS = [
    GARCH(),
    GJRGARCH(dist="t", variance_init="backcast"),
    GARCH(targets="A", ar_lags=2, mean_exog="B"),
    GARCH(variance_targeting=True, targets="A"),
    GARCH(fixed_params={"beta[1]": 0.85}, targets="C"),
    TwoStepGARCH(),
    TwoStepGARCH(GJRGARCH(), DCC(dist="t", asymmetric=True)),
]


def one_by_one(model):
    """A pipeline is cloned and fitted anew for each window."""
    return make_pipeline(clone(model))


def assert_same(found, expected):
    """Two searches for one maximum end a little apart."""
    assert_allclose(found.variance, expected.variance, rtol=1e-4)
    assert_allclose(found.correlation, expected.correlation, atol=1e-4)


@pytest.fixture
def searches(monkeypatch):
    found, search = [], Recipe.search
    monkeypatch.setattr(Recipe, "search", lambda *given: found.append(1) or search(*given))
    return found


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_daily_refits_are_those_of_new_fits(model):
    found, expected = (rolling_forecast(each, X, DAILY) for each in (model, one_by_one(model)))
    assert_same(found, expected)
    assert_allclose(found.loglik, expected.loglik, atol=1e-3)
    assert found.index.equals(expected.index) and found.columns.equals(expected.columns)


@pytest.mark.parametrize("model", [GJRGARCH(dist="t"), TwoStepGARCH()], ids=repr)
def test_few_windows_need_a_search(model, searches):
    rolling_forecast(model, X, DAILY)
    assert 3 <= len(searches) < 0.1 * 80 * 3


@pytest.mark.parametrize(
    "cv, options",
    [
        (RollingWindowSplit(620, 2, expanding=True), {}),
        (RollingWindowSplit(620, 5, gap=3), {}),
        (RollingWindowSplit(620, 3), {"horizon": 5, "cumulative": True}),
    ],
)
def test_other_windows_and_gaps(cv, options):
    holed = X.copy()
    holed.iloc[[5, 300, 650], 1] = holed.iloc[[20, 640]] = holed.iloc[:540, 2] = np.nan
    found, expected = (
        rolling_forecast(each, holed, cv, **options).variance
        for each in (GARCH(), one_by_one(GARCH()))
    )
    assert_allclose(found, expected, rtol=1e-4)
    assert found["C"].isna().iloc[0] and found["C"].notna().iloc[-1]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("later", [0.0, np.nan, 80.0])
@pytest.mark.parametrize("model", [*MODELS[:2], TwoStepGARCH()], ids=repr)
def test_later_rows_change_no_bit(model, later):
    changed = X.copy()
    changed.iloc[650:, 0] = later
    found, expected = (rolling_forecast(model, each, DAILY) for each in (changed, X))
    assert_array_equal(found.covariance[:31], expected.covariance[:31])
    models = {"warm": model, "cold": one_by_one(model)}
    table = compare_models(models, changed, DAILY, metrics="nl").table
    assert_allclose(*table["IS-NL"], rtol=0, atol=1e-4)
    assert_allclose(found.variance, rolling_forecast(models["cold"], changed, DAILY).variance, 1e-4)


def test_jobs_change_no_bit():
    one, two = (rolling_forecast(GJRGARCH(), X, DAILY, n_jobs=n).variance for n in (1, 2))
    assert one.equals(two)


@pytest.mark.filterwarnings("ignore:Extreme values")
@pytest.mark.parametrize(
    "stock, first, length",
    [("BA", 1300, 1000), ("KO", 2750, 500), ("HPQ", 2750, 500)],
    ids=["a new maximum overtakes", "the same in a short window", "no clustering at all"],
)
def test_likelihoods_with_several_peaks(dow, stock, first, length):
    rows, cv = dow[[stock]].iloc[first : first + length + 40], RollingWindowSplit(length, 1)
    found, expected = (rolling_forecast(each, rows, cv) for each in (GARCH(), one_by_one(GARCH())))
    assert_allclose(found.variance, expected.variance, rtol=1e-4)


def test_comparisons_slide_too(searches):
    result = compare_models({"GJR": GJRGARCH()}, X, DAILY, per_asset=True)
    assert len(searches) < 0.1 * 80 * 3
    expected = compare_models({"GJR": one_by_one(GJRGARCH())}, X, DAILY, per_asset=True)
    assert_allclose(result.table, expected.table, rtol=1e-5)
    assert result.fits.equals(expected.fits)


def test_a_bad_window_fails_alone():
    driver = X.assign(B=X["B"] ** 2)
    driver.iloc[690, 1] = -1.0
    model = GARCH(targets="A", variance_exog="B")
    with pytest.warns(FitFailedWarning, match="10 of 80 fits failed.*negative"):
        result = compare_models({"model": model}, driver, DAILY)
    assert result.losses["nl"].count().item() == 70
    with pytest.raises(ValueError, match=r"(?s)negative.*window that trains up to"):
        rolling_forecast(model, driver, DAILY)


def test_a_fault_of_the_fast_path_is_not_hidden(monkeypatch):
    def broken(self, trainings):
        raise ValueError("shapes do not match")

    monkeypatch.setattr(GARCH, "_estimate_each", broken)
    with pytest.raises(ValueError, match="shapes do not match"):
        rolling_forecast(GARCH(), make_dcc(505, 2, random_state=0), RollingWindowSplit(500, 1))
