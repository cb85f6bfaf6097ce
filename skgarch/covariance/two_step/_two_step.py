"""Any volatility model with any correlation model."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from typing import Any

from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch, estimator_html_repr
from sklearn.utils.metaestimators import available_if

from skgarch._io.messages import warn
from skgarch._io.options import FLAG, make_memory
from skgarch._io.types import Data, Memory
from skgarch._numeric.types import Array
from skgarch._saving import FORMAT_VERSION, from_plain, to_plain
from skgarch.base._estimator import estimator, option
from skgarch.base._forecaster import Training, estimate, estimate_each, slides
from skgarch.correlation._base import (
    estimate_after,
    estimate_each_after,
)
from skgarch.correlation._fit import CorrelationFit
from skgarch.correlation.dcc._dcc import DCC
from skgarch.correlation.rsdc._rsdc import regime_probabilities
from skgarch.covariance.two_step._copula import fit_copula
from skgarch.covariance.two_step._fit import TwoStepFit, loses_mixture
from skgarch.covariance.two_step._joint import check_pair, fit_jointly
from skgarch.covariance.two_step._steps import SteppedCovariance, refuse_gaps
from skgarch.volatility._base import BaseVolatility
from skgarch.volatility._fit import FittedVolatility
from skgarch.volatility.equations._garch import GARCH


@estimator
class TwoStepGARCH(SteppedCovariance[TwoStepFit]):
    r"""A volatility model for each asset, then a correlation model of their residuals.

    This is how any two such models make a forecast of the covariance matrix H. The first gives the
    volatilities, on the diagonal of D, and the second gives the correlations R. The default is the
    model known as DCC-GARCH.

    .. math:: H_t = D_t R_t D_t

    By default the correlation model's `dist` is the joint density, which scores, risk measures
    and simulations use; the volatility model's `dist` only shapes its own estimates. The columns
    of X are the correlation model's drivers. Steps can be reached as in a Pipeline, by
    `named_steps` or by indexing: the fitted ones after `fit`.

    Parameters
    ----------
    volatility : volatility model, default=None
        None means `GARCH()`. Its `targets` are the assets modelled.
    correlation : correlation model, default=None
        None means `DCC()`.
    joint : bool, default=False
        Go on to the maximum of the full likelihood, by alternating between blocks of
        parameters. It takes CCC or STCC, a volatility model that is not a tree or a forest, and
        normal densities. Ask the whole model for standard errors then, and not its steps.
    copula : bool, default=False
        Let each asset keep its volatility model's density, and make the correlation model's
        `dist` their copula. R is then the copula's correlation. So `predict` has the exact
        variances, and covariances that are approximate unless the two densities agree; those of
        `simulate` are exact.
    memory : str, path or joblib.Memory, default=None
        Cache the fitted volatilities, so that a search over the correlation model's options
        does not refit them.

    Attributes
    ----------
    volatility_ : volatility model
        The fitted first step.
    correlation_ : correlation model
        The fitted second step.

    See Also
    --------
    MultiscaleGARCH : Two steps that are steadied and scaled, for better forecasts.
    GARCH : The default first step.
    DCC : The default second step.

    Notes
    -----
    The second step's standard errors allow for the error of the first (Newey and McFadden 1994).
    Later steps are simulated if those of either step are. Otherwise the variances are exact, and
    the covariances take the mean of D R D as the product of the means, even for `CCC`.

    `joint=True` alternates between all parameters but the transition, and all but the variances.
    The bootstrap then refits jointly. It refuses `variance_targeting`, shrunk targets, singular
    panels and a copula.

    Under a copula, each standardized residual goes through its own distribution function and then
    the quantile function of the normal or the t, and the correlation model is fitted to these
    scores. A t copula's scores depend on its degrees of freedom, so those and the correlations are
    estimated in turns. Ask the whole model for standard errors, as `correlation_` takes the scores
    as given.

    Without a copula, simulated returns have the joint density. Each volatility recursion takes in
    the same quantile of its own density, so that later variances are those that it forecasts alone.

    References
    ----------
    Bollerslev, T. (1990). Modelling the coherence in short-run nominal exchange rates: a
    multivariate generalized ARCH model. Review of Economics and Statistics 72(3).

    Engle, R. F. (2002). Dynamic conditional correlation: a simple class of multivariate generalized
    autoregressive conditional heteroskedasticity models. Journal of Business and Economic
    Statistics 20(3).

    Examples
    --------
    >>> from skgarch import DCC, GJRGARCH, TwoStepGARCH
    >>> from skgarch.datasets import make_dcc
    >>> returns = make_dcc(n_assets=3, random_state=0)
    >>> model = TwoStepGARCH(GJRGARCH(), DCC()).fit(returns)
    >>> model.forecast(1).covariance.shape
    (1, 3, 3)
    """

    joint: bool = option(False, FLAG)
    copula: bool = option(False, FLAG)
    memory: Memory | None = None

    _default_steps = {"volatility": GARCH, "correlation": DCC}

    @property
    def named_steps(self) -> Bunch:
        """The steps by name: fitted, if the model is."""
        if self.__sklearn_is_fitted__():
            return Bunch(volatility=self.volatility_, correlation=self.correlation_)
        return Bunch(**self._steps())

    def __getitem__(self, key: int | str) -> BaseEstimator:
        steps = self.named_steps
        return steps[key] if isinstance(key, str) else list(steps.values())[key]

    def __len__(self) -> int:
        return len(self._default_steps)

    @available_if(lambda self: hasattr(self.named_steps.correlation, "regime_probabilities"))
    def regime_probabilities(self, X: Data, *, look_ahead: bool = False) -> Array:
        """Forecast each row's correlation regime from the rows before it, if the step is RSDC.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            As in `predict`.
        look_ahead : bool, default=False
            Give the smoothed probabilities, which use every row of X, later ones too. They date
            past regimes well, but are no forecasts: never use them in a backtest.

        Returns
        -------
        ndarray of shape (n, n_regimes)
        """
        model, track = self._model, self._track(X)
        rows = model.residual_rows(track.state.margins, track.rows)
        second = track._replace(model=model.dependence, state=track.state.dependence, rows=rows)
        return regime_probabilities(second, look_ahead)

    def _repr_html_(self) -> str:
        return estimator_html_repr(copy.copy(self).set_params(**self._steps()))

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(**options)
        return {**bundle, "text/html": self._repr_html_()} if "text/html" in bundle else bundle

    def _check_options(self) -> None:
        super()._check_options()
        if self.joint and self.copula:
            raise ValueError("joint=True maximizes the normal likelihood, so copula must be False.")
        if self.joint:
            check_pair(**self._steps())

    def _estimate(self, training: Training) -> TwoStepFit:
        volatility, correlation = self._steps().values()
        refuse_gaps(correlation, training.panel, training.targets)
        margins = self._estimate_margins(volatility, training)

        def fit(residuals: Array) -> CorrelationFit[Any]:
            dependence = estimate_after(correlation, residuals, training)[0]
            if loses_mixture(margins, dependence.distribution()):
                warn(
                    "Firms' events change the correlations from day to day, so TwoStepGARCH takes "
                    f"a normal density in place of the mixture of {type(correlation).__name__}."
                )
            return dependence

        if self.copula:
            return fit_copula(margins, fit, training.rows)
        dependence = fit(margins.residuals(margins.start, training.rows))
        if not self.joint:
            return TwoStepFit(margins, dependence)
        model = fit_jointly(TwoStepFit(margins, dependence), training.rows)
        if not model.outcome.converged:
            warn("The joint likelihood did not converge. Try joint=False.", ConvergenceWarning)
        return model

    def _slides(self) -> bool:
        plain = not (self.joint or self.copula) and self.memory is None
        return plain and all(map(slides, self._steps().values()))

    def _estimate_each(self, trainings: Sequence[Training]) -> Iterator[TwoStepFit]:
        volatility, correlation = self._steps().values()
        first_steps = list(estimate_each(volatility, trainings))
        residuals = (fit.residuals(fit.start, own.rows) for fit, own in zip(first_steps, trainings))
        second_steps = estimate_each_after(correlation, zip(residuals, trainings))
        return map(TwoStepFit, first_steps, second_steps)

    def _estimate_margins(self, volatility: BaseVolatility, training: Training) -> FittedVolatility:
        previous = self._last_margins(training) if volatility.warm_start else None
        training = training._replace(previous=previous)
        if self.memory is None:
            return estimate(volatility, training)
        # Equal pandas objects need not hash alike, so the key holds none.
        dates = training.panel.stamps, training.panel.table.schema().zone
        key = training.rows, training.labels, dates, to_plain(training.previous), FORMAT_VERSION
        cached = make_memory(self.memory).cache(_plain_margins, ignore=["training"])
        return from_plain(cached(clone(volatility), training, key))


def _plain_margins(volatility: BaseVolatility, training: Training, key: object) -> object:
    """Fit the first step, and return its saved form. `key` replaces `training` in the cache."""
    return to_plain(estimate(volatility, training))
