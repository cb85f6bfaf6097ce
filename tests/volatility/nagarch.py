import math

from skgarch._numeric.compile import inline
from skgarch._numeric.space import make_space
from skgarch._saving import frozen
from skgarch.base._estimator import estimator
from skgarch.volatility._equation import FLOOR, Dynamics, Equation, Kernels
from skgarch.volatility._estimation import Specification
from skgarch.volatility._parametric import ParametricVolatility


@inline
def news(e, h, gamma):
    """(e - gamma sqrt(h))^2, and its slopes in e, h and gamma. A missing e gives its mean."""
    if e != e:
        return (1 + gamma**2) * h, 0.0, 1 + gamma**2, 2 * gamma * h
    sd = math.sqrt(h)
    gap = e - gamma * sd
    return gap**2, 2 * gap, -gap * gamma / sd, -2 * gap * sd


def _begin(theta, form, start, state):
    state[0] = theta[0] + theta[1] * news(math.nan, start, theta[2])[0] + theta[3] * start


def _advance(theta, form, path, state):
    for t in range(len(path.residual)):
        h = path.variance[t] = state[0]
        state[0] = theta[0] + theta[1] * news(path.residual[t], h, theta[2])[0] + theta[3] * h
    path.variance[-1] = state[0]


def _differentiate(theta, form, start, path, slopes):
    e, h = math.nan, start
    for t in range(len(path.residual)):
        value, by_e, by_h, by_gamma = news(e, h, theta[2])
        slopes.theta[0, t], slopes.theta[1, t] = 1.0, value
        slopes.theta[2, t], slopes.theta[3, t] = theta[1] * by_gamma, h
        slopes.shock[0, t], slopes.carry[0, t] = theta[1] * by_e, theta[1] * by_h + theta[3]
        e, h = path.residual[t], path.variance[t]
    slopes.start[0] = slopes.carry[0, 0]


@frozen
class NAGARCHEquation(Equation):
    kernels = Kernels(_begin, _advance, _differentiate)

    def dynamics(self, theta, shock, driver_means):
        omega, alpha, gamma, beta = theta
        return Dynamics.linear(omega, alpha * (1 + gamma**2) + beta)


@estimator
class NAGARCH(ParametricVolatility):
    """Nonlinear asymmetric GARCH (Engle and Ng 1993)."""

    def _specify(self, level, exog):
        names = ["omega", "alpha[1]", "gamma[1]", "beta[1]"]
        space = make_space(
            lower=[FLOOR * level, 0, -5, 0], upper=[10 * level, 1, 5, 1], typical=[level, 1, 1, 1]
        )
        starts = [[[0.04 * level, 0.05, 0.5, 0.9]], [[0.4 * level, 0.1, 0.0, 0.5]]]
        return Specification(NAGARCHEquation(), names, space, starts)
