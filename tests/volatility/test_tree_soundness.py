import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skgarch import GARCH, GJRGARCH, ForestGARCH, TreeGARCH
from skgarch.datasets import make_garch, make_tree_garch

FOREST = ForestGARCH(targets="A", n_estimators=6)


@pytest.fixture(scope="module")
def X():
    return make_tree_garch(1500, random_state=3)


def announcements(factor, seed):
    """Returns that are `factor` times as large every 21st day, and a flag on the day before."""
    event = np.arange(2500) % 21 == 20
    returns = make_garch(2500, 1, random_state=seed)["A"].to_numpy() * np.where(event, factor, 1)
    return pd.DataFrame({"A": returns, "tomorrow": np.roll(event, -1) * 1.0}), event


def peg(seed):
    """Tiny moves, with bursts of large ones."""
    rng = np.random.default_rng(seed)
    bursts = np.convolve(rng.random(300) < 0.02, 0.6 ** np.arange(10))[:300]
    return pd.DataFrame({"A": (0.02 + bursts) * rng.standard_t(3, 300)})


@pytest.mark.filterwarnings("ignore:Extreme values")
@pytest.mark.parametrize(("factor", "seed"), [(3, 0), (3, 2), (10, 0)])
@pytest.mark.parametrize(
    "model", [TreeGARCH(targets="A"), TreeGARCH(targets="A", partition=("tomorrow", 0.5)), FOREST]
)
def test_the_prior_yields_to_a_strong_effect(model, factor, seed):
    X, event = announcements(factor, seed)
    volatility = clone(model).fit(X).predict(X)[:, 0] ** 0.5
    assert volatility[event].mean() == pytest.approx(factor, rel=0.2)
    assert volatility[~event].mean() == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("model", [TreeGARCH(targets="A"), FOREST])
def test_a_column_that_is_known_ahead_is_not_lagged(model):
    X, event = announcements(3, 0)
    X = X[["A"]].assign(today=event * 1.0)
    volatility = clone(model).set_params(known_ahead="today").fit(X).predict(X)[:, 0] ** 0.5
    assert volatility[event].mean() == pytest.approx(3, rel=0.2)


def test_gain_is_the_log_likelihood_without_the_prior(X):
    model = TreeGARCH(targets="A", max_thresholds=1, shrinkage=5).fit(X)
    gain = model.loglik_ - GARCH(targets="A").fit(X).loglik_
    assert model.tree_.gain[0] == pytest.approx(gain, abs=1e-6)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("model", [TreeGARCH(), FOREST, clone(FOREST).set_params(dist="t")])
def test_forecasts_do_not_run_away(model):
    for seed in range(6):
        returns = peg(seed)
        path = clone(model).fit(returns).forecast(60, n_paths=4000).volatility["A"].to_numpy()
        assert path.max() < 5 * max(path[0], returns["A"].std()), seed


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("dist", ["t", "skewt", "ged"])
def test_the_forests_level_does_not_depend_on_the_density(dist):
    heavy = make_garch(600, 1, nu=2.3, random_state=1)
    thin = heavy.mask(np.random.default_rng(0).random((600, 1)) < 0.7, 0.0)
    for returns in (heavy, thin):
        model = clone(FOREST).set_params(dist=dist, fit_intercept=False).fit(returns)
        assert np.minimum(model.transform(returns) ** 2, 100).mean() == pytest.approx(1, abs=0.1)


def test_the_errors_of_a_fat_tailed_forest_agree_with_the_bootstrap():
    model = clone(FOREST).set_params(dist="t").fit(make_garch(1500, 1, nu=7, random_state=0))
    resampled = model.std_errors("bootstrap", n_resamples=40)
    assert_allclose(model.std_errors() / resampled, 1, atol=0.5)


@pytest.mark.filterwarnings("ignore")
def test_a_fat_tailed_tree_does_not_collapse_on_zeros(X):
    X = X.assign(A=X["A"].mask(np.random.default_rng(0).random(len(X)) < 0.7, 0.0))
    model = TreeGARCH(targets="A", dist="t", partition=("B", 0.0)).fit(X)
    assert 0.5 < np.sqrt(model.predict(X).mean()) / X["A"].std() < 2


