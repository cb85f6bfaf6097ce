import itertools
import os
import pickle
import threading
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_info, threadpool_limits

from skgarch import (
    CCC,
    DCC,
    GARCH,
    GJRGARCH,
    RSDC,
    FlexGARCH,
    TreeDCC,
    TwoStepGARCH,
    metrics,
    stats,
)
from skgarch.datasets import make_dcc
from skgarch.model_selection import RollingWindowSplit, _workers, compare_models, rolling_forecast
from skgarch.preprocessing import Winsorizer

X = make_dcc(1210, a=0.07, b=0.9, random_state=0)
CV = RollingWindowSplit(600, 300, gap=10)
MODELS = {"DCC": TwoStepGARCH(), "CCC": TwoStepGARCH(correlation=CCC())}


class Watched(GARCH):
    """Notes each fit, and raises `error` for the window that starts at `bad_start`."""

    fits, bad_start, error = [], None, RuntimeError

    def fit(self, X, y=None):
        if X.index[0] == self.bad_start:
            raise self.error("no luck")
        blas = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
        self.fits.append((X.index[0], joblib.effective_n_jobs(2), blas))
        return super().fit(X)


@pytest.fixture
def watched(monkeypatch):
    monkeypatch.setattr(Watched, "fits", [])
    monkeypatch.setattr(Watched, "bad_start", None)
    monkeypatch.setattr(Watched, "error", RuntimeError)
    return Watched


@pytest.fixture(scope="module")
def result():
    return compare_models(MODELS, X, CV)


def assert_identical(first, second):
    for name in ("table", "losses", "fits"):
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True)


def test_table_holds_the_losses_of_the_rolling_forecast(result):
    for name, model in MODELS.items():
        forecast, row = rolling_forecast(model, X, CV), result.table.loc[name]
        assert_allclose(row["OS-NL"], -forecast.loglik.sum())
        assert_allclose(row[["OS-MAE", "OS-RMSE"]], [metrics.mae(forecast), metrics.rmse(forecast)])
        assert_allclose(result.losses["mae"][name], metrics.mae(forecast, per_row=True))
        fits = [clone(model).fit(X[k : k + 600]) for k in (0, 300)]
        assert_allclose(row["IS-NL"], -np.mean([fit.loglik_ for fit in fits]))
        assert row["n_parameters"] == fits[0].n_parameters_
    assert result.losses.index.equals(X.index[610:])


def test_tests_find_the_true_model(result):
    assert result.confidence_set().included == ["DCC"]
    assert "confidence set, by nl: DCC" in repr(result)
    for test, function in [("t", stats.t_type_test), ("sign", stats.sign_type_test)]:
        expected = function(result.losses["nl", "DCC"], result.losses["nl", "CCC"])
        found = result.pairwise(test=test).loc["DCC", "CCC"]
        assert list(found) == [expected.statistic, expected.pvalue] and expected.pvalue < 0.05
    assert_identical(pickle.loads(pickle.dumps(result)), result)


def test_untidy_rows_and_pipelines_change_nothing(result):
    models = {"DCC": make_pipeline(GARCH(), DCC()), "CCC": make_pipeline(GARCH(), CCC())}
    for data in (X.asfreq("D")[::-1], X.to_numpy()):
        assert_allclose(compare_models(models, data, CV).table, result.table, rtol=1e-7)


def test_proxy_and_monthly_losses():
    proxy = np.einsum("ti,tj->tij", X, X) + np.eye(3)
    found = compare_models(MODELS, X[::-1], CV, y=proxy[::-1], metrics=["qlike", "covariance_mad"])
    forecast = rolling_forecast(MODELS["DCC"], X, CV)
    assert_allclose(found.table.loc["DCC", "OS-QLIKE"], metrics.qlike(forecast, proxy[610:]))
    model = TwoStepGARCH().fit(X[:600]).partial_fit(X[600:610])
    months = metrics.covariance_mad(model, X[610:910], proxy[610:910], per_row=True)
    assert_allclose(found.losses["covariance_mad", "DCC"].dropna()[:15], months)


def test_per_asset_keeps_the_other_columns_as_drivers():
    driven = GARCH(targets=["B", "A"], mean_exog="C")
    search = GridSearchCV(GJRGARCH(targets=["A", "B"]), {"p": [1]}, cv=RollingWindowSplit(400, 200))
    found = compare_models({"driven": driven, "search": search}, X, CV, per_asset=True)
    assert list(found.table.index) == [(a, m) for a in "BA" for m in ("driven", "search")]
    forecast = rolling_forecast(GARCH(targets="A", mean_exog="C"), X, CV)
    assert_allclose(found.table.loc[("A", "driven"), "OS-PL2"], metrics.pl2(forecast))
    losses = found.losses["hmse"]
    for asset, table in [("A", losses["A"]), (None, (losses["A"] + losses["B"]) / 2)]:
        expected = stats.t_type_test(table["driven"], table["search"]).statistic
        assert_allclose(found.pairwise("hmse", asset=asset)["statistic"], [expected, -expected])
        pvalues = stats.model_confidence_set(table).pvalues
        assert_allclose(found.confidence_set("hmse", asset=asset).pvalues, pvalues)


