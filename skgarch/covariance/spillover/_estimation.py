"""Estimating DAMGARCH: small models start larger ones, and each alternates with its thresholds.

G and Psi are those of the recursion in `_recursion`. "The appendix" is A.3 of Caporin and McAleer
(2009); see `_moments`.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

from skgarch._numeric.linalg import clip_eigenvalues, to_correlation
from skgarch._numeric.problem import Solution
from skgarch._numeric.rough import cross_jumps
from skgarch._numeric.types import Array
from skgarch.correlation._long_run import shrink
from skgarch.covariance._base import SINGULAR, center_and_scale
from skgarch.covariance.spillover._design import Design, parameter_space
from skgarch.covariance.spillover._likelihood import (
    Likelihood,
    log_likelihood,
    run_sample,
    standardize,
)
from skgarch.covariance.spillover._moments import persistence
from skgarch.covariance.spillover._recursion import BETA, MU, OMEGA, Equations
from skgarch.covariance.spillover._regions import find_cuts, make_regions
from skgarch.covariance.spillover._targeting import MOST_PERSISTENCE, Cap, Targeting, excess_of
from skgarch.volatility._estimation import Recipe
from skgarch.volatility._mean import make_mean
from skgarch.volatility._target import Target
from skgarch.volatility.equations._dagarch import specify_dagarch

_LEAST_GAIN, _MAX_ROUNDS = 1e-4, 100
# Assets of a diagonal model that are searched together; a search costs the cube of its size.
_GROUP = 6
# A model of up to this many parameters is also fitted with common dynamics, to give it a start.
_QUICK_SIZE = 50
_DAMPINGS = (0.9, 0.75, 0.5, 0.0)  # of Psi, one after the other, until the model is stable
_TARGETING_ROUNDS = 3
# A diagonal model also searches from starts whose log-likelihood is this far below its best.
_NEAR_BEST = 5.0


class Candidate(NamedTuple):
    """A model at some parameters."""

    equations: Equations
    correlation: Array
    cuts: Array  # (Q, N) the thresholds
    converged: bool = True
    n_iter: int = 0
    ceiling: Array | None = None  # upper bounds on the table, besides the usual ones
    excess: Array | float = 0.0  # see `Cap`
    capped: bool = False  # whether a `Cap` limits the search
    gave_up: bool = False  # whether the first search, without a cap, failed to converge


def fit_design(design: Design, returns: Array, nested_only: bool, shrinkage: float) -> Candidate:
    """Fit a design, or only the simplest model within it. Singular returns need a shrinkage."""

    def value(fit: Candidate) -> float:
        return log_likelihood(fit.equations, returns, _assumed(fit.correlation, shrinkage))

    @functools.cache
    def solve(design: Design) -> Candidate:
        """Search from the smaller models that a design nests, and keep the best maximum."""
        if design == design.simplest():
            return _stable_maximum(design, _first_guess(design, returns), returns, shrinkage)
        first, *others = _nested(design, returns)
        starts = [_embed(solve(first), design)]
        best = _stable_maximum(design, starts[0], returns, shrinkage)
        if best.gave_up or not best.converged:  # Other starts would fail as slowly.
            return best
        starts += [_embed(solve(smaller), design) for smaller in others]
        if design.kind == "continuous" and design.dynamics == "separate" and not design.full:
            starts.append(_from_dagarch(design, starts[0], returns))
        for start in starts[1:]:
            if value(start) > value(best) - _NEAR_BEST * (not design.full):
                best = max(best, _stable_maximum(design, start, returns, shrinkage), key=value)
        for start in starts:  # Holding Psi down can lead below a start that was stable.
            if value(start) > value(best) and not design.targeting and _is_stable(start):
                best = start
        if design.dynamics == "none" or design.full or design.targeting:
            return best
        return _across_jumps(design, best, returns, _assumed(best.correlation, shrinkage))

    return _embed(solve(design.simplest()), design) if nested_only else solve(design)


def _nested(design: Design, returns: Array) -> list[Design]:
    """List the next smaller designs that this one nests."""
    without_memory = design.simplest()._replace(full=design.full, blocks=design.blocks)
    found = [design.simplest() if design == without_memory else without_memory]
    if design.full and design != without_memory:
        found.append(design.diagonal())
    if design.dynamics == "separate" and design.count_parameters(returns.shape[1]) <= _QUICK_SIZE:
        found.append(design._replace(dynamics="common"))
    return found


def _first_guess(design: Design, returns: Array) -> Candidate:
    """Fit each asset by itself, from the best of a few starts."""
    n_assets = returns.shape[1]
    mean, scale = center_and_scale(returns, design.fit_intercept)
    layout, cuts = design.layout(n_assets), np.zeros((1, n_assets))
    shares = {"symmetric": [1.0], "gjr": [0.5, 1.0], "continuous": [1.5, 0.5]}[design.kind]
    regions, tables, fits = make_regions(design.kind, cuts), [], []
    for news, total in ((0.04, 0.995), (0.08, 0.97), (0.15, 0.8), (0.05, 0.3)):
        dynamics = np.tile([total - news, *np.multiply(news, shares)], (n_assets, 1))
        tables.append(np.column_stack([mean, (1 - total) * scale**2, dynamics]))
        equations = Equations(tables[-1], layout, regions, scale**2)
        variance = run_sample(equations, returns).variance[0, :-1]
        fits.append((np.log(variance) + (returns - mean) ** 2 / variance).sum(axis=0))
    best = np.array(tables)[np.argmin(fits, axis=0), np.arange(n_assets)]
    fit = Candidate(equations._replace(table=best), np.eye(n_assets), cuts)
    return _fit_variances(design, fit, returns, fit.correlation, 1)


def _from_dagarch(design: Design, fit: Candidate, returns: Array) -> Candidate:
    """Put each asset's DAGARCH, with the same thresholds, into a diagonal model."""
    table = fit.equations.table.copy()
    for i, (row, cuts) in enumerate(zip(table, fit.cuts.T)):
        specify = functools.partial(specify_dagarch, quantiles=special.ndtr(cuts).tolist())
        mean = make_mean(0, design.fit_intercept, 0, [])
        margin = Recipe(specify, "normal", "sample").fit(
            Target(returns[:, [i]], [i], 0, mean), None
        )
        omega, *news, beta = margin.variance_parameters
        row[MU], row[OMEGA], row[BETA:] = margin.coefficients.sum(), omega, [beta, *news]
    return fit._replace(equations=fit.equations._replace(table=table))


