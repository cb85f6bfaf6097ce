"""Dynamic conditional correlation."""

from __future__ import annotations

import numpy as np

from skgarch._io.options import FLAG, choice
from skgarch._io.table import column_name
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.problem import Problem
from skgarch._numeric.types import Array, Record, State, fork
from skgarch.base._summary import half_life
from skgarch.correlation._base import Sample
from skgarch.correlation._long_run import retarget
from skgarch.correlation._reverting import TargetedCorrelation, count_correlations, documented
from skgarch.correlation.dcc._likelihood import DCCLikelihood
from skgarch.correlation.dcc._recursion import correlate


@documented
class DCC(TargetedCorrelation):
    r"""Dynamic conditional correlation (Engle 2002).

    .. math:: Q_t = (1 - a - b) \bar Q + a z_{t-1} z_{t-1}' + b Q_{t-1}

    The forecast is :math:`Q_t` scaled to a unit diagonal, and :math:`\bar Q` is the second
    moment of the residuals. Later steps decay toward the long-run correlation at the rate
    a + b: the approximation of Engle and Sheppard (2001). With `asymmetric`, the rate adds g
    times the chance that two shocks are both negative.

    Parameters
    ----------
    asymmetric : bool, default=False
        Add :math:`g (n n' - \bar N)` for the negative residuals n (Cappiello, Engle and Sheppard
        2006).
    corrected : bool, default=False
        Rescale the residuals by the diagonal of Q, which makes the target consistent (Aielli
        2013). Its gradient is numerical, so it is slower to fit.
    structure : {"scalar", "diagonal"}, default="scalar"
        "diagonal" gives each asset its own a, b and g, and a pair their geometric means. Where
        that would make the intercept indefinite, it is mended. Forecasts beyond one step are
        then simulated.
    $options

    Attributes
    ----------
    $choices
    $attributes

    Examples
    --------
    >>> from skgarch import DCC, GARCH
    >>> from skgarch.datasets import make_dcc
    >>> residuals = GARCH().fit_transform(make_dcc(n_assets=3, random_state=0))
    >>> list(DCC().fit(residuals).params_["correlation"].index)
    ['a', 'b']
    """

    _rules = {"asymmetric": FLAG, "corrected": FLAG, "structure": choice("scalar", "diagonal")}

    def __init__(
        self,
        *,
        asymmetric: bool = False,
        corrected: bool = False,
        structure: str = "scalar",
        likelihood: str = "auto",
        target: str = "auto",
        dist: str = "normal",
    ) -> None:
        self.asymmetric = asymmetric
        self.corrected = corrected
        self.structure = structure
        self.likelihood = likelihood
        self.target = target
        self.dist = dist

    @property
    def correlation_(self) -> Array:
        """The long-run correlation matrix, of shape (N, N)."""
        return to_correlation(self._model["long_run"])

    def _fit_correlation(self, sample: Sample) -> Record:
        model = {
            **self._choose_target(sample),
            "asymmetric": bool(self.asymmetric),
            "corrected": bool(self.corrected),
            "diagonal": self.structure == "diagonal",
        }
        likelihood = DCCLikelihood(model, sample.z)
        found = likelihood.maximize()
        names = ["a", "b", "g"][: 2 + model["asymmetric"]]
        if model["diagonal"]:
            names = [f"{name}[{column_name(label)}]" for name in names for label in sample.labels]
        return {
            **model,
            **likelihood.recursion(found.theta),
            "names": names + ["nu"] * (self.dist == "t"),
            "theta": found.theta,
            "n_parameters": count_correlations(len(sample.labels)) + len(found.theta),
            "converged": found.converged,
            "n_iter": found.n_iter,
        }

    def _correlate(
        self, model: Record, states: State, z: Array, drivers: Array, last_only: bool
    ) -> Array:
        return correlate(model, states[0], z, last_only)

    def _equations(self, model: Record, sample: Sample) -> Problem:
        return DCCLikelihood(retarget(model, sample.z), sample.z).problem()

    def _expected_correlation(self, model: Record, state: State, horizon: int) -> Array | None:
        if model["diagonal"]:
            return None
        long_run = to_correlation(model["long_run"])
        first = correlate(model, fork(state)[0], np.empty((1, 0, len(long_run))), True)[0]
        if model["corrected"]:  # here it is Q that reverts linearly
            sd = np.sqrt(state[0][0, : len(long_run)])
            first = first * np.outer(sd, sd)
        rate = model["theta"][:2].sum()
        if model["asymmetric"] and len(long_run) > 1:
            # The slope of E[n n'] in a correlation is the chance that both shocks are negative.
            rho = long_run[np.triu_indices(len(long_run), 1)]
            both_negative = np.mean(0.25 + np.arcsin(rho) / (2 * np.pi))
            rate = min(rate + model["theta"][2] * both_negative, model["persistence"].max())
        decay = rate ** np.arange(horizon)
        return to_correlation(long_run + decay[:, None, None] * (first - long_run))

    def _dynamics(self, model: Record) -> Record:
        persistence = float(model["persistence"].max())
        return {"persistence": persistence, "half_life": half_life(persistence)}
