"""Maximum likelihood for a margin with one set of parameters."""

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
from skgarch.volatility.search._starts import TOLERANCE, climb, feasible_starts


class Specification(NamedTuple):
    """An equation for one target, and how to search for its parameters."""

    equation: Equation
    names: list[str]
    space: Space
    # Starting values, in groups. The best of the first group is climbed from; the other groups
    # are for when that fails or ends at a doubtful place.
    starts: list[list[list[float]]]
    n_climbs: int = 1  # groups that are always climbed from, as several peaks are the rule
    backcast_power: float = 2.0  # the backcast averages the residuals' sizes to this power
    margin: type[Margin] = Margin
    # What the equation does after the climbs, such as meeting a constraint that is not linear.
    finish: Callable[[Margin, Likelihood], Margin] = lambda margin, likelihood: margin


class Sample(NamedTuple):
    """A target's training data, as a recipe reads them."""

    exog: list[int]
    lags: LagPlan
    series: Series
    regression: Regression

    @property
    def constant_loglik(self) -> float:
        """That of a constant variance under the normal density."""
        return constant_loglik(len(self.regression.residual), self.regression.level)


class Survey(NamedTuple):
    """A fitted margin, and what its search found on the way."""

    margin: Margin
    spec: Specification
    space: Space  # before any limit on the tails
    groups: list[list[list[float]]]  # of starts, whether they were needed or not
    peaks: list[Maximum]  # where each climb ended, the chosen one first

    @property
    def stopped_early(self) -> bool:
        """Whether the peak was so clear that some groups were not tried."""
        return len(self.peaks) < len(self.groups)


class Recipe(NamedTuple):
    """The options of a margin, besides those of its mean."""

    # Given the target's variance and its lagged `variance_exog` (n_exog, n + 1). The slopes on
    # those are the last parameters, and need no names.
    specify: Callable[[float, Array], Specification]
    dist: str
    variance_init: str
    variance_exog: Columns | None = None
    fixed_params: ByLabel | None = None

    def fit(self, target: Target, previous: Estimates | None) -> Margin:
        """Estimate one target's margin."""
        return self.survey(target, self.read(target), previous).margin

    def read(self, target: Target) -> Sample:
        """Lag a target's drivers, and fit its mean by least squares."""
        rows, mean = target.rows, target.mean
        exog = locate_drivers(self.variance_exog, rows, target.labels, "variance_exog")
        lags = plan_lags([*mean.regressors, *map(target.driver, exog)], rows)
        series = training_series(rows, target.column, lags, self.dist)
        return Sample(exog, lags, series, regress(series, mean.n_linear))

    def presample(self, spec: Specification, sample: Sample) -> float:
        """The variance before the first row; NaN lets it follow the mean."""
        backcast = self.variance_init == "backcast"
        return sample.regression.backcast(spec.backcast_power) if backcast else math.nan

    def survey(self, target: Target, sample: Sample, previous: Estimates | None = None) -> Survey:
        """Search for the highest peak of a sample's likelihood."""
        labels, mean, density = target.labels, target.mean, DENSITIES[self.dist]
        exog, lags, series, regression = sample
        spec = self.specify(regression.level, series.drivers[mean.n_linear :])
        own = [*spec.names, *(f"delta[{column_name(labels[k])}]" for k in exog)]
        names, start = [*mean.names(labels), *own, *density.names], self.presample(spec, sample)
        form = make_form(mean, spec.equation, len(own), regression.level)
        likelihood = Likelihood(spec.equation, form, self.dist, series, start)

        space = mean.limit(full_space(mean.typical(regression), spec.space, self.dist))
        space = _fix(self.fixed_params, space, names, target)
        first, n_climbs = mean.start(regression).tolist(), spec.n_climbs
        groups = [[[*first, *s, *density.start] for s in group] for group in spec.starts]
        ma = np.zeros(len(names), dtype=bool)
        ma[mean.n_linear : mean.n_linear + mean.ma_lags] = True
        has_ridge = mean.is_arma(target.column) and (space.lower < space.upper)[ma].all()
        if previous is not None and previous.names == names:
            groups, n_climbs, has_ridge = [[previous.theta.tolist()], *groups], 1, False
        n_free, constant = count_free(space), sample.constant_loglik
        peaks: list[Maximum] = []

        def fit_within(space: Space) -> Margin:
            within = hold(space, ma, np.zeros(len(names))) if has_ridge else space
            starts = (feasible_starts(within, group, target.label)[None] for group in groups)
            stack = likelihood.stack(within)
            tolerance = ROUGH_TOLERANCE if has_ridge else TOLERANCE
            (peaks[:],) = climb(likelihood, stack, within, starts, n_climbs, [constant], tolerance)
            if has_ridge and math.isfinite(peaks[0].loglik):
                peaks[:] = release_ma(likelihood, space, peaks[0])
            found = peaks[0]
            if not math.isfinite(found.loglik):
                raise ValueError(
                    f"The likelihood of column {target.label!r} is not finite at any start. Check "
                    "its values, and fixed_params."
                )
            # Parameters that the user has fixed may lose to a constant variance.
            plausible = is_plausible(found, constant, len(regression.residual)) or n_free < len(
                names
            )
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
        return Survey(margin, spec, space, groups, peaks)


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
        if name == "omega":  # its bounds only guard the search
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
