from dataclasses import replace

import numpy as np

from skgarch._model.fitted import Outcome
from skgarch._model.state import fork
from skgarch._numeric.problem import Problem, maximize, numerical_scores
from skgarch._numeric.space import make_space
from skgarch._saving import frozen
from skgarch.base._estimator import estimator
from skgarch.correlation._base import BaseCorrelation
from skgarch.correlation._fit import CorrelationProcess, with_unit_variances


def follow(theta, rho, z):
    """The correlation (paths, m + 1) before each row of z and the next, from rho (paths,)."""
    level, a, b = theta
    n, path = z.shape[2], [rho]
    for row in z.swapaxes(0, 1):
        news = (row.sum(axis=1) ** 2 / ((row**2).sum(axis=1) + 1e-12) - 1) / (n - 1)
        path.append((1 - a - b) * level + a * news + b * path[-1])
    return np.stack(path, axis=1)


@frozen
class EquiProcess(CorrelationProcess):
    theta: np.ndarray
    outcome: Outcome

    @property
    def start(self):
        return self.theta[:1]

    def run(self, states, sample, last_only):
        rho = follow(self.theta, states[:, 0], sample.z)[:, :, None, None]
        states[:, 0] = rho[:, -1, 0, 0]
        return with_unit_variances(rho + (1 - rho) * np.eye(sample.z.shape[2]))

    def parameters(self, labels):
        return ["level", "a", "b"], self.theta

    def problem(self, sample):
        def loglik(theta):
            moved = replace(self, theta=theta)
            moments = moved.run(fork(moved.start), sample._replace(z=sample.z[None]), False)
            return self.distribution().log_density(sample.z, moments.take(np.s_[0, :-1]))

        space = make_space([0, 0, 0], [0.99, 1, 1], constraints=[[0, 1, 1]], limits=[0.999])
        return Problem(numerical_scores(loglik, space), space)

    def refit(self, sample):
        found = maximize(self.problem(sample), self.theta)
        return EquiProcess(found.theta, Outcome.of(3, found))


@estimator
class Equicorrelation(BaseCorrelation):
    """One correlation for all pairs, after Engle and Kelly (2012)."""

    _accepts_missing = False

    def _estimate_process(self, sample):
        return EquiProcess(np.array([0.3, 0.05, 0.9]), Outcome(3)).refit(sample)