def test_persistence_under_skewed_errors():
    rng = np.random.default_rng(0)
    returns = make_garch(2000, 1, gamma=0.1, alpha=0.03, random_state=0).abs()
    returns *= np.where(rng.random((2000, 1)) < 0.4, -1.5, 1.0)
    plain = GJRGARCH(dist="skewt").fit(returns).summary().tables["Dynamics"]
    tables = (
        TreeGARCH(max_thresholds=0, asymmetric=True, dist="skewt").fit(returns).summary().tables
    )
    pd.testing.assert_frame_equal(tables["Dynamics"], plain)
    assert_allclose(tables["Regimes"]["persistence"], plain["persistence"])


@pytest.mark.parametrize("options", [{}, {"shrinkage": 0}, {"dist": "t", "asymmetric": True}])
def test_a_tree_fits_no_worse_than_its_root(options):
    model = TreeGARCH(criterion="aic", split_features=["A", "variance", "residual"], **options)
    for seed in range(8):
        returns = make_garch(250, 1, nu=4, random_state=seed)
        root = clone(model).set_params(max_thresholds=0).fit(returns)
        assert model.fit(returns).loglik_ >= root.loglik_ - 1e-6


def test_finds_a_split_on_the_residual():
    shocks, variance, returns = np.random.default_rng(0).standard_normal(3000), 1.0, [0.0]
    last = 0.0
    for shock in shocks:  # with so strong an AR term, the return's sign is not the residual's
        variance = 0.35 + 0.1 * last**2 + 0.8 * variance if last <= 0 else 0.05 + 0.6 * variance
        last = np.sqrt(variance) * shock
        returns.append(0.8 * returns[-1] + last)
    model = TreeGARCH(ar_lags=1, split_features=["A", "residual"], max_thresholds=1, shrinkage=0)
    tree = model.fit(pd.DataFrame({"A": returns})).tree_
    assert tree.feature_names == ["A", "residual"]
    assert tree.feature[0] == 1 and abs(tree.threshold[0]) < 0.1


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"split_features": "-B"}, ["A", "C"]),
        ({"split_features": ["variance"]}, ["variance"]),
        ({"split_features": ["residual"], "split_on_variance": True}, ["variance", "residual"]),
        ({"split_features": {"A": 1, "C": -0.5}}, ["1*A - 0.5*C"]),
        ({"split_features": ["residual", {0: 2}, "B"]}, ["B", "2*A", "residual"]),
    ],
)
def test_split_features(X, options, names):
    assert TreeGARCH(targets="A", **options).fit(X[:300]).tree_.feature_names == names


def test_a_weighted_sum_is_the_column_that_holds_it(X):
    X = X.copy()
    X.iloc[[40, 900], 2] = np.nan
    wide, options = X.assign(S=0.7 * X["B"] + 0.3 * X["C"]), {"targets": "A", "ar_lags": 1}
    model = TreeGARCH(partition=({"B": 0.7, "C": 0.3}, 0.1, ("A", 0.0), None), **options).fit(X)
    plain = TreeGARCH(partition=("S", 0.1, ("A", 0.0), None), **options).fit(wide)
    assert model.regimes_["rule"]["A", 2] == "0.7*B + 0.3*C > 0.1"
    assert_array_equal(model.apply(X), plain.apply(wide))
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X), plain.predict(wide), rtol=1e-6)


def test_estimates_the_weight_of_a_double_threshold_model():
    rng, variance, rows = np.random.default_rng(0), 1.0, [(0.0, 0.0)]
    for own, foreign in rng.standard_normal((3000, 2)):
        low = 0.25 * rows[-1][0] + 0.75 * rows[-1][1] <= 0
        omega, alpha, beta = (0.3, 0.12, 0.85) if low else (0.03, 0.04, 0.7)
        variance = omega + alpha * rows[-1][0] ** 2 + beta * variance
        rows.append((np.sqrt(variance) * own, foreign))
    X, sums = (
        pd.DataFrame(rows, columns=["A", "US"]),
        [{"A": w, "US": 1 - w} for w in np.arange(5) / 4],
    )
    model = TreeGARCH(targets="A", split_features=sums, max_thresholds=1, shrinkage=0).fit(X)
    assert model.feature_importances_.idxmax() == "0.25*A + 0.75*US"
    again = clone(model).set_params(partition=model.tree_).fit(X)
    assert_array_equal(again.apply(X), model.apply(X))


@pytest.mark.parametrize(
    ("weights", "message"),
    [({}, "empty dict"), ({"A": "x"}, "weight in split_features"), ({"E": 1}, "column 'E'")],
)
def test_bad_weighted_sum(X, weights, message):
    with pytest.raises(ValueError, match=message):
        TreeGARCH(split_features=[weights]).fit(X)
