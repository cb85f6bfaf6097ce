import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skgarch import CCC, DCC, EGARCH, GARCH, GJRGARCH, TARCH, TwoStepGARCH
from skgarch.datasets import make_dcc, make_garch

X = make_dcc(1000, 2, a=0.06, b=0.88, random_state=0)


@pytest.mark.parametrize("targeting", [False, True])
def test_errors_are_the_spread_of_estimates_over_samples(targeting):
    """Each column is a sample of its own."""
    returns = make_garch(2500, 200, omega=0.3, alpha=0.08, gamma=0.2, beta=0.5, random_state=0)
    model = GJRGARCH(variance_targeting=targeting).fit(returns)
    estimates = model.params_.unstack(sort=False)
    for method in ("robust", "hessian"):
        errors = model.std_errors(method).unstack(sort=False)
        assert_allclose(errors.mean(), estimates.std(), rtol=0.15)
        covered = np.abs(estimates - [0, 0.3, 0.08, 0.2, 0.5]) < 1.96 * errors
        assert 0.92 < covered.to_numpy().mean() < 0.98


@pytest.mark.parametrize("method", ["robust", "hessian", "bootstrap"])
def test_a_targeted_variance_has_the_error_of_a_sample_variance(method):
    noise = np.random.default_rng(0).normal(0, 3, 500)
    model = GARCH(variance_targeting=True, fixed_params={"alpha[1]": 0, "beta[1]": 0}).fit(noise)
    expected = np.std((noise - noise.mean()) ** 2) / 500**0.5
    close = 0.12 if method == "bootstrap" else 1e-3
    assert model.std_errors(method)[0, "omega"] == pytest.approx(expected, rel=close)


@pytest.mark.parametrize("model", [TARCH(), EGARCH(), GJRGARCH(dist="ged")], ids=repr)
def test_a_maximum_at_a_kink_has_an_ordinary_error(model):
    returns = make_garch(1000, 60, alpha=0.04, gamma=0.08, nu=5, random_state=0)
    ratio = model.fit(returns).std_errors() / GJRGARCH(dist="t").fit(returns).std_errors()
    assert ratio.xs("mu", level="name").between(0.6, 1.6).all()


def test_two_step_errors_are_the_sandwich_of_the_stacked_equations():
    model = TwoStepGARCH(GARCH(), DCC()).fit(X)
    theta, values = model.params_.to_numpy(), X.to_numpy()
    margins = [margin.likelihood(values) for margin in model[0]._model.margins]

    def scores(at):
        first = [margin.scores(at[4 * k : 4 * k + 4])[1] for k, margin in enumerate(margins)]
        paths = [margin.work.path for margin in margins]
        z = np.column_stack([path.residual / np.sqrt(path.variance[:-1]) for path in paths])
        return np.hstack([*first, model[1]._model.problem(z).scores(at[8:])[1]])

    bread = [(scores(theta + m) - scores(theta - m)).sum(axis=0) / 2e-6 for m in 1e-6 * np.eye(10)]
    expected = np.linalg.norm(scores(theta) @ np.linalg.inv(bread), axis=0)
    assert_allclose(model.std_errors(), expected, rtol=1e-3)
    assert not np.allclose(model[1].std_errors(), expected[8:], rtol=0.01)


def test_the_bootstrap_agrees_with_the_asymptotic_errors():
    model = TwoStepGARCH(GARCH(), CCC()).fit(make_dcc(3000, 2, a=0, random_state=0))
    errors = model.std_errors("bootstrap", n_resamples=60)
    assert errors.index.equals(model.params_.index)
    assert_allclose(errors, model.std_errors("hessian"), rtol=0.4)


def test_the_bootstrap_keeps_gaps_and_drivers_and_ignores_n_jobs(capsys):
    data = X[:400].copy()
    data.iloc[50:60, 0] = np.nan
    model = GARCH(targets="A", mean_exog="B", fixed_params={"beta[1]": 0.8}).fit(data)
    serial = model.std_errors("bootstrap", n_resamples=50)
    assert_array_equal(serial, model.std_errors("bootstrap", n_resamples=50, n_jobs=2, verbose=1))
    assert "bootstrap" in capsys.readouterr().err
    assert_allclose(serial, model.std_errors("hessian"), rtol=0.4)


def test_summary_reports_the_fit():
    model = TwoStepGARCH().fit(X.set_axis(["<A>", "B"], axis=1))
    summary = model.summary()
    assert summary.statistics["bic"] == pytest.approx(11 * np.log(1000) - 2 * model.loglik_)
    assert_allclose(summary.parameters["z"], model.params_ / model.std_errors())
    persistence = summary.tables["Correlation"]["persistence"].item()
    assert persistence == pytest.approx(model.params_["correlation"].sum())
    assert all(word in repr(summary) for word in ("pvalue", "half_life", "long_run_variance"))
    assert "&lt;A&gt;" in summary._repr_html_() and "<A>" not in summary._repr_html_()


def test_a_composite_likelihood_has_no_hessian_errors():
    model = TwoStepGARCH(GARCH(), DCC(likelihood="composite")).fit(X)
    with pytest.raises(ValueError, match="composite"):
        model.std_errors("hessian")
    assert "No standard errors" in repr(model.summary("hessian"))
