"""A fitted DAMGARCH or VARMA-GARCH."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skgarch._io.messages import warn
from skgarch._io.table import column_name
from skgarch._model.correlations import Dense
from skgarch._model.fitted import (
    Errors,
    FittedModel,
    Name,
    Outcome,
    Parameters,
    check_inferable,
)
from skgarch._model.moments import Moments
from skgarch._model.state import State
from skgarch._numeric.problem import influence
from skgarch._numeric.space import hold
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.correlation._matrices import to_entries
from skgarch.correlation._pairs import pair_names
from skgarch.covariance._base import dynamics_table, singular_shrinkage
from skgarch.covariance.spillover._design import Design, parameter_space
from skgarch.covariance.spillover._estimation import fit_design
from skgarch.covariance.spillover._likelihood import Likelihood, run_sample
from skgarch.covariance.spillover._moments import Stationary, long_run
from skgarch.covariance.spillover._recursion import MU, OMEGA, Equations, run
from skgarch.covariance.spillover._regions import make_regions
from skgarch.covariance.spillover._targeting import Targeting
from skgarch.volatility._equation import CEILING

# The first limit is on the parameters that are searched together, which takes about a minute. The
# second is on a model whose rows are so few that the fit stops at the diagonal form.
_MAX_SEARCHED, _MAX_HELD = 400, 1000
_MAX_IN_BLOCKS = 16  # The recursion runs over whole matrices, zeros included.
# With fewer returns than this for each parameter, a search would only chase noise.
_RETURNS_PER_PARAMETER = 5


@savable
class SpilloverState(NamedTuple):
    """What the recursion carries from row to row."""

    variance: Array  # (N,)
    memory: Array  # (N, width): G


@frozen
class SpilloverFit(FittedModel):
    """Variances that feed each other, with constant correlations."""

    owner: str  # the estimator's name, for messages
    design: Design
    targets: Array
    labels: list[Hashable]  # of the targets
    table: Array  # the parameters, as in `Equations`
    level: Array  # (N,) the training variances
    correlation: Array
    cuts: Array  # (Q, N) the thresholds
    nested_only: bool  # whether the rows allowed only the simplest model within the design
    shrinkage: float  # zero unless the returns' matrix is singular
    outcome: Outcome

    @property
    def start(self) -> SpilloverState:
        n_assets = len(self.level)
        return SpilloverState(self.level, np.zeros((n_assets, self.design.layout(n_assets).width)))

    @property
    def bridges_gaps(self) -> bool:
        return False

    @property
    def row_size(self) -> int:
        return super().row_size + self.table.size

    def equations(self) -> Equations:
        """Return the recursion's parameters, in arrays that kernels accept."""
        regions = make_regions(self.design.kind, np.array(self.cuts))
        layout = self.design.layout(len(self.level))
        return Equations(np.array(self.table), layout, regions, np.array(self.level))

    def stationary(self) -> Stationary:
        """Compute the persistence and the long-run moments."""
        return long_run(self.equations(), self.correlation)

    def thresholds(self, assets: pd.Index) -> pd.DataFrame:
        """Return the thresholds with labels."""
        index = pd.Index(self.design.quantiles, name="quantile")
        return pd.DataFrame(self.cuts + 0.0, index, assets)

    def run(self, states: SpilloverState, rows: Array, last_only: bool = False) -> Moments:
        trace = run(self.equations(), states.variance, states.memory, rows[:, :, self.targets])
        states.variance[:], states.memory[:] = trace.variance[:, -1], trace.memory[:, -1]
        return self._with_variances(trace.variance)

    def expected_paths(self, states: SpilloverState, horizon: int) -> Moments | None:
        if self.design.dynamics != "none":
            return None
        transition, ceiling = self.stationary().transition, CEILING * self.level
        variance = states.variance[:, None].repeat(horizon, axis=1)
        for step in range(1, horizon):
            carried = transition @ variance[:, step - 1].T.reshape(*transition.shape[:2], -1)
            carried = carried.reshape(len(ceiling), -1).T
            variance[:, step] = np.minimum(self.table[:, OMEGA] + carried, ceiling)
        return self._with_variances(variance)

    def typical_states(self, training_rows: Array) -> list[State]:
        found = self.stationary()
        if found.persistence < 1:
            return [SpilloverState(found.variance, found.memory)]
        return super().typical_states(training_rows)

    def parameters(self) -> Parameters:
        design, labels = self.design, self.labels
        layout = design.layout(len(labels))
        stems = {"symmetric": ["alpha["], "gjr": ["alpha[", "gamma["]}.get(design.kind)
        stems = ["beta[", *(stems or [f"alpha[{j + 1}," for j in range(layout.n_regions)])]
        stems += ["psi["] if layout.n_psi == 1 else [f"psi[{j + 1}," for j in range(layout.n_psi)]
        names: list[Name] = []
        for label in labels:
            sources = [column_name(source) for source in (labels if design.full else [label])]
            own = ["mu", "omega", *(f"{stem}{source}]" for stem in stems for source in sources)]
            names += [(label, name) for name in own]
        names += [("correlation", name) for name in pair_names("rho", labels)]
        shown = self._reported()
        kept = [name for name, show in zip(names, shown) if show]
        return Parameters(kept, self._all_values()[shown])

    def errors(self, rows: Array, method: str) -> Errors:
        theta, shown, equations = self._all_values(), self._reported(), self.equations()
        check_inferable(len(theta))
        if self.nested_only:
            raise ValueError("The fit had too few rows for its parameters.")
        if self.shrinkage:
            raise ValueError("The returns are collinear, so the correlations were shrunk.")
        returns, table = rows[:, self.targets], equations.table
        trace = run_sample(equations, returns)
        likelihood = Likelihood(equations, returns, self.correlation, trace, slice(None))
        space = parameter_space(self.design, equations.layout, equations.level)
        # A shortened step can leave a parameter just off the bound where it belongs.
        near_bound = np.abs(table.ravel() - space.lower) < 1e-9 * space.typical
        space, effects = hold(space, near_bound, table.ravel()), None
        if self.design.targeting:
            targeting = Targeting(equations, self.correlation, 0.0)
            space = targeting.linearized(equations, slice(None), space)
            effects = targeting.limit_influence(equations, (returns - table[:, MU]) ** 2, trace)
        problem = likelihood.with_correlations(space)._replace(limit_influence=effects)
        found = influence(problem, theta)
        on_bound = found.on_bound | np.pad(near_bound, (0, len(theta) - len(near_bound)))
        return Errors(found.std_errors(method)[shown], on_bound[shown])

    def refit(self, rows: Array) -> SpilloverFit:
        return fit_spillovers(self.owner, self.design, rows, self.targets, self.labels)

    def tables(self) -> dict[str, pd.DataFrame]:
        found = self.stationary()
        tables = {"Dynamics": dynamics_table(self.labels, found.persistence, found.variance)}
        if self.design.dynamics != "none":
            tables["Thresholds"] = self.thresholds(pd.Index(self.labels))
        return tables

    def _with_variances(self, variance: Array) -> Moments:
        matrices = np.broadcast_to(self.correlation, (*variance.shape, variance.shape[-1]))
        return Moments(np.zeros(variance.shape) + self.table[:, MU], variance, Dense(matrices))

    def _all_values(self) -> Array:
        return np.append(self.table, to_entries(self.correlation))

    def _reported(self) -> Array:
        """Mark which of `_all_values` are in `params_`: those that are held at zero are not."""
        n_assets = len(self.labels)
        return np.append(
            self.design.estimated(n_assets), to_entries(np.full((n_assets,) * 2, True))
        )