def _embed(fit: Candidate, design: Design) -> Candidate:
    """Express a fit as the same model within a larger design."""
    small, n_assets, cuts = fit.equations, len(fit.correlation), fit.cuts
    layout, regions = design.layout(n_assets), small.regions
    table = np.zeros((n_assets, layout.n_columns()))
    table[:, :BETA] = small.table[:, :BETA]
    beta, alpha, psi = small.layout.matrices(small.table)
    if small.layout.width < layout.width:
        beta, alpha, psi = (part * np.eye(n_assets)[:, None] for part in (beta, alpha, psi))
    if small.layout.n_psi:
        layout.matrices(table)[2][:] = psi
    elif design.kind != "gjr":
        cuts = find_cuts(np.array(design.quantiles), fit.correlation)
        regions = make_regions(design.kind, cuts)
        # Regions below zero take the slope of negative news; the outer, shifted ones start at 0.
        by_source = (lambda x: x[None]) if layout.width > 1 else (lambda x: x.T[:, :, None])
        alpha = np.where(by_source(regions.upper <= 0), alpha[:, :1], alpha[:, -1:])
        alpha = alpha * by_source(regions.shift == 0)
    layout.matrices(table)[0][:], layout.matrices(table)[1][:] = beta, alpha
    equations = Equations(table, layout, regions, small.level)
    return Candidate(equations, fit.correlation, cuts, fit.converged, fit.n_iter)


def _stable_maximum(design: Design, fit: Candidate, returns: Array, shrinkage: float) -> Candidate:
    """Maximize, and stabilize the result if its variances explode.

    Psi is held lower and lower. Once it is zero, a `Cap` limits the other parameters.
    """
    fit, has_psi = _alternate(design, fit, returns, shrinkage), fit.equations.layout.n_psi
    fit = fit._replace(gave_up=not fit.converged)
    for damping in _DAMPINGS if has_psi else [0.0]:
        if _is_stable(fit):
            break
        fit = _with_psi_below(fit, damping)._replace(capped=not damping)
        if fit.converged or fit.capped:
            fit = _alternate(design, fit, returns, shrinkage)
    if not (design.targeting and has_psi):
        return fit
    # The search follows the appendix's formula. What that leaves out is now added by iteration.
    for number in range(2 * _TARGETING_ROUNDS):
        fit = fit._replace(excess=excess_of(fit.equations, fit.correlation))
        if number < _TARGETING_ROUNDS:
            fit = _alternate(design, _with_psi_below(fit, 1.0), returns, shrinkage)
        else:
            targeting = Targeting(fit.equations, fit.correlation, fit.excess)
            fit = fit._replace(equations=targeting.met(fit.equations))
    return fit


