"""Any volatility model with any correlation model."""

from __future__ import annotations

import copy
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch, estimator_html_repr
from sklearn.utils.metaestimators import available_if

from skgarch._io import health
from skgarch._io.messages import warn
from skgarch._io.options import FLAG, NONE, either, fill_parts, instance, make_memory
from skgarch._io.panel import Panel
from skgarch._model.distributions import Law
from skgarch._numeric.problem import Influence
from skgarch._numeric.types import Array, Moments, Record, State
from skgarch.base._docs import documented
from skgarch.base._recursion import Errors, Name
from skgarch.correlation._base import BaseCorrelation
from skgarch.correlation.dcc._dcc import DCC
from skgarch.correlation.rsdc._rsdc import mixing_weights
from skgarch.covariance._base import BaseCovariance
from skgarch.covariance.two_step._joint import check_pair, fit_jointly, joint_influence, part_of
from skgarch.covariance.two_step._stages import (
    residual_panel,
    residual_rows,
    second_step_influence,
    two_step_errors,
)
from skgarch.volatility._base import BaseVolatility
from skgarch.volatility.equations._garch import GARCH

_DEFAULTS = {"volatility": GARCH, "correlation": DCC}


@documented()
class TwoStepGARCH(BaseCovariance):
    r"""A volatility model for each asset, then a correlation model of their residuals.

    .. math:: H_t = D_t R_t D_t

    The correlation model's `dist` is the joint density, which scores, risk measures and
    simulations use; the volatility model's `dist` only shapes its own estimates. The columns of
    X are the correlation model's drivers. Steps can be reached as in a Pipeline, by
    `named_steps` or by indexing: the fitted ones after `fit`.

    Parameters
    ----------
    volatility : volatility model, default=None
        None means `GARCH()`. Its `targets` are the assets modelled.
    correlation : correlation model, default=None
        None means `DCC()`.
    joint : bool, default=False
        Go on to the maximum of the full likelihood, by alternating between blocks of
        parameters. It takes CCC or STCC, a volatility model that is not a tree or a forest, and
        normal densities. Ask the whole model for standard errors then, and not its steps.
    memory : str, path or joblib.Memory, default=None
        Cache the fitted volatilities, so that a search over the correlation model's options
        does not refit them.

    Attributes
    ----------
    volatility_ : volatility model
        The fitted first step.
    correlation_ : correlation model
        The fitted second step.
    $attributes

    Examples
    --------
    >>> from skgarch import DCC, GJRGARCH, TwoStepGARCH
    >>> from skgarch.datasets import make_dcc
    >>> returns = make_dcc(n_assets=3, random_state=0)
    >>> model = TwoStepGARCH(GJRGARCH(), DCC()).fit(returns)
    >>> model.forecast(1).covariance.shape
    (1, 3, 3)
    """

    _rules = {
        "volatility": either(NONE, instance(BaseVolatility, "a volatility model, such as GARCH()")),
        "correlation": either(
            NONE, instance(BaseCorrelation, "a correlation model, such as DCC()")
        ),
        "joint": FLAG,
    }

    def __init__(
        self,
        volatility: Any = None,
        correlation: Any = None,
        *,
        joint: bool = False,
        memory: Any = None,
    ) -> None:
        self.volatility = volatility
        self.correlation = correlation
        self.joint = joint
        self.memory = memory

    @property
    def volatility_(self) -> Any:
        """The fitted volatility model."""
        return self._model["volatility"]

    @property
    def correlation_(self) -> Any:
        """The fitted correlation model."""
        return self._model["correlation"]

    @property
    def named_steps(self) -> Bunch:
        """The steps by name: fitted, if the model is."""
        if self.__sklearn_is_fitted__():
            return Bunch(volatility=self.volatility_, correlation=self.correlation_)
        return Bunch(**self._steps())

    def __getitem__(self, key: int | str) -> Any:
        steps = self.named_steps
        return steps[key] if isinstance(key, str) else list(steps.values())[key]

    def __len__(self) -> int:
        return len(_DEFAULTS)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = getattr(self.correlation, "_accepts_missing", True)
        return tags

    def set_params(self, **params: Any) -> Self:
        """Set options, those of the steps too, as in `volatility__dist="t"`.

        Parameters
        ----------
        **params
            New values. A step that is None becomes its default when one of its options is set.

        Returns
        -------
        self
        """
        return super().set_params(**fill_parts(self, params, _DEFAULTS))

    @available_if(lambda self: hasattr(self.named_steps.correlation, "regime_probabilities"))
    def regime_probabilities(self, X: Any) -> Array:
        """Forecast each row's correlation regime from the rows before it, if the step is RSDC.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            As in `predict`.

        Returns
        -------
        ndarray of shape (n, n_regimes)
        """
        return self._track(self._read(X)).collect(mixing_weights)

    def _repr_html_(self) -> str:
        return estimator_html_repr(copy.copy(self).set_params(**self._steps()))

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(**options)
        return {**bundle, "text/html": self._repr_html_()} if "text/html" in bundle else bundle

    def _steps(self) -> dict[str, Any]:
        given = {name: getattr(self, name) for name in _DEFAULTS}
        return {name: _DEFAULTS[name]() if step is None else step for name, step in given.items()}

    def _fit(self, panel: Panel) -> Self:
        self._check_options()
        volatility, correlation = map(clone, self._steps().values())
        correlation._check_options()
        if self.joint:
            volatility._check_options()
            check_pair(volatility, correlation)
        if not correlation._accepts_missing:
            targets = volatility._find_targets(panel.table.schema())
            health.refuse_missing(panel, targets, type(correlation).__name__)
        if volatility.warm_start and type(volatility) is type(self.named_steps.volatility):
            vars(volatility).update({k: v for k, v in vars(self[0]).items() if k == "_fitted"})
        fit_volatility: Any = _fit_volatility
        if self.memory is not None:
            fit_volatility = make_memory(self.memory).cache(_fit_volatility, ignore=["panel"])
        volatility = fit_volatility(
            volatility, panel, (panel.values, panel.stamps, panel.table.schema())
        )

        model = volatility._model
        residuals = residual_panel(volatility, model["start"], panel, correlation._reads_drivers())
        schema, ones = residuals.table.schema(), np.ones(len(model["targets"]))
        second = correlation._estimate_scaled(residuals.values, schema, ones)
        correlation._fitted = correlation._remember(
            residuals, second, np.outer((-np.inf, np.inf), ones)
        )
        if self.joint:
            _go_joint(volatility, correlation, panel)
        self._fitted = _combine(volatility, correlation, bool(self.joint))
        return self

    def _estimate(self, rows: Array, schema: Record, targets: Array) -> Record:
        raise NotImplementedError("The steps are fitted as estimators, in _fit.")

    def _extended(self, panel: Panel) -> Record:
        volatility, correlation = copy.copy(self.volatility_), copy.copy(self.correlation_)
        with_drivers = bool(correlation._model["offset"])
        residuals = residual_panel(volatility, volatility._fitted["state"], panel, with_drivers)
        volatility._fitted = volatility._extended(panel)
        correlation._fitted = correlation._extended(residuals)
        return _combine(volatility, correlation, self._model["joint"])

    def _check_rows(self, model: Record, panel: Panel) -> None:
        volatility, correlation = model["volatility"], model["correlation"]
        volatility._check_rows(volatility._model, panel)
        if not correlation._accepts_missing:
            health.refuse_missing(panel, model["targets"], type(correlation).__name__)

    def _run(self, model: Record, states: State, rows: Array, last_only: bool = False) -> Moments:
        volatility, correlation, cut = model["volatility"], model["correlation"], model["cut"]
        margins = volatility._run(volatility._model, states[:cut], rows)
        targets = rows[:, :, model["targets"]]
        z = (targets - margins.mean[:, :-1]) / np.sqrt(margins.variance[:, :-1])
        second = np.concatenate([z, rows], axis=2) if correlation._model["offset"] else z
        joint = correlation._run(correlation._model, states[cut:], second, last_only)
        kept = margins.take(np.s_[:, -joint.mean.shape[1] :])
        return joint._replace(mean=kept.mean, variance=kept.variance)

    def _row_size(self, model: Record) -> int:
        return sum(model[name]._row_size(model[name]._model) for name in _DEFAULTS)

    def _law(self, model: Record) -> Law:
        return model["correlation"]._law(model["correlation"]._model)

    def _expected(self, model: Record, state: State, horizon: int) -> Moments | None:
        volatility, correlation, cut = model["volatility"], model["correlation"], model["cut"]
        margins = volatility._expected(volatility._model, state[:cut], horizon)
        matrices = correlation._expected_correlation(correlation._model, state[cut:], horizon)
        return (
            None if margins is None or matrices is None else margins._replace(correlation=matrices)
        )

    def _impulse_response(self, model: Record, horizon: int) -> Array | None:
        return model["volatility"]._impulse_response(model["volatility"]._model, horizon)

    def _parameters(self, model: Record) -> tuple[list[Name], Array]:
        first, second = (model[name]._parameters(model[name]._model) for name in _DEFAULTS)
        return first[0] + second[0], np.concatenate([first[1], second[1]])

    def _errors(self, model: Record, rows: Array, method: str) -> Errors:
        if not model["joint"]:
            return two_step_errors(model["volatility"], model["correlation"], rows, method)
        found = joint_influence(model["volatility"], model["correlation"], rows)
        return Errors(found.std_errors(method), found.on_bound)

    def _correlation_influence(self) -> Influence:
        """The sampling error of the correlation step's parameters."""
        steps, rows = (self.volatility_, self.correlation_), self._training_rows
        if not self._model["joint"]:
            return second_step_influence(*steps, rows)
        return part_of(joint_influence(*steps, rows), slice(len(self.volatility_.params_), None))

    def _refit(self, model: Record, rows: Array, schema: Record) -> Record:
        volatility, correlation = copy.copy(model["volatility"]), copy.copy(model["correlation"])
        volatility._fitted = {"model": volatility._refit(volatility._model, rows, schema)}
        with_drivers = bool(correlation._model["offset"])
        residuals = residual_rows(volatility, volatility._model["start"], rows, with_drivers)
        correlation._fitted = {"model": correlation._refit(correlation._model, residuals, schema)}
        if model["joint"]:
            first, second = fit_jointly(volatility, correlation, rows)
            volatility._fitted, correlation._fitted = {"model": first}, {"model": second}
        return {**model, "volatility": volatility, "correlation": correlation}

    def _tables(self, model: Record) -> dict[str, pd.DataFrame]:
        first, second = (model[name]._tables(model[name]._model) for name in _DEFAULTS)
        return {**first, **second}