def fit_spillovers(
    owner: str, design: Design, rows: Array, targets: Array, labels: list[Hashable]
) -> SpilloverFit:
    """Estimate a design, as far as the rows allow."""
    returns, n_assets = np.ascontiguousarray(rows[:, targets]), len(targets)
    size, simplest = design.count_parameters(n_assets), design.simplest()
    nested_only = design != simplest and returns.size < _RETURNS_PER_PARAMETER * size
    if design.blocks or not (nested_only and size <= _MAX_HELD):
        _check_size(design, n_assets, owner)
    shrinkage = singular_shrinkage(returns, labels)
    if nested_only:
        warn(
            f"{len(returns)} rows are too few for the {size} parameters of this {owner}. Its "
            "spillovers, outer thresholds and asymmetry dynamics were held at zero."
        )
    fit = fit_design(design, returns, nested_only, shrinkage)
    if not fit.converged:
        warn(f"{owner} did not converge. Try a simpler form of it.", ConvergenceWarning)
    size = (simplest if nested_only else design).count_parameters(n_assets)
    return SpilloverFit(
        owner=owner,
        design=design,
        targets=targets,
        labels=labels,
        table=fit.equations.table,
        level=fit.equations.level,
        correlation=fit.correlation,
        cuts=fit.cuts,
        nested_only=nested_only,
        shrinkage=shrinkage,
        outcome=Outcome(size, fit.converged, fit.n_iter),
    )


def _check_size(design: Design, n_assets: int, owner: str) -> None:
    size = design.count_parameters(n_assets)
    if design.blocks and n_assets > _MAX_IN_BLOCKS:
        raise ValueError(
            f"{owner} takes at most {_MAX_IN_BLOCKS} assets with blocks, and got {n_assets}. Use "
            'structure="diagonal", or fewer assets.'
        )
    if design.full:
        largest = max(map(len, design.groups(n_assets)))
        searched = design._replace(blocks=()).count_parameters(largest)
        if searched > _MAX_SEARCHED:
            raise ValueError(
                f"A full {owner} of {largest} assets has {searched:,} parameters, over the limit "
                f'of {_MAX_SEARCHED:,}. Use structure="diagonal", smaller blocks, or fewer assets.'
            )
    if design.kind == "orthants" and size > _MAX_SEARCHED:
        raise ValueError(
            f'regions="orthants" gives {n_assets} assets {size:,} parameters, over the limit of '
            f"{_MAX_SEARCHED:,}. Use other regions, or fewer assets."
        )
