"""Every picture, under awkward names and rows."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

from skgarch import EWMA, GARCH, STCC, TreeGARCH, TwoStepGARCH
from skgarch import plotting as show
from skgarch.datasets import make_tree_dcc
from skgarch.model_selection import RollingWindowSplit, compare_models
from skgarch.tree import plot_tree

X = make_tree_dcc(600, 2, random_state=0)
OVER_TIME = [show.VolatilityDisplay, show.CorrelationDisplay, show.ValueAtRiskDisplay]


def fit(rows):
    tree = TreeGARCH(partition=(0, 0.0, (1, 0.0), None))
    return TwoStepGARCH(tree, STCC(transition=0)).fit(rows)


def draw_all(rows, name):
    model = fit(rows)
    models = {"base": GARCH(), name: GARCH(fit_intercept=False)}
    result = compare_models(models, rows, RollingWindowSplit(400, 100))
    displays = [
        *(kind.from_estimator(model, rows) for kind in OVER_TIME),
        show.CorrelationMatrixDisplay.from_estimator(model, rows),
        show.ForecastDisplay.from_estimator(model, rows, horizon=3, n_paths=100),
        show.ResidualDisplay.from_estimator(model, rows),
        show.PartitionDisplay.from_estimator(model),
        show.TransitionDisplay.from_estimator(model),
        show.NewsImpactDisplay.from_estimator(model, name=name),
        show.NewsImpactSurfaceDisplay.from_estimator(model, 0, 1, shocks=[-1, 0, 1]),
        show.LossDifferenceDisplay.from_comparison(result),
    ]
    assert {type(display).__name__ for display in displays} == set(show.__all__)
    return [display.figure_ for display in displays] + [plot_tree(model[0])[0].figure]


@pytest.mark.parametrize("name", ["$a_$ <b>", "_$x$"])
def test_names_stay_text(name, plt, monkeypatch):
    from matplotlib.backends.backend_agg import RendererAgg

    drawn = []
    monkeypatch.setattr(
        RendererAgg,
        "draw_text",
        lambda self, gc, x, y, s, prop, angle, ismath=False, mtext=None: drawn.append((s, ismath)),
    )
    for figure in draw_all(X.set_axis([name, "US$"], axis=1), name):
        drawn.clear()
        figure.canvas.draw()
        assert any(name in text for text, _ in drawn)
        assert not any(is_math or "\\" in text for text, is_math in drawn)
        for ax in figure.axes:
            labelled = [a for a in ax.lines if not a.get_label().startswith("_child")]
            assert all(line.get_label() in ax.get_legend_handles_labels()[1] for line in labelled)


def test_undated_rows_with_gaps():
    rows = X.to_numpy(copy=True)
    rows[:50, 0], rows[200:210], rows[300, 1] = np.nan, np.nan, np.nan
    figures = draw_all(rows, "rival")
    ax = figures[0].axes[0]
    figures[0].canvas.draw()
    assert ax.get_xlabel() == "row" and ax.get_xlim() == pytest.approx((0, 599))
    assert np.isnan(ax.lines[0].get_ydata()).tolist() == [True] * 50 + [False] * 550
    for figure in figures:
        assert all(np.isfinite(ax.axis()).all() for ax in figure.axes)


@pytest.mark.parametrize(
    "rows",
    [
        X[::-1],
        X.to_period("D"),
        X.tz_localize("Asia/Tokyo"),
        X.set_axis(X.index.strftime("%Y-%m-%d")),
        X.set_axis(pd.MultiIndex.from_tuples([("a", 1), ("a", 2)]), axis=1),
    ],
    ids=["newest first", "periods", "time zone", "text", "column levels"],
)
@pytest.mark.filterwarnings("ignore:The rows of X are not in time order")
def test_dates_of_any_kind_give_the_same_picture(rows):
    clean, model = fit(X), fit(rows)
    for kind in OVER_TIME:
        expected = kind.from_estimator(clean, X).ax_.lines[0].get_xydata()
        np.testing.assert_allclose(
            kind.from_estimator(model, rows).ax_.lines[0].get_xydata(), expected
        )


def test_matplotlib_is_needed_only_to_draw():
    script = """
import sys
import skgarch, skgarch.plotting, skgarch.tree
assert "matplotlib" not in sys.modules
sys.modules["matplotlib"] = None
skgarch.plotting.LossDifferenceDisplay(None, baseline="a", metric="nl").plot()
"""
    errors = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert errors.splitlines()[-1] == (
        'ImportError: Pictures need matplotlib. Install it with: pip install "skgarch[plot]"'
    )


def test_a_fan_of_residuals_is_not_drawn_as_one_of_returns():
    with pytest.raises(ValueError, match="simulates standardized residuals"):
        show.ForecastDisplay.from_estimator(make_pipeline(GARCH(), EWMA()).fit(X), X)
