"""Component GARCH: a variance h[t] that is the sum of a long-run and a short-run part.

With the residual e[t] and the surprise `v[t] = e[t]^2 - h[t]`, which is zero for a missing return,

    h[t] = long[t] + short[t]
    long[t + 1] = omega + rho * long[t] + phi * v[t]
    short[t + 1] = (alpha + beta) * short[t] + alpha * v[t]

`start` is the presample variance. It counts as all long run, and brings no surprise.
"""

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

_OMEGA, _RHO, _PHI, _ALPHA, _BETA = range(5)  # the places in theta
# `_differentiate` numbers its inputs: the parameters, the presample variance, and from
# _FIRST_MEAN on whatever moves the residuals, such as the coefficients of the mean.
_PRESAMPLE, _FIRST_MEAN = 5, 6
_LONG, _SHORT = range(2)  # the places in the state, which holds the next row's two parts
# Starting values of (rho, phi, alpha, beta), in groups; the best of a group is optimized from.
# The second group has alpha = 0 and so no short run, which makes it plain GARCH.
# The first three groups are always tried, and the others if the fit fails or gains little.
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
    """Return the next long-run part, less omega, and the next short-run part.

        (rho * long + phi * surprise, (alpha + beta) * short + alpha * surprise)

    This map is linear, so it also carries the derivatives of the parts over a row.
    """
    rho, phi, alpha, beta = theta[_RHO], theta[_PHI], theta[_ALPHA], theta[_BETA]
    return rho * long + phi * surprise, (alpha + beta) * short + alpha * surprise


@no_allocation
def _begin(theta: Array, form: Form, start: float, state: Array) -> None:
    """Set the state of the first row: `long = omega + rho * start` and `short = 0`."""
    state[_LONG], state[_SHORT] = theta[_OMEGA] + theta[_RHO] * start, 0.0


@inner
@no_allocation
def _run(theta: Array, e: Array, state: Array, h: Array, long_run: Array) -> None:
    """Run the module's recursion over the residuals e (m,), and advance `state` past them.

    `h` (m + 1,) gets the variances, and `long_run` (m,) their long-run parts. The two may be one
    array, which then ends up with the variances.
    """
    long, short = state[_LONG], state[_SHORT]
    for t in range(len(e)):
        long_run[t] = long
        h[t] = long + short
        surprise = e[t] * e[t] - h[t] if e[t] == e[t] else 0.0
        long, short = _step(theta, surprise, long, short)
        long += theta[_OMEGA]
    h[len(e)] = long + short
    state[_LONG], state[_SHORT] = long, short


@no_allocation
def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    """Fill `path.variance` by the module's recursion, without keeping the long-run parts."""
    _run(theta, path.residual, state, path.variance, path.variance)


def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    """Fill the total derivatives of each h[t], in every input k.

    The shared chain rule follows only past variances, and not two parts, so the whole recursion is
    differentiated here. With d for the derivative in input k, and [x] for 1 if that input is x,
    else 0:

        dh[t] = dlong[t] + dshort[t]
        dv[t] = 2 * e[t] * de[t] - dh[t], or 0 for a missing return
        dlong[t + 1] = rho * dlong[t] + phi * dv[t] + [omega] + [rho] * long[t] + [phi] * v[t]
        dshort[t + 1] = (alpha + beta) * dshort[t] + alpha * dv[t]
                        + [alpha] * v[t] + [alpha or beta] * short[t]

    It begins at `dlong[0] = [omega] + [rho] * start + [start] * rho` and `dshort[0] = 0`. de is a
    row of `slopes.residual` for an input that moves the residuals, and zero for the others.
    """
    e, h = path.residual, path.variance
    state, long_run = np.empty(2), np.empty(len(e))
    state[_LONG], state[_SHORT] = theta[_OMEGA] + theta[_RHO] * start, 0.0
    _run(theta, e, state, h, long_run)
    for k in range(_FIRST_MEAN + len(slopes.mean)):
        if k < _PRESAMPLE:
            d_h = slopes.theta[k]
        elif k == _PRESAMPLE:
            d_h = slopes.start
        else:
            d_h = slopes.mean[k - _FIRST_MEAN]
        d_long = (k == _OMEGA) + (k == _RHO) * start + (k == _PRESAMPLE) * theta[_RHO]
        d_short = 0.0
        for t in range(len(e)):
            d_h[t] = d_long + d_short
            surprise = d_surprise = 0.0
            if e[t] == e[t]:
                d_square = (
                    2.0 * e[t] * slopes.residual[k - _FIRST_MEAN, t] if k >= _FIRST_MEAN else 0.0
                )
                surprise, d_surprise = e[t] * e[t] - h[t], d_square - d_h[t]
            d_long, d_short = _step(theta, d_surprise, d_long, d_short)
            d_long += (k == _OMEGA) + (k == _RHO) * long_run[t] + (k == _PHI) * surprise
            in_short_rate = (k == _ALPHA) | (k == _BETA)
            d_short += (k == _ALPHA) * surprise + in_short_rate * (h[t] - long_run[t])


@frozen
class ComponentEquation(Equation):
    """A long-run and a short-run part, which both follow the surprise in the squared shock."""

    kernels = Kernels(_begin, _advance, _differentiate)

    @property
    def n_states(self) -> int:
        return 2

    @property
    def depth(self) -> int:
        """Zero, as `_differentiate` gives total slopes, and needs no shared chain rule."""
        return 0

    def dynamics(self, theta: Array, shock: Shock, driver_means: Array) -> Dynamics:
        """Report the persistence and the long-run variance, which are the long part's."""
        return Dynamics.linear(theta[_OMEGA], theta[_RHO])

    def in_expectation(self, shock: Shock) -> Equation:
        """Return itself: it is linear, so a run over missing returns gives its forecasts."""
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
    rate alpha + beta. That rate is below rho, or at most rho under `fixed_params`, and phi is at
    most beta, which keeps h positive. Forecasts are in closed form.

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
        gap = _RATE_GAP if self.fixed_params is None else 0.0  # A user may fix equal rates.
        space = make_space(
            lower=[FLOOR * level, 0, 0, 0, 0],
            upper=[1e4 * level, 1, 1, 1, 1],
            typical=[level, 1, 1, 1, 1],
            # The rows say that alpha + beta <= (1 - gap) * rho, and that phi <= beta.
            constraints=[[0, gap - 1, 0, 1, 1], [0, 0, 1, 0, -1]],
            limits=[0, 0],
        )
        starts = [[[level * (1 - start[0]), *start] for start in group] for group in _STARTS]
        names = ["omega", "rho", "phi", "alpha[1]", "beta[1]"]
        return Specification(ComponentEquation(), names, space, starts, min_searches=3)
