"""Estimating DAMGARCH: small models start larger ones, and each alternates with its thresholds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skgarch._numeric.linalg import clip_eigenvalues, to_correlation
from skgarch._numeric.space import Space, make_space
from skgarch._numeric.types import Array
from skgarch._saving import savable
from skgarch.correlation._long_run import shrink
from skgarch.covariance._base import SINGULAR, center_and_scale
from skgarch.covariance.spillover._likelihood import (
    Likelihood,
    log_likelihood,
    run_sample,
    standardize,
)
from skgarch.covariance.spillover._recursion import BETA, MU, OMEGA, Equations, Layout
from skgarch.covariance.spillover._regions import count_regions, find_cuts, make_regions
from skgarch.volatility._equation import FLOOR

_LEAST_GAIN, _MAX_ROUNDS = 1e-4, 100
# Assets of a diagonal model that are searched together; a search costs the cube of its size.
_GROUP = 6


@savable
class Design(NamedTuple):
    """The options of a model."""

    kind: str  # of its regions
    quantiles: tuple[float, ...]
    empirical: bool
    full: bool
    dynamics: str  # "none", "common" or "separate"
    fit_intercept: bool

    def layout(self, n_assets: int) -> Layout:
        """The shape of its table of parameters."""
        n_regions = count_regions(self.kind, len(self.quantiles), n_assets)
        n_psi = {"none": 0, "common": 1, "separate": n_regions}[self.dynamics]
        return Layout(n_assets if self.full else 1, n_regions, n_psi)

    def count_parameters(self, n_assets: int) -> int:
        """Count its parameters, the correlations included."""
        own = self.layout(n_assets).n_columns() - (not self.fit_intercept)
        return n_assets * own + n_assets * (n_assets - 1) // 2

    def simplest(self) -> Design:
        """The diagonal GARCH or GJR model that it nests."""
        symmetric = self.kind in ("symmetric", "all_negative", "extremes")
        kind = "gjr" if self.kind == "gjr" else "symmetric" if symmetric else "continuous"
        return Design(kind, (0.5,), False, False, "none", self.fit_intercept)


class Candidate(NamedTuple):
    """A model at some parameters."""

    equations: Equations
    correlation: Array
    cuts: Array
    converged: bool = True
    n_iter: int = 0


def fit_design(design: Design, returns: Array, nested_only: bool, shrinkage: float) -> Candidate:
    """Fit a design, or only the simplest model within it. Singular returns need a shrinkage."""
    stage = design.simplest()
    fit = _alternate(stage, _first_guess(stage, returns), returns, shrinkage)
    if nested_only:
        return _embed(fit, design)
    for larger in (stage._replace(full=design.full), design):
        if larger != stage:
            stage, fit = larger, _alternate(larger, _embed(fit, larger), returns, shrinkage)
    return fit


def parameter_space(design: Design, layout: Layout, level: Array) -> Space:
    """Bounds for the tables of assets with these variances. No news may lower a variance."""
    n_assets = len(level)
    lower, upper, typical = (np.zeros((n_assets, layout.n_columns())) for _ in range(3))
    typical[:, MU], typical[:, OMEGA] = np.sqrt(level), level
    ratio = level[:, None] / level if layout.width > 1 else np.ones((n_assets, 1))
    typical[:, BETA:] = np.tile(ratio, 1 + layout.n_regions + layout.n_psi)
    if design.fit_intercept:
        lower[:, MU], upper[:, MU] = -np.inf, np.inf
    lower[:, OMEGA], upper[:, OMEGA], upper[:, BETA:] = FLOOR, 1e4, 1.0
    layout.matrices(upper)[1][:] = 5.0
    constraints = np.zeros((0, typical.size))
    if design.kind == "gjr":
        layout.matrices(lower)[1][:, 1] = -5.0
        places = layout.matrices(np.arange(typical.size).reshape(typical.shape))[1]
        constraints = np.zeros((n_assets * layout.width, typical.size))
        for place in (places[:, 0].ravel(), places[:, 1].ravel()):
            constraints[np.arange(len(constraints)), place] = -1.0 / typical.ravel()[place]
    low, high = (lower * typical).ravel(), (upper * typical).ravel()
    return make_space(low, high, typical.ravel(), constraints, np.zeros(len(constraints)))


def _first_guess(design: Design, returns: Array) -> Candidate:
    """Univariate fits, each from the best of a few starts."""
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
    return _climb(design, fit, returns, fit.correlation, 1)


def _embed(fit: Candidate, design: Design) -> Candidate:
    """State a GARCH or GJR fit as the same model within a larger design."""
    small, n_assets = fit.equations, len(fit.correlation)
    layout, cuts = design.layout(n_assets), find_cuts(np.array(design.quantiles), fit.correlation)
    regions, table = make_regions(design.kind, cuts), np.zeros((n_assets, layout.n_columns()))
    table[:, :BETA] = small.table[:, :BETA]
    beta, alpha = small.layout.matrices(small.table)[:2]
    if small.layout.width < layout.width:
        beta, alpha = (part * np.eye(n_assets)[:, None] for part in (beta, alpha))
    if design.kind != "gjr":
        # Regions below zero take the slope of negative news; the outer, shifted ones start at 0.
        by_source = (lambda x: x[None]) if layout.width > 1 else (lambda x: x.T[:, :, None])
        alpha = np.where(by_source(regions.upper <= 0), alpha[:, :1], alpha[:, -1:])
        alpha = alpha * by_source(regions.shift == 0)
    layout.matrices(table)[0][:], layout.matrices(table)[1][:] = beta, alpha
    return fit._replace(equations=Equations(table, layout, regions, small.level), cuts=cuts)


def _alternate(design: Design, fit: Candidate, returns: Array, shrinkage: float) -> Candidate:
    """Update the correlations and thresholds, then the variances, until that gains nothing.

    A shrunk matrix expects noise where singular returns have none, and would pull the variances
    down to make up for it. So these are then fitted as if the assets were uncorrelated.
    """
    for _ in range(_MAX_ROUNDS):
        z = standardize(fit.equations, returns, run_sample(fit.equations, returns))
        correlation = clip_eigenvalues(shrink(to_correlation(z.T @ z), shrinkage), SINGULAR)
        assumed = np.eye(len(correlation)) if shrinkage else correlation
        cuts = find_cuts(np.array(design.quantiles), correlation, z if design.empirical else None)
        equations = fit.equations._replace(regions=make_regions(design.kind, cuts))
        fit = fit._replace(equations=equations, correlation=correlation, cuts=cuts)
        before = log_likelihood(equations, returns, assumed)
        found = _climb(design, fit, returns, assumed, _GROUP)
        # The climb held the indicators. Where they move against it, a part of it may still gain.
        table = found.equations.table
        for _ in range(6):
            moved = equations._replace(table=table)
            if log_likelihood(moved, returns, assumed) > before + _LEAST_GAIN:
                break
            table = 0.5 * (table + equations.table)
        else:
            return found._replace(equations=equations)
        fit = found._replace(equations=moved)
        if not fit.converged:  # each further round would fail as slowly
            break
    return fit._replace(converged=False)


def _climb(
    design: Design, fit: Candidate, returns: Array, correlation: Array, group: int
) -> Candidate:
    """Maximize over the variance parameters, a group of assets at a time."""
    equations = fit.equations._replace(table=fit.equations.table.copy())
    layout, converged, n_iter = equations.layout, True, fit.n_iter
    step = max(group, layout.width)
    for first in range(0, len(equations.table), step):
        assets, trace = slice(first, first + step), run_sample(equations, returns)
        space = parameter_space(design, layout, equations.level[assets])
        found = Likelihood(equations, returns, correlation, trace, assets).maximize(space)
        equations.table[assets] = found.theta.reshape(-1, layout.n_columns())
        converged, n_iter = converged and found.converged, max(n_iter, found.n_iter)
    return fit._replace(equations=equations, converged=converged, n_iter=n_iter)
