"""What is drawn is what the model says."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skgarch import CCC, DCC, GARCH, STCC, TreeDCC, TreeGARCH, TwoStepGARCH
from skgarch import plotting as show
from skgarch.datasets import make_dcc, make_tree_dcc
from skgarch.model_selection import RollingWindowSplit, compare_models, rolling_forecast
from skgarch.preprocessing import PriceReturns
from skgarch.stats import kupiec
from skgarch.tree import plot_tree

X = make_tree_dcc(1500, 3, random_state=0)
PARTITION = ("B", 0.0, ("A", -0.5), ("C", 0.8))


@pytest.fixture(scope="module")
def model():
    return TwoStepGARCH(TreeGARCH(partition=PARTITION), TreeDCC()).fit(X)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def shaded(ax, x):
    """For each regime in the legend, whether its shading covers each place."""
    spans = [[path.vertices[:, 0] for path in shade.get_paths()] for shade in ax.collections[1:]]
    return np.array([[any(s.min() <= t <= s.max() for s in part) for t in x] for part in spans])


def test_bands_and_shading_follow_the_forecasts(model):
    rows = X[-120:]
    display = show.VolatilityDisplay.from_estimator(model, rows, asset="B", n_std=3)
    ax, forecast = display.ax_, model.filter(rows)
    assert display.figure_ is ax.figure
    assert_allclose([s[1, 1] for s in ax.collections[0].get_segments()], rows["B"])
    assert_allclose(ax.lines[0].get_ydata(), (forecast.mean + 3 * forecast.volatility)["B"])
    assert_allclose(ax.lines[1].get_ydata(), (forecast.mean - 3 * forecast.volatility)["B"])
    assert_allclose(ax.lines[0].get_xdata(), (rows.index - pd.Timestamp(0)).days)
    a, b, c = X.shift(1)[-120:].to_numpy().T
    rules = [
        (b <= 0) & (a <= -0.5),
        (b <= 0) & (a > -0.5),
        (b > 0) & (c <= 0.8),
        (b > 0) & (c > 0.8),
    ]
    assert_array_equal(shaded(ax, ax.lines[0].get_xdata()), rules)
    assert legend(ax)[2] == "after B up to 0 and A up to -0.5"


@pytest.mark.parametrize("rows", [X, X.to_numpy()], ids=["dated", "array"])
def test_shading_by_the_correlation_tree(rows):
    fitted = TwoStepGARCH(GARCH(), TreeDCC(max_thresholds=1)).fit(rows)
    tree, data = fitted.correlation_.tree_, show.VolatilityDisplay.from_estimator(fitted, rows).data
    low = X.to_numpy()[:-1, tree.feature[0]] <= tree.threshold[0]
    assert_array_equal(data["regime"].iloc[1:], np.where(low, 1, 2))


def test_correlation_paths(model):
    expected = model.filter(X).correlation
    display = show.CorrelationDisplay.from_estimator(model, X, pairs=[("C", "A")])
    assert legend(display.ax_) == ["A / C"]
    assert_allclose(display.ax_.lines[0].get_ydata(), expected[:, 0, 2])
    z = model.volatility_.filter(X).std_residuals
    step = show.CorrelationDisplay.from_estimator(model.correlation_, z, drivers=X)
    assert_allclose(step.ax_.lines[2].get_ydata(), expected[:, 1, 2])


def test_many_assets_are_summed_up():
    returns = make_dcc(300, 60, random_state=0)
    fitted = TwoStepGARCH(correlation=CCC()).fit(returns)
    matrix = fitted.forecast(1).correlation[0]
    ax = show.CorrelationDisplay.from_estimator(fitted, returns).ax_
    assert legend(ax)[0] == "mean of 1,770 pairs"
    assert_allclose(ax.lines[0].get_ydata(), (matrix.sum() - 60) / (60 * 59))
    ax = show.CorrelationMatrixDisplay.from_estimator(fitted).ax_
    assert [t.get_text() for t in ax.get_yticklabels()] == list(returns.columns[::2])
    assert not ax.texts


def test_matrix_as_known_on_a_day(model):
    ax = show.CorrelationMatrixDisplay.from_estimator(model, X[:700]).ax_
    assert_allclose(ax.images[0].get_array(), model.filter(X).correlation[700])
    assert ax.get_title().endswith(f"after {X.index[699]:%Y-%m-%d}")


def test_tree_shows_rules_and_parameters_without_overlap(model, plt):
    for ax in (None, plt.subplots(figsize=(4, 2.5))[1]):
        boxes = plot_tree(model.volatility_, target="B", ax=ax)
        boxes[0].figure.canvas.draw()
        frames = [box.get_bbox_patch().get_window_extent() for box in boxes]
        assert all(frame.count_overlaps(frames) == 1 for frame in frames)
    assert boxes[0].get_text() == "B <= 0"
    for leaf, regime in model.volatility_.regimes_.loc["B"].iterrows():
        text = boxes[leaf].get_text().replace("\n", " ")
        assert regime["rule"] in text and f"beta[1] = {regime['beta[1]']:.3g}" in text


def test_partition_cuts_through_the_larger_side_of_a_third_variable(model):
    ax = show.PartitionDisplay.from_estimator(model, features=["B", "A"]).ax_
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    expected = [[left, bottom, 0, -0.5], [left, -0.5, 0, top], [0, bottom, right, top]]
    assert_allclose([patch.get_bbox().extents for patch in ax.patches], expected, atol=1e-12)
    assert legend(ax)[2] == "regime 5: B > 0 and C <= 0.8"
    kept = X[(X["B"] <= 0) | (X["C"] <= 0.8)]
    assert_allclose(ax.collections[0].get_offsets(), kept[["B", "A"]])


def test_partition_in_the_models_own_variables(model):
    fitted = TreeGARCH(targets="B", partition=("residual", 0.0, ("variance", 1.0), None)).fit(X)
    data = show.PartitionDisplay.from_estimator(fitted).data
    assert_allclose(data["variance"], fitted.predict(X)[:, 0])
    assert_allclose(data["residual"], X["B"] - fitted.filter(X).mean["B"])
    display = show.PartitionDisplay.from_estimator(model, regimes="correlation", features=[0, -1])
    assert display.features == ("A", "cross_product")
    assert_allclose(display.data["A"], X["A"])


def test_transition_is_the_logistic_curve():
    fitted = TwoStepGARCH(correlation=STCC(transition="A", transition_window=2)).fit(X)
    display, stcc = show.TransitionDisplay.from_estimator(fitted), fitted.correlation_
    assert_allclose(display.observed[2:], X["A"].rolling(2).mean()[1:-1], atol=1e-12)
    s, rho = display.ax_.lines[0].get_data()
    scaled = (s - stcc.transition_location_) / display.observed.std()
    high = special.expit(stcc.transition_slope_ * scaled)
    assert_allclose(
        rho, (1 - high) * stcc.correlation_low_[0, 1] + high * stcc.correlation_high_[0, 1]
    )
    assert display.ax_.get_xlabel() == "mean of A, 1 to 2 periods before"


def test_news_curves_share_axes(model):
    garch = GARCH().fit(X)
    ax = show.NewsImpactDisplay.from_estimator(garch, asset="C").ax_
    show.NewsImpactDisplay.from_estimator(model, asset="C", given={"B": -1.0}, name="bad", ax=ax)
    assert legend(ax) == ["GARCH", "bad"]
    assert_allclose(ax.lines[0].get_ydata(), garch.news_impact()["C"])
    assert_allclose(ax.lines[1].get_ydata(), model[0].news_impact(given={"B": -1.0})["C"])


def test_surface_has_the_first_asset_across():
    fitted = TwoStepGARCH(correlation=CCC()).fit(X)
    ax = show.NewsImpactSurfaceDisplay.from_estimator(fitted, "B", "A", quantity="variance").ax_
    assert ax.get_xlabel().startswith("shock to B")
    assert np.abs(ax.collections[0].get_paths()[-1].vertices[:, 0]).min() > 3
    flat = show.NewsImpactSurfaceDisplay.from_estimator(fitted, "B", "A", quantity="correlation")
    assert len(flat.ax_.collections[0].levels) == 2


def test_residuals_against_the_fitted_density():
    fitted = GARCH(dist="t").fit(make_dcc(1500, 3, nu=5, random_state=0).set_axis(X.index))
    display = show.ResidualDisplay.from_estimator(fitted, X, asset="B", lags=5)
    z, nu = fitted.transform(X)[:, 1], fitted.params_["B", "nu"]
    expected, observed = display.ax_[1].lines[1].get_data()
    assert (observed[0], observed[-1]) == (z.min(), z.max())
    levels = (np.searchsorted(np.sort(z), observed) + 0.5) / len(z)
    assert_allclose(expected, stats.t.ppf(levels, nu) * np.sqrt(1 - 2 / nu))
    acf = pytest.importorskip("statsmodels.tsa.stattools").acf
    assert_allclose(
        [bar.get_height() for bar in display.ax_[3].containers[0]], acf(z**2, nlags=5)[1:]
    )


def test_fan_starts_at_the_value_at_risk():
    fitted = GARCH().fit(X)
    display = show.ForecastDisplay.from_estimator(fitted, X[:900], horizon=5, asset="C")
    risk = fitted.forecast(5, X[:900]).value_at_risk(0.05, cumulative=True)["C"]
    assert_allclose(display.data[0.05], -risk, rtol=0.08)
    steps, seen = display.ax_.lines[0].get_data()
    assert (steps[-1], seen[-1]) == (0, 0)
    assert_allclose(np.diff(seen), X["C"][890:900])


def test_breaches_are_those_of_the_backtest():
    gappy = X.assign(C=X["C"].mask(np.arange(len(X)) % 7 == 0))
    past = rolling_forecast(TwoStepGARCH(), gappy, RollingWindowSplit(1000, 250))
    for weights in (pd.Series({"A": 0.5, "B": 0.5}), pd.Series({"A": 1.0, "C": -1.0})):
        ax = show.ValueAtRiskDisplay.from_forecast(past, level=0.05, weights=weights).ax_
        test = kupiec(gappy[weights.index] @ weights, past.value_at_risk(0.05, weights), 0.05)
        count, expected = test.details["n_breaches"], 0.05 * test.details["n_rows"]
        assert len(ax.collections[1].get_offsets()) == count > 0
        assert legend(ax)[-1] == f"breaches: {count}, against {expected:.1f} expected"


def test_the_title_of_a_summed_risk_has_its_horizon():
    past = TwoStepGARCH().fit(X[:-20]).filter(X[-20:], 5, cumulative=True, n_paths=200)
    ax = show.ValueAtRiskDisplay.from_forecast(past, level=0.05).ax_
    assert ax.get_title() == "A: 5% value at risk over 5 periods"


def test_loss_differences_end_at_the_tables():
    models = {"CCC": TwoStepGARCH(correlation=CCC()), "DCC": TwoStepGARCH()}
    result = compare_models(
        models, make_dcc(1500, 3, random_state=0), RollingWindowSplit(1000, 250)
    )
    ax = show.LossDifferenceDisplay.from_comparison(result, baseline="DCC").ax_
    total = result.table["OS-NL"]
    assert legend(ax) == ["CCC"] and total["CCC"] != total["DCC"]
    assert_allclose(ax.lines[1].get_ydata()[-1], total["CCC"] - total["DCC"])
    with pytest.raises(ValueError, match="baseline must be one of"):
        show.LossDifferenceDisplay.from_comparison(result, baseline="RSDC")


def test_pipelines_and_searches_draw_their_model(model):
    prices = np.exp(X.cumsum() / 100)
    pipeline = make_pipeline(PriceReturns(), TwoStepGARCH(TreeGARCH(partition=PARTITION)))
    search = GridSearchCV(pipeline, {}, cv=RollingWindowSplit(1000, 400)).fit(prices)
    inner, returns = search.best_estimator_[-1], search.best_estimator_[0].transform(prices)
    for display in (show.VolatilityDisplay, show.CorrelationMatrixDisplay, show.ForecastDisplay):
        whole, part = display.from_estimator(search, prices), display.from_estimator(inner, returns)
        pd.testing.assert_frame_equal(whole.data, part.data)
    chained = make_pipeline(TreeGARCH(partition=PARTITION), DCC()).fit(X)
    drawn = [show.VolatilityDisplay.from_estimator(m, X, asset="C").data for m in (chained, model)]
    pd.testing.assert_frame_equal(*drawn)
    assert list(show.CorrelationMatrixDisplay.from_estimator(chained, X).data) == list(X)


def test_mistakes_get_clear_errors(model, plt):
    garch = GARCH().fit(X)
    for call, message in [
        (lambda: show.VolatilityDisplay.from_estimator(model, X, asset="Z"), "column 'Z'"),
        (lambda: show.VolatilityDisplay.from_estimator(model, X, n_std=0), "n_std"),
        (lambda: show.VolatilityDisplay.from_estimator(garch, X, regimes="volatility"), "Tree"),
        (lambda: show.VolatilityDisplay.from_forecast(garch.forecast(3)), "from filter"),
        (lambda: show.CorrelationDisplay.from_estimator(garch, X), "no correlations"),
        (lambda: show.CorrelationDisplay.from_estimator(model, X, drivers=X), "drivers is for"),
        (lambda: show.CorrelationMatrixDisplay.from_estimator(garch), "no correlations"),
        (lambda: show.PartitionDisplay.from_estimator(garch), "no TreeGARCH"),
        (lambda: show.PartitionDisplay.from_estimator(model, features="A"), "two variables"),
        (lambda: show.TransitionDisplay.from_estimator(model), "no STCC"),
        (lambda: show.NewsImpactSurfaceDisplay.from_estimator(garch, 0, 1), "covariance model"),
        (lambda: show.ResidualDisplay.from_estimator(model, X[:5]), "observed rows"),
        (lambda: show.ForecastDisplay.from_estimator(model[1]), "simulates no returns"),
        (lambda: show.ValueAtRiskDisplay.from_estimator(model, X, asset=0, weights=1), "not both"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert not plt.get_fignums()
    with pytest.raises(NotFittedError):
        show.PartitionDisplay.from_estimator(TreeGARCH())
    with pytest.raises(TypeError, match="four matplotlib Axes"):
        show.ResidualDisplay.from_estimator(model, X, ax=plt.gca())