def test_a_failed_fit_loses_no_other_work(watched):
    watched.bad_start = X.index[300]
    with pytest.warns(FitFailedWarning, match="1 of 4 fits failed.*no luck"):
        found = compare_models({"<b>": watched(), "GARCH": GARCH()}, X, CV)
    assert found.failures["error"].to_dict() == {("<b>", 1): "RuntimeError: no luck"}
    assert found.table.loc["<b>"].isna().all() and found.table.loc["GARCH"].notna().all()
    assert found.losses["nl"].count().tolist() == [300, 600]
    assert found.confidence_set().included == ["GARCH"]
    assert "no luck" in repr(found) and "<b>" not in found._repr_html_()


def test_an_interrupted_run_resumes(watched, tmp_path):
    watched.bad_start, watched.error = X.index[300], KeyboardInterrupt
    with pytest.raises(KeyboardInterrupt):
        compare_models({"model": watched()}, X, CV, memory=tmp_path.as_posix())
    watched.bad_start = None
    resumed = compare_models({"model": watched()}, X.copy(), CV, memory=tmp_path)
    assert [fit[0] for fit in watched.fits] == [X.index[0], X.index[300]]
    assert_identical(resumed, compare_models({"model": GARCH()}, X, CV))
    compare_models({"model": watched(q=2)}, X, CV, memory=tmp_path)
    compare_models({"model": watched()}, 2 * X, CV, memory=tmp_path)
    assert len(watched.fits) == 6


def test_workers_use_one_core_each(watched, capsys):
    with threadpool_limits(2):
        before = threadpool_info()
        compare_models({"model": watched(n_jobs=2)}, X, CV, n_jobs=2, verbose=1)
        assert threadpool_info() == before
    assert all(fit[1] == 1 and fit[2] <= {1} for fit in watched.fits)
    assert "2/2" in capsys.readouterr().err


def test_long_work_gets_a_second_thread():
    both = threading.Barrier(2, timeout=60)
    assert sorted(_workers.run_tasks(both.wait, [(), ()], 2, 2, None)) == [0, 1]


@pytest.mark.parametrize(
    "busy_cores, seconds, expected",
    [(1.0, 1.0, [True]), (1.9, 1.0, [False]), (1.0, 0.11, [False]), (1.0, 0.2, [False, True])],
    ids=["waiting for the GIL", "busy", "short", "again and again"],
)
def test_work_moves_to_processes_when_that_pays(monkeypatch, busy_cores, seconds, expected):
    """Every third task takes so many seconds, and the first meter spans all twenty of those."""
    monkeypatch.setattr(_workers, "_last_use", {})
    monkeypatch.setattr(_workers, "_forgone", {})
    monkeypatch.setattr(_workers, "_n_cores", lambda: 2)
    for moved in expected:
        spans = itertools.chain([20 * seconds], itertools.repeat(seconds))
        meters = (SimpleNamespace(elapsed=span, busy_cores=busy_cores) for span in spans)
        monkeypatch.setattr(_workers, "Meter", meters.__next__)
        found = _workers.run_tasks(lambda k: (k, os.getpid()), zip(range(60)), 60, 2, None)
        assert [k for k, _ in found] == list(range(60))
        assert found[0][1] == os.getpid() and (found[-1][1] != os.getpid()) == moved


def test_models_of_different_returns_are_flagged():
    with pytest.warns(UserWarning, match="'raw' and 'clipped' are scored on different returns"):
        compare_models({"raw": GARCH(), "clipped": make_pipeline(Winsorizer(k=2), GARCH())}, X, CV)


def test_refusals(result):
    with pytest.raises(ValueError, match="estimators must be a dict"):
        compare_models([GARCH()], X, CV)
    with pytest.raises(ValueError, match="metrics must be one of"):
        compare_models(MODELS, X, CV, metrics=["r2"])
    with pytest.raises(ValueError, match="'DCC' is a TwoStepGARCH"):
        compare_models(MODELS, X, CV, per_asset=True)
    with pytest.raises(ValueError, match="metric must be one of 'nl', 'mae', 'rmse'"):
        result.pairwise("qlike")
    with pytest.raises(ValueError, match="per_asset=True"):
        result.confidence_set(asset="A")


@pytest.fixture(scope="module")
def table_2(dow):
    correlations = {type(model).__name__: model for model in (CCC(), DCC(), RSDC(), TreeDCC())}
    models = {name: TwoStepGARCH(correlation=model) for name, model in correlations.items()}
    returns = dow.loc["2001":"2005"].iloc[:, :10]
    arguments = (
        {**models, "FlexGARCH": FlexGARCH()},
        returns,
        RollingWindowSplit(752, 252),
    )
    return arguments, compare_models(*arguments)


def test_dow_table_has_the_form_of_the_paper(table_2):
    table = table_2[1].table
    assert list(table.index) == ["CCC", "DCC", "RSDC", "TreeDCC", "FlexGARCH"]
    headings = ["n_parameters", "IS-NL", "IS-MAE", "IS-RMSE", "OS-NL", "OS-MAE", "OS-RMSE"]
    assert list(table.columns) == headings and (table > 0).all(axis=None)
    assert table.loc["CCC", "IS-NL"] > table.loc[["DCC", "RSDC"], "IS-NL"].max()


@pytest.mark.parametrize("backend", [{}, {"backend": "loky"}], ids=["default", "processes"])
def test_two_jobs_give_the_same_result(table_2, backend):
    with joblib.parallel_config(**backend):
        assert_identical(compare_models(*table_2[0], n_jobs=2), table_2[1])


def test_dask_gives_the_same_result(table_2):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        found = compare_models(*table_2[0])
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) > 0
    assert_identical(found, table_2[1])
