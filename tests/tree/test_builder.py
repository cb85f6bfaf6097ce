import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from skgarch import GARCH, TreeDCC, TreeGARCH, TwoStepGARCH
from skgarch.correlation.trees._criterion import GridCriterion
from skgarch.datasets import make_tree_dcc, make_tree_garch
from skgarch.tree import BestSplitter, RandomSplitter, ScreenedSplitter, Splitter, export_text
from skgarch.tree._builder import Builder
from skgarch.tree._partition import count_subtrees, list_subtrees


class Recorder(Splitter):
    """Exhaustive, and keeps what it was shown."""

    seen = []

    def node_split(self, candidates):
        self.seen.append(candidates)
        return candidates.best_of(range(len(candidates)))


def mean_criterion(seed):
    """Normal data whose mean is a step function, so that every gain is easy to work out."""
    rng = np.random.default_rng(seed)
    features = rng.standard_normal((3, 601))
    y = rng.standard_normal(600) + 0.3 * (features[0, :-1] > 0) * np.sign(features[1, :-1])
    points = np.linspace(-2, 2, 201)[:, None]
    return GridCriterion(features, list("abc"), -0.5 * (y[:, None] - points.T) ** 2, points, None)


@pytest.mark.parametrize("seed", range(8))
def test_pruning_finds_the_best_of_all_subtrees(seed):
    criterion = mean_criterion(seed)
    full = Builder(BestSplitter(), 4, 6, 20, None).build(criterion).fit
    subtrees = [
        kept
        for size in range(7)
        for kept in itertools.combinations(full.partition, size)
        if all(s.node == 0 or any(s.node in (p.left, p.left + 1) for p in kept) for s in kept)
    ]
    assert sorted(subtrees) == sorted(list_subtrees(full.partition))
    assert len(subtrees) == count_subtrees(full.partition)
    for name, price in [("aic", 1), ("bic", np.log(600) / 2)]:
        best = max(
            subtrees, key=lambda kept: criterion.refit(full, kept).objective - price * len(kept)
        )
        assert Builder(BestSplitter(), 4, 6, 20, name).build(criterion).fit.partition == best


def test_a_large_tree_is_pruned_at_least_as_well_as_by_its_growth():
    criterion = mean_criterion(0)

    def merit(size, pruning):
        fit = Builder(BestSplitter(), 8, size, 5, pruning).build(criterion).fit
        return fit.objective - len(fit.partition), fit.partition

    assert count_subtrees(merit(20, None)[1]) > 26
    assert merit(20, "aic")[0] >= max(merit(size, None)[0] for size in range(21))


def test_candidates_are_the_admissible_quantile_splits():
    X = make_tree_garch(1000, random_state=0)
    Recorder.seen.clear()
    options = {"mesh": 10, "min_samples_leaf": 150, "shrinkage": 0, "max_thresholds": 1}
    TreeGARCH(targets="A", splitter=Recorder(), **options).fit(X)
    (candidates,) = Recorder.seen
    assert_array_equal(candidates.feature, np.repeat([0, 1, 2], 7))
    assert_allclose(candidates.threshold, X.quantile(np.arange(2, 9) / 10).T.to_numpy().ravel())
    lagged = X.shift().fillna(X.mean()).to_numpy()
    assert_array_equal(
        candidates.n_left, (lagged[:, candidates.feature] <= candidates.threshold).sum(0)
    )
    assert_array_equal(candidates.n_left + candidates.n_right, 1000)
    gains, plain = candidates.evaluate(range(21)), GARCH(targets="A").fit(X).loglik_
    for k in (3, 10):
        partition = (int(candidates.feature[k]), candidates.threshold[k])
        fixed = TreeGARCH(targets="A", partition=partition, shrinkage=0).fit(X)
        assert gains[k] == pytest.approx(fixed.loglik_ - plain, abs=0.1)
    assert np.corrcoef(candidates.screen(), gains)[0, 1] > 0.9


def test_screening_is_exact_for_correlations():
    Recorder.seen.clear()
    TwoStepGARCH(GARCH(), TreeDCC(splitter=Recorder())).fit(make_tree_dcc(800, random_state=0))
    assert len(Recorder.seen) == 12
    for candidates in Recorder.seen:
        assert_allclose(candidates.screen(), candidates.evaluate(range(len(candidates))), atol=1e-7)


