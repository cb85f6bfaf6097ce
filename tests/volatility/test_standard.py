"""APARCH and component GARCH, against transcriptions, published values and known truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skgarch import APARCH, GARCH, GJRGARCH, ComponentGARCH
from skgarch._numeric import search
from skgarch._numeric.problem import differences
from skgarch.datasets import make_garch
from tests.conftest import market_data

X = make_garch(400, gamma=0.06, nu=7, random_state=0)["A"] + 0.05
GAPPY = X.mask(np.isin(np.arange(400), [0, 30, 31, 200, 399]))


def aparch(p, e):
    gamma, delta = p["gamma[1]"], p["delta"]
    news, power = (abs(e) - gamma * e) ** delta, [np.nanmean(e**2) ** (delta / 2)]
    normal = stats.norm.expect(lambda z: (abs(z) - gamma * z) ** delta, epsabs=1e-12)
    for last in [np.nanmean(news), *news[:-1]]:
        missing = min(normal, (1 - p["beta[1]"]) / p["alpha[1]"]) * power[-1]
        last = missing if np.isnan(last) else last
        power.append(p["omega"] + p["alpha[1]"] * last + p["beta[1]"] * power[-1])
    return np.array(power[1:]) ** (2 / delta)


def component(p, e, parts=False):
    h, q = [np.nanmean(e**2)], [np.nanmean(e**2)]
    for square in np.append(np.nan, e[:-1] ** 2):
        square = h[-1] if np.isnan(square) else square
        q.append(p["omega"] + p["rho"] * q[-1] + p["phi"] * (square - h[-1]))
        h.append(q[-1] + p["alpha[1]"] * (square - q[-2]) + p["beta[1]"] * (h[-1] - q[-2]))
    return np.array(q[1:] if parts else h[1:])


POWER = {"omega": 0.05, "alpha[1]": 0.08, "gamma[1]": 0.4, "beta[1]": 0.88, "delta": 1.4}
PARTS = {"omega": 0.01, "rho": 0.99, "phi": 0.03, "alpha[1]": 0.1, "beta[1]": 0.6}
each_model = pytest.mark.parametrize(
    ("kind", "plain", "params"), [(APARCH, aparch, POWER), (ComponentGARCH, component, PARTS)]
)


@pytest.mark.parametrize(
    ("kind", "plain", "params"),
    [*each_model.args[1], (APARCH, aparch, POWER | {"alpha[1]": 0.16})],  # a rate that gaps cap
)
@pytest.mark.parametrize("data", [X, GAPPY], ids=["whole", "gaps"])
def test_variances_and_slopes(kind, plain, params, data):
    model = kind(fixed_params={"mu": 0.04, **params}).fit(data.to_frame().assign(B=X))
    rows, margin = model._fitted.training_rows, model._model.margins[0]
    assert_allclose(model.predict(rows)[:, 0], plain(params, rows[:, 0] - 0.04), rtol=1e-7)
    likelihood, free = margin.likelihood(rows), kind().fit(X)._model.margins[0].space
    expected = differences(lambda at: likelihood.scores(at)[0], margin.theta, free)
    assert_allclose(likelihood.scores(margin.theta)[1], expected, rtol=1e-5, atol=1e-6)
    adjoint = -likelihood.differentiate(margin.theta, search.SECANT).gradient
    assert_allclose(adjoint, expected.sum(axis=0), rtol=1e-5, atol=1e-4)


@each_model
def test_recovers_simulated_parameters(kind, plain, params):
    truth = pd.Series({"mu": 0.0, **params, "skew": -0.5, "tau": 2.0})
    returns = kind(dist="jsu", fixed_params=truth).fit(X).simulate(8000, random_state=0)[0]
    model = kind(dist="jsu").fit(returns)
    assert_allclose((model.params_[0] - truth) / model.std_errors()[0], 0, atol=3.5)


def test_components_add_up():
    model = ComponentGARCH(fixed_params={"mu": 0.0, **PARTS}).fit(X)
    parts = model.components(X)
    assert_allclose(parts["long_run", "A"], component(PARTS, X.to_numpy(), parts=True))
    assert_allclose(parts["long_run"] + parts["short_run"], model.predict(X))
    assert_allclose(model.components(X[300:]), parts[300:])


def test_they_contain_the_plain_models():
    assert ComponentGARCH().fit(X).loglik_ >= GARCH().fit(X).loglik_ - 1e-6
    squared = APARCH(fixed_params={"delta": 2.0}).fit(X)
    assert squared.loglik_ == pytest.approx(GJRGARCH().fit(X).loglik_, abs=0.02)


def test_aparch_is_never_explosive():
    rising = X * np.exp(np.linspace(0, 4, len(X)))
    persistence = APARCH().fit(rising).summary().tables["Dynamics"]["persistence"].item()
    assert 0.99 < persistence < 1.001


def test_aparch_matches_laurent():
    model = APARCH().fit(market_data("nikkei_laurent.csv.gz")["r"])
    assert_allclose(
        model.params_, [0.04016, 0.04028, 0.15189, 0.46892, 0.84713, 1.33403], rtol=1e-4
    )
    errors = [0.01408, 0.00558, 0.01188, 0.04969, 0.01096, 0.13814]
    assert_allclose(model.std_errors("hessian"), errors, rtol=1e-2)
