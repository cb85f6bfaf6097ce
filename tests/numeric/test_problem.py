import numpy as np
import pytest
from numpy.testing import assert_allclose

from skgarch._numeric.problem import Problem, differences, influence, maximize, with_prior
from skgarch._numeric.space import make_space

RNG = np.random.default_rng(0)
X = RNG.normal(size=(400, 3)) + 0.5
Y = X @ [1.0, -0.5, 0.3] + RNG.normal(size=400) * (1 + np.abs(X[:, 0]))
FREE = make_space([-np.inf] * 3, [np.inf] * 3)


def least_squares(theta, x=X):
    residual = Y - x @ theta
    return -0.5 * residual**2, residual[:, None] * x


def white_errors(x, y):
    inverse = np.linalg.inv(x.T @ x)
    effects = (y - x @ inverse @ x.T @ y)[:, None] * x @ inverse
    return np.sqrt((effects**2).sum(axis=0))


def solve(problem, start=(0.0, 0.0, 0.0)):
    return influence(problem, maximize(problem, np.array(start), 1e-12).theta)


def test_errors_are_those_of_a_regression():
    found = solve(Problem(least_squares, FREE))
    assert_allclose(found.std_errors("robust"), white_errors(X, Y), rtol=1e-5)
    assert_allclose(found.std_errors("hessian") ** 2, np.diag(np.linalg.inv(X.T @ X)), rtol=1e-5)


def test_a_binding_bound_is_flagged_and_held():
    found = solve(Problem(least_squares, make_space([0] * 3, [np.inf] * 3)))
    assert found.on_bound.tolist() == [False, True, False]
    first, last = white_errors(X[:, ::2], Y)
    assert_allclose(found.std_errors("robust"), [first, np.nan, last], rtol=1e-5)


def test_an_equality_ties_the_errors():
    space = make_space(FREE.lower, FREE.upper, constraints=[[1, 0, -1]], limits=[0], n_equalities=1)
    tied, own = white_errors(np.column_stack([X[:, 0] + X[:, 2], X[:, 1]]), Y)
    found = solve(Problem(least_squares, space))
    assert_allclose(found.std_errors("robust"), [tied, own, tied], rtol=1e-5)


def test_an_estimated_limit_passes_its_error_on():
    def problem(limit, **options):
        space = make_space(FREE.lower, FREE.upper, [1, 5, 0.1], [[1, 2, 0]], [limit], 1)
        return Problem(least_squares, space, **options)

    low, high = (maximize(problem(v), np.array([v, 0, 0]), 1e-13).theta for v in (0.0, 1.0))
    moves = np.random.default_rng(1).normal(size=(400, 1))
    extra = influence(problem(0.0, limit_influence=moves), low).effects
    assert_allclose(extra - influence(problem(0.0), low).effects, moves * (high - low), atol=1e-5)


def test_only_parameters_that_are_not_identified_lose_their_errors():
    x = X[:, [0, 1, 1]]
    found = solve(Problem(lambda theta: least_squares(theta, x), FREE))
    expected = [white_errors(X[:, :2], Y)[0], np.nan, np.nan]
    assert_allclose(found.std_errors("robust"), expected, rtol=1e-5)


@pytest.mark.parametrize("rounding", [-1e-8, 0.0, 1e-8])
def test_rounding_in_an_idle_parameters_curvature_costs_no_other_its_error(rounding):
    x = X * [1, 1, 0]
    curvature = x.T @ x + np.diag([0, 0, rounding])
    found = solve(Problem(lambda theta: least_squares(theta, x), FREE, lambda _: curvature))
    assert_allclose(found.std_errors("robust"), [*white_errors(X[:, :2], Y), np.nan], rtol=1e-5)


def test_a_minimum_has_no_errors():
    problem = Problem(lambda theta: tuple(-part for part in least_squares(theta)), FREE)
    assert np.isnan(influence(problem, np.zeros(3)).std_errors("robust")).all()


def test_a_prior_gives_ridge_regression():
    center, precision = np.array([0.0, 1, 2]), np.array([50.0, 0, 200])
    found = maximize(Problem(with_prior(least_squares, center, precision), FREE), center, 1e-12)
    ridge = np.linalg.solve(X.T @ X + np.diag(precision), X.T @ Y + precision * center)
    assert_allclose(found.theta, ridge, atol=1e-6)


@pytest.mark.parametrize(("upper", "slopes"), [([1, 1], [0, 2]), ([0, 1], [0, 2])])
def test_differences_stay_within_bounds(upper, slopes):
    def function(theta):
        assert 0 <= theta[0] <= upper[0] and theta[1] <= 1
        return theta @ theta

    found = differences(function, np.array([0.0, 1.0]), make_space([0, 0], upper))
    assert_allclose(found, slopes, atol=1e-5)
