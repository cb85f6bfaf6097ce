"""Models whose variance is linear in past squared shocks and variances: GARCH and GJR."""

from __future__ import annotations

import math

import numpy as np

from skgarch._io.options import FLAG, integer, number
from skgarch._io.panel import Panel
from skgarch._io.table import locate
from skgarch._model.distributions import expectation_grid
from skgarch._model.lags import lagged
from skgarch._numeric.compile import inline, no_allocation
from skgarch._numeric.problem import Problem
from skgarch._numeric.space import Space, make_space, project
from skgarch._numeric.types import Array, Record, State
from skgarch.volatility._base import run_unseen, split
from skgarch.volatility._equation import (
    FLOOR,
    Equation,
    Form,
    Path,
    Slopes,
    fill_intercept_slopes,
    fill_intercepts,
)
from skgarch.volatility._parametric import ParametricVolatility, Specification
from skgarch.volatility._target import make_series, regress

# theta is omega, alpha[1..p], gamma[1..o], beta[1..q], then the slopes on variance_exog.
# constants are p, o, q, and the share of a shock's variance that negative shocks bring.
# state[i] is what the rows so far add to the variance i rows after the next.


@inline
def _lag(theta: Array, form: Form, i: int) -> tuple[float, float, float]:
    """alpha, gamma and beta of lag i + 1."""
    p, o, q = int(form.constants[0]), int(form.constants[1]), int(form.constants[2])
    alpha = theta[1 + i] if i < p else 0.0
    gamma = theta[1 + p + i] if i < o else 0.0
    return alpha, gamma, theta[1 + p + o + i] if i < q else 0.0


@inline
def pass_on(lag: tuple[float, float, float], share: float, e: float) -> tuple[float, float]:
    """A row adds `news + carry * its variance` to a later one. A missing shock is its mean."""
    alpha, gamma, beta = lag
    news = (alpha + gamma if e < 0.0 else alpha) * e * e
    return (news, beta) if e == e else (0.0, beta + alpha + share * gamma)


@no_allocation
def _begin(theta: Array, form: Form, start: float, state: Array) -> None:
    pending = 0.0
    for i in range(len(state) - 1, -1, -1):
        pending += start * pass_on(_lag(theta, form, i), form.constants[3], math.nan)[1]
        state[i] = pending


@no_allocation
def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    fill_intercepts(theta, form, path)
    e, h, depth, share = path.residual, path.variance, len(state), form.constants[3]
    first, pending = _lag(theta, form, 0), state[0]
    for t in range(len(e)):
        intercept = h[t]
        variance = h[t] = intercept + pending
        news, carry = pass_on(first, share, e[t])
        # In this order each row waits on the last for only one operation.
        pending = (news + carry * intercept) + carry * pending
        if depth > 1:
            pending += state[1]
            for i in range(1, depth):
                news, carry = pass_on(_lag(theta, form, i), share, e[t])
                state[i] = news + carry * variance + (state[i + 1] if i + 1 < depth else 0.0)
    h[len(e)] += pending
    state[0] = pending


@no_allocation
def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    p, o, q = int(form.constants[0]), int(form.constants[1]), int(form.constants[2])
    e, h, n, share = path.residual, path.variance, len(path.residual), form.constants[3]
    fill_intercept_slopes(form, path, slopes)
    for i in range(form.n_carry):
        lag = _lag(theta, form, i)
        early = i + 1 if i < n else n  # these rows reach back to before the first
        for t in range(early):
            slopes.start[t] += pass_on(lag, share, math.nan)[1]
            slopes.carry[i, t] = slopes.shock[i, t] = 0.0
        carry, shock = slopes.carry[i][early:], slopes.shock[i][early:]
        for t in range(n - early):
            carry[t] = pass_on(lag, share, e[t])[1]
            slope = 2.0 * (lag[0] + lag[1] if e[t] < 0.0 else lag[0]) * e[t]
            shock[t] = slope if e[t] == e[t] else 0.0
        # The recursion is linear in each parameter, so its slope is the term at a unit value.
        for kind in range(3):
            if i < (p, o, q)[kind]:
                unit = (1.0 * (kind == 0), 1.0 * (kind == 1), 1.0 * (kind == 2))
                row = slopes.theta[1 + i + (0, p, p + o)[kind]]
                for t in range(early):
                    row[t] = start * pass_on(unit, share, math.nan)[1]
                row = row[early:]
                for t in range(n - early):
                    news, kept = pass_on(unit, share, e[t])
                    row[t] = news + kept * h[t]


# (effect of news, persistence), in groups
_STARTS = (
    ((0.04, 0.995), (0.07, 0.985), (0.12, 0.96), (0.15, 0.8)),
    ((0.01, 0.998),),
    ((0.1, 0.5),),
    ((0.05, 0.9),),
    ((0.0, 0.0),),
)


