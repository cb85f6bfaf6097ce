"""Wild but ordinary series give sound fits and forecasts."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skgarch import DAGARCH, EGARCH, FIGARCH, GARCH, GJRGARCH, TARCH
from skgarch.datasets import make_garch

pytestmark = pytest.mark.filterwarnings("ignore:Extreme values")

CLEAN = make_garch(2000, 1, nu=5, random_state=0)["A"]
FAT = [GARCH(dist="t"), GJRGARCH(dist="ged"), EGARCH(dist="t"), TARCH(dist="skewt")]
FAT += [FIGARCH(dist="t", truncation=100), DAGARCH(dist="t"), GARCH(dist="jsu")]
DYNAMIC = {"mu": 0.0, "omega": 0.1, "beta[1]": 0.75}
DYNAMIC |= {f"gamma[{j + 1}]": value for j, value in enumerate([0.1, 0.06, 0.02, 0.05])}
DYNAMIC |= {f"phi[{j + 1}]": value for j, value in enumerate([0.1, 0.7, 0.5, 0.1])}
EXPONENTIAL = {"mu": 0.0, "omega": 0.01, "alpha[1]": 0.15, "gamma[1]": -0.08, "beta[1]": 0.93}


def filtered(model, returns):
    """The forecasts of the training rows, and the text of the fit's warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(returns)
        text = " ".join(str(each.message) for each in caught)
        return model.filter(returns), text


def dynamics(model):
    return model.summary().tables["Dynamics"].iloc[0]


@pytest.mark.parametrize("share", [0.3, 0.6, 0.7])
@pytest.mark.parametrize("model", FAT, ids=repr)
def test_many_zeros_do_not_collapse_a_fit(model, share):
    returns = CLEAN.mask(np.random.default_rng(0).random(len(CLEAN)) < share, 0.0)
    past, text = filtered(model, returns)
    assert "Many zeros" in text and "% zeros" in text
    assert past.volatility["A"].median() == pytest.approx(returns.std(), rel=0.25)
    assert (returns < -past.value_at_risk(0.01)["A"]).mean() < 0.035


@pytest.mark.parametrize("model", [GARCH(), *FAT], ids=repr)
def test_filled_weekends_are_named(model):
    clean = CLEAN.set_axis(pd.bdate_range("2015-01-05", periods=len(CLEAN)))
    returns = clean.asfreq("D", fill_value=0.0)
    past, text = filtered(model, returns)
    assert "weekends of column 'A'" in text and "Many zeros" not in text
    assert past.volatility["A"].median() == pytest.approx(returns.std(), rel=0.2)


def test_a_halt_is_left_out_of_a_fat_tailed_fit():
    halted = np.arange(len(CLEAN)) // 200 == 5
    with pytest.warns(UserWarning, match="Long runs of zeros"):
        model = GARCH(dist="t").fit(CLEAN.mask(halted, 0.0))
    gaps = pd.DataFrame({"A": CLEAN.mask(halted), "B": CLEAN})
    expected = GARCH(targets="A", dist="t").fit(gaps)
    assert_allclose(model.params_, expected.params_)
    assert_allclose(model.std_errors(), expected.std_errors())


@pytest.mark.parametrize("model", [GARCH(dist="t"), EGARCH(dist="t"), TARCH(dist="t")], ids=repr)
def test_a_peg_does_not_inflate_a_fit(model):
    rng = np.random.default_rng(0)
    returns = rng.standard_normal(1000) * np.where(rng.random(1000) < 0.3, 1.0, 0.15)
    past, text = filtered(model, returns)
    assert "as under a peg" in text
    assert past.volatility[0].median() == pytest.approx(returns.std(), rel=0.35)


def test_fixed_tails_are_left_alone():
    returns = CLEAN.mask(np.arange(len(CLEAN)) % 3 == 0, 0.0)
    model = GARCH(dist="t", fixed_params={"nu": 2.5})
    assert "limited" not in filtered(model, returns)[1]
    assert model.params_["A", "nu"] == 2.5


@pytest.mark.parametrize("seed", [9, 18, 21, 35])
def test_dagarch_does_not_run_away(seed):
    returns = make_garch(250, 1, nu=4, random_state=seed)
    model, gjr = DAGARCH().fit(returns), GJRGARCH().fit(returns)
    assert dynamics(model)["persistence"] <= 1 + 1e-8
    ours, plain = (each.forecast(60).volatility["A"] for each in (model, gjr))
    assert ours.max() < 3 * max(plain.max(), ours[1])
    assert model.loglik_ >= gjr.loglik_ - 1e-6


@pytest.mark.parametrize(
    "model",
    [
        DAGARCH(fixed_params=DYNAMIC),
        DAGARCH(dist="skewt", fixed_params={**DYNAMIC, "eta": 30, "lambda": -0.1}),
        EGARCH(fixed_params=EXPONENTIAL),
        EGARCH(dist="t", fixed_params={**EXPONENTIAL, "nu": 5}),
    ],
    ids=lambda model: f"{type(model).__name__}-{model.dist}",
)
def test_exact_forecasts_are_the_mean_of_paths(model):
    model.fit(np.append(CLEAN[:300], [-1.5, -2.0, -3.0]))
    shocks = model._model.margins[0].shock.draw(np.random.default_rng(0), 40_000 * 25)
    simulated = model.forecast(25, shocks=shocks.reshape(-1, 25, 1)).variance[0]
    exact, reported = model.forecast(400).variance[0].to_numpy(), dynamics(model)
    assert_allclose(exact[:25], simulated, rtol=0.02)
    assert exact[-1] == pytest.approx(reported["long_run_variance"], rel=1e-4)
    rate = (exact[101] - exact[102]) / (exact[100] - exact[101])
    assert rate == pytest.approx(reported["persistence"], abs=1e-3)


def test_egarch_after_a_split():
    returns = 1.5 * make_garch(1500, 1, alpha=0.03, gamma=0.1, nu=6, random_state=3).to_numpy()
    returns[1200], returns[1300] = -69.3, 69.3
    volatility = EGARCH().fit(returns[:1100]).predict(returns[1100:])[:, 0] ** 0.5
    assert 5 < volatility[101] < 69 and 0.5 < volatility.min() < volatility.max() < 69


def test_egarch_gradient_where_a_shock_is_limited():
    returns = CLEAN[:300].to_numpy().copy()
    returns[100], returns[200] = -40.0, 90.0
    held = {**EXPONENTIAL, "alpha[1]": 0.04, "gamma[1]": -0.15}
    margin = EGARCH(fixed_params=held).fit(returns)._model.margins[0]
    likelihood, theta = margin.likelihood(returns[:, None]), margin.theta
    moves = 1e-6 * np.eye(len(theta))
    slopes = [(likelihood.value(theta + m) - likelihood.value(theta - m)) / 2e-6 for m in moves]
    assert_allclose(likelihood.scores(theta)[1].sum(axis=0), slopes, rtol=1e-5)
