"""The options of a DAMGARCH or VARMA-GARCH, and the parameters that they allow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skgarch._numeric.space import Space, make_space
from skgarch._numeric.types import Array
from skgarch._saving import savable
from skgarch.covariance.spillover._recursion import BETA, MU, OMEGA, Layout
from skgarch.covariance.spillover._regions import count_regions
from skgarch.volatility._equation import FLOOR


@savable
class Design(NamedTuple):
    """The options of a model."""

    kind: str  # of its regions
    quantiles: tuple[float, ...]
    empirical: bool  # whether the thresholds are quantiles of the data
    full: bool  # whether variances spill over between assets
    dynamics: str  # "none", "common" or "separate"
    fit_intercept: bool
    targeting: bool = False
    blocks: tuple[int, ...] = ()  # each asset's block, if variances spill over only within blocks

    def layout(self, n_assets: int) -> Layout:
        """Return the shape of the table of parameters."""
        n_regions = count_regions(self.kind, len(self.quantiles), n_assets)
        n_psi = {"none": 0, "common": 1, "separate": n_regions}[self.dynamics]
        return Layout(n_assets if self.full else 1, n_regions, n_psi)

    def count_parameters(self, n_assets: int) -> int:
        """Count the parameters, the correlations included."""
        sizes = [len(block) for block in self.groups(n_assets)] if self.full else [1] * n_assets
        layout = self.layout(n_assets)
        own = sum(size * layout._replace(width=size).n_columns() for size in sizes)
        return own - n_assets * (not self.fit_intercept) + n_assets * (n_assets - 1) // 2

    def groups(self, n_assets: int) -> list[Array]:
        """List the groups of assets that spill over into each other in a full model."""
        blocks = np.array(self.blocks or [0] * n_assets)
        return [np.flatnonzero(blocks == block) for block in np.unique(blocks)]

    def estimated(self, n_assets: int) -> Array:
        """Mark the entries of the table that are parameters. The others are zero."""
        layout = self.layout(n_assets)
        marks = np.full((n_assets, layout.n_columns()), not self.full)
        for assets in self.groups(n_assets) if self.full else ():
            marks[layout.places(assets)] = True
        marks[:, MU] = self.fit_intercept
        return marks

    def diagonal(self) -> Design:
        """Return this design without spillovers."""
        return self._replace(full=False, blocks=())

    def simplest(self) -> Design:
        """Return the diagonal GARCH or GJR model that this design nests."""
        symmetric = self.kind in ("symmetric", "all_negative", "extremes")
        kind = "gjr" if self.kind == "gjr" else "symmetric" if symmetric else "continuous"
        return Design(kind, (0.5,), False, False, "none", self.fit_intercept, self.targeting)


def parameter_space(design: Design, layout: Layout, level: Array) -> Space:
    """Bound the flattened table of assets whose training variances are `level` (N,).

    No news may lower a variance, so a GJR model has the constraints alpha + gamma >= 0.
    """
    n_assets = len(level)
    lower, upper, typical = (np.zeros((n_assets, layout.n_columns())) for _ in range(3))
    typical[:, MU], typical[:, OMEGA] = np.sqrt(level), level
    ratio = level[:, None] / level if layout.width > 1 else np.ones((n_assets, 1))
    typical[:, BETA:] = np.tile(ratio, 1 + layout.n_regions + layout.n_psi)
    # Bounds are set in units of each parameter's typical size.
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
