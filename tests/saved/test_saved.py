"""Saved models name only public classes, and load in every later release."""

import importlib
import io
import pickle

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skgarch import GARCH, preprocessing
from skgarch import _saving as saving
from skgarch.preprocessing import PriceReturns, Winsorizer
from tests.contract import PerEstimator, fitted, fresh, sample_for
from tests.estimators import DEFAULTS
from tests.saved import make_fixtures
from tests.saved.make_fixtures import FOLDER, answers, read_rows

ARRAY_PARTS = {"_reconstruct", "_frombuffer", "ndarray", "dtype", "scalar"}


class PublicOnly(pickle.Unpickler):
    """Loads only NumPy's arrays, the classes that skgarch exports, and a user's own option."""

    def find_class(self, module, name):
        if module.partition(".")[0] == "numpy":
            assert name in ARRAY_PARTS
        elif (module, name) == ("skgarch._saving", "blank"):
            return lambda path: object.__new__(self.find_class(*path.split(":")))
        elif name not in ("FastICA", "Ridge"):  # These are options, which are kept as given.
            assert module in ("skgarch", "skgarch.preprocessing"), f"{module}.{name}"
            assert name in importlib.import_module(module).__all__
        return super().find_class(module, name)


def load(data):
    return PublicOnly(io.BytesIO(data)).load()


def check_fixture(path):
    model = load(path.read_bytes())
    with np.load(path.with_suffix(".npz")) as saved:
        found = answers(model, read_rows(saved))
        for name in set(saved) - {"X", "dates", "names"}:
            assert_allclose(found[name], saved[name], rtol=1e-8, atol=1e-10, err_msg=name)
        assert_array_equal(found.get("names"), saved.get("names"))
    assert clone(model).get_params().keys() == model.get_params().keys()


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("v*/*.pickle")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_fixture_answers_as_when_it_was_saved(path):
    check_fixture(path)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("v1/*.pickle")), ids=lambda path: path.stem)
def test_format_1_opens_whole(path):
    """A migrated model can be saved again, and has what the fixtures' answers do not reach."""
    model = load(pickle.dumps(load(path.read_bytes())))
    if not hasattr(model, "predict"):
        assert model.get_feature_names_out().tolist() == ["A", "B", "C"]
        return
    steps = [getattr(model, name, None) for name in ("volatility_", "correlation_")]
    for each in [model, *(step for step in steps if hasattr(step, "fit"))]:
        for name in dir(each):
            if name.endswith("_") and name[0] != "_" and name != "tree_":
                assert getattr(each, name) is not None, name
    assert model.std_errors("bootstrap", n_resamples=2).index.equals(model.params_.index)
    assert np.isfinite(model.forecast(3, future="hold", n_paths=50).covariance).all()


def test_an_option_that_a_pickle_lacks_takes_its_default():
    state = fitted(GARCH()).__getstate__()
    del state["max_persistence"]
    model = GARCH.__new__(GARCH)
    model.__setstate__(state)
    assert vars(model)["max_persistence"] == 1.0 and clone(model).max_persistence == 1.0


def test_every_exported_estimator_has_a_fixture():
    paths = FOLDER.glob(f"v{saving.FORMAT_VERSION}/*.pickle")
    exported = {type(estimator).__name__ for estimator in DEFAULTS} | set(preprocessing.__all__)
    missing = exported - {path.stem.partition("-")[0] for path in paths}
    assert not missing, "Run python -m tests.saved.make_fixtures --add"


def test_fixtures_are_not_overwritten_by_accident(tmp_path):
    make_fixtures.main([], tmp_path, [GARCH()])
    (path,) = tmp_path.glob("v*/*.pickle")
    check_fixture(path)
    path.write_bytes(b"released")
    with pytest.raises(SystemExit, match="--overwrite"):
        make_fixtures.main([], tmp_path, [GARCH()])
    make_fixtures.main(["--add"], tmp_path, [GARCH(), Winsorizer()])
    assert path.read_bytes() == b"released" and len(list(tmp_path.glob("v*/*.pickle"))) == 2
    make_fixtures.main(["--overwrite"], tmp_path, [GARCH()])
    check_fixture(path)


class TestFormat(PerEstimator):
    estimators = make_fixtures.PORTABLE

    def test_names_only_public_classes(self, estimator, X):
        model = fresh(estimator).partial_fit(X[-20:-10])
        assert_array_equal(load(pickle.dumps(model)).predict(X), model.predict(X))

    def test_a_newer_format_is_refused(self, model, monkeypatch):
        assert model.__getstate__()["_format_version"] == 2
        with monkeypatch.context() as later_release:
            later_release.setattr(saving, "FORMAT_VERSION", 3)
            data = pickle.dumps(model)
        with pytest.raises(ValueError, match=r"format version 3.*version 2. Upgrade skgarch"):
            pickle.loads(data)


class TestMemoryMapped(PerEstimator):
    estimators = DEFAULTS

    def test_read_only_state(self, estimator, X, tmp_path):
        joblib.dump(fitted(estimator), tmp_path / "model")
        mapped = answers(joblib.load(tmp_path / "model", mmap_mode="r"), X[-20:])
        for name, expected in answers(fitted(estimator), X[-20:]).items():
            assert_array_equal(mapped[name], expected)


@pytest.mark.parametrize("estimator", [GARCH(), PriceReturns(), Winsorizer()], ids=repr)
@pytest.mark.filterwarnings("ignore:.*looks like prices")
def test_no_pandas_object_is_saved(estimator):
    X = np.exp(sample_for(estimator) / 100)
    levels = X.set_axis([["eu", "eu", "us"], [1, 2, 1]], axis=1).rename_axis(columns=["a", "b"])
    for given in (X.tz_localize("Asia/Tokyo"), X.to_period("D"), X["A"], levels):
        model = clone(estimator).fit(given)
        assert_array_equal(load(pickle.dumps(model)).transform(given), model.transform(given))
