"""Component GARCH."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd

from skgarch._io.types import Data
from skgarch._model.shocks import Shock
from skgarch._numeric.compile import inline, inner, no_allocation
from skgarch._numeric.space import make_space
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._estimator import estimator
from skgarch.volatility._equation import FLOOR, Dynamics, Equation, Form, Kernels, Path, Slopes
from skgarch.volatility._estimation import Specification
from skgarch.volatility._parametric import ParametricVolatility

# theta is omega, rho, phi, alpha, beta. The state is the next long-run and short-run parts.
_LONG, _SHORT = range(2)
# (rho, phi, alpha, beta), in groups. The second has no short run to speak of: it is GARCH.
_STARTS = (
    ((0.997, 0.015, 0.06, 0.85), (0.99, 0.03, 0.08, 0.6), (0.95, 0.05, 0.05, 0.4)),
    ((0.995, 0.04, 0.0, 0.5), (0.97, 0.09, 0.0, 0.5), (0.8, 0.15, 0.0, 0.5)),
    ((0.9995, 0.004, 0.06, 0.91),),
    ((0.999, 0.0, 0.07, 0.75),),
    ((0.3, 0.01, 0.0, 0.1),),
)
# Where both parts fade at one rate, phi and alpha have the same effect, and rounding would choose
# between them. So no start lies there, and the short run's rate stays this share below rho.
_RATE_GAP = 0.002


@inline
def _step(theta: Array, surprise: float, long: float, short: float) -> tuple[float, float]:
    """Carry both parts over a row, omega aside. Their slopes move in the same way."""
    rho, phi, alpha, beta = theta[1], theta[2], theta[3], theta[4]
    return rho * long + phi * surprise, (alpha + beta) * short + alpha * surprise


@no_allocation
def _begin(theta: Array, form: Form, start: float, state: Array) -> None:
    state[_LONG], state[_SHORT] = theta[0] + theta[1] * start, 0.0


@inner
@no_allocation
def _run(theta: Array, e: Array, state: Array, h: Array, long_run: Array) -> None:
    long, short = state[_LONG], state[_SHORT]
    for t in range(len(e)):
        long_run[t], h[t] = long, long + short
        long, short = _step(theta, e[t] * e[t] - h[t] if e[t] == e[t] else 0.0, long, short)
        long += theta[0]
    h[len(e)], state[_LONG], state[_SHORT] = long + short, long, short


@no_allocation
def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    _run(theta, path.residual, state, path.variance, path.variance)  # keeps no long run


def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    """Give total slopes: the generic chain rule knows only the variance as a state."""
    e, h = path.residual, path.variance
    state, long_run = np.empty(2), np.empty(len(e))
    state[_LONG], state[_SHORT] = theta[0] + theta[1] * start, 0.0
    _run(theta, e, state, h, long_run)
    for k in range(6 + len(slopes.mean)):  # the parameters, the start, then through the residuals
        out = slopes.theta[k] if k < 5 else slopes.start if k == 5 else slopes.mean[k - 6]
        long, short = (k == 0) + (k == 1) * start + (k == 5) * theta[1], 0.0
        for t in range(len(e)):
            out[t], surprise, moved = long + short, 0.0, 0.0
            if e[t] == e[t]:
                by_mean = 2.0 * e[t] * slopes.residual[k - 6, t] if k > 5 else 0.0
                surprise, moved = e[t] * e[t] - h[t], by_mean - out[t]
            long, short = _step(theta, moved, long, short)
            long += (k == 0) + (k == 1) * long_run[t] + (k == 2) * surprise
            short += (k == 3) * surprise + (k == 3 or k == 4) * (h[t] - long_run[t])


@frozen
class ComponentEquation(Equation):
    """A long-run and a short-run part, which both follow the surprise in the squared shock."""

    kernels = Kernels(_begin, _advance, _differentiate)

    @property
    def n_states(self) -> int:
        return 2

    @property
    def depth(self) -> int:
        return 0

    def dynamics(self, theta: Array, shock: Shock, driver_means: Array) -> Dynamics:
        return Dynamics.linear(theta[0], theta[1])

    def in_expectation(self, shock: Shock) -> Equation:
        return self


@estimator
class ComponentGARCH(ParametricVolatility):
    r"""GARCH around a long-run variance that moves too.

    A burst of volatility fades within days, while its general level drifts over months. This model
    gives each its own speed, which matters most in forecasts of many steps. `components` splits the
    variance h into the two.

    .. math::

        h_t &= q_t + \alpha (e_{t-1}^2 - q_{t-1}) + \beta (h_{t-1} - q_{t-1}) \\
        q_t &= \omega + \rho q_{t-1} + \phi (e_{t-1}^2 - h_{t-1})

    The long run q fades at the rate rho, which is the persistence, and the short run h - q at the
    rate alpha + beta. That rate is below rho, and phi is at most beta, which keeps h positive.
    Forecasts are in closed form.

    See Also
    --------
    FIGARCH : Long memory from one fractional parameter.
    GARCH : One component.

    References
    ----------
    Engle, R. F. and Lee, G. G. J. (1999). A long-run and short-run component model of stock return
    volatility. In Cointegration, Causality, and Forecasting. Oxford University Press.

    Examples
    --------
    >>> from skgarch import ComponentGARCH
    >>> from skgarch.datasets import make_garch
    >>> returns = make_garch(random_state=0)
    >>> list(ComponentGARCH().fit(returns).components(returns).columns)
    [('long_run', 'A'), ('short_run', 'A')]
    """

    _seconds_per_row = 1e-6

    def components(self, X: Data) -> pd.DataFrame:
        """Split each row's forecast variance into its long-run and its short-run part.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            As in `predict`.

        Returns
        -------
        DataFrame
            Columns are (part, asset), where the part is "long_run" or "short_run". The two add
            up to `predict`, and the short run may be negative.
        """
        panel, placed = self._read(X), self._fitted
        track = placed.track(panel)
        states = itertools.accumulate(track.rows[:, None], track.model.advance, initial=track.state)
        parts = track.per_row(np.array([[each.equation for each in state] for state in states]))
        frames = {
            name: pd.DataFrame(parts[:, :, k], panel.table.index, placed.target_labels())
            for name, k in (("long_run", _LONG), ("short_run", _SHORT))
        }
        return pd.concat(frames, axis=1)

    def _specify(self, level: float, exog: Array) -> Specification:
        gap = _RATE_GAP if self.fixed_params is None else 0.0  # given values may have one rate
        space = make_space(
            lower=[FLOOR * level, 0, 0, 0, 0],
            upper=[1e4 * level, 1, 1, 1, 1],
            typical=[level, 1, 1, 1, 1],
            constraints=[[0, gap - 1, 0, 1, 1], [0, 0, 1, 0, -1]],
            limits=[0, 0],
        )
        starts = [[[level * (1 - start[0]), *start] for start in group] for group in _STARTS]
        names = ["omega", "rho", "phi", "alpha[1]", "beta[1]"]
        return Specification(ComponentEquation(), names, space, starts, n_climbs=3)
