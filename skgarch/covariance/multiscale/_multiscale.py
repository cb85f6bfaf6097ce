"""The covariance model that needs no tuning."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import cast

import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skgarch._engine.placed import note_end
from skgarch._io.messages import warn
from skgarch._io.options import number
from skgarch._model.distributions import Elliptical
from skgarch._model.fitted import Errors, FittedModel, RiskTraits
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._estimator import estimator, option
from skgarch.base._forecaster import Training, estimate
from skgarch.correlation._base import BaseCorrelation, estimate_after
from skgarch.correlation.multiscale._multiscale import MultiscaleDCC
from skgarch.covariance.multiscale._scales import ScaledFit, fit_scales
from skgarch.covariance.multiscale._variances import SteadiedFit
from skgarch.covariance.two_step._fit import TwoStepFit, TwoStepState
from skgarch.covariance.two_step._steps import PlacedSteps, SteppedCovariance, refuse_gaps
from skgarch.volatility._base import BaseVolatility
from skgarch.volatility.pooled._pooled import PooledGARCH

_MOST_SCALED_ASSETS = 256


@frozen
class MultiscaleFit(TwoStepFit):
    """Variances that are blended with moving averages, and correlations with two scales."""

    margins: SteadiedFit
    dependence: ScaledFit

    @property
    def risk_traits(self) -> RiskTraits:
        return super().risk_traits._replace(prefers_scenarios=True)

    @property
    def marginal(self) -> FittedModel:
        # The scales move the variances too, but reading them costs N squared in each row.
        return self if len(self.targets) <= _MOST_SCALED_ASSETS else self.margins

    def errors(self, rows: Array, method: str) -> Errors:
        """Compute each stage's standard errors, taking the stages before it as known."""
        later = self.dependence.errors(self.residual_rows(self.margins.start, rows), method)
        return Errors.joined([self.margins.errors(rows, method), later])


@frozen
class PlacedStages(PlacedSteps):
    """The fitted state. Its steps are the inner models, without the averages and the scales."""

    @cached_property
    def first_step(self) -> BaseVolatility:
        model = replace(self.model, margins=cast(MultiscaleFit, self.model).margins.model)
        return self._as_steps(model, margins=self.state.margins.model).first_step

    @cached_property
    def second_step(self) -> BaseCorrelation:
        model = replace(self.model, dependence=cast(MultiscaleFit, self.model).dependence.plain)
        return self._as_steps(model, dependence=self.state.dependence.process).second_step

    def _as_steps(self, model: TwoStepFit, **state: object) -> PlacedSteps:
        placed = model, self.schema, self.history, self.state._replace(**state), self.ordinary
        return PlacedSteps(*placed, self.volatility, self.correlation)


@estimator
class MultiscaleGARCH(SteppedCovariance[MultiscaleFit]):
    r"""Covariances of a few assets or thousands, in three stages that need no tuning.

    Start here to forecast a covariance matrix H, for the risk or the weights of a portfolio. It
    blends short and long memories, and lets the market as a whole react to news apart from the
    hedged positions within it.

    .. math:: H_t = D_t \big(m_t \beta_t \beta_t' + r_t (R_t - \beta_t \beta_t')\big) D_t

    1. The variances in :math:`D_t` are a geometric mean of a volatility model's and of moving
       averages of the squared residuals, with half-lives of 15, 60 and 240 rows.
    2. A correlation model of the residuals that those standardize gives :math:`R_t`.
    3. The market is the sum of the residuals, each with the sign that it has in the first
       principal component. :math:`\beta_t` has their covariances with it under :math:`R_t`. The
       scale :math:`m_t` on the market and the scale :math:`r_t` on all other directions are
       log-linear in moving averages of the surprises: the market's size and sign, and the size
       of the rest.

    The correlation model's `dist` is the joint density, but a mixture is replaced by a normal one.
    The volatility model's `targets` are the assets. Covariances beyond one step are simulated, and
    risk comes from historical scenarios. The standard errors of each stage take the earlier ones as
    known. A column that is empty, very young or constant does not stop the fit: it borrows from
    the others, with a warning.

    Parameters
    ----------
    volatility : volatility model, default=None
        None means `PooledGARCH()`, which reads realized measures if X has any.
    correlation : correlation model, default=None
        None means `MultiscaleDCC(dist="t")`.
    smoothing : float, default=0.5
        Weight of the moving averages in the first stage.

    Attributes
    ----------
    volatility_ : volatility model
        The fitted volatility model, without the moving averages.
    correlation_ : correlation model
        The fitted second stage.
    scales_ : DataFrame
        Coefficients of the logarithms of the two scales. Terms are named with their half-lives.

    See Also
    --------
    MultiscaleDCC : The second stage.
    TwoStepGARCH : A volatility model and a correlation model, with nothing added.

    Notes
    -----
    With s the signs of the first principal component, beta is R s / sqrt(s' R s). In `scales_`,
    "market_size" is the size of the market's standardized return; "market_sign" is that return
    itself, so a negative coefficient is leverage; and "rest_size" is the mean square of the other
    directions. Surprises are read from at most 128 assets, and scales stay below 10.

    References
    ----------
    Johansson, K., Ogut, M., Pelger, M., Schmelzer, T. and Boyd, S. (2023). A simple method for
    predicting covariance matrices of financial returns. Foundations and Trends in Econometrics
    12(4).

    Examples
    --------
    >>> from skgarch import MultiscaleGARCH
    >>> from skgarch.datasets import make_dcc
    >>> model = MultiscaleGARCH().fit(make_dcc(n_assets=5, random_state=0))
    >>> model.forecast(1).covariance.shape
    (1, 5, 5)
    >>> list(model.scales_.columns)
    ['market', 'rest']
    """

    smoothing: float = option(0.5, number(0, 1))

    _default_steps = {"volatility": PooledGARCH, "correlation": lambda: MultiscaleDCC(dist="t")}
    _placed_kind = PlacedStages

    @property
    def scales_(self) -> pd.DataFrame:
        """Coefficients of the logarithms of the scales "market" and "rest", by term."""
        return self._model.dependence.scales()

    def _borrows(self) -> bool:
        return self._takes_gaps()

    def _estimate(self, training: Training) -> MultiscaleFit:
        (volatility, correlation), rows = self._steps().values(), training.rows
        refuse_gaps(correlation, training.panel, training.targets)
        last = self._last_margins(training)
        model = estimate(volatility, training._replace(previous=last and last.model))
        margins = SteadiedFit.of(model, float(self.smoothing), rows)
        residuals, margins_end = margins.residuals_and_end(margins.start, rows)
        plain, residuals = estimate_after(correlation, residuals, training)
        if not isinstance(plain.distribution(), Elliptical):
            warn(
                f"MultiscaleGARCH takes a normal density in place of the mixture of "
                f"{type(correlation).__name__}. TwoStepGARCH keeps the mixture."
            )
        dependence, dependence_end = fit_scales(plain, residuals)
        if not dependence.scales_outcome.converged:
            warn("MultiscaleGARCH did not converge for its scales.", ConvergenceWarning)
        fit = MultiscaleFit(margins, dependence)
        note_end(fit, rows, TwoStepState(margins_end, dependence_end))
        return fit
