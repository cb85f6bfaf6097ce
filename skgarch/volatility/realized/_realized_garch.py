"""Realized GARCH: the estimator, and its fitted model."""

from __future__ import annotations

from functools import partial

import numpy as np

from skgarch._engine.blocks import Block
from skgarch._io.options import integer
from skgarch._io.types import Data
from skgarch._model.fitted import Errors, Parameters
from skgarch._model.moments import Moments
from skgarch._model.state import State, fork
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._estimator import estimator, option
from skgarch.base._forecaster import Training
from skgarch.volatility._estimation import Specification
from skgarch.volatility.realized._base import MeasuredFit, MeasuredState, RealizedVolatility
from skgarch.volatility.realized._log_linear import specify_log_linear
from skgarch.volatility.realized._measurement import JointMargin, fit_jointly
from skgarch.volatility.realized._measures import Measures

# A squared return may be zero, so this share of its mean is added before the logarithm is taken.
_CUSHION = 0.25


@frozen
class RealizedGARCHFit(MeasuredFit):
    """A fitted Realized GARCH, whose variance reads the logarithm of the measure.

    A target with a column of measures has a `JointMargin`.
    """

    def make_drivers(self, states: State, rows: Array, measures: Array) -> Array:
        return _logs(self.measures, measures)

    def wrapped_rows(self, rows: Array) -> Array:
        """Append the log measures, and zero the negligible measures for the likelihood to skip."""
        wrapped, observed = super().wrapped_rows(rows), self.measures.observed(rows)
        for i, margin in self._joint():
            column = wrapped[:, margin.measure_column]
            column[np.isnan(observed[:, i]) & (column > 0)] = 0.0
        return wrapped

    def forecast_measures(self, states: MeasuredState, rows: Array) -> Array:
        expected = self.run(states, rows).variance
        for i, margin in self._joint():
            expected[..., i] = margin.expected_measure(expected[..., i])
        return expected

    def draw_measures(
        self, states: MeasuredState, now: Moments, z: Array, rng: np.random.Generator
    ) -> Array:
        drawn = rng.standard_normal(z.shape)
        for i, margin in self._joint():
            drawn[:, i] = margin.measurement.measure(now.variance[:, i], z[:, i], drawn[:, i])
        return drawn

    def measure_loglik(self, state: MeasuredState, rows: Array) -> Array:
        """Return the log-density (m,) of each row's log measures, given its returns."""
        moments = self.run(fork(state), rows[None]).take(np.s_[0, :-1])
        z = moments.standardize(rows[:, self.targets])
        measures = self.measures.observed(rows, state.measures)
        total = np.zeros(len(rows))
        for i, margin in self._joint():
            density = margin.measurement.log_density(
                measures[:, i], moments.variance[:, i], z[:, i]
            )
            total += np.nan_to_num(density)
        return total

    def parameters(self) -> Parameters:
        found = super().parameters()
        for _, margin in self._joint():
            found = found.then(margin.measurement_parameters())
        return found

    def errors(self, rows: Array, method: str) -> Errors:
        own = self.margin_rows(rows)
        others = [Errors.of(each.measurement_influence(own), method) for _, each in self._joint()]
        return Errors.joined([super().errors(rows, method), *others])

    def _joint(self) -> list[tuple[int, JointMargin]]:
        return [(i, each) for i, each in enumerate(self.margins) if isinstance(each, JointMargin)]


@estimator
class RealizedGARCH(RealizedVolatility[RealizedGARCHFit]):
    r"""A joint model of the return and its realized measure, linear in logarithms.

    A realized measure x estimates one day's variance from its intraday prices or its range. Here it
    drives the variance h, and a second equation says how it arises from h. Use it to study or
    simulate the two together.

    .. math::

        \log h_t &= \omega + \beta \log h_{t-1} + \sum_{j=1}^p \gamma_j \log x_{t-j} \\
        \log x_t &= \xi + \phi \log h_t + \tau_1 z_t + \tau_2 (z_t^2 - 1) + u_t

    Here z is the standardized residual, and u is normal with the variance "var_u". Both equations
    are fitted together; `params_` lists the second under the measure's column. `score` and
    `loglik_` are of the returns alone, so they compare with any other model's.

    Forecasts beyond one step are simulated. In the second equation z counts for at most 6 in size:
    under fat tails the measure would otherwise have no mean. A target without a measure has the
    first equation alone, on its squared return plus a quarter of its variance.

    Parameters
    ----------
    p : int, default=1
        Lags of the measure. The paper's Realized GARCH(1, 2) is `p=2`.

    Attributes
    ----------
    joint_loglik_ : float
        Log-likelihood of the training returns and the logarithms of their measures.

    See Also
    --------
    HEAVY : A linear recursion on the measure, with forecasts in closed form.
    skgarch.preprocessing.OHLCReturns : Returns and measures from daily bars.

    References
    ----------
    Hansen, P. R., Huang, Z. and Shek, H. H. (2012). Realized GARCH: a joint model for returns and
    realized measures of volatility. Journal of Applied Econometrics 27(6).

    Examples
    --------
    >>> import numpy as np
    >>> from skgarch import RealizedGARCH
    >>> from skgarch.datasets import make_garch
    >>> X, truth = make_garch(return_truth=True, random_state=0)
    >>> X["A_rv"] = truth.variance[:, 0] * np.random.default_rng(0).gamma(10, 0.1, len(X))
    >>> list(RealizedGARCH().fit(X).params_["A_rv"].index)
    ['xi', 'phi', 'tau[1]', 'tau[2]', 'var_u']
    """

    p: int = option(1, integer(1, 50))

    _seconds_per_row = 1e-6

    @property
    def joint_loglik_(self) -> float:
        """Log-likelihood of the training returns and the logarithms of their measures."""
        rows = self._require_fitted().training_rows
        return self.loglik_ + float(self._model.measure_loglik(self._model.start, rows).sum())

    def joint_score_samples(self, X: Data) -> Array:
        """Compute each row's predictive log-density of the returns and the log measures.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            As in `predict`.

        Returns
        -------
        ndarray of shape (n,)
            Over the values observed; NaN for a row that has no return.
        """
        track = self._track(X)
        of_measures = self._model.measure_loglik(track.state, track.rows)
        return track.collect(Block.loglik) + track.per_row(np.append(of_measures, np.nan))

    def _estimate(self, training: Training) -> RealizedGARCHFit:
        rows, measures = training.rows, self._find_measures(training)
        observed = measures.observed(rows)

        def specify(i: int, level: float, driver: Array) -> Specification:
            spec = specify_log_linear(level, float(driver.mean()), self.p)
            if not measures.present[i]:
                return spec
            column = measures.columns[i]
            joint = partial(fit_jointly, training.labels[column], int(column), observed[:, i])
            return spec._replace(finish=joint)

        drivers = _logs(measures, measures.from_start(rows))
        margins = self._fit_driven(training, drivers, specify, [f"gamma[{self.p}]"])
        return RealizedGARCHFit(margins, measures, rows.shape[1])


def _logs(measures: Measures, values: Array) -> Array:
    return np.log(values + _CUSHION * measures.usual * ~measures.present)
