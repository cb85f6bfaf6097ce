import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import GammaRegressor, LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.tree import DecisionTreeRegressor

from skgarch import GARCH, PooledGARCH, RegressorGARCH
from skgarch.model_selection import RollingWindowSplit

ASSETS = list("ABCD")


@pytest.fixture(scope="module")
def X():
    """Each asset's variance is exp(its own signal of the day before), and four times on a mark."""
    rng = np.random.default_rng(0)
    signals, marks = rng.uniform(-1, 1, (1500, 4)), 1.0 * (rng.random((1500, 1)) < 0.2)
    variance = np.exp(np.roll(signals, 1, axis=0)) * (1 + 3 * marks)
    values = np.hstack([np.sqrt(variance) * rng.standard_normal((1500, 4)), signals, marks])
    columns = [*ASSETS, *(f"{name}_signal" for name in ASSETS), "mark"]
    return pd.DataFrame(values, pd.bdate_range("2010", periods=1500), columns)


def with_columns(regressor, **options):
    options = {"own_exog": "_signal", "variance_exog": "mark", "known_ahead": "mark"} | options
    return RegressorGARCH(regressor, targets=ASSETS, **options)


def test_it_recovers_the_effects_of_own_and_shared_columns(X):
    model = with_columns(GammaRegressor(alpha=1e-3, max_iter=500)).fit(X)
    slopes = pd.Series(model.regressor_.coef_, model.regressor_features_)
    assert slopes["_signal"] == pytest.approx(1, abs=0.1)
    assert slopes["mark"] == pytest.approx(np.log(4), abs=0.15)
    assert model.power_ == pytest.approx(1, abs=0.15)


def test_its_first_features_are_those_of_the_pooled_model(X):
    pooled = PooledGARCH(n_estimators=0).fit(X[ASSETS])
    model = RegressorGARCH(DummyRegressor(), own_exog=["_signal"]).fit(X.drop(columns="mark"))
    assert model.regressor_features_ == [*pooled.coef_.index, "_signal"]
    assert list(model.get_feature_names_out()) == ASSETS


def test_own_columns_enter_with_a_lag(X):
    model, changed = with_columns(LinearRegression()).fit(X[:1000]), X.copy()
    changed.loc[X.index[1200], "B_signal"] += 1
    before, after = model.predict(X), model.predict(changed)
    assert_array_equal(np.argwhere(before != after), [[1201, 1]])


@pytest.mark.parametrize(
    "regressor",
    [
        LinearRegression(),
        HistGradientBoostingRegressor(loss="absolute_error", max_iter=20, max_depth=3),
        HistGradientBoostingRegressor(loss="quantile", quantile=0.95, max_iter=20, max_depth=3),
        DecisionTreeRegressor(random_state=0),  # It learns the training rows by heart.
    ],
    ids=["squared", "median", "quantile", "overfitted"],
)
def test_the_level_is_right_under_any_loss(X, regressor):
    past = with_columns(regressor).fit(X[:1000]).filter(X[1000:])
    assert (past.variance > 0).all(axis=None)
    assert (past.std_residuals**2).mean(axis=None) == pytest.approx(1, abs=0.15)


def test_a_regressor_that_learns_noise_is_not_trusted(X):
    noise = X[ASSETS].apply(
        lambda column: np.random.default_rng(ord(column.name)).normal(size=1500)
    )
    assert RegressorGARCH(DecisionTreeRegressor(random_state=0)).fit(noise).power_ < 0.05


def test_a_constant_regressor_leaves_the_base_but_for_a_scale(X):
    ratio = RegressorGARCH(DummyRegressor()).fit(X[ASSETS]).predict(X[ASSETS])
    ratio /= GARCH(dist="t").fit(X[ASSETS]).predict(X[ASSETS])
    assert_allclose(ratio / ratio[0], 1, rtol=1e-9)


def test_a_search_reaches_the_default_regressor(X):
    model = with_columns(None).set_params(regressor__max_iter=20)
    grid = {"regressor__max_depth": [1, 3], "regressor__learning_rate": [1e-4, 0.2]}
    search = GridSearchCV(model, grid, cv=RollingWindowSplit(1000, 500)).fit(X)
    assert search.best_params_["regressor__learning_rate"] == 0.2
    assert (
        search.best_estimator_.regressor_.max_depth == search.best_params_["regressor__max_depth"]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regressor": LogisticRegression()}, "regressor must be a scikit-learn regressor"),
        ({"regressor": GARCH()}, "regressor must be a scikit-learn regressor"),
        ({"own_exog": "_volume"}, "own_exog.*A_volume"),
        ({"own_exog": 3}, "own_exog must be a suffix"),
        ({"regressor": DummyRegressor(strategy="constant", constant=-1)}, "nothing above zero"),
    ],
)
def test_bad_options_are_named(X, options, message):
    with pytest.raises(ValueError, match=message):
        RegressorGARCH(targets=ASSETS, **options).fit(X[:300])
