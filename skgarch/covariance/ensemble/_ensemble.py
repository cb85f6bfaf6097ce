"""A weighted average of the forecasts of several models."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import Bunch, Tags, get_tags

from skgarch._engine.blocks import Block, from_start
from skgarch._engine.forecast import Forecast
from skgarch._engine.placed import PlacedModel
from skgarch._io import health
from skgarch._io.messages import warn
from skgarch._io.options import check, number
from skgarch._io.panel import Panel
from skgarch._io.table import Schema
from skgarch._io.types import ByLabel, Data, Numbers
from skgarch._model.distributions import Elliptical
from skgarch._model.fitted import FittedModel, Outcome
from skgarch._numeric.types import Array
from skgarch.base._estimator import Estimator, check_options, estimator, inner_model, option
from skgarch.base._forecaster import Training, estimate, find_targets
from skgarch.covariance._base import BaseCovariance
from skgarch.covariance.ensemble._fit import EnsembleFit, VolatilityEnsembleFit
from skgarch.covariance.ensemble._members import (
    MEMBER,
    NAMED_MODELS,
    as_fitted,
    as_pairs,
    is_model,
    with_options,
)
from skgarch.covariance.ensemble._weights import learn_weights
from skgarch.volatility._base import driver_columns, is_volatility_model
from skgarch.volatility.equations._gjr import GJRGARCH
from skgarch.volatility.equations._tarch import TARCH
from skgarch.volatility.wrapping._estimator import VolatilityWrapper


def _default_members() -> list[tuple[str, Any]]:
    # On the benchmarks' windows, adding EGARCH or ComponentGARCH to these gained nothing.
    return [("gjr", GJRGARCH()), ("tarch", TARCH())]


@estimator
class EnsembleGARCH(VolatilityWrapper[Any]):
    r"""A weighted average of several models' variances, or of their covariances.

    Models err in different ways, so their average often forecasts better than any one of them.
    Each member k is fitted by itself, and forecasts a mean :math:`\mu` and a (co)variance H.

    .. math:: \mu_t = \sum_k w_k \mu_{k,t}, \qquad H_t = \sum_k w_k H_{k,t}

    An ensemble of volatility models is a volatility model, and can be the first step of
    `TwoStepGARCH` or `MultiscaleGARCH`. An ensemble of covariance models is a covariance model.
    Its targets are those that all members have. The options that all volatility models have, such
    as `targets` and `dist`, replace the members' if they are set here. A search reaches a member
    by its name, as in `gjr__q`.

    Parameters
    ----------
    estimators : list of (name, model) pairs or dict, default=None
        All volatility models, or all covariance models. A member that is "drop" is left out. None
        means `[("gjr", GJRGARCH()), ("tarch", TARCH())]`.
    weights : array-like, dict or "learned", default=None
        One for each member, by position or name; they are scaled to sum to one. None means equal.
        "learned" fits the members to the earlier rows, chooses the weights that forecast the later
        rows best, and then fits the members again to all the rows. All assets share the weights.
    validation_fraction : float, default=0.25
        The share of the rows, at their end, on which weights are learned.

    Attributes
    ----------
    named_estimators_ : Bunch
        The fitted members, by name.
    estimators_ : list
        The fitted members.
    weights_ : Series
        Their weights.

    See Also
    --------
    ForestGARCH : An average of many trees.
    skgarch.model_selection.compare_models : Tests whether the average beats its members.

    Notes
    -----
    The ensemble takes the density of one member: that under which its training rows are most
    likely. So it has fat tails if a member has, and they fit. A covariance model's mixture or
    copula counts as normal. Later steps are simulated, with all members taking in the same draws.

    Learned weights maximize the normal likelihood, with a weak prior on equal weights. Standard
    errors are each member's own, and take the weights as given. Those of a second step take the
    error of the member with the density for that of the ensemble; the bootstrap refits them all.

    References
    ----------
    Bates, J. M. and Granger, C. W. J. (1969). The combination of forecasts. Operational Research
    Quarterly 20(4).

    Examples
    --------
    >>> from skgarch import GARCH, TARCH, EnsembleGARCH
    >>> from skgarch.datasets import make_garch
    >>> model = EnsembleGARCH([("garch", GARCH()), ("tarch", TARCH())], weights=[3, 1])
    >>> model.fit(make_garch(random_state=0)).weights_.to_dict()
    {'garch': 0.75, 'tarch': 0.25}
    """

    estimators: Sequence[tuple[str, Any]] | Mapping[str, Any] | None = inner_model(
        default=None, rule=NAMED_MODELS, kw_only=False
    )
    weights: Numbers | ByLabel | str | None = None
    validation_fraction: float = option(0.25, number(0, 1, "()"))

    _inner_option = "estimators"

    @property
    def named_estimators_(self) -> Bunch:
        """The fitted members, by name. They have seen the same rows as the ensemble."""
        whole, fit = self._require_fitted(), self._model
        placed = (
            PlacedModel(member, whole.schema, whole.history, state, whole.ordinary)
            for member, state in zip(fit.members, whole.state)
        )
        return Bunch(**dict(zip(fit.names, map(as_fitted, fit.estimators, placed))))

    @property
    def estimators_(self) -> list[Any]:
        """The fitted members, in their order."""
        return list(self.named_estimators_.values())

    @property
    def weights_(self) -> pd.Series:
        """The members' weights by name, which sum to one."""
        return pd.Series(self._model.weights, list(self._model.names), name="weight", copy=True)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the options.

        Parameters
        ----------
        deep : bool, default=True
            Add each member under its name, and its options as in "gjr__dist".

        Returns
        -------
        dict
        """
        params = super().get_params(deep=False)
        for name, member in as_pairs(self.estimators) if deep else ():
            own = member.get_params() if isinstance(member, Estimator) else {}
            params = {name: member, **{f"{name}__{k}": v for k, v in own.items()}} | params
        return params

    def set_params(self, **params: object) -> Self:
        """Set options: the ensemble's, a whole member by its name, or a member's as in `gjr__q=2`.

        Parameters
        ----------
        **params
            New values. If `estimators` is None, naming a member brings in the default ones.

        Returns
        -------
        self
        """
        own = {key: params.pop(key) for key in list(params) if key in self._options}
        Estimator.set_params(self, **own)
        self._note_choices(own)
        if params:
            pairs = self._pairs()
            self.estimators = [(name, params.pop(name, member)) for name, member in pairs]
        # scikit-learn finds the members through `get_params`, and refuses any other name.
        return Estimator.set_params(self, **params)

    def news_impact(self, *args: object, **options: object) -> pd.DataFrame:  # type: ignore[override]
        """Trace the next forecast against today's shocks, as the members do.

        Parameters
        ----------
        *args
            The arguments of `GARCH.news_impact` for volatility models, and of
            `TwoStepGARCH.news_impact` for covariance models.
        **options
            Their keyword arguments.

        Returns
        -------
        DataFrame
        """
        kind: Any = BaseCovariance if self._model.risk_traits.joint else VolatilityWrapper
        return kind.news_impact(self, *args, **options)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = all(get_tags(m).input_tags.allow_nan for m in self._models())
        return tags

    @property
    def _is_joint(self) -> bool:  # type: ignore[override]
        return not all(map(is_volatility_model, self._models()))

    def _pairs(self) -> list[tuple[str, Any]]:
        return _default_members() if self.estimators is None else as_pairs(self.estimators)

    def _models(self) -> list[Any]:
        return [member for _, member in self._pairs() if is_model(member)]

    def _members(self) -> dict[str, Any]:
        """Clone the members that are not dropped, with the shared options that were set here."""
        shared = {name: getattr(self, name) for name in self._set_options(self, "")}
        return {
            name: with_options(name, member, shared)
            for name, member in self._pairs()
            if is_model(member)
        }

    def _check_options(self) -> None:
        Estimator._check_options(self)
        names = [name for name, _ in self._pairs()]
        for name, member in self._pairs():
            if names.count(name) > 1 or "__" in name or name in self._options:
                raise ValueError(
                    f'A member cannot be named {name!r}. Names must be unique, hold no "__", and '
                    "differ from the ensemble's options."
                )
            check(f"The member {name!r}", member, MEMBER)
        members = self._members()
        if not members:
            raise ValueError("Every member of estimators is dropped.")
        by_kind = {is_volatility_model(member): name for name, member in members.items()}
        if len(by_kind) > 1:
            raise ValueError(
                f"The member {by_kind[True]!r} forecasts variances, and {by_kind[False]!r} "
                "covariances. Make them all of one kind; TwoStepGARCH gives a volatility model "
                "correlations."
            )
        for member in members.values():
            check_options(member)
        self._given_weights()

    def _given_weights(self) -> Array | None:
        """Return the weights of the members that are not dropped; None if they are learned."""
        names, given = [name for name, _ in self._pairs()], self.weights
        kept = [is_model(member) for _, member in self._pairs()]
        if isinstance(given, str) and given == "learned":
            return None if sum(kept) > 1 else np.ones(1)
        if isinstance(given, Mapping | pd.Series) and set(given.keys()) == set(names):
            given = [given[name] for name in names]
        elif given is None:
            given = np.ones(len(names))
        is_listed = isinstance(given, list | tuple | np.ndarray) and np.ndim(given) == 1
        if is_listed and len(given) == len(names) and all(map(number(0).accepts, given)):
            weights = np.array(given, dtype=float)[kept]
            if weights.any():
                return weights / weights.sum()
        raise ValueError(
            f'weights must be None, "learned", or a number for each of {names}, none negative and '
            f"not all zero; got {self.weights!r}."
        )

    def _find_targets(self, schema: Schema) -> Array:
        self._check_options()
        first, *others = (find_targets(member, schema) for member in self._members().values())
        shared = [column for column in first.tolist() if all(column in own for own in others)]
        if not shared:
            raise ValueError("The members have no target in common. Give targets to the ensemble.")
        return np.array(shared)

    def _driver_columns(self, labels: list[Hashable]) -> list[int]:
        return [k for member in self._members().values() for k in driver_columns(member, labels)]

    def _borrows(self) -> bool:
        return all(member._borrows() for member in self._models())

    def _estimate(self, training: Training) -> EnsembleFit:
        members = self._members()
        if not self._is_joint:
            self._locate_known_ahead(training)  # here, so that an error advises its own options
        _refuse_gaps(members.items(), training.panel, training.targets)
        fits = [
            estimate(member, training._replace(previous=_last_fit(training.previous, name, member)))
            for name, member in members.items()
        ]
        weights, weighting = self._given_weights(), Outcome(0)
        if weights is None:
            estimators = list(members.values())
            weights, weighting = learn_weights(estimators, training, self.validation_fraction)
        return _combine(members, fits, weights, weighting, training)

    def _read(self, X: Data) -> Panel:
        panel, fit = super()._read(X), self._model
        _refuse_gaps(zip(fit.names, fit.estimators), panel, fit.targets)
        return panel

    def _predict(self, forecast: Forecast) -> Array:
        return forecast.covariance if self._model.risk_traits.joint else super()._predict(forecast)


def _refuse_gaps(members: Iterable[tuple[str, Any]], panel: Panel, targets: Array) -> None:
    for name, member in members:
        if not get_tags(member).input_tags.allow_nan:
            health.refuse_missing(panel, targets, f"The member {name!r}")


def _last_fit(previous: Any, name: str, member: Any) -> FittedModel | None:
    """Return a volatility model's part of the last fit, from which `warm_start` begins."""
    if not isinstance(previous, VolatilityEnsembleFit) or name not in previous.names:
        return None
    k = previous.names.index(name)
    return previous.members[k] if type(previous.estimators[k]) is type(member) else None


def _combine(
    members: dict[str, Any], fits: list[Any], weights: Array, weighting: Outcome, training: Training
) -> EnsembleFit:
    """Build the ensemble, with the density of the member that suits its training rows best."""
    names, estimators = tuple(members), tuple(members.values())
    fields = names, estimators, tuple(fits), weights, weighting
    candidates: list[EnsembleFit] = []
    for k, (name, fit) in enumerate(zip(members, fits)):
        if is_volatility_model(members[name]):
            candidates.append(VolatilityEnsembleFit(fit.margins, *fields, k))
            continue
        candidates.append(EnsembleFit(*fields, k))
        if not isinstance(fit.distribution(), Elliptical):
            warn(f"EnsembleGARCH takes a normal density in place of that of its member {name!r}.")

    # Members with equal densities tie but for rounding, and then the first is taken.
    tracks = (from_start(candidate, training.rows) for candidate in candidates)
    logliks = np.array([np.nansum(track.collect(Block.loglik)) for track in tracks])
    return candidates[int(np.argmax(logliks > logliks.max() - 1e-6))]
