import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from skgarch import DAGARCH, EGARCH, FIGARCH, GARCH, GJRGARCH, TARCH
from skgarch.datasets import make_garch
from skgarch.volatility._likelihood import Likelihood
from skgarch.volatility.search import _starts

MODELS = [GARCH, GJRGARCH, TARCH, EGARCH, FIGARCH, DAGARCH]
X = make_garch(2000, 2, alpha=0.04, gamma=0.08, random_state=0)
ONE = {"mu": 0.1, "omega": 0.1, "alpha[1]": 0.05, "beta[1]": 0.8}
REGIONS = {"gamma[1]": 0.2, "gamma[2]": 0.1, "gamma[3]": 0.04, "gamma[4]": 0.1}
NO_PHI = {f"phi[{j}]": 0.0 for j in (1, 2, 3, 4)}
DAGARCH_TRUTH = {"mu": 0.0, "omega": 0.1, **REGIONS, **NO_PHI, "beta[1]": 0.8}
TRUTHS = [
    (GARCH, {"dist": "ged"}, {**ONE, "nu": 1.3}),
    (GJRGARCH, {"dist": "skewt"}, {**ONE, "gamma[1]": 0.1, "eta": 9, "lambda": -0.4}),
    (TARCH, {"dist": "t"}, {**ONE, "gamma[1]": 0.1, "nu": 9}),
    (EGARCH, {}, {**ONE, "alpha[1]": 0.3, "gamma[1]": -0.15, "beta[1]": 0.9}),
    (DAGARCH, {}, DAGARCH_TRUTH),
]
LONG_MEMORY = (
    FIGARCH,
    {"truncation": 100},
    {"mu": 0, "omega": 0.1, "phi": 0.15, "d": 0.55, "beta": 0.6},
)


def dynamics(model):
    return model.summary().tables["Dynamics"].iloc[0]


@pytest.mark.parametrize(("model", "options", "truth"), [*TRUTHS, LONG_MEMORY])
def test_recovers_the_model_that_it_simulates(model, options, truth):
    returns = model(**options, fixed_params=truth).fit(X["A"]).simulate(6000, random_state=0)[0]
    held = NO_PHI if model is DAGARCH else None
    fitted = model(**options, fixed_params=held).fit(returns)
    miss = (fitted.params_[0] - pd.Series(truth)) / fitted.std_errors()[0]
    assert miss.count() >= fitted.n_parameters_ - 1
    assert miss.abs().max() < 3.5


@pytest.mark.parametrize(("model", "options", "truth"), TRUTHS)
def test_long_run_variance_is_that_of_long_simulations(model, options, truth):
    given = model(**options, fixed_params=truth).fit(X["A"])
    returns = given.simulate(250, 4000, random_state=0)[:, 80:]
    assert dynamics(given)["long_run_variance"] == pytest.approx(returns.var(), rel=0.015)


@pytest.mark.filterwarnings("ignore:Extreme values")
@pytest.mark.parametrize(("model", "options", "truth"), TRUTHS)
def test_persistence_is_the_slope_of_one_variance_on_the_last(model, options, truth):
    given = model(**options, fixed_params=truth).fit(X["A"])
    paths = given.simulate(200, 1000, random_state=0).reshape(-1, 1)
    # Run end to end, each path needs some rows to forget the one before.
    h = given.predict(paths).reshape(1000, 200)[:, 80:]
    if model is EGARCH:
        rate = np.polyfit(np.log(h[:, :-1]).ravel(), np.log(h[:, 1:]).ravel(), 1)[0]
    else:
        h = np.sqrt(h) if model is TARCH else h
        rate = np.mean((h[:, 1:] - truth["omega"]) / h[:, :-1])
    row = dynamics(given)
    assert row["persistence"] == pytest.approx(rate, abs=0.004)
    assert row["persistence"] ** row["half_life"] == pytest.approx(0.5)


