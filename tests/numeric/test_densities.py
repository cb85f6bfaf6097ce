import numba
import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose
from scipy import integrate, stats

from skgarch._model import densities
from skgarch._model import distributions as laws
from skgarch._model.correlations import Dense, Uncorrelated
from skgarch._model.densities import DENSITIES
from skgarch._model.moments import Mixing, Moments
from skgarch._model.shocks import SHOCKS, Normal, SkewedStudent
from skgarch._numeric import special

SHAPES = [
    ("normal", ()),
    ("t", (3.5,)),
    ("t", (200.0,)),
    ("skewt", (5.0, -0.4)),
    ("skewt", (9.0, 0.7)),
    ("ged", (1.1,)),
    ("ged", (3.0,)),
    ("jsu", (-0.6, 1.4)),
    ("jsu", (2.0, 6.0)),
]
each_density = pytest.mark.parametrize(("dist", "shape"), SHAPES)


def outputs(dist, shape, e, h, weight):
    out = np.zeros((densities.N_OUTPUTS, len(e)))
    densities._apply(DENSITIES[dist].address(), np.array(shape, dtype=float), e, h, weight, out)
    return out


def moment(dist, shape, power, upper=np.inf):
    def integrand(z):
        return z**power * np.exp(DENSITIES[dist].log_density(shape, np.array([z]))[0])

    return integrate.quad(integrand, -np.inf, upper, limit=200)[0]


