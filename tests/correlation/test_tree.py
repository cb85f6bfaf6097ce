import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal

from skgarch import DCC, GARCH, TreeDCC, TwoStepGARCH
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.problem import differences
from skgarch.datasets import make_dcc, make_tree_dcc

LOCAL = {"left": (0.1, 0.85, 1.0), "right": (0.005, 0.99, 1.0), "correlation": 0.4}
PUBLISHED = {"splitter": "best", "shrinkage": 0, "grow_on": "average"}
SURPRISES = ["fast_surprise", "slow_surprise"]


def residuals_and_returns(make=make_tree_dcc, **options):
    returns, truth = make(return_truth=True, **options)
    return returns / np.sqrt(truth.variance), returns


def find_regimes(model, z, drivers):
    cross = (z.sum(axis=1) ** 2 - (z**2).sum(axis=1)) / (z.shape[1] * (z.shape[1] - 1))
    variables = drivers.assign(cross_product=cross)
    tree, found = model.tree_, []
    for row in variables.shift().fillna(variables.mean()).to_numpy():
        node = 0
        while tree.children_left[node] >= 0:
            left = row[tree.feature[node]] <= tree.threshold[node]
            node = (tree.children_left if left else tree.children_right)[node]
        found.append(node)
    return found


@pytest.mark.parametrize("dynamics", ["dcc", "constant", "general"])
def test_matches_the_papers_equations(dynamics):
    z, returns = residuals_and_returns(random_state=0, **(LOCAL if dynamics == "dcc" else {}))
    model = TreeDCC(dynamics=dynamics, window=100).fit(z, drivers=returns)
    regimes, values, x = find_regimes(model, z, returns), model.regimes_, z.to_numpy()
    assert len(values) > 1
    assert_array_equal(model.apply(z, drivers=returns), regimes)
    target, expected = x.T @ x / len(x), []
    q = dict.fromkeys(values.index, target)
    for t, k in enumerate(regimes):
        if dynamics != "constant":  # (2.4) to (2.6)
            c = values["c"][k] if dynamics == "general" else 1
            expected.append(c * to_correlation(q[k]) + (1 - c) * np.eye(4))
            for j, a, b in zip(values.index, values["a"], values["b"]):
                q[j] = (1 - a - b) * target + a * np.outer(x[t], x[t]) + b * q[j]
        else:  # (2.8)
            past, c = x[max(t - 100, 0) : t], values["c"][k]
            rolling = to_correlation(past.T @ past + (100 - len(past)) * target)
            expected.append(c * rolling + (1 - c) * np.eye(4))
    assert_allclose(model.predict(z, drivers=returns), expected, atol=1e-7)
    densities = [multivariate_normal(cov=r).logpdf(row) for r, row in zip(expected[:50], x)]
    assert_allclose(model.score_samples(z, drivers=returns)[:50], densities, atol=1e-6)


