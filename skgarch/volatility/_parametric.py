"""Maximum likelihood for a volatility model with one set of parameters."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from skgarch._io.options import NONE, check, either, instance, number
from skgarch._io.table import column_name
from skgarch._model import lags
from skgarch._model.densities import DENSITIES
from skgarch._numeric.problem import Solution
from skgarch._numeric.space import Space, contains, count_free, hold, project
from skgarch._numeric.types import Array, Record
from skgarch.volatility._base import BaseVolatility
from skgarch.volatility._equation import Form
from skgarch.volatility._likelihood import Likelihood
from skgarch.volatility._target import Target, full_space, locate_drivers, make_series, regress

_TOLERANCE, _MAX_ITER = 1e-10, 400
# Below this gain over a constant variance the likelihood is flat, and may have several peaks.
_CLEAR_GAIN = 50.0


class Specification(NamedTuple):
    """A variance equation's parameters, for one target."""

    names: list[str]
    space: Space
    # Starting values, in groups. The best of the first group is climbed from; the other groups
    # are for when that fails or ends at a doubtful place.
    starts: list[list[list[float]]]
    n_states: int
    constants: list[float] = []
    n_carry: int = 1
    n_shock: int = 1
    n_climbs: int = 1  # groups that are always climbed from, as several peaks are the rule


class ParametricVolatility(BaseVolatility):
    """A volatility model that is defined by an `_equation` and a `_specify` method."""

    _rules = {"fixed_params": either(NONE, instance(Mapping | pd.Series, "a dict or a Series"))}
    # The backcast averages |residual| to this power.
    _power: ClassVar[float] = 2.0

    def __init__(
        self,
        *,
        fixed_params: Any = None,
        targets: Any = None,
        fit_intercept: bool = True,
        ar_lags: int = 0,
        mean_exog: Any = None,
        dist: str = "normal",
        variance_init: str = "sample",
        warm_start: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        super().__init__(
            targets=targets,
            fit_intercept=fit_intercept,
            ar_lags=ar_lags,
            mean_exog=mean_exog,
            dist=dist,
            variance_init=variance_init,
            warm_start=warm_start,
            n_jobs=n_jobs,
            verbose=verbose,
        )
        self.fixed_params = fixed_params

    @abstractmethod
    def _specify(self, level: float, exog: Array) -> Specification:
        """Describe the parameters, given the target's variance and its lagged `variance_exog`.

        The last `len(exog)` parameters are the slopes on `exog` (n_exog, n + 1); they are named
        here, not by the model.
        """

    def _fit_unit(self, target: Target, previous: Record | None, n_jobs: int | None) -> Record:
        rows, labels, n_mean = target.rows, target.labels, len(target.regressors)
        exog = locate_drivers(getattr(self, "variance_exog", None), rows, labels, "variance_exog")
        plan = lags.plan_lags(target.regressors + [lags.Lag(k) for k in exog], rows)
        series = make_series(rows, target.column, lags.lagged(plan, rows))
        mean, density = regress(series, n_mean), DENSITIES[self.dist]
        spec = self._specify(mean.level, series.drivers[n_mean:])
        names = [*spec.names, *(f"delta[{column_name(labels[k])}]" for k in exog)]
        constants = np.array(spec.constants, dtype=float)
        form = Form(n_mean, n_mean, len(names), spec.n_carry, spec.n_shock, mean.level, constants)
        names = [*target.names, *names, *density.names]
        start = mean.backcast(self._power) if self.variance_init == "backcast" else math.nan
        likelihood = Likelihood(self._equation, form, spec.n_states, self.dist, series, start)

        space = self._fix(full_space(mean.typical, spec.space, self.dist), names, target)
        first = mean.coefficients.tolist()
        groups = [np.array([[*first, *s, *density.start] for s in group]) for group in spec.starts]
        n_climbs = spec.n_climbs
        if previous is not None and previous["names"] == names:
            groups, n_climbs = [previous["theta"][None], *groups], 1
        constant = -0.5 * len(mean.residual) * (math.log(2 * math.pi * mean.level) + 1)
        found = _climb(likelihood, space, groups, n_climbs, constant, target)
        # Fat-tailed densities only approach the normal one, so they are allowed a little per
        # row. Fixed parameters may well be worse than a constant variance.
        plausible = found.loglik >= constant - 0.5 - 2e-3 * len(mean.residual)
        unit = {
            "label": target.label,
            "column": target.column,
            "names": names,
            "form": tuple(form),
            "space": tuple(space),
            "dist": self.dist,
            "lags": plan,
            "fixed_start": start,
            "n_parameters": count_free(space),
            "converged": found.converged and (plausible or count_free(space) < len(names)),
            "n_iter": found.n_iter,
        }
        return self._with_theta(unit, found.theta, likelihood)

    def _fix(self, space: Space, names: list[str], target: Target) -> Space:
        """Hold the parameters that `fixed_params` names, for all targets or for this one."""
        if self.fixed_params is None:
            return space
        theta = np.full(len(names), np.nan)
        for key, value in sorted(
            self.fixed_params.items(), key=lambda kv: isinstance(kv[0], tuple)
        ):
            component, name = (
                key if isinstance(key, tuple) and len(key) == 2 else (target.label, key)
            )
            if component not in target.labels:
                raise ValueError(f"fixed_params names the column {component!r}, which X lacks.")
            if component != target.label:
                continue
            if name not in names:
                raise ValueError(f"fixed_params names {name!r}; the parameters are {names}.")
            k = names.index(name)
            low, high = space.lower[k], space.upper[k]
            if name == "omega":  # its bounds only guard the search
                low, high = min(low, 0.0), math.inf
            check(f"fixed_params[{key!r}]", value, number(low, high))
            theta[k] = value
        return hold(space, ~np.isnan(theta), theta)


def _climb(
    likelihood: Likelihood,
    space: Space,
    groups: list[Array],
    n_climbs: int,
    constant: float,
    target: Target,
) -> Solution:
    """Climb from the best start of each group, until the result is beyond doubt."""
    best = None
    for count, group in enumerate(groups, 1):
        starts = np.clip(group, space.lower, space.upper)
        inside = contains(space, starts)
        if inside.any():
            starts = starts[inside]
            theta = max(starts, key=likelihood.value) if len(starts) > 1 else starts[0]
        elif (theta := project(space, starts[0])) is None:
            raise ValueError(
                f"No parameters for column {target.label!r} meet the model's constraints, such as "
                "max_persistence, together with fixed_params and variance_targeting."
            )
        found = likelihood.maximize(theta, space, _TOLERANCE, _MAX_ITER)
        if best is None or found.loglik > best.loglik + (1e-6 if best.converged else -1e-6):
            best = found
        if count >= n_climbs and best.converged and best.loglik > constant + _CLEAR_GAIN:
            break
    assert best is not None
    if not math.isfinite(best.loglik):
        raise ValueError(
            f"The likelihood of column {target.label!r} is not finite at any start. Check its "
            "values, and fixed_params."
        )
    return best
