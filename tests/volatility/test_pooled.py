import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV
from sklearn.tree import DecisionTreeRegressor

from skgarch import (
    CCC,
    DCC,
    GARCH,
    GJRGARCH,
    HEAVY,
    MSGARCH,
    STCC,
    PooledGARCH,
    PretrainedGARCH,
    TreeGARCH,
    TwoStepGARCH,
)
from skgarch.base._estimator import fitted_state
from skgarch.datasets import make_dcc
from skgarch.model_selection import RollingWindowSplit
from skgarch.stats import constant_correlation_test
from skgarch.tree import export_text
from skgarch.volatility.pooled._growth import grow, make_bins


@pytest.fixture(scope="module")
def X():
    """Eight assets whose volatilities double while the market's five-day trend is down."""
    rng = np.random.default_rng(0)
    z = (rng.standard_normal((2000, 8)) + rng.standard_normal((2000, 1))) / np.sqrt(2)
    trend = pd.Series(z.mean(axis=1)).ewm(halflife=5, adjust=False).mean().shift().to_numpy()
    returns = z * np.sqrt(1 + 3.0 * (trend < -0.1))[:, None] * np.arange(1, 9)
    return pd.DataFrame(returns, pd.bdate_range("2010", periods=2000), list("ABCDEFGH"))


@pytest.fixture(scope="module")
def model(X):
    return PooledGARCH().fit(X[:1500])


def average(values, half_life, start):
    """Row t averages the rows before t."""
    weight, out = 1 - 0.5 ** (1 / half_life), np.empty(values.shape)
    for t, value in enumerate(values):
        out[t], start = start, start + weight * (value - start)
    return out


def plain_features(e, sd, n_train, loadings):
    size = np.minimum(abs(e), 3.5 * sd)
    z, usual, found = np.sign(e) * size / sd, size[:n_train].mean(axis=0), {}
    say = ((average(size, 10, usual) / 0.75 / sd - 0.35) / 0.3).clip(0.01, 1)
    shares = loadings**2
    move = (say * z) @ loadings / np.sqrt((say @ shares) ** 2 + say**2 @ (shares * (1 - shares)))
    unrest = np.average(abs(z), axis=1, weights=say)

    def trend(values, k):
        return average(values, k, 0.0) * np.sqrt((1 + 0.5 ** (1 / k)) / (1 - 0.5 ** (1 / k)))

    for k, span in (*((k, k) for k in (1, 3, 10, 30, 120)), (np.inf, "long run")):
        own = found[f"own volatility ({span})"] = np.log(average(size, k, usual) / 0.75 / sd + 0.1)
        found[f"market volatility ({span})"] = np.average(own, axis=1, weights=say)
    for k in (1, 3, 10, 30):
        found[f"market unrest ({k})"] = np.log(average(unrest, k, 0.75) / 0.75 + 0.1)
    for k in (1, 5, 20, 80, 250):
        found[f"own trend ({k})"], found[f"own trend size ({k})"] = trend(z, k), abs(trend(z, k))
    found |= {f"market trend ({k})": trend(move, k) for k in (1, 5, 20)}
    found |= {
        f"market surge ({k})": np.log(average(abs(move), k, 0.75) / 0.75).clip(0) for k in (2, 10)
    }
    return {name: x.reshape(len(e), -1) + 0 * e for name, x in found.items()}


def walk(tree, features, node=0):
    if tree.children_left[node] < 0:
        return tree.value[node, 0]
    left = features[tree.feature_names[tree.feature[node]]] <= tree.threshold[node]
    sides = (tree.children_left[node], tree.children_right[node])
    return np.where(left, *(walk(tree, features, child) for child in sides))


def test_the_variance_is_the_formula_of_its_public_parts(model, X):
    base, fit = GARCH(dist="t").fit(X[:1500]).filter(X), fitted_state(model).model
    e, variance = (X - base.mean).to_numpy(), base.variance.to_numpy()
    features = plain_features(e, np.sqrt(variance), 1500, fit.features.loadings)
    assert set(features) == set(model.coef_.index)
    logs = fit.correction.intercept + sum(w * features[name] for name, w in model.coef_.items())
    logs += sum(walk(tree, features) for tree in model.trees_)
    scales = model.params_[:, "scale"].to_numpy()
    assert_allclose(model.predict(X), variance * np.exp(logs) * scales, rtol=1e-6)


@pytest.mark.parametrize(("n_features", "mesh"), [(4, 8), (3, 16), (4, 17)])
def test_a_tree_is_that_of_scikit_learn(n_features, mesh):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((n_features, 3001))
    y, bins = (x[0] > 0.3) * x[1] + x[2] ** 2 + rng.standard_normal(3001), make_bins(x, mesh)
    assert_array_equal(bins.codes, (x[:, :, None] > bins.thresholds[:, None]).sum(axis=2))
    tree = grow(bins, y, 9, 60.0, 0.0)
    peer = DecisionTreeRegressor(max_leaf_nodes=10, min_samples_leaf=60).fit(bins.codes.T, y)
    assert_allclose((tree.total / tree.n_cells)[tree.leaf], peer.predict(bins.codes.T))


def test_it_finds_and_names_a_threshold_of_the_market(model, X):
    test = X[1500:]
    assert model.score(test) > GJRGARCH().fit(X[:1500]).score(test) + 0.1
    assert model.score(test) > PooledGARCH(n_estimators=0).fit(X[:1500]).score(test) + 0.01
    assert model.feature_importances_.idxmax() == "market trend (5)"
    assert model.feature_importances_.sum() == pytest.approx(1)
    assert export_text(model.trees_[0]).startswith("|--- market trend (5) <= -0.")
    assert "tree 49" in export_text(model)