@pytest.mark.parametrize("model", [GARCH, GJRGARCH, EGARCH])
def test_variance_exog_is_lagged_and_recovered_in_any_unit(model):
    rng = np.random.default_rng(0)
    news, h, returns = rng.exponential(size=4000), 1.0, np.zeros(4000)
    for t in range(1, 4000):
        if model is EGARCH:
            h = np.exp(-0.3 + 0.15 * abs(returns[t - 1]) / h**0.5 + 0.2 * news[t - 1]) * h**0.7
        else:
            h = 0.1 + 0.1 * returns[t - 1] ** 2 + 0.6 * h + 0.2 * news[t - 1]
        returns[t] = h**0.5 * rng.standard_normal()
    for unit in (1.0, 1e6):
        data = pd.DataFrame({"r": returns, "news": unit * news})
        fitted = model(targets="r", variance_exog="news").fit(data)
        slope, error = (unit * s["r", "delta[news]"] for s in (fitted.params_, fitted.std_errors()))
        assert abs(slope - 0.2) < 3 * error < 0.1


def test_a_negative_variance_exog_is_refused():
    with pytest.raises(ValueError, match="'B' is negative at"):
        GARCH(targets="A", variance_exog="B").fit(X)
    model = GARCH(targets="A", variance_exog="B").fit(X.assign(B=X["B"].abs())[:1500])
    with pytest.raises(ValueError, match="'B' is negative at"):
        model.predict(X[1500:])


@pytest.mark.parametrize("options", [{}, {"p": 2, "q": 2}, {"variance_exog": "B"}])
@pytest.mark.parametrize("model", [GARCH, GJRGARCH])
def test_variance_targeting_hits_the_sample_variance(model, options):
    data = X.assign(B=X["A"].abs().rolling(5, min_periods=1).mean())
    targeted = model(targets="A", variance_targeting=True, **options).fit(data)
    assert dynamics(targeted)["long_run_variance"] == pytest.approx(X["A"].var(ddof=0), rel=1e-4)
    assert 0 <= model(targets="A", **options).fit(data).loglik_ - targeted.loglik_ < 1