def test_special_functions_match_scipy():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 500), np.linspace(0.5, 2, 500)])
    log, digamma = numba.njit(lambda v: special.log(v)), numba.njit(lambda v: special.digamma(v))
    assert_allclose([log(v) for v in x], np.log(x), rtol=1e-15, atol=1e-16)
    assert np.isnan([log(v) for v in (0.0, -1.0, np.inf, np.nan)]).all()
    assert_allclose([digamma(v) for v in x], scipy.special.digamma(x), rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("shape", [(-0.6, 1.4), (2.0, 6.0)])
def test_johnson_su_is_scipys(shape):
    plain, z = stats.johnsonsu(-shape[0], shape[1]), np.linspace(-9, 9, 41)
    expected = plain.logpdf(plain.mean() + plain.std() * z) + np.log(plain.std())
    assert_allclose(SHOCKS["jsu"](*shape).log_density(z), expected, rtol=1e-10)


@pytest.mark.parametrize(("dist", "shape"), SHAPES[:-2])
def test_density_is_archs(dist, shape):
    peers = pytest.importorskip("arch.univariate")
    peer = {"normal": "Normal", "t": "StudentsT", "skewt": "SkewStudent", "ged": "GeneralizedError"}
    e, h = np.linspace(-9, 9, 41), np.linspace(0.3, 4, 41)
    expected = getattr(peers, peer[dist])().loglikelihood(np.array(shape), e, h, individual=True)
    assert_allclose(outputs(dist, shape, e, h, np.ones(41))[0], expected, rtol=1e-10)


@each_density
def test_density_is_standardized(dist, shape):
    assert_allclose([moment(dist, shape, k) for k in range(3)], [1, 0, 1], atol=1e-6)
    z, weights = SHOCKS[dist](*shape).grid()
    assert_allclose([weights @ z**k for k in range(3)], [1, 0, 1], atol=1e-5)


@each_density
def test_slopes_match_finite_differences(dist, shape):
    e, h, weight = np.linspace(-6, 6, 30), np.linspace(0.3, 4, 30), np.linspace(2, 0, 30)
    e[-1] = np.nan

    def loglik(move):
        return outputs(dist, np.add(shape, move[2:]), e + move[1], h + move[0], weight)[0]

    expected = [(loglik(m) - loglik(-m)) / 2e-6 for m in 1e-6 * np.eye(2 + len(shape))]
    found = outputs(dist, shape, e, h, weight)
    assert_allclose(found[1 : 1 + len(expected)], expected, rtol=1e-5, atol=1e-6)
    assert not found[:, -1].any()


@each_density
@pytest.mark.parametrize("level", [0.001, 0.05, 0.5, 0.9])
def test_tails_match_quadrature(dist, shape, level):
    quantile, shortfall = SHOCKS[dist](*shape).tails(level)
    assert SHOCKS[dist](*shape).cdf(np.array(quantile)) == pytest.approx(level, rel=1e-9)
    assert SHOCKS[dist](*shape).quantile(np.array(level)) == pytest.approx(quantile, abs=1e-9)
    assert moment(dist, shape, 0, quantile) == pytest.approx(level, rel=1e-5)
    assert moment(dist, shape, 1, quantile) / level == pytest.approx(shortfall, rel=1e-5)


@each_density
def test_draws_follow_the_density(dist, shape):
    draws = SHOCKS[dist](*shape).draw(np.random.default_rng(0), 50_000)
    z, weights = SHOCKS[dist](*shape).grid()
    cdf = np.cumsum(weights) - weights / 2
    assert stats.kstest(draws, lambda x: np.interp(x, z, cdf)).pvalue > 0.01


LOW, HIGH = (rho + (1 - rho) * np.eye(3) for rho in (-0.2, 0.8))
SKEWED = laws.Independent([SkewedStudent(6.0, skew) for skew in (-0.4, 0.0, 0.3)])
LAWS = {
    "normal": (laws.Elliptical(), HIGH),
    "t": (laws.Elliptical(6.0), HIGH),
    "mixture": (laws.Mixture(np.array([LOW, HIGH])), 0.7 * LOW + 0.3 * HIGH),
    "independent normal": (laws.Independent([Normal()] * 3), None),
    "independent skewt": (SKEWED, None),
}


def moments_of(correlation, m):
    matrices = Uncorrelated() if correlation is None else Dense(np.tile(correlation, (m, 1, 1)))
    return Moments(np.zeros((m, 3)), np.ones((m, 3)), matrices, Mixing(np.tile([0.7, 0.3], (m, 1))))


@pytest.mark.parametrize("name", LAWS)
def test_portfolio_tails_match_simulation(name):
    law, correlation = LAWS[name]
    z = law.draw(np.random.default_rng(1), moments_of(correlation, 400_000))
    assert_allclose(np.cov(z.T), np.eye(3) if correlation is None else correlation, atol=0.02)
    uniform = law.margin_cdf(z[:20_000], moments_of(correlation, 20_000))
    assert min(stats.kstest(column, "uniform").pvalue for column in uniform.T) > 0.001
    for exposure in np.array([[1.0, 2, 0.5], [1, -1, 0.2], [-2, 0, 0], [0, 0, 3]]):
        outcomes = np.sort(z @ exposure)[:8000]
        found = law.sum_tails(0.02, exposure[None], moments_of(correlation, 1))
        assert_allclose(np.ravel(found), [outcomes[-1], outcomes.mean()], rtol=0.02)


def test_joint_densities_match_scipy_on_the_columns_seen():
    z = np.array([[0.3, -1.0, 2.0], [0.5, np.nan, -0.7]])
    for t, seen in enumerate(~np.isnan(z)):
        x, low, high = z[t, seen], LOW[seen][:, seen], HIGH[seen][:, seen]
        normal = [stats.multivariate_normal(cov=matrix).pdf(x) for matrix in (low, high)]
        expected = {
            "normal": normal[1],
            "t": stats.multivariate_t(shape=high * 4 / 6, df=6).pdf(x),
            "mixture": 0.7 * normal[0] + 0.3 * normal[1],
            "independent normal": stats.norm.pdf(x).prod(),
        }
        for name, density in expected.items():
            law, correlation = LAWS[name]
            found = law.log_density(z, moments_of(correlation, 2))[t]
            assert found == pytest.approx(np.log(density))
