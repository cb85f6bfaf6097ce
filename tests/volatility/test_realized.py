"""HEAVY, HAR and Realized GARCH, and what every reader of measures must do."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from sklearn.base import clone

from skgarch import (
    DCC,
    GJRGARCH,
    HAR,
    HEAVY,
    MultiscaleGARCH,
    PooledGARCH,
    RealizedGARCH,
    TreeGARCH,
    TwoStepGARCH,
)
from skgarch._numeric.problem import differences
from skgarch.base._estimator import fitted_state
from skgarch.volatility.realized._measurement import _Joint
from tests.conftest import dated
from tests.untidy.common import assert_valid
from tests.volatility.measured import HEAVY_TRUTH, MEASURE_TRUTH, make_heavy

PLAIN = [HEAVY(), HAR(), RealizedGARCH(p=2)]
plain = pytest.mark.parametrize("estimator", PLAIN, ids=repr)


def test_heavy_is_its_formula():
    X = make_heavy()
    X["A"] *= np.exp(0.4 * np.sin(np.arange(len(X)) / 150))  # the measure misses this
    model = HEAVY().fit(X)
    p, q, (r, x) = model.params_["A"], model.params_["A_rv"], X.to_numpy().T
    assert p["delta"] > 0.05
    h, m = model.predict(X)[:, 0], model.predict_measure(X)[:, 0]
    e, v = r - p["mu"], pd.Series((r - r.mean()) ** 2).ewm(halflife=40, adjust=False).mean()
    after = p["omega"] + p["alpha[1]"] * x + p["gamma[1]"] * e**2 * (e < 0) + p["beta[1]"] * h
    assert_allclose(h[1001:], (after + p["delta"] * v)[1000:-1], rtol=1e-7)  # v has lost its start
    assert_allclose(m[1:], (q["omega"] + q["alpha[1]"] * x + q["beta[1]"] * m)[:-1])
    assert model.loglik_ == pytest.approx(stats.norm.logpdf(e, 0, np.sqrt(h)).sum())


def test_heavy_reports_the_dynamics_of_its_forecasts():
    X = make_heavy()
    X["A"] *= np.exp(0.4 * np.sin(np.arange(len(X)) / 150))
    model = HEAVY(fit_intercept=False).fit(X - [X["A"].mean(), 0])
    reported = model.summary().tables["Dynamics"].loc["A"]
    gap = model.forecast(5000).variance["A"] - reported["long_run_variance"]
    assert gap[5000] == pytest.approx(0, abs=1e-8)
    assert gap[601] / gap[600] == pytest.approx(reported["persistence"], abs=1e-5)


def test_heavy_recovers_its_parameters():
    model = HEAVY(level_half_life=None).fit(make_heavy(20_000))
    for column, truth in (("A", HEAVY_TRUTH), ("A_rv", MEASURE_TRUTH)):
        miss = (model.params_[column] - pd.Series(truth)).dropna()
        errors = model.std_errors()[column][miss.index]
        assert len(miss) == len(truth) and (miss.abs() < 3 * errors).all() and errors.max() < 0.03
    assert_allclose(fitted_state(model).model.noise, [[0.2], [0.4]], atol=0.02)
    assert "gamma[1]" not in HEAVY(asymmetric=False).fit(make_heavy()).params_["A"]


def test_har_reproduces_the_highfrequency_package():
    data = dated("spy_realized_measures.csv.gz")
    X = pd.DataFrame({"SPY": np.log(data["CLOSE"]).diff(), "SPY_rv": data["RV5"]})
    published = [1.160000921e-05, 0.2953165771, 0.2813334173, 0.1471632893]
    assert_allclose(HAR().fit(X).params_["SPY_rv"], published, rtol=1e-8)


@pytest.mark.parametrize("weighted", [False, True])
def test_har_is_least_squares(weighted):
    sm = pytest.importorskip("statsmodels.api")
    X = make_heavy()
    model = HAR(windows=(1, 4), weighted=weighted).fit(X)
    x, m = X["A_rv"], model.predict_measure(X)[:, 0]
    means = sm.add_constant(np.column_stack([x.rolling(w).mean().shift()[4:] for w in (1, 4)]))
    peer = sm.WLS(x[4:], means, m[4:] ** (-2.0 * weighted)).fit(cov_type="HC0")
    assert_allclose(model.params_["A_rv"], peer.params, rtol=1e-6)
    assert_allclose(model.std_errors()["A_rv"], peer.bse, rtol=1e-6)
    assert_allclose(model.predict(X)[1:, 0], model.params_["A", "scale"] * m[1:])


def with_bursts():
    """Rows in which a high measure is twice followed by a far higher one."""
    X = make_heavy(1000)
    X.iloc[[300, 301, 700, 701], 1] = 5, 150, 5, 150
    return X


def ending_in_a_crash():
    X = make_heavy(1000)
    X[-12:] *= 1.22 ** (np.arange(12)[:, None] * [1, 2])
    X.iloc[-12:, 1] = 1.5 ** np.arange(12)
    return X


@pytest.mark.filterwarnings("ignore:Extreme")
@pytest.mark.parametrize(
    ("estimator", "make"),
    [(HAR(weighted=True), with_bursts), (HEAVY(), with_bursts), (HAR(), ending_in_a_crash)],
)
def test_the_measure_settles_near_its_data(estimator, make):
    X = make()
    model = clone(estimator).fit(X)
    intercept, *slopes = model.params_["A_rv"]
    assert sum(slopes) < 1
    assert intercept / (1 - sum(slopes)) == pytest.approx(4 * X["A_rv"].mean(), rel=1e-3)
    assert model.std_errors()["A_rv"].isna().all()
    variance = model.forecast(250).variance["A"]
    assert variance.max() < 4.1 * max(variance[1], model.predict(X).mean())


@pytest.mark.filterwarnings("ignore:Extreme")
def test_har_at_its_limit_is_constrained_least_squares():
    X = ending_in_a_crash()
    y = X["A_rv"]
    x = np.column_stack([np.ones(996), *(y.rolling(w).mean().shift()[4:] for w in (1, 4))])
    peer = optimize.minimize(
        lambda theta: np.mean((y[4:] - x @ theta) ** 2),
        [0.1, 0.4, 0.4],
        bounds=[(1e-4 * y.mean(), None), (0, None), (0, None)],
        constraints=optimize.LinearConstraint([1 / (4 * y.mean()), 1, 1], ub=1),
        tol=1e-12,
    )
    assert_allclose(HAR(windows=(1, 4)).fit(X).params_["A_rv"], peer.x, atol=1e-4)


@pytest.mark.filterwarnings("ignore:Extreme")
@pytest.mark.parametrize("weighted", [False, True])
def test_har_on_squared_returns_is_stationary(weighted):
    X = make_heavy(1000)[["A"]]
    X.iloc[-12:, 0] = (-1.3) ** np.arange(12)
    model = HAR(realized=None, weighted=weighted).fit(X)
    dynamics = model.summary().tables["Dynamics"].loc["A"]
    assert dynamics["persistence"] < 1
    assert dynamics["long_run_variance"] < 4.01 * X["A"].var()


def test_har_converges_where_a_constant_variance_fits_better():
    X = make_heavy()
    X["A"] = np.random.default_rng(1).standard_normal(len(X))
    model = HAR().fit(X)
    assert model.loglik_ < stats.norm.logpdf(X["A"]).sum() - 10
    assert model.converged_
    assert (model.filter(X).std_residuals ** 2).mean().item() == pytest.approx(1, abs=1e-3)


def test_a_tiny_measure_is_left_out_of_the_joint_likelihood():
    tiny, missing = make_heavy(), make_heavy()
    tiny.iloc[700, 1], missing.iloc[700, 1] = 1e-8, np.nan
    with pytest.warns(UserWarning, match="near zero"):
        model = RealizedGARCH().fit(tiny)
    other = RealizedGARCH().fit(missing)
    assert model.joint_loglik_ == pytest.approx(other.joint_loglik_)
    assert_allclose(model.std_errors(), other.std_errors(), rtol=1e-4)


def test_small_measures_are_kept_if_they_are_noisy_or_follow_calm_rows():
    noisy, calming = make_heavy(), make_heavy()
    noisy["A_rv"] = noisy["A"] ** 2 + 1e-4
    calming *= np.geomspace(1, 0.01, len(calming))[:, None] ** [1, 2]
    for X in (noisy, calming):
        measures = fitted_state(HAR().fit(X)).model.measures
        assert_array_equal(measures.observed(X.to_numpy())[:, 0], X["A_rv"])


@plain
def test_a_handful_of_measures_count_as_none(estimator):
    X = make_heavy()
    X.iloc[5:, 1] = np.nan
    with pytest.warns(UserWarning, match="no measure"):
        model = clone(estimator).fit(X)
    alone = clone(estimator).set_params(realized=None).fit(X[["A"]])
    assert_allclose(model.predict(X), alone.predict(X[["A"]]))


def test_realized_garch_reproduces_hansen_huang_and_shek():
    """They estimate the first variance too, which gains them less than half a point."""
    X = dated("spyreal.csv.gz")[:1494]
    model = RealizedGARCH(p=2, fit_intercept=False, realized={"SPY_OC": "SPY_RK"}).fit(X)
    published = [0.0412, 0.7012, 0.4507, -0.1760, -0.1800, 1.0375, -0.0678, 0.0702, 0.1454]
    assert (np.abs(model.params_ - published) < 0.3 * model.std_errors()).all()
    assert model.joint_score_samples(X)[2:].sum() == pytest.approx(-2388.75, abs=0.5)
    assert model.score_samples(X)[2:].sum() == pytest.approx(-1710.34, abs=0.25)


def test_realized_garch_is_its_formula_and_at_the_joint_maximum():
    X = make_heavy()
    model = RealizedGARCH(p=2, dist="t").fit(X)
    (mu, omega, beta, first, second, _), (xi, phi, tau1, tau2, var_u) = (
        model.params_[c] for c in X
    )
    log_h, log_x = np.log(model.predict(X)[:, 0]), np.log(X["A_rv"].to_numpy())
    after = omega + beta * log_h[1:-1] + first * log_x[1:-1] + second * log_x[:-2]
    assert_allclose(log_h[2:], after, atol=1e-12)
    z = (X["A"] - mu) / np.exp(log_h / 2)
    u = log_x - xi - phi * log_h - tau1 * z - tau2 * (z**2 - 1)
    joint = model.loglik_ + stats.norm.logpdf(u, 0, np.sqrt(var_u)).sum()
    assert model.joint_loglik_ == pytest.approx(joint)

    X.iloc[5::40, 0] = X.iloc[9::30, 1] = np.nan
    fit = fitted_state(model.fit(X)).model
    margin, theta = fit.margins[0], model.params_.to_numpy()
    likelihood = margin.likelihood(fit.margin_rows(X.dropna(how="all").to_numpy()))
    problem = _Joint(likelihood, X.dropna(how="all")["A_rv"].to_numpy()).problem(margin.space)
    loglik, scores = problem.scores(theta)
    assert loglik.sum() == pytest.approx(model.joint_loglik_)
    numeric = differences(lambda point: problem.scores(point)[0], theta, problem.space)
    assert_allclose(scores, numeric, atol=1e-5)
    assert np.abs(scores.sum(axis=0) * model.std_errors().fillna(0)).max() < 0.01


@plain
def test_without_measures_it_warns_and_uses_squared_returns(estimator):
    X = make_heavy(assets="AB")
    with pytest.warns(
        UserWarning, match=r"no measure for the column\(s\) \['B'\].*squared returns"
    ):
        model = clone(estimator).fit(X.drop(columns="B_rv"))
    alone = clone(estimator).fit(X[["A", "A_rv"]])
    assert_allclose(model.params_["A"], alone.params_["A"])
    assert model.forecast(3, n_paths=50).variance.notna().all(axis=None)
    assert np.isfinite(model.predict_measure(X.drop(columns="B_rv"))).all()


def test_heavy_on_squared_returns_is_gjr():
    X = make_heavy()[["A"]]
    X -= X.mean()
    heavy = HEAVY(realized=None, level_half_life=None, fit_intercept=False).fit(X)
    assert_allclose(
        heavy.params_["A"].sort_index(),
        GJRGARCH(fit_intercept=False).fit(X).params_["A"].sort_index(),
        atol=1e-4,
    )


@plain
def test_measures_are_forecast_without_bias(estimator):
    X = make_heavy(3000)
    expected = clone(estimator).fit(X[:2000]).predict_measure(X[2000:])[:, 0]
    assert np.mean(X["A_rv"][2000:] / expected) == pytest.approx(1, abs=0.05)


@plain
def test_a_warm_start_begins_at_the_last_fit(estimator):
    X = make_heavy()
    model = clone(estimator).set_params(warm_start=True).fit(X[:1400]).fit(X)
    assert model.loglik_ == pytest.approx(clone(estimator).fit(X).loglik_, abs=1e-3)


def test_multiscale_garch_reads_measures():
    X = make_heavy(assets="ABC")
    scores = [MultiscaleGARCH().fit(data[:1000]).score(data[1000:]) for data in (X, X[list("ABC")])]
    assert scores[0] > scores[1] + 0.01


def test_trees_split_on_measures():
    model = TreeGARCH(targets="A").fit(make_heavy(3000))
    assert model.feature_importances_.idxmax() == "A_rv"


@pytest.mark.parametrize("estimator", [*PLAIN, PooledGARCH(n_estimators=10)], ids=repr)
class TestReaders:
    @pytest.fixture
    def X(self):
        return make_heavy(assets="AB")

    @pytest.fixture
    def model(self, estimator, X):
        return clone(estimator).fit(X[:1000])

    def test_measures_are_no_targets_and_they_help(self, model, X):
        assert list(model.get_feature_names_out()) == ["A", "B"]
        returns = X[["A", "B"]]
        assert model.score(X[1000:]) > GJRGARCH().fit(returns[:1000]).score(returns[1000:]) + 0.01
        with pytest.raises(ValueError, match="'A_rv' is a measure"):
            clone(model).set_params(targets=["A", "A_rv"]).fit(X)

    def test_a_dict_names_them_by_label_or_position(self, estimator, model, X):
        renamed = X.set_axis(["A", "B", "a", "b"], axis=1)
        for realized, data in (({"A": "a", "B": "b"}, renamed), ({0: 2, 1: 3}, X.to_numpy())):
            other = clone(estimator).set_params(realized=realized).fit(data[:1000])
            assert_array_equal(other.predict(data), model.predict(X))
        with pytest.raises(ValueError, match="realized names the column 'c'"):
            clone(estimator).set_params(realized={"A": "c"}).fit(renamed)

    def test_cannot_look_ahead(self, model, X):
        changed = X.copy()
        changed.iloc[1200:, 2:] *= 3
        before, after = model.predict(X), model.predict(changed)
        assert_array_equal(before[:1201], after[:1201])
        assert (after[1201] > before[1201]).all()

    def test_units_are_free(self, estimator, model, X):
        scaled = X * [1e-2, 1e-2, 1e5, 1e-7]
        other = clone(estimator).fit(scaled[:1000])
        assert_allclose(other.predict(scaled) * 1e4, model.predict(X), rtol=1e-4)

    def test_row_by_row_and_saved(self, model, X):
        X.iloc[1002, 2] = X.iloc[1004, [1, 3]] = np.nan
        block, model = model.predict(X[1000:1010]), pickle.loads(pickle.dumps(model))
        for k in range(10):
            assert_allclose(model.forecast().variance.iloc[0], block[k], rtol=1e-9)
            model.partial_fit(X[1000 + k : 1001 + k])

    def test_gaps_and_zeros_are_bridged_alike(self, estimator, model, X):
        gaps = X.copy()
        gaps.iloc[::10, 2] = gaps.iloc[:300, 3] = gaps.iloc[1200:, 3] = np.nan
        other = clone(estimator).fit(gaps[:1000])
        zeros = clone(estimator).fit(gaps[:1000].fillna(0))
        assert_array_equal(other.predict(gaps), zeros.predict(gaps.fillna(0)))
        ratio = (other.predict(gaps) / model.predict(X))[1000:]
        assert np.abs(np.log(ratio)).max() < np.log(4) and abs(np.log(ratio).mean()) < 0.1

    @pytest.mark.parametrize("rows", [np.s_[1100:1101], np.s_[1100:]], ids=["one", "new unit"])
    def test_tiny_measures_are_bridged_and_named(self, estimator, model, X, rows):
        tiny, missing = X.copy(), X.copy()
        tiny.iloc[rows, 3], missing.iloc[rows, 3] = 1e-5 * X["B_rv"][rows], np.nan
        with pytest.warns(UserWarning, match=f"near zero.*'B_rv'.*{X.index[1100].date()}"):
            assert_array_equal(model.predict(tiny), model.predict(missing))
            fitted = clone(estimator).fit(tiny)
            assert_allclose(fitted.predict(tiny), clone(estimator).fit(missing).predict(missing))

    def test_bad_measures_are_named(self, estimator, model, X):
        day = X.index[1100]
        for call in (clone(estimator).fit, model.predict):
            X.loc[day, "B_rv"] = -1.0
            with pytest.raises(ValueError, match=f"'B_rv' is negative at {day.date()}"):
                call(X)
            X.loc[day, "B_rv"] = 1e4
            with pytest.warns(UserWarning, match=f"Extreme measures.*'B_rv' at {day.date()}"):
                call(X)

    def test_many_steps_need_no_future(self, model, X):
        X.iloc[-1, 2:] = 6.0
        ahead = model.forecast(15, X[1000:], n_paths=4000)
        paths = model.simulate(15, 20_000, 1, X=X[1000:])
        assert_allclose(paths.var(axis=0), ahead.variance, rtol=0.06)
        assert (ahead.variance.iloc[-1] < ahead.variance.iloc[0]).all()
        assert (ahead.variance.iloc[3] > 1.3 * X[["A", "B"]].var()).all()  # the measure persists

    def test_a_driver_known_ahead(self, estimator, X):
        X["news"] = np.arange(len(X)) % 5 == 0
        X["A"] += 3 * X["news"]
        options = {"targets": "A", "mean_exog": "news", "known_ahead": "news"}
        model = clone(estimator).set_params(**options).fit(X)
        ahead = model.forecast(3, future={"news": [1, 0, 1]}, n_paths=2000)
        assert_allclose(ahead.mean["A"], [3, 0, 3], atol=0.15)
        assert_allclose(ahead.variance["A"], ahead.variance["A"].mean(), rtol=0.2)

    def test_the_bootstrap_simulates_the_measures_too(self, estimator):
        model = clone(estimator).fit(make_heavy())
        ratios = model.std_errors("bootstrap", n_resamples=20) / model.std_errors()
        assert 0.6 < ratios.median() < 1.6

    def test_as_a_first_step(self, estimator, model, X):
        both = TwoStepGARCH(estimator, DCC()).fit(X[:1000])
        assert_allclose(np.einsum("tii->ti", both.predict(X)), model.predict(X))
        assert both.forecast(5, n_paths=200).correlation[-1, 0, 1] == pytest.approx(0.5, abs=0.1)
        errors = both.std_errors()
        assert (
            errors.drop(errors.attrs["on_bound"]).drop("correlation", errors="ignore") > 0
        ).all()

    @pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
    @pytest.mark.parametrize("n_rows", [3, 12, 40, 200])
    def test_short_and_spoilt_samples_give_valid_forecasts(self, estimator, X, n_rows):
        rng = np.random.default_rng(n_rows)
        for fill in (np.nan, 0.0, 1e8, 1e-12):
            spoilt = X[: n_rows + 10].copy()
            for column in rng.integers(4, size=3):
                first = rng.integers(2, n_rows + 10)
                spoilt.iloc[first : first + (1 if fill > 1 else n_rows), column] = fill
            model = clone(estimator).fit(spoilt[:n_rows])
            assert_valid(model.filter(spoilt))
            assert_valid(model.forecast(5, spoilt, n_paths=20))
