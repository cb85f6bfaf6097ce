import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from sklearn.base import clone

from skgarch import GARCH, GJRGARCH, ForestGARCH, TreeGARCH
from skgarch._numeric import search
from skgarch._numeric.problem import differences
from skgarch.datasets import make_garch, make_tree_garch
from skgarch.tree import ScreenedSplitter, Splitter

PUBLISHED = {"splitter": "best", "shrinkage": 0, "split_on_variance": True}


@pytest.fixture(scope="module")
def X():
    return make_tree_garch(1500, random_state=3)


def transcription(X, params, regime_of, start):
    """Equation (7) of Audrino and Trojani (2006), for column A with B as the foreign market."""
    last, shock_squared, variance = X.mean().to_numpy(), start, start
    means, variances, regimes = [], [], []
    for row in X.to_numpy():
        k = f"regime{regime_of(last, variance)}."
        mean = params[k + "A[1]"] * last[0] + params[k + "B[1]"] * last[1]
        variance = (
            params[k + "omega"]
            + params[k + "alpha[1]"] * shock_squared
            + params[k + "beta[1]"] * variance
        )
        means.append(mean), variances.append(variance), regimes.append(int(k[6:-1]))
        last, shock_squared = row, (row[0] - mean) ** 2
    return np.array(means), np.array(variances), regimes


def test_matches_the_papers_equations(X):
    mean = {"targets": "A", "fit_intercept": False, "ar_lags": 1, "mean_exog": "B"}
    partition = ("B", 0.1, None, ("variance", 1.2))
    model = TreeGARCH(partition=partition, shrinkage=0, **mean).fit(X)
    plain = GARCH(**mean).fit(X).filter(X)
    start = ((X["A"] - plain.mean["A"]) ** 2).mean()
    means, variances, regimes = transcription(
        X, model.params_["A"], lambda x, h: 1 if x[1] <= 0.1 else 3 if h <= 1.2 else 4, start
    )
    assert_allclose(model.predict(X)[:, 0], variances, rtol=1e-9)
    assert_allclose(model.filter(X).mean["A"], means, atol=1e-12)
    assert_array_equal(model.apply(X)[:, 0], regimes)
    assert_allclose(model.regimes_["share"], np.bincount(regimes)[[1, 3, 4]] / len(X))
    assert list(model.regimes_["rule"]) == [
        "B <= 0.1",
        "B > 0.1 and variance <= 1.2",
        "B > 0.1 and variance > 1.2",
    ]


def test_double_threshold_fit_is_the_maximum(X):
    X = X[:500]
    mean = {"targets": "A", "fit_intercept": False, "ar_lags": 1, "mean_exog": "B"}
    model = TreeGARCH(partition=("B", 0.0), shrinkage=0, **mean).fit(X)
    start = ((X["A"] - GARCH(**mean).fit(X).filter(X).mean["A"]) ** 2).mean()
    names = model.params_["A"].index

    def loss(theta):
        mu, h, _ = transcription(X, dict(zip(names, theta)), lambda x, _: 1 + (x[1] > 0), start)
        return 0.5 * np.sum(np.log(2 * np.pi * h) + (X["A"].to_numpy() - mu) ** 2 / h)

    bounds = [(None, None)] * 4 + [(1e-8, 2)] * 6
    best = minimize(loss, [0] * 4 + [0.1, 0.1, 0.8] * 2, bounds=bounds, method="SLSQP")
    assert model.loglik_ == pytest.approx(-best.fun, abs=1e-3)
    assert model.loglik_ >= -best.fun - 1e-6


def test_volatility_switching_has_one_mean_and_contains_gjr():
    X = make_garch(alpha=0.02, gamma=0.15, beta=0.85, random_state=0)
    model = TreeGARCH(partition=("residual", 0.0), split_mean=False, shrinkage=0).fit(X)
    params = model.params_["A"]
    assert len(params) == model.n_parameters_ == 7
    assert params["regime1.alpha[1]"] > params["regime2.alpha[1]"] + 0.05
    assert model.loglik_ > GJRGARCH().fit(X).loglik_ - 0.1
    after_a_fall = (X["A"] - params["mu"]).to_numpy()[:-1] <= 0
    assert_array_equal(model.apply(X)[1:, 0], np.where(after_a_fall, 1, 2))


