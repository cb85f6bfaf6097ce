"""Gaps, bad ticks and degenerate panels give usable forecasts, and a warning where one is due."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import skgarch
from skgarch import CCC, DCC, GARCH, TwoStepGARCH
from skgarch.datasets import make_dcc, make_garch, make_tree_garch
from skgarch.preprocessing import PriceReturns
from tests.contract import is_volatility, sample_for
from tests.untidy.common import N_SHORT, OnShortSample, assert_valid, copy_of

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
quiet = pytest.mark.filterwarnings("ignore::UserWarning")

MUST_BRIDGE_GAPS = {"CCC", "DCC", "TreeDCC", "STCC", "EWMA", "TwoStepGARCH"}


def with_gaps(X):
    """Holidays in A, a late listing of B and a delisting of C."""
    X = X.copy()
    X.iloc[7::20, 0] = X.iloc[3:30, 1] = X.iloc[-25:, 2] = np.nan
    return X


def messages_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    assert not [w.message for w in caught if issubclass(w.category, RuntimeWarning)]
    return result, "\n".join(str(w.message) for w in caught)


class TestHandled(OnShortSample):
    def test_gaps_are_bridged_or_refused_by_name(self, estimator, model, X):
        X = with_gaps(X)
        if estimator._accepts_missing:
            other = clone(estimator).fit(X)
            assert_valid(other.filter(X))
            assert_valid(other.forecast(3, n_paths=20))
            assert np.isfinite(other.score_samples(X)[X.notna().any(axis=1)]).all()
            assert_array_equal(np.isnan(other.transform(X)), X.isna())
            return
        assert not is_volatility(estimator) and type(estimator).__name__ not in MUST_BRIDGE_GAPS
        for call in (clone(estimator).fit, model.predict, model.score, copy_of(model).partial_fit):
            with pytest.raises(ValueError, match=r"missing.*column 'B'.*2000-01-06"):
                call(X)

    @quiet
    def test_a_row_is_scored_on_the_assets_observed(self, estimator, model):
        """Its density is that of the full row, with the missing return integrated out."""
        if not estimator._accepts_missing:
            pytest.skip("refuses gaps")
        grid = np.linspace(-5, 5, 41)
        joint = [model.score_samples([[0.4, np.sinh(u), -0.9]])[0] for u in grid]
        marginal = np.log(np.trapezoid(np.exp(joint) * np.cosh(grid), grid))
        assert model.score_samples([[0.4, np.nan, -0.9]])[0] == pytest.approx(marginal, abs=1e-3)

    def test_bad_ticks_and_runs_of_zeros(self, estimator, model, X):
        X.iloc[60:62, 0], X.iloc[100, 1], X.iloc[20:70, 2] = [700, -700], -45, 0.0
        other, fit_text = messages_of(lambda: clone(estimator).fit(X))
        forecast, filter_text = messages_of(lambda: model.filter(X))
        for text in (fit_text, filter_text):
            assert any(f"column 'A' at {day.date()}" in text for day in X.index[60:62])
            assert f"column 'B' at {X.index[100].date()}" in text
            assert f"column 'C' has 50 from {X.index[20].date()}" in text
        for result in (forecast, messages_of(lambda: other.filter(X))[0]):
            assert_valid(result)
            assert np.isfinite(result.loglik).all()
        assert_valid(other.forecast(3, n_paths=20))

    @quiet
    def test_a_long_halt_after_training(self, model):
        halted = np.zeros((3000, 3))
        halted[:, 0], halted[-1] = np.random.default_rng(0).standard_normal(3000), 1.0
        forecast = model.filter(halted)
        assert_valid(forecast)
        assert np.isfinite(forecast.loglik).all()

    def test_ordinary_rows_raise_no_warning(self, estimator, model):
        assert messages_of(lambda: model.predict(sample_for(estimator)[N_SHORT:]))[1] == ""

    @pytest.mark.parametrize("cause", ["duplicates", "collinear", "assets"])
    def test_singular_panels(self, estimator, X, cause):
        if is_volatility(estimator):
            pytest.skip("has no correlations")
        if cause == "assets":
            X = pd.DataFrame(np.random.default_rng(0).standard_normal((5, 6)))
        else:
            X["C"] = X["A"] if cause == "duplicates" else (X["A"] + X["B"]) / 1.7
        other, text = messages_of(lambda: clone(estimator).fit(X))
        assert_valid(other.filter(X))
        assert np.isfinite(other.score(X))
        # Returns that are collinear need not be so once each has been standardized.
        if (
            cause != "collinear"
            or np.linalg.cond(np.corrcoef(other.filter(X).std_residuals.T)) > 1e6
        ):
            assert re.search(f"(singular|factors).*{cause}", text)
        if "was shrunk" in text:
            assert np.linalg.eigvalsh(other.filter(X).correlation).min() > 1e-4

    def test_prices_given_as_returns(self, estimator, model, X):
        prices = 50 * np.exp(X.cumsum() / 100)
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # the warning comes before the work
            for call in (clone(estimator).fit, model.predict):
                with pytest.raises(UserWarning, match=r"'A' looks like prices.*PriceReturns"):
                    call(prices)


def test_a_missing_shock_is_replaced_by_its_expectation():
    X = make_garch(500, 2, random_state=0)
    X.iloc[200:203, 0] = np.nan
    model = GARCH().fit(X)
    theta, variance = model.params_["A"], model.predict(X)[200:204, 0]
    expected = theta["omega"] + (theta["alpha[1]"] + theta["beta[1]"]) * variance[:-1]
    assert_allclose(variance[1:], expected, rtol=1e-12)


def test_a_late_listing_costs_the_other_assets_nothing():
    X = make_dcc(1000, 3, correlation=0.6, a=0, b=0, random_state=0)
    late = X.assign(C=X["C"][700:])
    clean, model = (TwoStepGARCH(correlation=CCC()).fit(data) for data in (X, late))
    assert_array_equal(model.params_["A"], clean.params_["A"])
    assert_allclose(model.correlation_.correlation_[0, 1], clean.correlation_.correlation_[0, 1])
    overlap = model.volatility_.transform(late)[700:]
    assert_allclose(model.correlation_.correlation_[2], np.corrcoef(overlap.T)[2], atol=0.01)


@quiet
@pytest.mark.parametrize("correlation", [CCC(), DCC()], ids=repr)
def test_assets_that_never_overlap(correlation):
    X = make_dcc(600, 3, correlation=0.9, random_state=0)
    X.iloc[:300, 0] = X.iloc[300:, 1] = np.nan
    assert_valid(TwoStepGARCH(correlation=correlation).fit(X).filter(X))


def test_a_split_on_a_missing_driver_goes_to_the_larger_child():
    X = make_tree_garch(2500, 2, threshold=-0.5, random_state=0)
    model = skgarch.TreeGARCH(targets="A", split_features=["B"], max_thresholds=1).fit(X)
    tree = model.tree_
    children = [tree.children_left[0], tree.children_right[0]]
    assert len(tree.feature) == 3
    larger = children[np.argmax(tree.n_node_samples[children])]
    assert (model.apply(X[100:200].assign(B=np.nan))[1:] == larger).all()


def test_one_huge_tick_does_not_make_every_later_row_look_extreme():
    X = make_garch(600, random_state=0)
    X.iloc[100] = 1e6
    with pytest.warns(UserWarning, match="Extreme values"):
        model = GARCH().fit(X[:500])
    said = messages_of(lambda: model.predict(X[500:]))[1]
    # The tick has left the volatility in the thousands, which is the one thing to warn of.
    assert said.startswith("The forecast leaves the order") and "Extreme values" not in said
    assert "column 'A' at row 1 (-90)" in messages_of(lambda: model.predict([0.1, -90.0]))[1]


def test_a_holiday_does_not_hide_a_run_of_zeros():
    X = make_garch(300, 2, random_state=0)
    X.iloc[100:131, 0], X.iloc[115, 0] = 0.0, np.nan
    with pytest.warns(UserWarning, match=f"column 'A' has 30 from {X.index[100].date()}"):
        GARCH().fit(X)


def test_the_raw_euro_stoxx_file(eurostoxx_prices):
    train, test = eurostoxx_prices[:"2013"], eurostoxx_prices["2014":]
    pipeline = make_pipeline(PriceReturns(), TwoStepGARCH(skgarch.TreeGARCH(), DCC()))
    assert "column 'ISP.MI' at 2003-04-22" in messages_of(lambda: pipeline.fit(train))[1]
    scores, text = messages_of(lambda: pipeline.score_samples(test))
    assert "column 'ITX.MC' at 2014-07-21 (-161.7, the worst of 2)" in text
    assert scores.shape == (len(test),) and np.isfinite(scores).all()
    assert np.linalg.eigvalsh(messages_of(lambda: pipeline.predict(test))[0]).min() > 0


@quiet
def test_indices_with_their_own_holidays(index_prices):
    pipeline = make_pipeline(PriceReturns(), TwoStepGARCH()).fit(index_prices[:"2010"])
    returns = pipeline[0].transform(index_prices["2011":])
    assert_valid(pipeline[-1].filter(returns))
    assert returns.isna().equals(index_prices["2011":].isna())
    assert_allclose(np.nanstd(pipeline[-1].transform(returns), axis=0), 1, atol=0.2)
