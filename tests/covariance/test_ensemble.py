"""EnsembleGARCH, against its members fitted one by one."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skgarch import (
    BEKK,
    CCC,
    DCC,
    EWMA,
    GARCH,
    GJRGARCH,
    HAR,
    MSGARCH,
    OGARCH,
    RSDC,
    TARCH,
    EnsembleGARCH,
    MultiscaleDCC,
    MultiscaleGARCH,
    PooledGARCH,
    SeasonalGARCH,
    TwoStepGARCH,
)
from skgarch.datasets import make_dcc
from skgarch.model_selection import RollingWindowSplit, compare_models
from skgarch.plotting import CorrelationMatrixDisplay, NewsImpactSurfaceDisplay
from tests import contract

X = make_dcc(1000, 3, a=0.06, b=0.9, random_state=0)
TRAIN, TEST = X[:800], X[800:]
OF_VARIANCES = [("garch", GARCH(ar_lags=1)), ("tarch", TARCH())]
OF_COVARIANCES = [("dcc", TwoStepGARCH()), ("ewma", EWMA(decay=0.97))]


class TestContract(contract.Contract):
    estimators = [
        EnsembleGARCH(OF_VARIANCES, weights="learned", dist="t"),
        EnsembleGARCH(
            [
                ("slow", TwoStepGARCH(GJRGARCH(), MultiscaleDCC(half_lives=[20], dist="t"))),
                ("ccc", TwoStepGARCH(correlation=CCC())),
            ],
            weights="learned",
        ),
        TwoStepGARCH(EnsembleGARCH(), CCC()),
    ]


@pytest.mark.parametrize("members", [OF_VARIANCES, OF_COVARIANCES])
@pytest.mark.parametrize("weights", [None, [3, 1], "by name"])
def test_it_averages_its_members(members, weights):
    shares = [0.5, 0.5] if weights is None else [0.75, 0.25]
    if weights == "by name":
        weights = {members[1][0]: 0.25, members[0][0]: 0.75}
    found = EnsembleGARCH(members, weights=weights).fit(TRAIN)
    alone = [clone(member).fit(TRAIN) for _, member in members]
    assert_allclose(found.predict(TEST), sum(w * m.predict(TEST) for w, m in zip(shares, alone)))
    means = sum(w * m.filter(TEST).mean for w, m in zip(shares, alone))
    assert_allclose(found.filter(TEST).mean, means)
    assert found.n_parameters_ == sum(each.n_parameters_ for each in alone)


@pytest.mark.parametrize("members", [OF_VARIANCES, OF_COVARIANCES])
def test_learned_weights_are_the_best_on_held_out_rows(members):
    first, second = (clone(member).fit(TRAIN[:600]).filter(TRAIN[600:]) for _, member in members)

    def objective(w):
        matrices = w * first.covariance + (1 - w) * second.covariance
        errors = (TRAIN[600:] - w * first.mean - (1 - w) * second.mean).to_numpy()
        distance = np.einsum("ti,tij,tj->", errors, np.linalg.inv(matrices), errors)
        return -0.5 * (np.linalg.slogdet(matrices)[1].sum() + distance) + np.log(w * (1 - w))

    found = EnsembleGARCH(members, weights="learned").fit(TRAIN)
    best = max(np.linspace(0.005, 0.995, 199), key=objective)
    assert_allclose(found.weights_, [best, 1 - best], atol=0.005)
    assert_array_equal(found.estimators_[0].params_, clone(members[0][1]).fit(TRAIN).params_)


def test_learning_takes_a_late_listing():
    late = TRAIN.assign(C=TRAIN["C"][650:])
    found = EnsembleGARCH(weights="learned").fit(late)
    assert_allclose(found.weights_, EnsembleGARCH(weights="learned").fit(late[["A", "B"]]).weights_)
    with pytest.raises(ValueError, match="no target has enough returns"):
        EnsembleGARCH(weights="learned", targets="C").fit(late)


def test_fitted_members_are_whole_estimators_and_are_saved():
    members = {"two": TwoStepGARCH(), "multi": MultiscaleGARCH(), "factors": OGARCH()}
    model = pickle.loads(pickle.dumps(EnsembleGARCH(members).fit(TRAIN).partial_fit(TEST)))
    for name, member in members.items():
        found, alone = model.named_estimators_[name], clone(member).fit(TRAIN).partial_fit(TEST)
        assert_allclose(found.covariance_, alone.covariance_)
        for step in ("volatility_", "correlation_"):
            assert repr(getattr(found, step, None)) == repr(getattr(alone, step, None))


def test_a_search_reaches_members_by_name():
    members = [("gjr", GJRGARCH()), ("tarch", TARCH())]
    grid = {"gjr__dist": ["normal", "t"], "tarch": ["drop", GARCH()]}
    cv = RollingWindowSplit(600, 200)
    search = GridSearchCV(EnsembleGARCH(members), grid, cv=cv).fit(TRAIN)
    assert search.cv_results_["params"][2] == {"gjr__dist": "t", "tarch": "drop"}
    alone = GJRGARCH(dist="t").fit(TRAIN[:600]).score(TRAIN[600:])
    assert search.cv_results_["mean_test_score"][2] == pytest.approx(alone)
    assert repr(members) == "[('gjr', GJRGARCH()), ('tarch', TARCH())]"
    model = TwoStepGARCH(EnsembleGARCH()).set_params(volatility__gjr__q=2)
    assert model.get_params()["volatility__gjr__q"] == 2
    with pytest.raises(ValueError, match="Invalid parameter 'other'"):
        EnsembleGARCH().set_params(other__q=2)


def test_shared_options_replace_those_of_the_members():
    model = EnsembleGARCH([("a", GARCH(dist="t")), ("b", TARCH())], dist="normal", targets="B")
    assert [each.dist for each in clone(model).fit(TRAIN).estimators_] == ["normal", "normal"]
    model = EnsembleGARCH(OF_COVARIANCES, targets=["C", "A"]).fit(TRAIN)
    assert model.get_feature_names_out().tolist() == ["C", "A"]


def test_fat_tails_come_from_any_member():
    fat = TRAIN["A"] * np.sqrt(2 / np.random.default_rng(0).chisquare(4, len(TRAIN)))
    members = [("thin", GARCH()), ("fat", GARCH(dist="t"))]
    one, other = (EnsembleGARCH(each).fit(fat) for each in (members, members[::-1]))
    assert one.loglik_ == pytest.approx(other.loglik_)
    assert one.loglik_ > GARCH().fit(fat).loglik_ + 20
    with pytest.warns(UserWarning, match="normal density in place of that of its member 'r'"):
        EnsembleGARCH([("r", TwoStepGARCH(correlation=RSDC())), ("e", EWMA())]).fit(TRAIN)


def test_members_with_calendars_measures_and_regimes():
    rows = X[["A"]].drop(X.index[[5, 810, 900]])
    rows[rows.index.day_of_week == 0] *= 2
    rows["A_rv"] = (rows["A"] ** 2).rolling(3, min_periods=1).mean()
    members = {"s": SeasonalGARCH(season="weekday"), "har": HAR(), "ms": MSGARCH()}
    model = EnsembleGARCH(members).fit(rows[:800])
    alone = [clone(each).set_params(targets="A").fit(rows[:800]) for each in members.values()]
    expected = np.mean([each.predict(rows[800:]) for each in alone], axis=0)
    assert_allclose(model.predict(rows[800:]), expected)
    assert (model.forecast(3, n_paths=200).value_at_risk(0.05) > 0).all(axis=None)


def test_as_a_first_step():
    alone = EnsembleGARCH().fit(TRAIN).predict(TEST)
    outer = TwoStepGARCH(EnsembleGARCH(dist="t"), DCC(), copula=True).fit(TRAIN)
    assert_allclose(outer.filter(TEST).variance, EnsembleGARCH(dist="t").fit(TRAIN).predict(TEST))
    outer = MultiscaleGARCH(EnsembleGARCH()).fit(TRAIN)
    assert_allclose(outer.volatility_.predict(TEST), alone)
    assert np.linalg.eigvalsh(outer.forecast(3, n_paths=50).covariance).min() > 0
    pooled = PooledGARCH(EnsembleGARCH(), n_estimators=2).fit(TRAIN).predict(TEST)
    assert_allclose(pooled.mean(axis=0), alone.mean(axis=0), rtol=0.2)


def test_an_ensemble_of_covariances_is_no_first_step():
    for outer in (TwoStepGARCH, MultiscaleGARCH, PooledGARCH):
        with pytest.raises(ValueError, match="a volatility model, such as"):
            outer(EnsembleGARCH(OF_COVARIANCES)).fit(TRAIN)


def test_other_tools_know_its_kind():
    pytest.importorskip("matplotlib").use("Agg")
    cv, joint = RollingWindowSplit(800, 200), EnsembleGARCH(OF_COVARIANCES)
    assert "OS-RMSE" in compare_models({"e": joint}, X, cv).table
    assert len(compare_models({"e": EnsembleGARCH()}, X, cv, per_asset=True).table) == 3
    with pytest.raises(ValueError, match="compares volatility models"):
        compare_models({"e": joint}, X, cv, per_asset=True)
    joint.fit(TRAIN)
    surface = NewsImpactSurfaceDisplay.from_estimator(joint, "A", "B", shocks=[-2, 0, 2])
    pd.testing.assert_frame_equal(surface.data, joint.news_impact("A", "B", shocks=[-2, 0, 2]))
    matrix = CorrelationMatrixDisplay.from_estimator(joint)
    assert_allclose(matrix.data, joint.forecast().correlation[0])
    assert EnsembleGARCH().fit(TRAIN).news_impact([-2, 0, 2]).shape == (3, 3)
    pytest.importorskip("matplotlib.pyplot").close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimators": []}, r"list of \(name, model\) pairs"),
        ({"estimators": [GARCH(), TARCH()]}, r"list of \(name, model\) pairs"),
        ({"estimators": [("a", GARCH()), ("a", TARCH())]}, "cannot be named 'a'"),
        ({"estimators": [("weights", GARCH())]}, "cannot be named 'weights'"),
        ({"estimators": [("a", DCC())]}, "member 'a' must be a volatility or covariance"),
        ({"estimators": [("a", "drop")]}, "is dropped"),
        ({"estimators": [("a", GARCH()), ("b", EWMA())]}, "'a' forecasts variances, and 'b'"),
        ({"estimators": [("a", GARCH(targets="A")), ("b", GARCH(targets="B"))]}, "in common"),
        ({"estimators": [("a", GARCH(p=-1))]}, "p must be"),
        ({"estimators": OF_COVARIANCES, "ar_lags": 1}, "'ewma', a EWMA, has no such option"),
        *(({"weights": w}, "weights must") for w in ([1], [1, -1], [0, 0], "best", {"gjr": 1}, 1)),
        ({"weights": "learned", "validation_fraction": 0.01}, "leaves 792 and 8"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        EnsembleGARCH(**options).fit(TRAIN)


def test_gaps_are_refused_if_a_member_refuses_them():
    model, gappy = EnsembleGARCH([("bekk", BEKK()), ("ewma", EWMA())]), X.copy()
    gappy.iloc[900, 1] = np.nan
    for call in (clone(model).fit, model.fit(TRAIN).predict):
        with pytest.raises(ValueError, match="'bekk' cannot handle missing values"):
            call(gappy)