@pytest.mark.parametrize("options", [{}, {"dist": "t", "ar_lags": 1, "variance_init": "backcast"}])
@pytest.mark.parametrize("plain", [GARCH, GJRGARCH])
def test_no_thresholds_is_the_plain_model(X, plain, options):
    tree = TreeGARCH(max_thresholds=0, asymmetric=plain is GJRGARCH, **options).fit(X)
    model = plain(**options).fit(X)
    pd.testing.assert_series_equal(tree.params_, model.params_)
    assert_allclose(tree.predict(X), model.predict(X), rtol=1e-10)
    assert_allclose(tree.forecast(10).variance, model.forecast(10).variance, rtol=1e-10)
    assert tree.bic_ == pytest.approx(model.bic_)


@pytest.mark.parametrize("split_mean", [True, False])
@pytest.mark.parametrize(("dist", "asymmetric"), [("normal", False), ("skewt", True)])
def test_gradient(X, dist, asymmetric, split_mean):
    X = X[:400].copy()
    X.iloc[[7, 8, 200], 0] = X.iloc[[30, 300], 1] = np.nan
    options = {"dist": dist, "asymmetric": asymmetric, "split_mean": split_mean}
    model = TreeGARCH(targets="A", ar_lags=1, partition=("B", 0, ("C", 0), None), **options).fit(X)
    margin = model._model.margins[0]
    likelihood, theta = margin.likelihood(model._fitted.training_rows), margin.theta * 0.97 + 0.004
    expected = differences(likelihood.value, theta, margin.space)
    assert_allclose(likelihood.scores(theta)[1].sum(axis=0), expected, rtol=1e-5, atol=1e-4)
    adjoint = -likelihood.differentiate(theta, search.SECANT).gradient
    assert_allclose(adjoint, expected, rtol=1e-5, atol=1e-4)


# The prior is known to misplace a tail threshold on the target's own lag; docs/trees.md has rates.
@pytest.mark.parametrize(
    ("feature", "threshold", "shrinkage"), [(1, 0.0, 1), (2, 0.6, 1), (0, 0.0, 1), (0, -0.5, 0)]
)
def test_finds_the_true_split(feature, threshold, shrinkage):
    hits = 0
    for seed in range(20):
        X = make_tree_garch(feature=feature, threshold=threshold, random_state=seed)
        tree = TreeGARCH(targets="A", shrinkage=shrinkage).fit(X).tree_
        ranks = [(X.iloc[:, feature] <= value).mean() for value in (tree.threshold[0], threshold)]
        hits += tree.feature[0] == feature and abs(ranks[0] - ranks[1]) <= 1 / 8
    assert hits >= 18


@pytest.mark.parametrize("options", [{}, PUBLISHED])
def test_plain_garch_keeps_one_regime(options):
    model = TreeGARCH(targets="A", max_thresholds=2, **options)
    sizes = [model.fit(make_garch(1500, 3, random_state=s)).tree_.n_leaves for s in range(20)]
    assert sizes.count(1) >= 18


def test_recovers_the_parameters_of_each_regime():
    X = make_tree_garch(20_000, random_state=0)
    model = TreeGARCH(targets="A", shrinkage=0, max_thresholds=1).fit(X)
    found = model.regimes_[["omega", "alpha[1]", "beta[1]"]]
    assert_allclose(found, [(0.15, 0.15, 0.88), (0.03, 0.04, 0.78)], atol=0.03)


def test_shrinkage_pulls_the_regimes_together(X):
    models = [TreeGARCH(targets="A", partition=("B", 0), shrinkage=s) for s in (0, 1, 100, 1e9)]
    gaps = [np.abs(np.diff(m.fit(X).tree_.value[1:, 1:], axis=0)).sum() for m in models]
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[-1] < 1e-4


def test_options_limit_the_search(X):
    model = TreeGARCH(targets="A", split_features=["A", 1], criterion="aic", shrinkage=0, mesh=4)
    tree = model.set_params(min_samples_leaf=300).fit(X).tree_
    assert tree.feature_names == ["A", "B"] and tree.n_leaves > 1
    assert tree.n_node_samples.min() >= 300
    for feature, threshold in zip(tree.feature, tree.threshold):
        if feature >= 0:
            grid = X[tree.feature_names[feature]].quantile([0.25, 0.5, 0.75])
            assert np.isclose(grid, threshold, rtol=1e-12).any()


def test_a_missing_driver_goes_to_the_larger_child(X):
    X = X.copy()
    X.iloc[[100, 900], 1] = np.nan
    for threshold, larger in [(-0.5, 2), (0.5, 1)]:
        model = TreeGARCH(targets="A", partition=("B", threshold)).fit(X)
        assert_array_equal(model.apply(X)[[101, 901], 0], larger)
        assert model.tree_.n_node_samples[larger] == (model.apply(X) == larger).sum()


