"""Maximum likelihood for a margin with one set of parameters.

A target is a column of returns, and a margin is its fitted model: a mean, a variance equation and a
density. A target's level is the mean square of its least-squares residuals.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skgarch._io.options import check, number
from skgarch._io.table import column_name
from skgarch._io.types import ByLabel, Columns
from skgarch._model.densities import DENSITIES
from skgarch._model.fitted import Outcome
from skgarch._model.lags import LagPlan, plan_lags
from skgarch._numeric.space import Space, count_free, hold
from skgarch._numeric.types import Array
from skgarch.volatility._equation import Equation
from skgarch.volatility._likelihood import Likelihood, Maximum, full_space, make_form
from skgarch.volatility._margin import Estimates, Margin, training_series
from skgarch.volatility._mean import Regression, regress
from skgarch.volatility._series import Series
from skgarch.volatility._tails import fit_at_sound_level
from skgarch.volatility._target import Target, locate_drivers
from skgarch.volatility.search._arma import ROUGH_TOLERANCE, release_ma
from skgarch.volatility.search._starts import TOLERANCE, feasible_starts, find_maxima


class Specification(NamedTuple):
    """An equation for one target, and how to search for its parameters."""

    equation: Equation
    names: list[str]
    space: Space
    # Starting values, in groups. The optimizer starts from the best of the first group. The other
    # groups are tried if it fails, or gains little over a constant variance.
    starts: list[list[list[float]]]
    min_searches: int = 1  # groups that are always tried, where several local maxima are common
    backcast_power: float = 2.0  # the backcast averages the residuals' sizes to this power
    margin: type[Margin] = Margin
    # What the equation does after the searches, such as meeting a constraint that is not linear.
    finish: Callable[[Margin, Likelihood], Margin] = lambda margin, likelihood: margin


class Sample(NamedTuple):
    """A target's training data, as a recipe reads them."""

    exog: list[int]
    lags: LagPlan
    series: Series
    regression: Regression

    @property
    def constant_loglik(self) -> float:
        """The log-likelihood of a constant variance under the normal density."""
        return constant_loglik(len(self.regression.residual), self.regression.level)


class SearchResult(NamedTuple):
    """A fitted margin, and what its search found on the way."""

    margin: Margin
    spec: Specification
    space: Space  # before any limit on the tails
    groups: list[list[list[float]]]  # of starts, whether they were needed or not
    maxima: list[Maximum]  # where each optimization ended, the chosen one first

    @property
    def stopped_early(self) -> bool:
        """Whether the best fit was so good that some groups of starts were not tried."""
        return len(self.maxima) < len(self.groups)


