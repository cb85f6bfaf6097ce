"""Dynamic conditional correlation."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np

from skgarch._io.options import FLAG, choice
from skgarch._model.fitted import Outcome, half_life
from skgarch._model.moments import Moments
from skgarch._model.state import State
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.problem import Problem, Solution
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._estimator import estimator, option
from skgarch.correlation._fit import (
    CorrelationFilter,
    Sample,
    with_unit_variances,
)
from skgarch.correlation._likelihood import nu_names
from skgarch.correlation._matrices import to_entries
from skgarch.correlation._pairs import count_correlations, dynamics_names
from skgarch.correlation._paths import MANY_TO_SHARE, share_past
from skgarch.correlation._reverting import RevertingCorrelation, RevertingProcess
from skgarch.correlation.dcc._likelihood import DCCLikelihood, Variant
from skgarch.correlation.dcc._recursion import DCCRecursion


@frozen
class DCCProcess(RevertingProcess):
    """A fitted DCC. theta is a, b and perhaps g, each once or once per asset; then any nu."""

    variant: Variant
    recursion: DCCRecursion

    @property
    def start(self) -> Array:
        return self.recursion.start

    def run(self, states: Array, sample: Sample, last_only: bool) -> Moments:
        return with_unit_variances(self.recursion.correlate(states, sample.z, last_only))

    def advance_in_bulk(self, state: Array, z: Array) -> Array | None:
        if self.variant.diagonal or self.variant.corrected or z.shape[1] < MANY_TO_SHARE:
            return None
        return self.recursion.advance_in_bulk(state, z)

    def for_paths(self, state: Array, horizon: int) -> tuple[CorrelationFilter, State]:
        if self.variant.diagonal:
            return self, state
        return share_past(self, state, self.recursion.coming(state, horizon))

    def long_run_correlation(self) -> Array:
        return to_correlation(self.recursion.long_run)

    def expected_paths(self, states: Array, horizon: int) -> Array | None:
        if self.variant.diagonal:
            return None
        rate, rho = self.theta[:2].sum(), to_entries(self.long_run_correlation())
        if self.variant.asymmetric and len(rho):
            # The slope of E[n n'] in a correlation is the chance that both shocks are negative.
            both_negative = np.mean(0.25 + np.arcsin(rho) / (2 * np.pi))
            rate = min(rate + self.theta[2] * both_negative, self.recursion.persistence)
        return self.recursion.expected_paths(states, horizon, rate)

    def parameters(self, labels: list[Hashable]) -> tuple[list[str], Array]:
        names = dynamics_names(self.variant.asymmetric, self.variant.diagonal, labels)
        return names + nu_names(self.dist), self.theta

    def problem(self, sample: Sample) -> Problem:
        long_run = self.long_run.of(sample.z)
        return DCCLikelihood(self.variant, long_run, self.dist, sample.z).problem()

    def refit(self, sample: Sample) -> DCCProcess:
        likelihood = DCCLikelihood(self.variant, self.rechosen(sample), self.dist, sample.z)
        return _fitted_process(likelihood, likelihood.maximize())

    def facts(self) -> dict[str, Any]:
        persistence = self.recursion.persistence
        return {"persistence": persistence, "half_life": half_life(persistence)}


@estimator
class DCC(RevertingCorrelation[DCCProcess]):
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
        2013).
    structure : {"scalar", "diagonal"}, default="scalar"
        "diagonal" gives each asset its own a, b and g, and a pair their geometric means. Where
        that would make the intercept indefinite, it is mended. Forecasts beyond one step are
        then simulated.

    See Also
    --------
    CCC : The same with a = 0.
    MultiscaleDCC : Several memories, and a long run that keeps learning.
    TreeDCC : DCC with regimes.
    TwoStepGARCH : Fits it to returns, after a volatility model.

    Notes
    -----
    For a whole matrix of stocks, pairs choose an a that is several times too large. So for over 50
    assets "auto" takes the full likelihood of 50, spread from the least to the most correlated. A
    composite likelihood has no standard errors by "hessian". "ledoit-wolf" lowers the variance of a
    broad portfolio by about its share, while "nonlinear" leaves the market's eigenvalue almost as
    it is, and takes more assets than rows.

    A few years of rows often give the likelihood two local maxima, one with a long memory and one
    with a short one. The fit finds both and keeps the higher, so b may jump between windows.

    A missing cross product is replaced by its expectation given the other residuals. The asymmetric
    and diagonal forms never fit worse than those that they nest. Where a diagonal form's intercept
    would be indefinite, it is pulled just enough toward one that cannot be, which weakens the
    long-run correlations.

    References
    ----------
    Engle, R. F. (2002). Dynamic conditional correlation: a simple class of multivariate
    generalized autoregressive conditional heteroskedasticity models. Journal of Business and
    Economic Statistics 20(3).

    Engle, R. F. and Sheppard, K. (2001). Theoretical and empirical properties of dynamic
    conditional correlation multivariate GARCH. NBER Working Paper 8554.

    Cappiello, L., Engle, R. F. and Sheppard, K. (2006). Asymmetric dynamics in the correlations of
    global equity and bond returns. Journal of Financial Econometrics 4(4).

    Aielli, G. P. (2013). Dynamic conditional correlation: on properties and estimation. Journal of
    Business and Economic Statistics 31(3).

    Examples
    --------
    >>> from skgarch import DCC, GARCH
    >>> from skgarch.datasets import make_dcc
    >>> residuals = GARCH().fit_transform(make_dcc(n_assets=3, random_state=0))
    >>> list(DCC().fit(residuals).params_["correlation"].index)
    ['a', 'b']
    """

    asymmetric: bool = option(False, FLAG)
    corrected: bool = option(False, FLAG)
    structure: str = option("scalar", choice("scalar", "diagonal"))

    def _estimate_process(self, sample: Sample) -> DCCProcess:
        likelihood = self._likelihood(sample)
        return _fitted_process(likelihood, likelihood.maximize())

    def _slides(self) -> bool:
        return self.structure == "scalar"

    def _estimate_processes(self, samples: Iterable[Sample]) -> Iterator[DCCProcess]:
        # These forms must fit no worse than those that they nest, which takes a full search.
        if self.asymmetric or self.structure == "diagonal":
            yield from super()._estimate_processes(samples)
            return
        maxima = None
        for likelihood in map(self._likelihood, samples):
            maxima = likelihood.local_maxima(maxima)
            yield _fitted_process(likelihood, maxima[0].found)

    def _likelihood(self, sample: Sample) -> DCCLikelihood:
        variant = Variant(bool(self.asymmetric), bool(self.corrected), self.structure == "diagonal")
        long_run = self._long_run(sample, not variant.diagonal)
        return DCCLikelihood(variant, long_run, self.dist, sample.z)


def _fitted_process(likelihood: DCCLikelihood, found: Solution) -> DCCProcess:
    outcome = Outcome.of(count_correlations(likelihood.z.shape[1]) + len(found.theta), found)
    form = likelihood.variant, likelihood.recursion(found.theta)
    return DCCProcess(likelihood.long_run, likelihood.dist, found.theta, outcome, *form)
