"""Constant-correlation models whose variances feed each other: DAMGARCH and VARMA-GARCH."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skgarch._io.messages import warn
from skgarch._io.options import FLAG, choice
from skgarch._io.table import column_name
from skgarch._numeric.problem import influence
from skgarch._numeric.space import hold
from skgarch._numeric.types import Array, Moments, Record, State, fork
from skgarch.base._recursion import Errors, Name, check_inferable
from skgarch.base._summary import half_life
from skgarch.correlation._ccc import pair_names
from skgarch.covariance._base import BaseCovariance, singular_shrinkage
from skgarch.covariance.spillover._estimation import Design, estimate, parameter_space
from skgarch.covariance.spillover._likelihood import Likelihood, run_sample
from skgarch.covariance.spillover._moments import LongRun, long_run
from skgarch.covariance.spillover._recursion import MU, OMEGA, Equations, run
from skgarch.covariance.spillover._regions import make_regions
from skgarch.volatility._equation import CEILING

# The most parameters that are searched together, which takes about a minute; and the most that a
# model may have if its rows are so few that it stops at the diagonal.
_MAX_SEARCHED, _MAX_HELD = 400, 1000
# With fewer returns than this for each parameter, a search would only chase noise.
_RETURNS_PER_PARAMETER = 5


class SpilloverModel(BaseCovariance):
    """What both share. They differ only in the `Design` that their options describe."""

    _rules = {"structure": choice("full", "diagonal"), "fit_intercept": FLAG}
    _accepts_missing = False

    @abstractmethod
    def _design(self) -> Design:
        """Translate the options."""

    @property
    def correlation_(self) -> Array:
        """The constant correlation matrix, of shape (N, N)."""
        return self._model["correlation"].copy()

    @property
    def persistence_(self) -> float:
        """The rate at which shocks to the variances die out."""
        return _long_run(self._model).persistence

    @property
    def stationary_(self) -> bool:
        """Whether the variances have a long-run level."""
        return self.persistence_ < 1

    @property
    def long_run_variance_(self) -> Array:
        """Unconditional variances (N,) under normal shocks; NaN if there are none."""
        return _long_run(self._model).variance

    def _estimate(self, rows: Array, schema: Record, targets: Array) -> Record:
        return self._fit_design(self._design(), rows, schema, targets)

    def _refit(self, model: Record, rows: Array, schema: Record) -> Record:
        return self._fit_design(Design(*model["design"]), rows, schema, model["targets"])

    def _fit_design(self, design: Design, rows: Array, schema: Record, targets: Array) -> Record:
        owner, returns = type(self).__name__, np.ascontiguousarray(rows[:, targets])
        labels, n_assets = [schema["labels"][k] for k in targets], len(targets)
        size, simplest = design.count_parameters(n_assets), design.simplest()
        nested_only = design != simplest and returns.size < _RETURNS_PER_PARAMETER * size
        if not (nested_only and size <= _MAX_HELD):
            _check_size(design, n_assets, owner)
        shrinkage = singular_shrinkage(returns, labels)
        if nested_only:
            warn(
                f"{len(returns)} rows are too few for the {size} parameters of this {owner}. Its "
                "spillovers, outer thresholds and asymmetry dynamics were held at zero."
            )
        fit = estimate(design, returns, nested_only, shrinkage)
        if not fit.converged:
            warn(f"{owner} did not converge. Try a simpler form of it.", ConvergenceWarning)
        return {
            "design": tuple(design),
            "labels": labels,
            "table": fit.equations.table,
            "correlation": fit.correlation,
            "cuts": fit.cuts,
            "nested_only": nested_only,
            "target_shrinkage": shrinkage,
            "targets": targets,
            "drivers": [],
            "start": [fit.equations.level, np.zeros((n_assets, fit.equations.layout.width))],
            "n_parameters": (simplest if nested_only else design).count_parameters(n_assets),
            "converged": fit.converged,
            "n_iter": fit.n_iter,
        }

    def _run(self, model: Record, states: State, rows: Array, last_only: bool = False) -> Moments:
        trace = run(equations_of(model), states[0], states[1], rows[:, :, model["targets"]])
        states[0][:], states[1][:] = trace.variance[:, -1], trace.memory[:, -1]
        return _with_variances(model, trace.variance)

    def _row_size(self, model: Record) -> int:
        return len(model["targets"]) ** 2 + model["table"].size

    def _expected(self, model: Record, state: State, horizon: int) -> Moments | None:
        if Design(*model["design"]).dynamics != "none":
            return None
        transition, ceiling = _long_run(model).transition, CEILING * model["start"][0]
        variance = np.tile(state[0], (horizon, 1))
        for step in range(1, horizon):
            carried = transition @ variance[step - 1].reshape(len(transition), -1, 1)
            variance[step] = np.minimum(model["table"][:, OMEGA] + carried.ravel(), ceiling)
        return _with_variances(model, variance)

    def _typical_states(self) -> State:
        found = _long_run(self._model)
        if found.persistence < 1:
            return fork([found.variance, found.memory])
        return super()._typical_states()

    def _parameters(self, model: Record) -> tuple[list[Name], Array]:
        design, labels = Design(*model["design"]), model["labels"]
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
        shown = _reported(model)
        return [name for name, show in zip(names, shown) if show], _all_values(model)[shown]

    def _errors(self, model: Record, rows: Array, method: str) -> Errors:
        theta, shown, equations = _all_values(model), _reported(model), equations_of(model)
        check_inferable(int(shown.sum()))
        if model["nested_only"]:
            raise ValueError("The fit had too few rows for its parameters.")
        if model["target_shrinkage"]:
            raise ValueError("The returns are collinear, so the correlations were shrunk.")
        returns, table = rows[:, model["targets"]], equations.table
        trace = run_sample(equations, returns)
        likelihood = Likelihood(equations, returns, model["correlation"], trace, slice(None))
        space = parameter_space(Design(*model["design"]), equations.layout, equations.level)
        # A step that was cut short leaves a trace of a parameter that belongs on its bound.
        faint = np.abs(table.ravel() - space.lower) < 1e-9 * space.typical
        problem = likelihood.with_correlations(hold(space, faint, table.ravel()))
        found = influence(problem, theta)
        on_bound = found.on_bound | np.pad(faint, (0, len(theta) - len(faint)))
        return Errors(found.std_errors(method)[shown], on_bound[shown])

    def _tables(self, model: Record) -> dict[str, pd.DataFrame]:
        found, labels = _long_run(model), pd.Index(model["labels"], tupleize_cols=False)
        columns = {
            "persistence": found.persistence,
            "half_life": half_life(found.persistence),
            "long_run_variance": found.variance,
        }
        return {"Dynamics": pd.DataFrame(columns, labels)}


def equations_of(model: Record) -> Equations:
    """The recursion of a model record, in arrays that kernels accept."""
    design, level = Design(*model["design"]), np.array(model["start"][0])
    regions = make_regions(design.kind, np.array(model["cuts"]))
    return Equations(np.array(model["table"]), design.layout(len(level)), regions, level)


def _long_run(model: Record) -> LongRun:
    return long_run(equations_of(model), model["correlation"])


def _check_size(design: Design, n_assets: int, owner: str) -> None:
    size = design.count_parameters(n_assets)
    if design.full and size > _MAX_SEARCHED:
        raise ValueError(
            f"A full {owner} of {n_assets} assets has {size:,} parameters, over the limit of "
            f'{_MAX_SEARCHED:,}. Use structure="diagonal", or fewer assets.'
        )
    if design.kind == "orthants" and size > _MAX_SEARCHED:
        raise ValueError(
            f'regions="orthants" gives {n_assets} assets {size:,} parameters, over the limit of '
            f"{_MAX_SEARCHED:,}. Use other regions, or fewer assets."
        )


def _with_variances(model: Record, variance: Array) -> Moments:
    correlation = np.broadcast_to(model["correlation"], (*variance.shape, variance.shape[-1]))
    return Moments(np.zeros(variance.shape) + model["table"][:, MU], variance, correlation)


def _all_values(model: Record) -> Array:
    return np.append(model["table"], model["correlation"][np.triu_indices(len(model["table"]), 1)])


def _reported(model: Record) -> Array:
    """Mark which of `_all_values` are in `params_`: a mean that is held at zero is not."""
    shown, table = np.ones(len(_all_values(model)), dtype=bool), model["table"]
    shown[MU : table.size : table.shape[1]] = Design(*model["design"]).fit_intercept
    return shown
