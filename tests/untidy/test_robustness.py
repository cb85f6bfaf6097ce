"""Failed fits, threads, a cache that cannot be written, and markup in names."""

import copy
import os
import pickle
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_html_repr

import skgarch
from skgarch.datasets import make_garch
from skgarch.preprocessing import Winsorizer
from tests.contract import sample_for
from tests.untidy.common import N_SHORT, EveryEstimator, copy_of, short_fit

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

PACKAGE = Path(skgarch.__file__).parent
MARKUP = ["<script>alert(1)</script>", '"><img src=x>', "$a_$ & <b>"]


def interrupt(call, at=None):
    """Press Ctrl-C as the package enters its `at`-th function. Returns how many it entered."""
    count = 0

    def watch(frame, event, _):
        nonlocal count
        # A generator also "enters" as it is discarded, where Python would swallow the error.
        if event == "call" and not frame.f_code.co_flags & 0x20:
            count += frame.f_code.co_filename.startswith(str(PACKAGE))
            if count == at:
                raise KeyboardInterrupt

    sys.setprofile(watch)
    try:
        call()
    finally:
        sys.setprofile(None)
    return count


class TestRobustness(EveryEstimator):
    @pytest.fixture
    def model(self, estimator):
        return copy_of(short_fit(estimator))

    @pytest.fixture
    def X(self, estimator):
        return sample_for(estimator)[N_SHORT : N_SHORT + 100]

    @pytest.mark.parametrize("method", ["fit", "partial_fit"])
    def test_a_failure_leaves_the_model_as_it_was(self, model, X, method):
        getattr(copy.copy(model), method)(X)  # what is cached on first use is not counted
        twin = copy.copy(model)
        saved, total = pickle.dumps(model), interrupt(lambda: getattr(twin, method)(X))
        with pytest.raises(ValueError, match="infinite"):
            getattr(model, method)(X.assign(C=np.inf))
        for at in (total // 8, total // 2, total - 3, total):
            with pytest.raises(KeyboardInterrupt):
                interrupt(lambda: getattr(model, method)(X), at)
            assert pickle.dumps(model) == saved

    def test_options_set_after_fit_wait_for_the_next_fit(self, model, X):
        expected = model.predict(X)
        model.set_params(**dict.fromkeys(model.get_params(deep=False), -1.5j))
        with pytest.raises(ValueError, match=r"must be|names the column"):
            model.fit(X)
        assert_array_equal(model.predict(X), expected)

    def test_threads_share_a_model(self, model, X):
        def work(k):
            ahead = model.forecast(3, X[: 10 + k], n_paths=10)
            return np.append(model.predict(X[k:] * (1 + k)), ahead.covariance)

        def together(k):
            start.wait()
            return work(k)

        start, interval = threading.Barrier(4), sys.getswitchinterval()
        sys.setswitchinterval(1e-5)
        try:
            with ThreadPoolExecutor(4) as pool:
                results = list(pool.map(together, [0, 1, 2, 3] * 2))
        finally:
            sys.setswitchinterval(interval)
        for k, result in enumerate(results):
            assert_array_equal(result, work(k % 4))

    def test_markup_in_names_stays_text(self, estimator, X):
        X, options = X.set_axis(MARKUP, axis=1), estimator.get_params()
        named = {"targets": MARKUP, "mean_exog": MARKUP[0], "transition": MARKUP[0]}
        model = clone(estimator).set_params(**{k: named[k] for k in named if k in options})
        pipeline = make_pipeline(Winsorizer(), model).fit(X)
        summary = model.summary()._repr_html_()
        if any(MARKUP[0] in str(name) for name in model.params_.index):
            assert "&lt;script&gt;alert(1)" in summary
        for page in (summary, model._repr_html_(), estimator_html_repr(pipeline)):
            assert not [tag for tag in ("<script>alert", "<img", "& <b>") if tag in page]


def test_where_no_cache_can_be_written(tmp_path):
    """A file stands where each cache folder would go, which stops even the superuser."""
    package = tmp_path / "skgarch"
    shutil.copytree(PACKAGE, package, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    blocked = str(package / "__pycache__" / "cache")
    homes = dict.fromkeys(["NUMBA_CACHE_DIR", "HOME", "XDG_CACHE_HOME"], blocked)
    # Kernels and callbacks are cached in different ways. A whole GARCH fit is slow to compile.
    script = (
        "import skgarch, skgarch.datasets as data; print(skgarch.__file__);"
        "from skgarch.volatility.equations._linear_equation import LinearEquation;"
        "assert LinearEquation.kernels.addresses();"
        "print(skgarch.CCC().fit(data.make_garch(300, 2, random_state=0)).loglik_)"
    )
    environment = {**os.environ, **homes, "PYTHONPATH": str(tmp_path), "NUMBA_OPT": "0"}
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=environment,
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    source, loglik = done.stdout.splitlines()
    assert Path(source).parent == package
    expected = skgarch.CCC().fit(make_garch(300, 2, random_state=0)).loglik_
    assert float(loglik) == pytest.approx(expected, rel=1e-9)
    assert not list(tmp_path.rglob("*.nb[ic]"))
