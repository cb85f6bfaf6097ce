import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from skgarch._numeric.problem import Problem, maximize
from skgarch._numeric.space import contains, hold, join_spaces, make_space, project


def random_space(rng, n):
    """A space, and a point of it at which many constraints bind, some of them twice."""
    point = rng.normal(size=n)
    lower, upper = (point + s * rng.choice([0, 0.3, 1, np.inf], n) for s in (-1, 1))
    rows = rng.integers(-1, 2, (rng.integers(0, 5), n)) * rng.choice([1, 0.7])
    rows = rows[rows.any(axis=1)]
    n_equalities = min(rng.integers(0, 2), len(rows))
    slack = rng.choice([0, 0.5], len(rows)) * (np.arange(len(rows)) >= n_equalities)
    return make_space(lower, upper, None, rows, rows @ point + slack, n_equalities), point


def logistic_scores(rng, n):
    x = rng.normal(size=(200, n)) @ (np.eye(n) + 0.5 * rng.normal(size=(n, n)))
    y = rng.random(200) < special.expit(x @ rng.normal(0, 0.3, n))

    def scores(theta):
        index = x @ theta
        return y * index - np.logaddexp(0, index), (y - special.expit(index))[:, None] * x

    return scores


def by_scipy(scores, space, start):
    least = np.where(np.arange(len(space.limits)) < space.n_equalities, space.limits, -np.inf)
    found = optimize.minimize(
        lambda theta: tuple(-part.mean(axis=0) for part in scores(theta)),
        start,
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(space.lower, space.upper),
        constraints=[
            optimize.LinearConstraint(*parts)
            for parts in zip(space.constraints, least, space.limits)
        ],
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return found.x


def test_reaches_scipys_maximum_on_random_constrained_problems():
    compared = 0
    for seed in range(300):
        rng = np.random.default_rng(seed)
        n = rng.integers(1, 9)
        (space, start), scores = random_space(rng, n), logistic_scores(rng, n)
        found = maximize(Problem(scores, space), start, tolerance=1e-10)
        assert found.converged and contains(space, found.theta), seed
        assert found.loglik == pytest.approx(scores(found.theta)[0].sum())
        theirs = by_scipy(scores, space, start)
        if contains(space, theirs):
            compared += 1
            assert found.loglik > scores(theirs)[0].sum() - 1e-6, seed
    assert compared > 280


@pytest.mark.parametrize("seed", range(10))
def test_units_do_not_change_the_result(seed):
    rng = np.random.default_rng(seed)
    (space, start), scores = random_space(rng, 5), logistic_scores(rng, 5)
    unit = 2.0 ** rng.integers(-30, 30, 5)
    scaled = space._replace(
        lower=space.lower * unit,
        upper=space.upper * unit,
        typical=unit,
        constraints=space.constraints / unit,
    )

    def scaled_scores(theta):
        loglik, gradients = scores(theta / unit)
        return loglik, gradients / unit

    plain = maximize(Problem(scores, space), start)
    other = maximize(Problem(scaled_scores, scaled), start * unit)
    assert_allclose(other.theta / unit, plain.theta, atol=1e-9)


def rosenbrock(theta):
    """Rows whose outer product is a poor guess of the curvature."""
    gradient = -optimize.rosen_der(theta)
    return np.array([-optimize.rosen(theta), 0, 0, 0]), np.vstack(
        [gradient / 4 + sign * np.eye(2) for sign in (-1, 1)]
    )


def test_follows_a_curved_valley():
    found = maximize(Problem(rosenbrock, make_space([-5, -5], [5, 5])), [-1.2, 1.0], 1e-12)
    assert found.converged
    assert_allclose(found.theta, 1, atol=1e-4)


def test_running_out_of_iterations_is_not_convergence():
    problem = Problem(rosenbrock, make_space([-5, -5], [5, 5]))
    assert not maximize(problem, [-1.2, 1.0], max_iter=3).converged


def test_backs_away_from_where_the_likelihood_is_undefined():
    x = np.random.default_rng(0).exponential(50, 100)

    def scores(theta):
        rate = theta[0] if theta[0] > 0 else np.nan
        return np.log(rate) - rate * x, (1 / rate - x)[:, None]

    problem = Problem(scores, make_space([-np.inf], [np.inf]))
    assert maximize(problem, [0.001], 1e-12).theta[0] == pytest.approx(1 / x.mean(), rel=1e-5)
    assert not maximize(problem, [-1.0]).converged


def test_projection_is_nearest_and_knows_an_empty_space():
    space = make_space([0, 0], [1, 1], constraints=[[1, 2]], limits=[1])
    assert_allclose(project(space, np.array([0.6, 0.6])), [0.6, 0.2], atol=1e-9)
    assert project(hold(space, np.array([False, True]), np.array([0, 0.6])), np.zeros(2)) is None


def test_joined_spaces_put_equalities_first():
    plain = make_space([0, 0], [1, 1], constraints=[[1, 1]], limits=[1])
    tied = make_space([0, 0], [1, 1], constraints=[[1, -1]], limits=[0], n_equalities=1)
    points = np.array([[0.2, 0.2, 0.5, 0.5], [0.2, 0.2, 0.4, 0.5], [0.7, 0.7, 0.5, 0.5]])
    assert contains(join_spaces(plain, tied), points).tolist() == [True, False, False]