@pytest.mark.filterwarnings("ignore:Extreme values")
def test_screening_keeps_most_of_the_gain(dow):
    X, gains = dow.iloc[:, :30], []
    for splitter in ("best", "screened"):
        model = TreeGARCH(splitter=splitter, max_thresholds=1).fit(X)
        gains.append(model.loglik_ - GARCH().fit(X).loglik_)
    assert gains[1] > 0.95 * gains[0] > 0


def test_splitters_that_try_everything_agree():
    X = make_tree_garch(1000, random_state=1)
    splitters = ["best", ScreenedSplitter(n_refits=999), RandomSplitter(fraction=1, random_state=0)]
    fits = [TreeGARCH(targets="A", splitter=s, criterion="aic").fit(X) for s in splitters]
    fits.append(clone(fits[0]).set_params(n_jobs=2, mesh=8).fit(X))
    assert len({export_text(fit) for fit in fits}) == 1


def test_random_splitter_follows_its_seed():
    X = make_tree_garch(1000, random_state=1)

    def grow(seed):
        splitter = RandomSplitter(fraction=0.1, random_state=seed)
        return export_text(TreeGARCH(targets="A", splitter=splitter, criterion="aic").fit(X))

    assert grow(0) == grow(0)
    assert len({grow(seed) for seed in range(4)}) > 1


@pytest.mark.parametrize("answer", [None, -1, 10_000, 0.5])
def test_a_splitter_may_stop_but_not_answer_nonsense(answer):
    class Fixed(Splitter):
        def node_split(self, candidates):
            return answer

    model, X = TreeGARCH(targets="A", splitter=Fixed()), make_tree_garch(500, random_state=0)
    if answer is None:
        assert model.fit(X).tree_.n_leaves == 1
    else:
        with pytest.raises(ValueError, match=r"Fixed\.node_split"):
            model.fit(X)


def test_tree_arrays_and_text():
    X = make_tree_garch(1000, random_state=0).rename(columns={"B": "SP500"})
    model = TreeGARCH(targets="A", partition=("SP500", 0.25, ("SP500", -1), None)).fit(X)
    tree = model.tree_
    assert_array_equal(tree.children_left, [1, 3, -1, -1, -1])
    assert_array_equal(tree.children_right, [2, 4, -1, -1, -1])
    assert_array_equal(tree.feature, [1, 1, -2, -2, -2])
    assert_array_equal(tree.threshold, [0.25, -1, -2, -2, -2])
    assert_array_equal(tree.n_node_samples[2:], np.bincount(model.apply(X)[:, 0])[2:])
    assert (tree.node_count, tree.n_leaves, tree.max_depth) == (5, 3, 2)
    assert tree.value[3, 1] == model.params_["A", "regime3.omega"]
    assert model.regimes_["rule"]["A", 4] == "-1 < SP500 <= 0.25"
    lines = [line.split(" (")[0] for line in export_text(model).splitlines()]
    assert lines == [
        "|--- SP500 <= 0.25",
        "|   |--- SP500 <= -1",
        "|   |   |--- regime 3",
        "|   |--- SP500 >  -1",
        "|   |   |--- regime 4",
        "|--- SP500 >  0.25",
        "|   |--- regime 2",
    ]
    with pytest.raises(ValueError, match="volatility_ or correlation_"):
        export_text(TwoStepGARCH())


@pytest.mark.parametrize(("step", "kind"), [("volatility", TreeGARCH), ("correlation", TreeDCC)])
def test_options_of_a_splitter_given_by_name_can_be_searched(step, kind):
    key = f"{step}__splitter__n_refits"
    search = GridSearchCV(TwoStepGARCH(**{step: kind()}), {key: [1, 2]}, cv=TimeSeriesSplit(2))
    splitter = search.fit(make_tree_dcc(600, random_state=0)).best_estimator_[step].splitter
    assert type(splitter) is ScreenedSplitter and splitter.n_refits == search.best_params_[key]
    # The splitter behind the name is not touched.
    assert kind().set_params(splitter="random", splitter__fraction=0.5).splitter.n_refits is None
    assert kind()._builder().splitter.n_refits == 8