@pytest.mark.parametrize("likelihood", ["full", "composite"])
@pytest.mark.parametrize("dynamics", ["dcc", "constant", "general"])
def test_estimation_uses_the_filters_likelihood_and_its_gradient(dynamics, likelihood):
    z, _ = residuals_and_returns(n_samples=900, random_state=0, **LOCAL)
    z.iloc[[5, 6, 400], 1] = np.nan
    options = {"dynamics": dynamics, "likelihood": likelihood, "dist": "t", "criterion": "aic"}
    model = TreeDCC(shrinkage=0, **options).fit(z)
    problem, theta = model._model.problem(model._fitted.training_rows), model.params_.to_numpy()
    assert model.tree_.n_leaves > 1
    if likelihood == "full":
        assert_allclose(problem.scores(theta)[0], model.score_samples(z), atol=1e-9)
    theta = 0.97 * theta + 0.002
    expected = differences(lambda t: problem.scores(t)[0], theta, problem.space)
    assert_allclose(problem.scores(theta)[1], expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(
    ("truth", "options", "dynamics"),
    [
        ({"feature": 2, "threshold": 0.5}, {}, "level"),
        ({"feature": 2, "threshold": 0.5}, {"dynamics": "constant"}, "constant"),
        ({"feature": 2, "threshold": 0.5}, PUBLISHED, "constant"),
        ({"feature": 1, "threshold": 0.0, **LOCAL}, {}, "dcc"),
    ],
)
def test_finds_the_true_split(truth, options, dynamics):
    hits = 0
    for seed in range(10):
        X = make_tree_dcc(random_state=seed, **truth)
        model = TwoStepGARCH(GARCH(), TreeDCC(**options)).fit(X).correlation_
        tree, column = model.tree_, X.iloc[:, truth["feature"]]
        step = abs((column <= tree.threshold[0]).mean() - (column <= truth["threshold"]).mean())
        hits += (
            tree.feature[0] == truth["feature"] and step <= 1 / 8 and model.dynamics_ == dynamics
        )
    assert hits >= 9


def test_plain_dcc_keeps_one_regime():
    fits = [TwoStepGARCH(GARCH(), TreeDCC()).fit(make_dcc(random_state=s)) for s in range(10)]
    assert sum(fit.correlation_.tree_.n_leaves == 1 for fit in fits) >= 9


@pytest.mark.parametrize("options", [{}, {"dist": "t", "likelihood": "composite"}])
def test_no_thresholds_is_dcc(options):
    z, _ = residuals_and_returns(make_dcc, random_state=0)
    tree, plain = TreeDCC(max_thresholds=0, dynamics="dcc", **options).fit(z), DCC(**options).fit(z)
    pd.testing.assert_series_equal(tree.params_, plain.params_)
    assert_array_equal(tree.predict(z), plain.predict(z))
    assert_array_equal(tree.forecast(5).correlation, plain.forecast(5).correlation)


def test_splits_on_a_column_that_is_not_a_target():
    X = make_tree_dcc(feature=3, random_state=0)
    model = TwoStepGARCH(GARCH(targets=["A", "B", "C"]), TreeDCC()).fit(X)
    assert model.correlation_.feature_importances_.idxmax() == "D"
    with pytest.raises(ValueError, match=r"\['D'\].*path.*resample.*hold"):
        model.forecast(2)
    low, high = (model.forecast(2, future={"D": [x]}, n_paths=100) for x in (-3.0, 3.0))
    assert low.correlation[1, 0, 1] > high.correlation[1, 0, 1] + 0.1
    without = model.set_params(correlation__split_features=["A"]).fit(X).correlation_
    assert without.tree_.feature_names == ["A", *SURPRISES, "cross_product"]


def test_shrinkage_pulls_the_regimes_together():
    z, returns = residuals_and_returns(random_state=0)
    fits = [TreeDCC(dynamics="constant", max_thresholds=1, shrinkage=s) for s in (0, 5)]
    gaps = [np.ptp(fit.fit(z, drivers=returns).regimes_["c"]) for fit in fits]
    assert gaps[0] > gaps[1] > 0


def test_two_step_errors_hold_a_row_that_lies_on_a_threshold():
    # With 8 k + 1 rows, every threshold is the cross product of some row.
    X = make_tree_dcc(2009, random_state=0)
    tree = TreeDCC(split_features=[], criterion="aic", shrinkage=0, dynamics="constant")
    model = TwoStepGARCH(GARCH(), tree).fit(X)
    assert model.correlation_.tree_.n_leaves > 1
    alone = model.correlation_.std_errors()["correlation"]
    assert_allclose(model.std_errors()["correlation"], alone, rtol=0.3)


def test_auto_keeps_the_correlation_of_duplicate_columns():
    z = np.random.default_rng(0).standard_normal((800, 3))[:, [0, 1, 2, 0]]
    with pytest.warns(UserWarning, match="duplicates"):
        tree, plain = TreeDCC().fit(z), DCC().fit(z)
    assert tree.score(z) >= plain.score(z) - 0.01


def test_a_driver_named_cross_product_is_told_apart():
    z, returns = residuals_and_returns(random_state=0)
    model = TreeDCC().fit(z, drivers=returns.rename(columns={"A": "cross_product"}))
    names = ["cross_product", *"BCD", *SURPRISES, "cross_product_"]
    assert list(model.feature_importances_.index) == names