def test_a_fitted_tree_can_be_given_as_partition(X):
    model = TreeGARCH(targets="A").fit(X)
    again = TreeGARCH(targets="A", partition=model.tree_).fit(X)
    assert_allclose(again.params_, model.params_, atol=1e-4)


@pytest.mark.parametrize(
    ("partition", "message"),
    [
        (("D", 0.0), "partition names the column 'D'"),
        (("B", 99.0), "without rows"),
        (("B", "low"), "threshold of partition"),
        ("B", "partition must be"),
        ((np.arange(2), 0.0), "partition names the column"),
    ],
)
def test_bad_partition(X, partition, message):
    with pytest.raises(ValueError, match=message):
        TreeGARCH(targets="A", partition=partition).fit(X)


def test_one_tree_for_each_target(X):
    model = TreeGARCH().fit(X)
    assert [tree.n_leaves for tree in model.trees_] == [2, 1, 1]
    assert not hasattr(model, "tree_")
    assert model.feature_importances_.to_dict() == {"A": 0, "B": 1, "C": 0}
    assert list(model.regimes_.index) == [("A", 1), ("A", 2), ("B", 0), ("C", 0)]
    assert "average_variance" in model.summary().tables["Regimes"]


# Table IV: AIC and OS-NL of GARCH and of the tree, with the S&P 500 and without it.
TABLE_IV = {
    "CAC": [(2644.6, 919.78, 2634.0, 910.19), (2721.8, 946.51, 2708.6, 934.01)],
    "DAX": [(2758.7, 980.91, 2741.7, 961.07), (2834.7, 983.98, 2817.9, 974.76)],
    "FTSE": [(2374.2, 804.27, 2363.5, 798.20), (2454.7, 828.35, 2443.6, 815.50)],
    "NIKKEI": [(2656.9, 912.05, 2643.3, 910.86), (2767.2, 934.27, 2755.0, 932.42)],
    "SMI": [(2387.7, 814.54, 2362.6, 802.83), (2417.8, 829.38, 2396.5, 819.93)],
    "HSI": [(3174.9, 840.91, 3144.2, 836.45), (3335.5, 870.13, 3306.9, 868.18)],
}
FIRST_THRESHOLDS = {("CAC", False): 0.508, ("SMI", True): -1.202, ("HSI", False): -2.064}


@pytest.fixture(scope="module")
def index_returns(index_prices):
    days = pd.bdate_range("1998-01-01", "2002-11-04")
    return 100 * np.log(index_prices.ffill().reindex(days, method="ffill")).diff()[1:]


@pytest.mark.parametrize("with_us", [True, False])
@pytest.mark.parametrize("name", TABLE_IV)
def test_table_iv(index_returns, name, with_us):
    X = index_returns[[name, "SP500"] if with_us else [name]]
    mean = {"targets": name, "fit_intercept": False, "ar_lags": 1, "mean_exog": X.columns[1:]}
    tree = TreeGARCH(criterion="aic", **PUBLISHED, **mean)
    for model, (aic, loss) in zip(
        (GARCH(**mean), tree), np.reshape(TABLE_IV[name][not with_us], (2, 2))
    ):
        model.fit(X[:781])
        assert model.aic_ == pytest.approx(aic, rel=0.015)
        assert -model.score_samples(X[781:]).sum() == pytest.approx(loss, rel=0.03)
    if (name, with_us) in FIRST_THRESHOLDS:
        assert tree.tree_.feature[0] == 0
        assert tree.tree_.threshold[0] == pytest.approx(FIRST_THRESHOLDS[name, with_us], abs=0.03)


@pytest.mark.parametrize("shrinkage", [1, 100])
def test_errors_allow_for_the_estimated_centre_of_the_prior(shrinkage):
    model = TreeGARCH(targets="A", partition=("B", 0), shrinkage=shrinkage)
    fits = [clone(model).fit(make_tree_garch(1500, random_state=s)) for s in range(60)]
    spread = np.std([fit.params_ for fit in fits], axis=0)
    for method in ("robust", "hessian", "bootstrap"):
        errors = [fit.std_errors(method, n_resamples=20) for fit in fits[:6]]
        assert np.median(np.nanmedian(errors, axis=0) / spread) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("method", ["robust", "hessian"])
def test_errors_under_the_firmest_prior_are_those_of_the_root(X, method):
    options = {"targets": "A", "dist": "t", "ar_lags": 1, "variance_init": "backcast"}
    tree = TreeGARCH(partition=("B", 0), shrinkage=1e5, asymmetric=True, **options).fit(X)
    plain = GJRGARCH(**options).fit(X).std_errors(method)["A"].drop("nu")
    errors = tree.std_errors(method)["A"]
    assert_allclose(errors[[f"regime2.{name}" for name in plain.index]], plain, rtol=0.02)


