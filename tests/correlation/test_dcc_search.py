from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skgarch import CCC, DCC, GARCH
from skgarch.correlation._base import estimate_after, estimate_each_after
from skgarch.correlation._long_run import choose_long_run
from skgarch.correlation.dcc._likelihood import DCCLikelihood, Variant
from tests.correlation.test_dcc import residuals

pytestmark = pytest.mark.filterwarnings("ignore:Extreme values")


def likelihood_of(z):
    return DCCLikelihood(Variant(), choose_long_run(z, list(range(z.shape[1]))), "normal", z)


def steps_of(z, size):
    training = SimpleNamespace(target_labels=list(range(z.shape[1])))
    return [(z[first : first + size], training) for first in range(len(z) - size + 1)]


def loglik_of(fit, z):
    return fit.problem(z).scores(fit.parameters().values)[0].sum()


@pytest.mark.parametrize(("first", "size"), [(0, 250), (1500, 1000), (3500, 500)])
def test_no_point_of_a_grid_is_higher(dow, first, size):
    likelihood = likelihood_of(GARCH().fit_transform(dow.iloc[first : first + size, 5:10].values))
    found = likelihood.maximize()
    assert likelihood.loglik(found.theta).sum() == pytest.approx(found.loglik, abs=1e-5)
    for one_minus_b in np.geomspace(0.003, 1, 12):
        for share in np.geomspace(0.003, 0.9, 12):
            theta = np.array([share * one_minus_b, 1 - one_minus_b])
            assert likelihood.loglik(theta).sum() < found.loglik + 1e-5


@pytest.mark.parametrize(
    "model",
    [DCC(), DCC(dist="t"), DCC(corrected=True), DCC(asymmetric=True), CCC(dist="t")],
    ids=repr,
)
@pytest.mark.parametrize("a", [0.0, 0.04])
def test_moving_windows_reach_the_maxima_of_fresh_fits(model, a):
    steps = steps_of(residuals(612, 4, a=a, b=0.92, nu=8), 600)
    moving = list(estimate_each_after(model, steps))
    fresh = [estimate_after(model, *step)[0] for step in steps]
    assert_array_equal(moving[0].parameters().values, fresh[0].parameters().values)
    for warm, cold, (z, _) in zip(moving, fresh, steps, strict=True):
        assert loglik_of(warm, z) == pytest.approx(loglik_of(cold, z), abs=1e-4)


def test_a_moving_window_takes_few_steps():
    fits = estimate_each_after(DCC(), steps_of(residuals(1020, 5, a=0.04, b=0.92), 1000))
    assert np.mean([fit.outcome.n_iter for fit in fits][1:]) <= 3


def test_maxima_of_other_rows_are_not_trusted():
    slow, fast = (residuals(1000, 4, a=a, b=b) for a, b in ((0.02, 0.97), (0.15, 0.3)))
    found = likelihood_of(fast).local_maxima(likelihood_of(slow).local_maxima())[0].found
    assert_array_equal(found.theta, likelihood_of(fast).maximize().theta)


def test_a_memory_without_news_does_not_depend_on_rounding():
    z = np.random.default_rng(0).standard_normal((400, 3))
    z[1::2] = z[::2] * [1, -1, 1]  # each row takes back the correlations of the one before
    for columns in ([0, 1], [1, 0], [2, 1]):
        assert_array_equal(DCC().fit(z[:, columns]).params_, [0.0, 0.95])