@pytest.mark.parametrize("model", [GARCH, GJRGARCH, EGARCH])
def test_max_persistence_binds_and_is_flagged(model):
    capped = model(max_persistence=0.7).fit(X["A"])
    assert dynamics(capped)["persistence"] == pytest.approx(0.7)
    errors = capped.std_errors()
    assert ("A", "beta[1]") in errors.attrs["on_bound"]
    assert np.isnan(errors["A", "beta[1]"]) and errors["A", "mu"] > 0
    assert "on bound" in repr(capped.summary())
    assert_allclose(model(max_persistence=0.999).fit(X).params_, model().fit(X).params_, atol=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_fixing_every_parameter_reproduces_a_fit(model):
    fitted = model(dist="t").fit(X)
    given = model(dist="t", fixed_params=fitted.params_).fit(X)
    assert_array_equal(given.predict(X), fitted.predict(X))
    assert given.n_parameters_ == 0 and given.converged_
    assert given.summary().parameters["std_error"].isna().all()


def test_a_columns_own_fixed_value_wins():
    model = GARCH(fixed_params={("B", "beta[1]"): 0.97, "beta[1]": 0.5, ("A", "mu"): 0}).fit(X)
    assert model.params_.xs("beta[1]", level="name").tolist() == [0.5, 0.97]
    assert model.n_parameters_ == 5
    errors = model.std_errors()
    assert errors.isna().sum() == 3 and not errors.attrs["on_bound"]
    assert_allclose(
        GARCH(fixed_params={"mu": 0}).fit(X).predict(X),
        GARCH(fit_intercept=False).fit(X).predict(X),
        rtol=1e-5,
    )


def test_an_integrated_model_without_intercept_is_an_exponential_average():
    held = {"omega": 0, "alpha[1]": 0.06, "beta[1]": 0.94}
    model = GARCH(fit_intercept=False, fixed_params=held).fit(X["A"])
    average = (X["A"] ** 2).ewm(alpha=0.06).mean().to_numpy()
    assert_allclose(model.predict(X["A"])[500:, 0], average[499:-1])


@pytest.mark.parametrize(
    ("held", "message"),
    [
        ({"alpha": 0.1}, r"names 'alpha'; the parameters are .*alpha\[1\]"),
        ({("Z", "mu"): 0}, "column 'Z'"),
        ({"omega": -1}, r"fixed_params\['omega'\] must be"),
        ({"mu": "zero"}, r"fixed_params\['mu'\] must be"),
        ({"alpha[1]": 0.3, "beta[1]": 0.8}, "column 'A' meet the model's constraints"),
    ],
)
def test_bad_fixed_params_are_named(held, message):
    with pytest.raises(ValueError, match=message):
        GARCH(fixed_params=held).fit(X)


@pytest.mark.parametrize("model", [GARCH, TARCH, EGARCH, FIGARCH])
def test_warm_start_reaches_the_same_fit_sooner(model):
    cold, warm = model().fit(X), model(warm_start=True).fit(X)
    assert warm.fit(X).n_iter_ < cold.n_iter_
    assert warm.fit(X[:1900]).loglik_ == pytest.approx(model().fit(X[:1900]).loglik_, abs=1e-3)


def test_warm_start_survives_other_units_and_options():
    model = GJRGARCH(warm_start=True).fit(X)
    assert model.fit(X).n_iter_ <= 2
    for data, options in [(X / 100, {}), (X, {"max_persistence": 0.8}), (X, {"dist": "t"})]:
        model.set_params(**options).fit(data)
        cold = GJRGARCH(**{**model.get_params(), "warm_start": False}).fit(data)
        assert model.loglik_ == pytest.approx(cold.loglik_, abs=1e-4)


@pytest.mark.parametrize("first", [{"converged": False}, {"loglik": -1e6}])
def test_a_bad_first_search_is_retried(monkeypatch, first):
    expected, maximize, maxima = GARCH().fit(X["A"]).loglik_, Likelihood.maximize_each, []

    def spoil_the_first(self, stack, space, chosen, starts, *options):
        maxima.extend(maximize(self, stack, space, chosen, starts, *options))
        return [
            maxima[-1]._replace(theta=starts[0, 0], **first) if len(maxima) == 1 else maxima[-1]
        ]

    monkeypatch.setattr(Likelihood, "maximize_each", spoil_the_first)
    model = GARCH().fit(X["A"])
    assert len(maxima) > 1 and model.converged_
    assert model.loglik_ == pytest.approx(expected)


def test_failing_from_every_start_warns_with_the_column(monkeypatch):
    monkeypatch.setattr(_starts, "_MAX_ITER", 1)
    with pytest.warns(ConvergenceWarning, match="'B'"):
        model = GARCH(targets="B").fit(X)
    assert not model.converged_ and not model.summary().statistics["converged"]


@pytest.mark.parametrize("model", MODELS)
def test_white_noise_is_never_fitted_worse_than_by_a_constant(model):
    noise = np.random.default_rng(0).standard_normal((300, 8))
    fitted = model().fit(noise)
    constant = -0.5 * 300 * (np.log(2 * np.pi * noise.var(axis=0)) + 1)
    forecast = fitted.filter(noise)
    loglik = -0.5 * (np.log(2 * np.pi * forecast.variance) + forecast.std_residuals**2).sum()
    assert fitted.converged_ and (loglik > constant - 1e-6).all()
    errors = fitted.summary().parameters["std_error"].xs("mu", level="name")
    assert errors.count() >= 7 and errors.dropna().between(0.04, 0.08).all()


def test_dagarch_keeps_g_from_growing_geometrically(dow):
    phi = DAGARCH().fit(dow["MMM"][:2000]).params_["MMM"].filter(like="phi").to_numpy()
    assert max(phi[:2].sum(), phi[2:].sum()) <= 1 + 1e-9
    with pytest.raises(ValueError, match="constraints"):
        DAGARCH(fixed_params={"phi[1]": 0.6, "phi[2]": 0.6}).fit(X)
