import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skgarch import SCC
from skgarch._numeric import parallel
from skgarch.datasets import make_dcc
from tests.correlation import plain


def residuals(n, n_assets):
    returns, truth = make_dcc(n, n_assets, a=0.06, b=0.92, return_truth=True, random_state=0)
    return (returns / np.sqrt(truth.variance)).to_numpy()


def smooth(x, y, decays, proxy):
    moments, path = np.cov(x, y, bias=True) + np.outer(*[[x.mean(), y.mean()]] * 2), []
    rho = plain.unit_diagonal(moments)[0, 1]
    for a, b in zip(x, y):
        path.append(rho)
        decay = decays[-1] if a < 0 and b < 0 else decays[0]
        if proxy == "normalized":
            moments = decay * moments + (1 - decay) * np.outer([a, b], [a, b])
            rho = plain.unit_diagonal(moments)[0, 1]
        elif proxy == "clipped":
            rho = decay * rho + (1 - decay) * np.clip(a, -1, 1) * np.clip(b, -1, 1)
        else:
            rho = decay * rho + (1 - decay) * (a / b if abs(a) <= abs(b) else b / a)
    return np.array(path)


def transcription(z, decays, proxy):
    """Rotate by matrices, and then undo the rotations from the last to the first."""
    identities, inverses = np.tile(np.eye(z.shape[1]), (len(z), 1, 1)), []
    for (i, j), own in zip(itertools.combinations(range(z.shape[1]), 2), decays):
        rho, inverse = smooth(z[:, i], z[:, j], own, proxy), identities.copy()
        inverse[:, j, i], inverse[:, j, j] = rho, np.sqrt(1 - rho**2)
        z = np.linalg.solve(inverse, z[..., None])[..., 0]
        inverses.append(inverse)
    correlation = identities
    for inverse in reversed(inverses):
        correlation = inverse @ correlation @ inverse.transpose(0, 2, 1)
    return correlation, z


@pytest.mark.parametrize("proxy", ["normalized", "clipped", "ratio"])
@pytest.mark.parametrize("options", [{"asymmetric": True}, {"decay": 0.95}])
def test_matches_its_equations(proxy, options):
    z = residuals(400, 4)
    model = SCC(proxy=proxy, **options).fit(z)
    assert model.params_.min() < 1
    correlation, rotated = transcription(z, model.params_.to_numpy().reshape(6, -1), proxy)
    assert_allclose(model.predict(z), correlation, atol=1e-10)
    assert_allclose(model.transform(z), rotated, atol=1e-9)


@pytest.mark.parametrize("proxy", ["normalized", "clipped", "ratio"])
def test_scores(proxy):
    model = SCC(asymmetric=True, proxy=proxy).fit(residuals(300, 2))
    plain.assert_scores_are_slopes(model, [0.95, 0.9])


def test_the_worked_example_of_the_slides():
    correlation = plain.matrix(0.6, -0.4, 0.2)
    white = np.linalg.qr(np.random.default_rng(0).standard_normal((200, 3)))[0] * np.sqrt(200)
    z = white @ np.linalg.cholesky(correlation).T
    model = SCC(decay=1).fit(z)
    assert_allclose(model._model.start[:, 0], [0.6, -0.4, 0.6], atol=1e-3)
    assert_allclose(model.forecast().correlation[0], correlation, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "rho", "mean"),
    [
        ({}, 0.6, 0.6),
        ({"decay": 0.94}, 0.6, 0.6),
        ({"decay": 0.94, "proxy": "clipped"}, 0.5, 0.238),
        ({"decay": 0.94, "proxy": "ratio"}, 0.5, 0.197),
    ],
)
def test_only_the_default_proxy_is_unbiased(options, rho, mean):
    z = plain.draw(np.tile(plain.matrix(rho), (20_000, 1, 1)), 0)
    assert SCC(**options).fit(z).predict(z)[:, 0, 1].mean() == pytest.approx(mean, abs=0.015)


def test_recovers_simulated_parameters():
    z, rho = np.random.default_rng(0).standard_normal((20_000, 2)), 0.0
    for row in z:
        x, y = row[0], rho * row[0] + np.sqrt(1 - rho**2) * row[1]
        row[1], decay = y, 0.8 if x < 0 and y < 0 else 0.93
        rho = decay * rho + (1 - decay) * x * y / max(x * x, y * y)
    model = SCC(asymmetric=True, proxy="ratio").fit(z)
    plain.assert_recovers(model, [0.93, 0.8])
    assert (model.std_errors() < 0.02).all()


def test_recovers_the_decay_of_the_default_proxy():
    """This process drifts to 1 or -1. Take the path that starts at its own mean, as SCC does."""
    white = np.random.default_rng(0).standard_normal((1500, 2, 1))
    starts = np.linspace(-0.99, 0.99, 199)
    xy, xx, yy, z = starts, 1.0, 1.0, white.repeat(len(starts), axis=2)
    for x, y in z:
        rho = xy / np.sqrt(xx * yy)
        y[:] = rho * x + np.sqrt(1 - rho**2) * y
        xy, xx, yy = 0.98 * xy + 0.02 * x * y, 0.98 * xx + 0.02 * x * x, 0.98 * yy + 0.02 * y * y
    means = np.array([np.corrcoef(path)[0, 1] for path in z.T])
    chosen = np.abs(np.arctanh(means) - np.arctanh(starts)).argmin()
    plain.assert_recovers(SCC().fit(z[..., chosen]), [0.98])


def test_no_decay_on_a_grid_does_better():
    z = residuals(1000, 2)
    grid = [SCC(decay=decay).fit(z).loglik_ for decay in 1 - np.geomspace(1e-5, 0.5, 30)]
    assert SCC().fit(z).loglik_ >= max(grid) - 1e-6


def test_threads_change_nothing(monkeypatch):
    monkeypatch.setattr(parallel, "_WORTHWHILE_SECONDS", 0)
    z = residuals(300, 5)
    assert_array_equal(SCC(n_jobs=2).fit(z).params_, SCC().fit(z).params_)


def test_the_size_of_the_slides():
    rng = np.random.default_rng(0)
    z = (rng.standard_normal((2517, 69)) + rng.standard_normal((2517, 1))) / np.sqrt(2)
    model = SCC(asymmetric=True).fit(z)
    assert model.converged_ and len(model.params_) == 4692
    assert np.abs(model.covariance_ - plain.matrix(*[0.5] * 2346)).mean() < 0.03


def test_more_assets_than_rows_are_shrunk():
    z = np.random.default_rng(0).standard_normal((200, 40))
    with pytest.warns(UserWarning, match="40 assets and only 30 rows|unreliable"):
        model = SCC().fit(z[:30])
    assert np.linalg.eigvalsh(model.predict(z)).min() > 0.1
    truth = -0.5 * (np.log(2 * np.pi) + z[30:] ** 2).sum(axis=1).mean()
    assert model.score(z[30:]) > truth - 1


def test_refusals():
    z = residuals(200, 3)
    with pytest.raises(ValueError, match="decay must be None"):
        SCC(asymmetric=True, decay=0.9).fit(z)
    with pytest.raises(ValueError, match="SCC cannot handle missing"):
        SCC().fit(np.where(z > 2, np.nan, z))
