from skgarch._numeric.space import make_space
from skgarch._saving import frozen
from skgarch.base._estimator import estimator
from skgarch.volatility._equation import FLOOR, Equation
from skgarch.volatility._estimation import Specification
from skgarch.volatility._parametric import ParametricVolatility
from skgarch.volatility.equations._from_step import from_step


def next_variance(theta, shock, variance):
    omega, alpha, gamma, beta = theta
    return omega + alpha * (shock - gamma * variance**0.5) ** 2 + beta * variance


@frozen
class NAGARCHEquation(Equation):
    kernels = from_step(next_variance)


@estimator
class NAGARCH(ParametricVolatility):
    def _specify(self, level, exog):
        space = make_space([FLOOR * level, 0, -5, 0], [10 * level, 1, 5, 1], [level, 1, 1, 1])
        starts = [[[0.04 * level, 0.05, 0.5, 0.9]], [[0.4 * level, 0.1, 0.0, 0.5]]]
        return Specification(NAGARCHEquation(), ["omega", "alpha", "gamma", "beta"], space, starts)