def test_it_costs_little_where_the_base_is_true():
    X = make_dcc(4000, 5, random_state=0)
    pooled, plain = (each.fit(X[:2000]).score(X[2000:]) for each in (PooledGARCH(), GARCH()))
    assert pooled > plain - 5 * 0.003


def test_the_options_shape_the_trees_and_can_be_searched(X):
    grid = {"mesh": [2, 16], "max_thresholds": [1, 3]}
    cv = RollingWindowSplit(1500, 500)
    search = GridSearchCV(PooledGARCH(n_estimators=10), grid, cv=cv).fit(X)
    assert len(set(search.cv_results_["mean_test_score"])) == 4
    sizes = [tree.n_leaves for tree in search.best_estimator_.trees_]
    assert sizes == [search.best_params_["max_thresholds"] + 1] * 10


def test_blocks_change_nothing_and_a_sample_of_the_cells_little(model, X, monkeypatch):
    monkeypatch.setattr("skgarch._numeric.limits.BLOCK_SIZE", 20_000)
    assert_allclose(PooledGARCH().fit(X[:1500]).predict(X), model.predict(X), rtol=1e-6)
    monkeypatch.setattr("skgarch.volatility.pooled._estimator._MOST_CELLS", 6000)
    sampled = PooledGARCH().fit(X[:1500])
    assert sampled.trees_[0].n_node_samples[0] == 6000
    assert sampled.score(X[1500:]) == pytest.approx(model.score(X[1500:]), abs=0.05)


def test_one_column_has_no_market(X):
    model = PooledGARCH().fit(X["A"])
    assert all(name.startswith("own") for name in model.feature_importances_.index)


def test_a_hedge_counts_with_its_sign(X):
    loadings = fitted_state(PooledGARCH().fit(X.assign(B=-X["B"]))).model.features.loadings
    assert_allclose(loadings, [0.75, -0.75, *[0.75] * 6], atol=0.03)


def test_late_listings_and_delistings_leave_the_others_alone(model, X):
    ragged = X.copy()
    ragged.iloc[:1300, 0] = ragged.iloc[900:, 1] = ragged.iloc[::17, 2] = np.nan
    predicted = PooledGARCH().fit(ragged[:1500]).predict(ragged)
    ratio = (predicted / model.predict(X))[1500:]
    assert np.abs(np.log(ratio[:, 3:])).mean() < 0.08
    alone = PretrainedGARCH(fit_intercept=False, dist="normal").fit(ragged["A"][:1500])
    assert_allclose(predicted[1500:, :1], alone.predict(ragged["A"][1500:]), rtol=1e-9)


def test_shared_options_reach_the_base(X):
    model = PooledGARCH(GJRGARCH(ar_lags=1), targets=["B", "A"], dist="ged", n_estimators=1).fit(X)
    names = ["Const", "B[1]", "base.omega", "base.alpha[1]", "base.gamma[1]", "base.beta[1]"]
    assert list(model.params_["B"].index) == [*names, "scale", "nu"]
    assert list(model.get_feature_names_out()) == ["B", "A"]
    model = PooledGARCH(fit_intercept=False).set_params(base__dist="normal").fit(X["A"])
    assert list(model.params_["A"].index) == [
        "base.omega",
        "base.alpha[1]",
        "base.beta[1]",
        "scale",
    ]
    with pytest.raises(ValueError, match="p must be"):
        PooledGARCH(GARCH(p=0)).fit(X)


@pytest.mark.parametrize(
    "base",
    [
        MSGARCH(),
        GARCH(ma_lags=1),
        GARCH(variance_in_mean="variance"),
        TreeGARCH(),
        HEAVY(realized=None),
    ],
    ids=repr,
)
def test_any_base_simulates_as_it_filters(base, X):
    X = X[["A", "B"]]
    model, test = PooledGARCH(base, n_estimators=3).fit(X[:600]), X[600:650]
    assert_allclose(model.simulate(50, shocks=model.transform(test)[None])[0], test, atol=1e-8)
    assert_allclose(
        model.forecast(3, n_paths=500).variance,
        model.covariance_.diagonal() + np.zeros((3, 1)),
        rtol=0.6,
    )
    assert (model.std_errors()[:, "scale"] > 0).all()


def test_long_paths_keep_the_level_of_the_data(model, X):
    """Alone it draws independent shocks, so the market that it sees is calmer than any real one."""
    for each in (model, TwoStepGARCH(model, CCC()).fit(X[:1500])):
        level = each.simulate(500, 20, random_state=0).var(axis=(0, 1)) / X.var()
        assert_allclose(level, 1, atol=0.2)


def test_a_second_step_gets_errors_and_tests(X):
    returns = make_dcc(1500, 3, random_state=0)
    pooled, plain = (TwoStepGARCH(each, DCC()).fit(returns) for each in (PooledGARCH(), GARCH()))
    assert_allclose(
        pooled.std_errors()["correlation"], plain.std_errors()["correlation"], rtol=0.25
    )
    steady = X[["A", "B"]].assign(time=np.linspace(0, 1, len(X)))
    flipped = steady.assign(A=X["A"] * np.repeat([1, -1], 1000))
    model = TwoStepGARCH(PooledGARCH(targets=["A", "B"]), CCC())
    for data, is_constant in ((steady, True), (flipped, False)):
        test = constant_correlation_test(model.fit(data), STCC(transition="time"))
        assert (test.pvalue > 0.05) == is_constant


def test_it_beats_gjr_on_the_dow(dow):
    X = dow.iloc[3000:5500, :30:3]
    pooled, gjr = (
        each.fit(X[:2000]).score_samples(X[2000:]) for each in (PooledGARCH(), GJRGARCH())
    )
    assert (pooled - gjr).sum() / X.shape[1] > 10
