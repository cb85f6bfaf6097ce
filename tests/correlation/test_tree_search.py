import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skgarch import DCC, TreeDCC, TreeGARCH
from skgarch.datasets import make_tree_dcc
from tests.conftest import dated
from tests.correlation.plain import draw, matrix
from tests.correlation.test_tree import LOCAL, PUBLISHED, SURPRISES, residuals_and_returns


@pytest.fixture(scope="module")
def data():
    return residuals_and_returns(n_samples=1000, random_state=0)


@pytest.mark.parametrize("dynamics", ["level", "dcc", "constant", "general"])
def test_gain_is_the_exact_log_likelihood_without_the_prior(data, dynamics):
    z, returns = data
    root, split = (
        TreeDCC(dynamics=dynamics, **options).fit(z, drivers=returns)
        for options in ({"max_thresholds": 0}, {"partition": ("A", 0.0)})
    )
    assert list(split.regimes_["rule"]) == ["A <= 0", "A > 0"]
    assert split.tree_.gain[0] == pytest.approx(split.loglik_ - root.loglik_, abs=1e-3)


def test_pruning_goes_by_exact_fits():
    """Some of these splits pay their price only off the grid."""
    options = {"dynamics": "dcc", "shrinkage": 0, "split_features": ["A", "-cross_product"]}
    mild = {**LOCAL, "left": (0.06, 0.88, 1.0), "right": (0.02, 0.97, 1.0)}
    kept = []
    for seed in range(20):
        z, returns = residuals_and_returns(n_samples=1500, n_assets=3, random_state=seed, **mild)
        tree = TreeDCC(mesh=2, max_thresholds=1, **options).fit(z, drivers=returns).tree_
        fixed = TreeDCC(partition=("A", returns["A"].median()), **options).fit(z, drivers=returns)
        kept.append(tree.n_leaves == 2)
        assert kept[-1] == (fixed.bic_ < DCC().fit(z).bic_)
    assert 0 < sum(kept) < len(kept)


def test_a_fitted_tree_can_be_given_as_partition(data):
    z, returns = data
    model = TreeDCC(criterion="aic").fit(z, drivers=returns)
    again = TreeDCC(partition=model.tree_, dynamics=model.dynamics_).fit(z, drivers=returns)
    assert list(again.regimes_["share"].sort_values()) == sorted(model.regimes_["share"])
    assert_allclose(again.predict(z, drivers=returns), model.predict(z, drivers=returns), atol=1e-3)


@pytest.mark.parametrize(
    ("given", "names"),
    [
        (["B", 0], ["B", "A", *SURPRISES, "cross_product"]),
        ([], [*SURPRISES, "cross_product"]),
        ("slow_surprise", ["slow_surprise"]),
        (["fast_surprise", "C"], ["C", "fast_surprise"]),
        ("-cross_product", [*"ABCD", *SURPRISES]),
        (["-B", "-fast_surprise"], [*"ACD", "slow_surprise", "cross_product"]),
        (["A", "-cross_product", "-fast_surprise", "-slow_surprise"], ["A"]),
    ],
)
def test_split_features_names_and_excludes(data, given, names):
    model = TreeDCC(dynamics="level", split_features=given).fit(data[0])
    assert model.tree_.feature_names == names


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dynamics": "dcc", "split_features": ["fast_surprise"]}, 'Only dynamics="level"'),
        ({"dynamics": "constant", "partition": ("slow_surprise", 0)}, 'Only dynamics="level"'),
        ({"dynamics": "level", "grow_on": "average"}, 'need grow_on="likelihood"'),
        ({"split_features": ["-E"]}, "split_features names the column '-E'"),
        ({"partition": ("E", 0.0)}, "partition names the column 'E'"),
        ({"partition": ("A", 99.0)}, "without rows"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(ValueError, match=message):
        TreeDCC(**options).fit(data[0])


def test_the_published_search_is_a_regression_tree_on_the_mean_cross_product():
    z, returns = residuals_and_returns(n_samples=800, random_state=3)
    model = TreeDCC(max_thresholds=1, split_features="-cross_product", **PUBLISHED)
    tree = model.fit(z, drivers=returns).tree_
    cross, lagged = (z.sum(axis=1) ** 2 - (z**2).sum(axis=1)) / 12, returns.shift()
    errors = {
        (name, at): (cross - cross.groupby(x.fillna(x.mean()) <= at).transform("mean")).var()
        for name, x in lagged.items()
        for at in returns[name].quantile(np.arange(1, 8) / 8)
    }
    name, threshold = min(errors, key=errors.get)
    assert model.dynamics_ == "constant"
    assert tree.feature_names[tree.feature[0]] == name
    assert tree.threshold[0] == pytest.approx(threshold)


def test_the_prior_yields_to_strong_evidence():
    flag = np.arange(2000) % 15 == 14
    z = draw(np.where(flag[:, None, None], matrix(0.0, 0.0, 0.0), matrix(0.9, 0.9, 0.9)), 0)
    drivers = pd.DataFrame({"tomorrow": np.roll(flag, -1) * 1.0})
    found = TreeDCC().fit(z, drivers=drivers).predict(z, drivers=drivers)[:, 0, 1]
    assert_allclose([found[flag].mean(), found[~flag].mean()], [0.0, 0.9], atol=0.15)


@pytest.mark.parametrize("options", [{}, {"dynamics": "level"}, {"dynamics": "general"}, PUBLISHED])
def test_one_asset(options):
    z = make_tree_dcc(300, random_state=0)[["A"]]
    assert_allclose(TreeDCC(**options).fit(z / z.std()).predict(z), 1)


@pytest.mark.filterwarnings("ignore:Extreme values")
def test_the_papers_constant_regimes_in_ten_stocks(dow):
    X = dow.iloc[:, :10].loc["2001":"2003"]
    model = TreeDCC(**PUBLISHED).fit(TreeGARCH(ar_lags=1).fit_transform(X), drivers=X)
    assert model.dynamics_ == "constant"
    assert_allclose(sorted(model.regimes_["c"]), [0.90, 0.93, 0.98], atol=0.01)


def test_the_papers_split_of_stock_and_bond(index_prices):
    bond = -30 * dated("us_zero_yields.csv.gz").iloc[:, -1]
    log_prices = pd.DataFrame({"SP500": 100 * np.log(index_prices["SP500"]), "bond": bond})
    X = log_prices.dropna().diff().loc["1996-01-03":"2000"]
    z = TreeGARCH(ar_lags=1).fit_transform(X)
    assert TreeDCC(**PUBLISHED).fit(z, drivers=X).dynamics_ == "dcc"
    model = TreeDCC(dynamics="dcc", shrinkage=0, criterion="aic", max_thresholds=1).fit(
        z, drivers=X
    )
    assert model.regimes_["rule"].iloc[0] == "SP500 <= -0.2308"
    assert model.tree_.gain[0] == pytest.approx(4.94, abs=0.01)
    assert_allclose(model.regimes_[["a", "b"]], [(0.117, 0.86), (0.038, 0.95)], atol=0.005)