class Recipe(NamedTuple):
    """The options of a margin, besides those of its mean."""

    # `specify` takes the target's level and its lagged `variance_exog` (n_exog, n + 1). The
    # coefficients of those columns are the equation's last parameters, and need no names.
    specify: Callable[[float, Array], Specification]
    dist: str
    variance_init: str
    variance_exog: Columns | None = None
    fixed_params: ByLabel | None = None

    def fit(self, target: Target, previous: Estimates | None) -> Margin:
        """Estimate one target's margin."""
        return self.search(target, self.read(target), previous).margin

    def read(self, target: Target) -> Sample:
        """Lag a target's drivers, and fit its mean by least squares."""
        rows, mean = target.rows, target.mean
        exog = locate_drivers(self.variance_exog, rows, target.labels, "variance_exog")
        lags = plan_lags([*mean.regressors, *map(target.driver, exog)], rows)
        series = training_series(rows, target.column, lags, self.dist)
        return Sample(exog, lags, series, regress(series, mean.n_linear))

    def presample(self, spec: Specification, sample: Sample) -> float:
        """Return the variance before the first row; NaN means the mean squared residual."""
        backcast = self.variance_init == "backcast"
        return sample.regression.backcast(spec.backcast_power) if backcast else math.nan

    def search(
        self, target: Target, sample: Sample, previous: Estimates | None = None
    ) -> SearchResult:
        """Search for the highest local maximum of a sample's likelihood, and report all found.

        Estimates in `previous` are tried first, if they are of the same parameters.
        """
        labels, mean, density = target.labels, target.mean, DENSITIES[self.dist]
        exog, lags, series, regression = sample
        spec = self.specify(regression.level, series.drivers[mean.n_linear :])
        own = [*spec.names, *(f"delta[{column_name(labels[k])}]" for k in exog)]
        names, start = [*mean.names(labels), *own, *density.names], self.presample(spec, sample)
        form = make_form(mean, spec.equation, len(own), regression.level)
        likelihood = Likelihood(spec.equation, form, self.dist, series, start)

        space = mean.limit(full_space(mean.typical(regression), spec.space, self.dist))
        space = _fix(self.fixed_params, space, names, target)
        first, min_searches = mean.start(regression).tolist(), spec.min_searches
        groups = [[[*first, *s, *density.start] for s in group] for group in spec.starts]
        ma = np.zeros(len(names), dtype=bool)
        ma[mean.n_linear : mean.n_linear + mean.ma_lags] = True
        # AR and MA roots can cancel, which makes a ridge in the likelihood. Such a mean is first
        # fitted with its MA terms held at zero, and `release_ma` then frees them.
        has_ridge = mean.is_arma(target.column) and (space.lower < space.upper)[ma].all()
        if previous is not None and previous.names == names:
            groups, min_searches, has_ridge = [[previous.theta.tolist()], *groups], 1, False
        n_free, constant = count_free(space), sample.constant_loglik
        maxima: list[Maximum] = []

        def fit_within(space: Space) -> Margin:
            within = hold(space, ma, np.zeros(len(names))) if has_ridge else space
            starts = (feasible_starts(within, group, target.label)[None] for group in groups)
            stack = likelihood.stack(within)
            tolerance = ROUGH_TOLERANCE if has_ridge else TOLERANCE
            (maxima[:],) = find_maxima(
                likelihood, stack, within, starts, min_searches, [constant], tolerance
            )
            if has_ridge and math.isfinite(maxima[0].loglik):
                maxima[:] = release_ma(likelihood, space, maxima[0])
            found = maxima[0]
            if not math.isfinite(found.loglik):
                raise ValueError(
                    f"The likelihood of column {target.label!r} is not finite at any start. Check "
                    "its values, and fixed_params."
                )
            # Parameters that the user has fixed may lose to a constant variance.
            some_fixed = n_free < len(names)
            plausible = is_plausible(found, constant, len(regression.residual)) or some_fixed
            margin = spec.margin(
                label=target.label,
                column=target.column,
                mean=mean,
                equation=spec.equation,
                dist=self.dist,
                lags=lags,
                level=regression.level,
                fixed_start=start,
                names=names,
                theta=found.theta,
                space=space,
                outcome=Outcome(n_free, found.converged and plausible, found.n_iter),
                first_state=found.first_state,
            )
            return spec.finish(margin, likelihood)

        margin = fit_at_sound_level(fit_within, space, self.dist, likelihood)
        return SearchResult(margin, spec, space, groups, maxima)


def _fix(fixed_params: ByLabel | None, space: Space, names: list[str], target: Target) -> Space:
    """Hold the parameters that `fixed_params` names, for all targets or for this one."""
    if fixed_params is None:
        return space
    theta = np.full(len(names), np.nan)
    for key, value in sorted(fixed_params.items(), key=lambda kv: isinstance(kv[0], tuple)):
        component, name = key if isinstance(key, tuple) and len(key) == 2 else (target.label, key)
        if component not in target.labels:
            raise ValueError(f"fixed_params names the column {component!r}, which X lacks.")
        if component != target.label:
            continue
        if name not in names:
            raise ValueError(f"fixed_params names {name!r}; the parameters are {names}.")
        k = names.index(name)
        low, high = space.lower[k], space.upper[k]
        if name == "omega":  # The bounds of omega only guard the search, so a user may pass them.
            low, high = min(low, 0.0), math.inf
        check(f"fixed_params[{key!r}]", value, number(low, high))
        theta[k] = value
    return hold(space, ~np.isnan(theta), theta)


def constant_loglik(n_seen: float, level: float) -> float:
    """Return the log-likelihood of a constant variance under the normal density."""
    return -0.5 * n_seen * (math.log(2 * math.pi * level) + 1)


def is_plausible(found: Maximum, constant: float, n_seen: float) -> bool:
    """Tell whether a fit reaches the log-likelihood of a constant variance.

    Fat-tailed densities only approach the normal one, so each row may lose a little.
    """
    return bool(found.loglik >= constant - 0.5 - 2e-3 * n_seen)
