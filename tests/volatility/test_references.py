"""Published figures, and arch."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skgarch import EGARCH, FIGARCH, GARCH, GJRGARCH, TARCH
from skgarch.datasets import make_garch

pytestmark = pytest.mark.filterwarnings("ignore:Extreme values")

IN_ARCH = {
    GARCH: {},
    GJRGARCH: {"o": 1},
    TARCH: {"o": 1, "power": 1.0},
    EGARCH: {"vol": "EGARCH", "o": 1},
    FIGARCH: {"vol": "FIGARCH"},
}
RETURNS = make_garch(1500, alpha=0.04, gamma=0.08, nu=7, random_state=0)["A"] + 0.05


def fit_arch(returns, **options):
    arch = pytest.importorskip("arch")
    return arch.arch_model(returns, rescale=False, **options).fit(disp="off")


def test_dem_gbp_benchmark(dem_gbp):
    """Fiorentini, Calzolari and Panattoni (1996)."""
    model = GARCH().fit(dem_gbp)
    assert_allclose(model.params_, [-0.00619041, 0.0107613, 0.153134, 0.805974], rtol=2e-5)
    errors = [0.00846212, 0.00285271, 0.0265228, 0.0335527]
    assert_allclose(model.std_errors("hessian"), errors, rtol=2e-5)
    assert model.loglik_ == pytest.approx(-1106.608, abs=5e-4)


@pytest.mark.parametrize("dist", ["normal", "t", "skewt", "ged"])
@pytest.mark.parametrize("model", IN_ARCH)
def test_path_and_maximum_are_archs(model, dist):
    theirs = fit_arch(RETURNS, dist=dist, **IN_ARCH[model])
    given = model(dist=dist, variance_init="backcast", fixed_params=theirs.params).fit(RETURNS)
    assert given.n_parameters_ == 0
    assert_allclose(given.predict(RETURNS)[:, 0], theirs.conditional_volatility**2, rtol=1e-9)
    assert given.loglik_ == pytest.approx(theirs.loglikelihood, abs=1e-6)
    ours = model(dist=dist, variance_init="backcast").fit(RETURNS)
    assert list(ours.params_["A"].index) == list(theirs.params.index)
    assert ours.loglik_ > theirs.loglikelihood - 1e-4


@pytest.mark.parametrize("model", IN_ARCH)
@pytest.mark.parametrize(("name", "dist"), [("IBM", "t"), ("MRK", "normal"), ("SP500", "skewt")])
def test_real_maxima_reach_archs_in_any_unit(dow, model, name, dist):
    ours, small = (model(dist=dist, variance_init="backcast").fit(dow[name] / k) for k in (1, 100))
    assert ours.converged_
    assert ours.loglik_ > fit_arch(dow[name], dist=dist, **IN_ARCH[model]).loglikelihood - 0.05
    assert_allclose(small.predict(dow[name] / 100) * 1e4, ours.predict(dow[name]), rtol=1e-4)


@pytest.mark.parametrize(
    ("model", "name", "held"),
    [(FIGARCH(), "GE", {"d": 1.0}), (GARCH(p=2, q=2), "BAC", {"beta[1]": 0.3})],
)
def test_a_second_local_maximum_is_not_missed(dow, model, name, held):
    restricted = type(model)(**{**model.get_params(), "fixed_params": held})
    assert model.fit(dow[name]).loglik_ > restricted.fit(dow[name]).loglik_ - 1e-6


@pytest.mark.parametrize(("ours", "theirs"), [("robust", "robust"), ("hessian", "classic")])
def test_standard_errors_are_archs(ours, theirs):
    arch = pytest.importorskip("arch")
    peer = arch.arch_model(RETURNS, o=1, dist="t").fit(disp="off", cov_type=theirs, tol=1e-10)
    model = GJRGARCH(dist="t", variance_init="backcast").fit(RETURNS)
    assert_allclose(model.std_errors(ours), peer.std_err, rtol=5e-3)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (GARCH(), {}),
        (GARCH(p=2, q=2), {"p": 2, "q": 2}),
        (GJRGARCH(o=2, dist="t"), {"o": 2, "dist": "t"}),
        (FIGARCH(), {"vol": "FIGARCH"}),
        (GJRGARCH(ar_lags=2), {"o": 1, "mean": "AR", "lags": 2}),
    ],
)
def test_closed_form_forecasts_are_archs(model, options):
    returns = RETURNS + 0.4 * RETURNS.shift(fill_value=0) if "lags" in options else RETURNS
    theirs = fit_arch(returns, **options)
    expected = theirs.forecast(horizon=20)
    found = model.set_params(fixed_params=theirs.params).fit(returns).forecast(20)
    assert_allclose(found.variance["A"], np.ravel(expected.variance), rtol=1e-8)
    assert_allclose(found.mean["A"], np.ravel(expected.mean), rtol=1e-8)
