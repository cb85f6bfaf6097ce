"""Other libraries, limits, and the advice in messages."""

import ast
import inspect
import re
import threading
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skgarch import DCC, GARCH, MultiscaleDCC, PooledGARCH
from skgarch._numeric.parallel import in_threads
from skgarch.datasets import make_dcc
from tests.estimators import DEFAULTS
from tests.test_layout import OBJECTS, ROOT

X = make_dcc(400, 3, random_state=0)


def test_helper_threads_have_left_their_setting_when_the_work_ends():
    entered, events = threading.Event(), []

    @contextmanager
    def setting():
        entered.set()
        yield
        threading.Event().wait(0.05)
        events.append("left")

    list(in_threads(lambda item: entered.wait(), range(2), 2, setting=setting))
    assert events == ["left"]


def test_a_notebook_shows_a_model_with_integer_labels():
    numbered = X.set_axis([10107, 14593, 11308], axis=1)
    assert "<div" in make_pipeline(GARCH()).fit(numbered)._repr_html_()
    model = GARCH().fit(numbered)
    assert "<div" in model._repr_html_() and model.get_feature_names_out()[0] == 10107


def test_set_output_keeps_dates_that_were_a_column():
    def predicted(rows):
        pipeline = make_pipeline(GARCH(), DCC()).set_output(transform="pandas")
        return pipeline.fit(rows[:300]).predict(rows[200:])

    assert_allclose(predicted(X.reset_index()), predicted(X))


def test_dates_in_arrow():
    text = pd.array(X.index.strftime("%Y-%m-%d"), dtype=pd.ArrowDtype(pa.string()))
    for rows in (pa.RecordBatch.from_pandas(X), X.reset_index(drop=True).assign(day=text)):
        assert list(GARCH().fit(rows).filter(rows).index) == list(X.index)


def test_a_long_table_is_told_to_pivot():
    with pytest.raises(ValueError, match=r"pivot\(columns='code'"):
        GARCH().fit(X.reset_index().melt("date", var_name="code"))


def test_oversized_work_is_refused_at_once():
    with pytest.raises(ValueError, match="Fit fewer assets"):
        MultiscaleDCC().fit(np.random.default_rng(0).standard_normal((5, 30_000)))
    with pytest.raises(ValueError, match="400 rows by n_paths=1,024 by horizon=100,000"):
        PooledGARCH().fit(X).filter(X, horizon=100_000).variance  # noqa: B018


@pytest.mark.parametrize(
    "estimator", [each for each in DEFAULTS if "known_ahead" in each.get_params()], ids=repr
)
def test_advice_on_drivers_names_the_estimators_own_options(estimator):
    try:
        clone(estimator).set_params(targets="A", known_ahead="B").fit(X)
    except ValueError as error:
        assert set(re.findall(r"\b[a-z]+_[a-z_]+\b", str(error))) <= set(estimator.get_params())
    else:  # a tree splits on every column by default
        assert "split_features" in estimator.get_params()


def test_every_option_in_a_message_exists():
    functions = [
        *OBJECTS,
        pd.read_csv,
        pd.to_datetime,
        pd.DataFrame.reset_index,
        pd.DataFrame.pivot,
    ]
    members = [m for kind in OBJECTS for m in inspect.getmembers(kind, callable)]
    functions += [function for name, function in members if name[0] != "_"]
    known = {name for function in functions for name in inspect.signature(function).parameters}
    known |= {"resource", "refit", "scoring"}  # of scikit-learn's searches
    for path in ROOT.rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text())):
            if isinstance(call, ast.Call) and ast.unparse(call.func) in ("warn", "ValueError"):
                texts = [n.value for n in ast.walk(call) if isinstance(n, ast.Constant)]
                named = set(re.findall(r"\b([a-z_]{2,})=", " ".join(map(str, texts))))
                assert named <= known, f"{path}:{call.lineno}"
