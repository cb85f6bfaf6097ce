"""Sequential conditional correlations."""

from __future__ import annotations

from skgarch._io.options import FLAG, N_JOBS, NONE, VERBOSE, choice, either, number
from skgarch.base._estimator import estimator, option
from skgarch.correlation._base import BaseCorrelation
from skgarch.correlation._fit import Sample
from skgarch.correlation._long_run import choose_long_run
from skgarch.correlation.scc._process import SCCProcess, Smoother, fit_pairs
from skgarch.correlation.scc._recursion import (
    PROXIES,
)

_LEAST_DECAY = 0.5


@estimator
class SCC(BaseCorrelation[SCCProcess]):
    r"""Sequential conditional correlations, in which each pair of assets has its own memory.

    Use it when some correlations move fast and others hardly at all, which the one set of
    parameters of `DCC` cannot follow. Like every correlation model, it takes standardized
    residuals; `TwoStepGARCH` makes them from returns.

    The pairs (1, 2), (1, 3), ..., (2, 3), ... are fitted one at a time. Each has a smoother

    .. math:: \rho_t = \delta \rho_{t-1} + (1 - \delta) \psi_{t-1}

    of a realized correlation, after which its second series becomes
    :math:`(y_t - \rho_t x_t) / \sqrt{1 - \rho_t^2}`. Undoing these rotations gives a positive
    definite matrix, whatever the number of assets. The result depends on the order of the
    columns. A smoother starts at its pair's sample correlation, where a decay of one keeps it.
    Missing values are refused.

    Parameters
    ----------
    asymmetric : bool, default=False
        Give each pair a second decay, for the rows in which both series were negative.
    proxy : {"normalized", "clipped", "ratio"}, default="normalized"
        "normalized" smooths x y and both squares, and takes their correlation. The others are
        Palandri's: the product of the values clipped at one, and the smaller value over the
        larger. Both average about half of the true correlation.
    decay : float, default=None
        Use this decay, from 0.5 to 1, for all pairs, and estimate none.
    n_jobs : int, default=None
        Threads for the pairs that share their first series.
    verbose : int, default=0
        Show a progress bar.

    See Also
    --------
    DCC : One recursion for all pairs.
    FlexGARCH : Covariances that are fitted pair by pair.

    Notes
    -----
    At a true correlation of 0.5, "clipped" averages 0.24 and "ratio" 0.20; "normalized" has only a
    bias of the order of 1 - delta. For `asymmetric`, Palandri uses the signs of the row being
    forecast, which looks ahead; here they are those of the row before.

    A pair whose decay is one never adapts after the training rows; `decay=0.99` avoids that. If a
    correlation drifts far from where it began, the smoother's start pulls the estimated decay down.
    A pair's standard errors take the rotations before it as known, but those of the bootstrap do
    not. Forecasts beyond one step are simulated.

    References
    ----------
    Palandri, A. (2004). Multivariate GARCH models: inference and evaluation. Slides, Duke
    University.

    Palandri, A. (2009). Sequential conditional correlations: inference and evaluation. Journal of
    Econometrics 153(2).

    Examples
    --------
    >>> from skgarch import GARCH, SCC
    >>> from skgarch.datasets import make_dcc
    >>> residuals = GARCH().fit_transform(make_dcc(n_assets=3, random_state=0))
    >>> list(SCC().fit(residuals).params_["correlation"].index)
    ['decay[x0,x1]', 'decay[x0,x2]', 'decay[x1,x2]']
    """

    asymmetric: bool = option(False, FLAG)
    proxy: str = option("normalized", choice(*PROXIES))
    decay: float | None = option(None, either(NONE, number(_LEAST_DECAY, 1)))
    n_jobs: int | None = option(None, N_JOBS)
    verbose: int = option(0, VERBOSE)

    _accepts_missing = False

    def _estimate_process(self, sample: Sample) -> SCCProcess:
        if self.asymmetric and self.decay is not None:
            raise ValueError("asymmetric=True estimates two decays, so decay must be None.")
        least, largest = (_LEAST_DECAY, 1.0) if self.decay is None else (float(self.decay),) * 2
        smoother = Smoother(PROXIES.index(self.proxy), 1 + bool(self.asymmetric), least, largest)
        shrinkage = choose_long_run(sample.z, sample.labels).shrinkage
        return fit_pairs(smoother, shrinkage, sample.z, self.n_jobs, bool(self.verbose))