class LinearVolatility(ParametricVolatility):
    """GJR of any orders, which is GARCH without its asymmetric terms."""

    _equation = Equation(_begin, _advance, _differentiate)
    _rules = {
        "p": integer(1, 50),
        "q": integer(0, 50),
        "variance_targeting": FLAG,
        "max_persistence": number(0, 1, "(]"),
    }
    p: int
    q: int
    variance_exog: object
    variance_targeting: bool
    max_persistence: float

    def _specify(self, level: float, exog: Array) -> Specification:
        p, o, q, n_exog = self.p, getattr(self, "o", 0), self.q, len(exog)
        orders = {"alpha": p, "gamma": o, "beta": q}
        names = ["omega", *(f"{kind}[{i + 1}]" for kind, n in orders.items() for i in range(n))]
        exog_mean = exog.mean(axis=1).tolist() if n_exog else []
        persistence = [0.0] + [1.0] * p + [0.5] * o + [1.0] * q + [0.0] * n_exog
        rows, limits = [persistence], [self.max_persistence]
        for i in range(min(p, o)):  # no shock may lower the variance
            rows.append([-1.0 * (k in (1 + i, 1 + p + i)) for k in range(len(persistence))])
            limits.append(0.0)
        if self.variance_targeting:
            rows.insert(0, [1.0, *(level * w for w in persistence[1 : len(names)]), *exog_mean])
            limits.insert(0, level)
        space = make_space(
            [FLOOR * level] + [0] * p + [-1.0 * (i < p) for i in range(o)] + [0] * (q + n_exog),
            [1e4 * level] + [1] * p + [2] * o + [1] * q + [math.inf] * n_exog,
            [level] + [1] * (p + o + q) + [level / mean for mean in exog_mean],
            rows,
            limits,
            int(self.variance_targeting),
        )

        def start(news: float, total: float, lags: list[float]) -> list[float]:
            total *= self.max_persistence
            news = min(news, total) if q else total / 2
            alpha = [news / p / (1 + (o > 0))] * p
            beta = [(total - news) * share for share in lags]
            omega = level * (1 - news - sum(beta))
            return [omega, *alpha, *[news / max(o, 1)] * o, *beta, *[0.0] * n_exog]

        # With several betas there is often a peak with all the weight on the first or the last.
        shares = np.eye(q)[[0, -1]].tolist() if q > 1 else [[1.0] * q]
        starts = [[start(*pair, lags) for pair in group] for group in _STARTS for lags in shares]
        depth = max(p, o, q)
        constants = [p, o, q, 0.5]
        return Specification(names, space, starts, depth, constants, depth, depth, len(shares))

    def _check_training_rows(self, panel: Panel, targets: Array) -> None:
        _refuse_negative(panel, locate(self.variance_exog, panel.table.labels, "variance_exog"))

    def _check_rows(self, model: Record, panel: Panel) -> None:
        unit = model["units"][0]
        _refuse_negative(panel, unit["lags"]["table"][Form(*unit["form"]).n_mean :, 0])

    def _persistence(self, unit: Record) -> tuple[float, float]:
        form, (_, theta, shape) = Form(*unit["form"]), split(unit)
        omega, alpha, gamma, beta, delta = _parts(form, theta)
        rate = alpha.sum() + negative_share(unit["dist"], shape) * gamma.sum() + beta.sum()
        intercept = omega[0] + delta @ unit["lags"]["average"][form.n_mean :]
        return rate, intercept / (1 - rate) if rate < 1 - 1e-9 else math.nan

    def _expected_variance(self, unit: Record, state: State, horizon: int) -> Array | None:
        form, (_, theta, shape) = Form(*unit["form"]), split(unit)
        if len(_parts(form, theta)[-1]):
            return None
        constants = np.append(form.constants[:3], negative_share(unit["dist"], shape))
        unit = {**unit, "form": form._replace(constants=constants)}
        return run_unseen(self._equation, unit, state, horizon)

    def _unit_problem(self, unit: Record, rows: Array) -> Problem:
        problem = super()._unit_problem(unit, rows)
        if not problem.space.n_equalities:
            return problem
        # The sample variance errs by a martingale sum (Francq, Horvath and Zakoian 2011).
        work = self._likelihood(unit, rows).differentiate(unit["theta"])
        e, (_, _, gamma, beta, _) = work.path.residual, _parts(work.form, split(unit)[1])
        surprise = (1 - beta.sum()) * (e**2 - work.path.variance[:-1])
        surprise += gamma.sum() * e**2 * ((e < 0) - 0.5)
        effect = np.nan_to_num(surprise - np.nanmean(surprise)) / work.weight.sum()
        return problem._replace(limit_influence=effect[:, None])

    def _refit_unit(self, unit: Record, rows: Array) -> Record:
        space, form = Space(*unit["space"]), Form(*unit["form"])
        if space.n_equalities:  # the target is an estimate too
            series = make_series(rows, unit["column"], lagged(unit["lags"], rows))
            ratio = regress(series, form.n_mean).level / space.limits[0]
            weights, limits = np.array(space.constraints), np.array(space.limits)
            weights[0, form.n_mean + 1 :][: int(form.constants[:3].sum())] *= ratio
            limits[0] *= ratio
            space = space._replace(constraints=weights, limits=limits)
            if (theta := project(space, unit["theta"])) is not None:
                unit = {**unit, "space": tuple(space), "theta": theta}
        return super()._refit_unit(unit, rows)


def negative_share(dist: str, shape: Array) -> float:
    """The share of a shock's variance that its negative values bring."""
    if dist != "skewt":
        return 0.5
    z, weights = expectation_grid(dist, shape)
    return float(weights @ (z * z * (z < 0)) / (weights @ (z * z)))


def _parts(form: Form, theta: Array) -> list[Array]:
    return np.split(theta, np.cumsum([1, *form.constants[:3]]).astype(int))


def _refuse_negative(panel: Panel, columns: Array | list[int]) -> None:
    for column in columns:
        negative = np.flatnonzero(panel.values[:, column] < 0)
        if len(negative):
            raise ValueError(
                f"The variance_exog column {panel.table.labels[column]!r} is negative at "
                f"{panel.where(negative[0])}, which could make the variance negative. Square it, "
                "or use EGARCH."
            )
