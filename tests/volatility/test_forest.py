import numpy as np
import pytest
from numpy.testing import assert_allclose

from skgarch import GJRGARCH, ForestGARCH
from skgarch.datasets import make_tree_garch


@pytest.fixture(scope="module")
def data():
    return make_tree_garch(3000, random_state=0, return_truth=True)


def variable(X, name):
    """A split variable from its name; rows before the first are the training average."""
    column, window = (name, 1) if "(" not in name else name[5:-1].split(", ")
    values = X[column.strip("|")].abs() if "|" in column else X[column]
    padded = np.append(np.full(int(window), values.mean()), values)
    return np.convolve(padded, np.ones(int(window)) / int(window), "valid")


def test_is_an_average_of_its_trees_in_two_powers(data):
    X = data[0][:700]
    model = ForestGARCH(targets="A", n_estimators=2, fit_intercept=False).fit(X)
    paths = []
    for tree, power in zip(model.trees_[0], (2, 1)):
        assert tree.n_leaves > 1
        features, size = [variable(X, name) for name in tree.feature_names], X["A"].abs() ** power
        level, path = size.mean(), []
        news, bad = level, level / 2
        for t in range(len(X)):
            node = 0
            while tree.children_left[node] >= 0:
                left = features[tree.feature[node]][t] <= tree.threshold[node] + 1e-12
                node = (tree.children_left if left else tree.children_right)[node]
            level = tree.value[node] @ [1, news, bad, level]
            path.append(level ** (2 / power))
            news, bad = size.iloc[t], size.iloc[t] * (X["A"].iloc[t] < 0)
        paths.append(path)
    predicted = model.predict(X)[:, 0]
    weights = np.linalg.lstsq(np.transpose(paths), predicted)[0]
    assert_allclose(weights @ paths, predicted, rtol=1e-9)
    assert_allclose(weights * np.mean(paths, axis=1) / predicted.mean(), 0.5, atol=0.1)
    assert np.mean(X["A"] ** 2 / predicted) == pytest.approx(1, abs=1e-4)


def test_tracks_a_regime_better_than_gjr(data):
    X, truth = data
    errors = []
    for model in (ForestGARCH(targets="A"), GJRGARCH(targets="A")):
        predicted = model.fit(X[:2000]).predict(X[2000:])[:, 0]
        errors.append(np.mean(np.log(predicted / truth.variance[2000:, 0]) ** 2))
    assert errors[0] < 0.5 * errors[1]


def test_seeds_and_options(data):
    X = data[0][:1000]
    base = ForestGARCH(targets="A", n_estimators=4)
    first = base.fit(X).predict(X)
    changes = {
        "random_state": 1,
        "split_fraction": 1.0,
        "split_windows": (1,),
        "split_features": ["A"],
        "shrinkage": 0,
        "mesh": 3,
        "max_thresholds": 1,
        "min_samples_leaf": 400,
        "variance_init": "backcast",
    }
    for name, value in changes.items():
        other = ForestGARCH(**{**base.get_params(), name: value}).fit(X)
        assert not np.allclose(other.predict(X), first), name
    assert base.feature_importances_.sum() == pytest.approx(1)


def test_a_bad_tick_does_not_set_the_level(data):
    X = data[0][:1500].copy()
    clean = ForestGARCH(targets="A", n_estimators=6).fit(X).covariance_
    X.iloc[300, 0] = 400.0
    with pytest.warns(UserWarning, match="bad tick"):
        spoiled = ForestGARCH(targets="A", n_estimators=6).fit(X).covariance_
    assert 0.5 < spoiled[0, 0] / clean[0, 0] < 2