@pytest.mark.filterwarnings("ignore:Long runs of zeros")
@pytest.mark.parametrize(
    "model", [TreeGARCH(targets="A"), ForestGARCH(targets="A", n_estimators=4)]
)
def test_a_run_of_zeros_is_not_learnt_from(X, model):
    stale, absent = X.copy(), X.copy()
    stale.iloc[500:700, 0], absent.iloc[500:700, 0] = 0.0, np.nan
    fit, expected = clone(model).fit(stale), clone(model).fit(absent)
    pd.testing.assert_series_equal(fit.params_, expected.params_)
    pd.testing.assert_series_equal(fit.std_errors(), expected.std_errors())
    assert fit.predict(stale).min() > 0.02 * X["A"].var()


@pytest.mark.filterwarnings("ignore:Long runs of zeros")
def test_no_thresholds_is_garch_on_a_run_of_zeros_too(X):
    X = X.copy()
    X.iloc[500:540, 0] = 0.0
    assert_allclose(TreeGARCH(max_thresholds=0).fit(X).params_, GARCH().fit(X).params_)


@pytest.mark.filterwarnings("ignore:Long runs of zeros")
def test_new_zeros_do_not_drain_a_regime_without_omega():
    regimes = {"left": (1e-6, 0.1, 0.8), "right": (0.3, 0.1, 0.8)}
    X = make_tree_garch(feature=0, random_state=1, **regimes)[["A"]].to_numpy()
    model = TreeGARCH(partition=(0, 0.0), fit_intercept=False, shrinkage=0.01).fit(X)
    assert model.params_[0, "regime1.omega"] < 1e-8
    zeros = np.zeros((400, 1))
    floor = GARCH(fit_intercept=False).fit(X).predict(zeros).min()
    assert model.predict(zeros).min() == pytest.approx(0.1 * floor)


def test_a_late_listing_keeps_the_thresholds_of_the_variance(X):
    class Spy(Splitter):
        def node_split(self, candidates):
            sizes.extend(candidates.n_left)

    X, sizes = X.copy(), []
    X.iloc[:1100, 0] = np.nan
    TreeGARCH(targets="A", split_features=[], split_on_variance=True, splitter=Spy()).fit(X)
    assert_allclose(sizes, np.arange(1, 8) * 50, atol=2)


def test_a_column_named_variance_is_not_the_models_own(X):
    X = X.rename(columns={"B": "variance"})
    model = TreeGARCH(targets="A", split_on_variance=True).fit(X)
    assert list(model.feature_importances_.index) == ["A", "variance", "C", "variance_"]
    model = TreeGARCH(targets="A", partition=("variance", 0.0, ("variance_", 1.0), None)).fit(X)
    assert list(model.tree_.feature[:2]) == [1, 3]
    again = TreeGARCH(targets="A", partition=model.tree_).fit(X)
    assert_array_equal(again.apply(X), model.apply(X))


def test_a_search_too_large_for_memory_is_refused():
    model = TreeGARCH(targets=0, mesh=1000, ar_lags=100)
    with pytest.raises(ValueError, match="Lower mesh"):
        model.fit(np.random.default_rng(0).standard_normal((300, 120)))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"dist": "t", "asymmetric": True, "max_thresholds": 6, "mesh": 5},
        {"shrinkage": 0, "ar_lags": 1, "min_samples_leaf": 400},
        {"shrinkage": 0.1, "split_mean": False},
    ],
)
@pytest.mark.parametrize("strong", [False, True])
def test_growth_in_one_call_is_that_of_the_builder(options, strong, monkeypatch):
    X = make_tree_garch(1500, random_state=1)
    X["A"] *= np.where(X["B"].shift() > 0, 1 + 4 * strong, 1)
    X.iloc[::37, 1] = X.iloc[5::91, 0] = np.nan
    splitter = ScreenedSplitter(n_refits=3)
    model = TreeGARCH(targets="A", criterion="aic", splitter=splitter, **options)
    stepwise = model.fit(X).tree_
    monkeypatch.setattr("skgarch.volatility.trees._tree._MANY_RETURNS", 0)
    monkeypatch.setattr(ScreenedSplitter, "node_split", None)
    compiled = model.fit(X).tree_
    assert compiled.n_leaves > 1
    for name in ("feature", "threshold", "missing_go_to_left", "n_node_samples", "value", "gain"):
        assert_allclose(getattr(compiled, name), getattr(stepwise, name), rtol=1e-4, atol=1e-5)
