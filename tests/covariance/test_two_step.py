import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skgarch import CCC, DCC, GARCH, GJRGARCH, TreeDCC, TreeGARCH, TwoStepGARCH
from skgarch.datasets import make_dcc, make_tree_dcc

X = make_dcc(800, 3, random_state=0)


def test_is_its_two_steps():
    X = make_tree_dcc(1200, 3, random_state=0)
    model = TwoStepGARCH(GJRGARCH(), TreeDCC()).fit(X[:1000])
    first = GJRGARCH().set_output(transform="pandas").fit(X[:1000])
    z = first.transform(X)
    second = TreeDCC().fit(z[:1000], drivers=X[:1000])
    sd = np.sqrt(first.predict(X))
    expected = sd[:, :, None] * second.predict(z, drivers=X) * sd[:, None, :]
    assert second.tree_.n_leaves > 1
    assert_allclose(model.predict(X), expected, rtol=1e-12)
    assert_allclose(model.transform(X), second.transform(z, drivers=X), rtol=1e-10)
    pd.testing.assert_series_equal(model.params_, pd.concat([first.params_, second.params_]))
    assert_array_equal(model.correlation_.apply(z, drivers=X), second.apply(z, drivers=X))


def test_steps_are_reached_as_in_a_pipeline():
    volatility = GJRGARCH()
    model = TwoStepGARCH(volatility)
    assert model[0] is model["volatility"] is model.named_steps.volatility is volatility
    assert isinstance(model[-1], DCC) and len(model) == 2
    model.fit(X)
    assert model[0] is model.volatility_ is not volatility
    assert model.named_steps["correlation"] is model.correlation_
    assert not hasattr(volatility, "params_")


def test_options_of_default_steps_can_be_set():
    model = TwoStepGARCH().set_params(volatility__dist="t", correlation__asymmetric=True)
    assert model.get_params()["volatility__dist"] == "t"
    assert {("A", "nu"), ("correlation", "g")} <= set(clone(model).fit(X).params_.index)


def test_memory_spares_the_volatilities(tmp_path, monkeypatch):
    fits, estimate = [], GARCH._estimate
    monkeypatch.setattr(GARCH, "_estimate", lambda *args: fits.append(1) or estimate(*args))
    first = TwoStepGARCH(GARCH(), DCC(), memory=tmp_path).fit(X)
    second = TwoStepGARCH(GARCH(), CCC(), memory=str(tmp_path)).fit(X.copy())
    assert len(fits) == 1
    assert_array_equal(first.volatility_.predict(X), second.volatility_.predict(X))
    clone(first).fit(X[1:])
    clone(first).set_params(volatility__dist="t").fit(X)
    assert len(fits) == 3


def test_warm_start_reaches_the_first_step():
    model = TwoStepGARCH(GARCH(warm_start=True)).fit(X)
    cold = model.volatility_.n_iter_
    assert model.fit(X).volatility_.n_iter_ < cold


def test_diagram_shows_both_steps():
    html = TwoStepGARCH(TreeGARCH())._repr_mimebundle_()["text/html"]
    assert "volatility: TreeGARCH" in html and "correlation: DCC" in html


@pytest.mark.parametrize(
    ("steps", "name"), [((DCC(), DCC()), "volatility"), ((GARCH(), GARCH()), "correlation")]
)
def test_steps_of_the_wrong_kind(steps, name):
    with pytest.raises(ValueError, match=f"{name} must be"):
        TwoStepGARCH(*steps).fit(X)


def test_risk_can_come_from_past_residuals():
    model = TwoStepGARCH().fit(make_dcc(3000, 2, nu=4, random_state=0))
    normal = model.forecast(1)
    past = model.forecast(1, shocks="bootstrap", n_paths=50_000)
    assert (past.expected_shortfall() > 1.15 * normal.expected_shortfall()).all(axis=None)
