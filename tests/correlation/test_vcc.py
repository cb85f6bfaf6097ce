import numpy as np
import pytest
from numpy.testing import assert_allclose

from skgarch import VCC
from skgarch._numeric import limits
from tests.correlation import plain

TARGET = plain.matrix(0.5, 0.3, 0.4)


def realized(rows):
    moments = rows.T @ rows
    return plain.unit_diagonal(moments + np.diag(np.diag(moments) == 0))


def sample(n, a=0.08, b=0.8, g=0.06, window=5):
    z, r = np.random.default_rng(0).standard_normal((n, 3)), TARGET
    for t in range(window, n):
        past = z[t - window : t]
        r = (1 - a - b - g) * TARGET + a * realized(past) + b * r + g * realized(past * (past < 0))
        z[t] = np.linalg.cholesky(r) @ z[t]
    return z


@pytest.mark.parametrize("asymmetric", [False, True])
def test_matches_its_equations(asymmetric, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_SIZE", 1000)
    z, window = sample(700), 4
    model = VCC(window=window, asymmetric=asymmetric).fit(z[:600])
    assert (model.params_ > 0).all()
    a, b, g = [*model.params_, 0.0][:3]
    windows = [z[t - window : t] for t in range(window, len(z))]
    news = np.array([a * realized(w) + g * realized(np.minimum(w, 0)) for w in windows])
    expected = [realized(z[:600])] * window
    for surprise in news - news[: 600 - window + 1].mean(axis=0):
        expected.append((1 - b) * expected[0] + surprise + b * expected[-1])
    assert_allclose(model.predict(z), expected, atol=1e-10)


@pytest.mark.parametrize("likelihood", ["full", "composite"])
def test_scores(likelihood):
    model = VCC(asymmetric=True, dist="t", likelihood=likelihood).fit(sample(200))
    plain.assert_scores_are_slopes(model, [0.05, 0.8, 0.03, 7])


def test_recovers_simulated_parameters():
    model = VCC(asymmetric=True).fit(sample(10_000))
    assert model.window_ == 5
    plain.assert_recovers(model, [0.08, 0.8, 0.06])
    assert (model.std_errors() < 0.03).all()


def test_stays_positive_definite_on_perfectly_opposed_rows():
    z = sample(1000)
    opposed = np.outer(z[:300, 0], [1, -1, 1])
    assert np.linalg.eigvalsh(VCC(asymmetric=True).fit(z).predict(opposed)).min() > 0


def test_window_must_fit():
    with pytest.raises(ValueError, match="window=300 is longer"):
        VCC(window=300).fit(sample(200))


def diagonal_sample(n, a, b, window=5):
    z, r = np.random.default_rng(0).standard_normal((n, 3)), TARGET
    a, b = np.sqrt(np.outer(a, a)), np.sqrt(np.outer(b, b))
    for t in range(window, n):
        r = (1 - a - b) * TARGET + a * realized(z[t - window : t]) + b * r
        z[t] = np.linalg.cholesky(r) @ z[t]
    return z


def test_the_diagonal_form_matches_the_slides_and_tells_assets_apart():
    z = diagonal_sample(6000, [0.2, 0.2, 0.02], [0.7, 0.7, 0.7])
    model = VCC(structure="diagonal").fit(z)
    a, b = model.params_.to_numpy().reshape(2, 3)
    assert_allclose(a, [0.2, 0.2, 0.02], atol=0.08)
    assert model.loglik_ > VCC().fit(z).loglik_ + 5
    theta, delta = np.diag(a**0.5), np.diag(b**0.5)
    news = np.array([realized(z[t - 5 : t]) for t in range(5, len(z) + 1)])
    expected = [realized(z)] * 5
    intercept = expected[0] - delta @ expected[0] @ delta - theta @ news.mean(axis=0) @ theta
    assert np.linalg.eigvalsh(intercept)[0] > 0
    for psi in news[:-1]:
        expected.append(intercept + delta @ expected[-1] @ delta + theta @ psi @ theta)
    assert_allclose(model.predict(z), expected, atol=1e-10)


@pytest.mark.parametrize("likelihood", ["full", "composite"])
def test_scores_of_the_diagonal_form(likelihood):
    model = VCC(structure="diagonal", asymmetric=True, dist="t", likelihood=likelihood)
    theta = [0.05, 0.04, 0.06, 0.7, 0.75, 0.72, 0.03, 0.02, 0.01, 7]
    plain.assert_scores_are_slopes(model.fit(sample(200)), theta)