def _across_jumps(design: Design, fit: Candidate, returns: Array, correlation: Array) -> Candidate:
    """Improve a diagonal model of a few assets without gradients, across the jumps of G."""
    equations, theta = fit.equations, fit.equations.table.ravel()
    if len(correlation) > _GROUP:
        return fit

    def at(theta: Array) -> Equations:
        return equations._replace(table=theta.reshape(equations.table.shape))

    def value(theta: Array) -> float:
        return log_likelihood(at(theta), returns, correlation)

    def rate(theta: Array) -> float:
        return persistence(at(theta), fit.correlation) / MOST_PERSISTENCE

    trace = run_sample(equations, returns)
    likelihood = Likelihood(equations, returns, correlation, trace, slice(None))
    likelihood.evaluate(theta)
    found = Solution(theta, value(theta), fit.converged, fit.n_iter)
    space = parameter_space(design, equations.layout, equations.level)
    found = cross_jumps(value, rate, found, space, likelihood.information())
    return fit._replace(equations=at(found.theta))


def _is_stable(fit: Candidate) -> bool:
    return persistence(fit.equations, fit.correlation) <= MOST_PERSISTENCE + 1e-9


def _with_psi_below(fit: Candidate, factor: float) -> Candidate:
    """Multiply Psi by a factor, and make the result its upper bound."""
    table, layout = fit.equations.table, fit.equations.layout
    ceiling = np.full(table.shape, np.inf)
    layout.matrices(ceiling)[2][:] = factor * layout.matrices(table)[2]
    equations = fit.equations._replace(table=np.minimum(table, ceiling))
    return fit._replace(equations=equations, ceiling=ceiling)


def _assumed(correlation: Array, shrinkage: float) -> Array:
    """Return the correlations under which the variances are fitted: none for singular returns."""
    return np.eye(len(correlation)) if shrinkage else correlation


def _alternate(design: Design, fit: Candidate, returns: Array, shrinkage: float) -> Candidate:
    """Update the correlations and thresholds, then the variances, until that gains nothing.

    A shrunk matrix expects noise where singular returns have none, and would pull the variances
    down to make up for it. So these are then fitted as if the assets were uncorrelated.
    """
    for _ in range(_MAX_ROUNDS):
        z = standardize(fit.equations, returns, run_sample(fit.equations, returns))
        correlation = clip_eigenvalues(shrink(to_correlation(z.T @ z), shrinkage), SINGULAR)
        assumed = _assumed(correlation, shrinkage)
        cuts = find_cuts(np.array(design.quantiles), correlation, z if design.empirical else None)
        equations = fit.equations._replace(regions=make_regions(design.kind, cuts))
        kind = Targeting if design.targeting else Cap if fit.capped else None
        limit = kind(equations, correlation, fit.excess) if kind else None
        equations = limit.met(equations) if limit else equations
        fit = fit._replace(equations=equations, correlation=correlation, cuts=cuts)
        before = log_likelihood(equations, returns, assumed)
        found = _fit_variances(design, fit, returns, assumed, _GROUP, limit)
        # The search held the indicators of the regions fixed. If the exact likelihood does not
        # rise, halve the step until it does.
        table = found.equations.table
        for _ in range(6):
            moved = equations._replace(table=table)
            moved = limit.met(moved) if limit else moved
            if log_likelihood(moved, returns, assumed) > before + _LEAST_GAIN:
                break
            table = 0.5 * (table + equations.table)
        else:
            return found._replace(equations=equations)
        fit = found._replace(equations=moved)
        if not fit.converged:  # Each further round would fail as slowly.
            break
    return fit._replace(converged=False)


def _fit_variances(
    design: Design,
    fit: Candidate,
    returns: Array,
    correlation: Array,
    group: int,
    limit: Cap | None = None,
) -> Candidate:
    """Maximize over the variance parameters, a group of assets at a time."""
    equations = fit.equations._replace(table=fit.equations.table.copy())
    n_assets, converged, n_iter = len(correlation), True, fit.n_iter
    unlinked = np.split(np.arange(n_assets), range(group, n_assets, group))
    for assets in design.groups(n_assets) if design.full else unlinked:
        trace, places = run_sample(equations, returns), equations.layout.places(assets)
        likelihood = Likelihood(equations, returns, correlation, trace, assets)
        own = likelihood.equations
        space = parameter_space(design, own.layout, own.level)
        if fit.ceiling is not None:
            space = space._replace(upper=np.minimum(space.upper, fit.ceiling[places].ravel()))
        found = likelihood.maximize(limit.linearized(own, assets, space) if limit else space)
        equations.table[places] = found.theta.reshape(own.table.shape)
        converged, n_iter = converged and found.converged, max(n_iter, found.n_iter)
    return fit._replace(equations=equations, converged=converged, n_iter=n_iter)