def _fit_volatility(volatility: BaseVolatility, panel: Panel, key: Any) -> BaseVolatility:
    """`key` stands for the panel in the cache: equal pandas objects need not hash alike."""
    return volatility._fit(panel)


def _go_joint(volatility: BaseVolatility, correlation: BaseCorrelation, panel: Panel) -> None:
    """Move two freshly fitted steps to the maximum of the full likelihood."""
    first, second = fit_jointly(volatility, correlation, panel.values)
    if not second["converged"]:
        warn("The joint likelihood did not converge. Try joint=False.", ConvergenceWarning)
    volatility._fitted = volatility._remember(panel, first, volatility._fitted["ordinary"])
    residuals = residual_panel(volatility, first["start"], panel, bool(second["offset"]))
    correlation._fitted = correlation._remember(residuals, second, correlation._fitted["ordinary"])


def _combine(volatility: BaseVolatility, correlation: BaseCorrelation, joint: bool) -> Record:
    """The fitted state of the whole, from that of the steps."""
    first, second = volatility._model, correlation._model
    drivers = {*first["drivers"], *(k - second["offset"] for k in second["drivers"])}
    model = {
        "volatility": volatility,
        "correlation": correlation,
        "joint": joint,
        "targets": first["targets"],
        "drivers": sorted(drivers),
        "start": first["start"] + second["start"],
        "cut": len(first["start"]),
        "n_parameters": first["n_parameters"] + second["n_parameters"],
        "converged": first["converged"] and second["converged"],
        "n_iter": max(first["n_iter"], second["n_iter"]),
    }
    state = volatility._fitted["state"] + correlation._fitted["state"]
    return {**volatility._fitted, "model": model, "state": state}
