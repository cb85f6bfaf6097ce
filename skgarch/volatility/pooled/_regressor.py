"""Any scikit-learn regressor as a volatility model."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Sequence
from typing import Self, cast

import numpy as np
from sklearn.base import BaseEstimator, is_classifier

from skgarch._io.options import Rule, fill_parts
from skgarch._io.table import Schema, column_name, locate
from skgarch._io.types import Columns
from skgarch._model.lags import Lag, plan_lags
from skgarch._numeric.types import Array
from skgarch._saving import recast
from skgarch.base._estimator import estimator, inner_model, option
from skgarch.base._forecaster import BaseForecaster, Training
from skgarch.volatility._base import driver_columns
from skgarch.volatility._fit import FittedVolatility
from skgarch.volatility._target import locate_drivers
from skgarch.volatility.pooled._estimator import CorrectedVolatility, Learned, Sample
from skgarch.volatility.pooled._features import News, plan_features
from skgarch.volatility.pooled._regressor_parts import ExogFeatures, RegressorCorrection, learn_with


def _is_regressor(value: object) -> bool:
    has_methods = all(hasattr(value, name) for name in ("fit", "predict", "get_params"))
    return has_methods and not isinstance(value, type | BaseForecaster) and not is_classifier(value)


def _are_suffixes(value: object) -> bool:
    suffixes = value if isinstance(value, list | tuple) else [value]
    return all(isinstance(suffix, str) and suffix for suffix in suffixes)


_REGRESSOR = Rule(
    lambda value: value is None or _is_regressor(value), "a scikit-learn regressor or None"
)
_SUFFIXES = Rule(
    lambda value: value is None or _are_suffixes(value),
    'a suffix such as "_volume", a list of suffixes, or None',
)


def _default_regressor() -> BaseEstimator:
    from sklearn.ensemble import HistGradientBoostingRegressor  # It is slow to import.

    return HistGradientBoostingRegressor(
        loss="gamma",
        max_iter=50,
        max_leaf_nodes=8,
        min_samples_leaf=200,
        early_stopping=False,
        random_state=0,
    )


@estimator
class RegressorGARCH(CorrectedVolatility):
    r"""Any scikit-learn regressor learns the variance, from all targets together.

    .. math:: h_{it} = s_i \, b_{it} \, \big(f(x_{it}) / \bar f\big)^p

    Here b is the variance of a base model, and s a scale of each target. The regressor f learns the
    base's squared standardized residuals, cut at 16, with a sample for each target and row. Its
    features x are those of `PooledGARCH`, and any columns of your own, lagged by one row.

    The regressor is also fitted three more times, each time without a third of the rows. Its
    predictions for those rows set the mean prediction, the power p, the scales and the tails. So
    the level is right under any loss, and a regressor that has learned only noise gets a power near
    zero. A prediction counts as at least 0.3 of the mean, so variances are positive.

    The fitted regressor is saved as it is, inside the model. So a saved model loads wherever its
    regressor does, which for scikit-learn's means the same version of scikit-learn. The regressor's
    weights are not among the parameters, so the information criteria flatter it. Otherwise this
    behaves as `PooledGARCH` does.

    Parameters
    ----------
    regressor : scikit-learn regressor, default=None
        None means 50 boosted trees of 8 leaves with a gamma loss. Seed one that is random.
    variance_exog : label, int or list of them, default=None
        Columns whose first lag is a feature of every target, such as the VIX. They are not
        targets, unless `targets` names them.
    own_exog : str or list of str, default=None
        Suffixes of columns whose first lag is a feature of one target: with "_volume", that of "A"
        is the column "A_volume". Such columns are not targets. One regressor serves all targets,
        so give them a common scale.

    Attributes
    ----------
    regressor_ : regressor
        The regressor, fitted to all the rows.
    regressor_features_ : list of str
        The names of its features, in order.
    power_ : float
        The power p, between 0 and 1.5.

    See Also
    --------
    PooledGARCH : The same features, with a learner that was chosen for them.

    References
    ----------
    Christensen, K., Siggaard, M. and Veliyev, B. (2023). A machine learning approach to volatility
    forecasting. Journal of Financial Econometrics 21(5).

    Examples
    --------
    >>> from sklearn.linear_model import GammaRegressor
    >>> from skgarch import RegressorGARCH
    >>> from skgarch.datasets import make_dcc
    >>> model = RegressorGARCH(GammaRegressor(alpha=0.01))
    >>> model.fit(make_dcc(n_assets=5, random_state=0)).forecast(1).variance.shape
    (1, 5)
    """

    regressor: BaseEstimator | None = inner_model(default=None, rule=_REGRESSOR, kw_only=False)
    variance_exog: Columns | None = None
    own_exog: str | Sequence[str] | None = option(None, _SUFFIXES)

    @property
    def regressor_(self) -> BaseEstimator:
        """The regressor, fitted to all the rows."""
        return cast(RegressorCorrection, self._model.correction).regressor

    @property
    def regressor_features_(self) -> list[str]:
        """The names of the regressor's features, in order."""
        return self._model.features.names

    @property
    def power_(self) -> float:
        """How far the regressor is trusted: 0 ignores it, and 1 takes it as it is."""
        return cast(RegressorCorrection, self._model.correction).power

    def set_params(self, **params: object) -> Self:
        """Set options, those of the inner models too, as in `regressor__max_depth=3`.

        Parameters
        ----------
        **params
            New values. A model that is None becomes its default when one of its options is set.

        Returns
        -------
        self
        """
        return super().set_params(**fill_parts(self, params, {"regressor": _default_regressor}))

    @property
    def _suffixes(self) -> list[str]:
        return [self.own_exog] if isinstance(self.own_exog, str) else list(self.own_exog or ())

    def _learn(self, sample: Sample) -> Learned:
        return learn_with(
            _default_regressor() if self.regressor is None else self.regressor, sample
        )

    def _find_targets(self, schema: Schema) -> Array:
        targets = super()._find_targets(schema)
        if self._inner().targets is not None:
            return targets
        shared = locate(self.variance_exog, schema.labels, "variance_exog")
        if not len(kept := np.setdiff1d(targets, shared + self._suffixed_columns(schema.labels))):
            raise ValueError("Every column of X is in variance_exog. Name the returns in targets.")
        return kept

    def _driver_columns(self, labels: list[Hashable]) -> list[int]:
        shared = locate(self.variance_exog, labels, "variance_exog")
        return super()._driver_columns(labels) + shared + self._suffixed_columns(labels)

    def _suffixed_columns(self, labels: list[Hashable]) -> list[int]:
        names = {f"{label}{suffix}" for label in labels for suffix in self._suffixes}
        return [column for column, label in enumerate(labels) if label in names]

    def _estimate_inner(self, training: Training) -> FittedVolatility:
        """Fit the base, telling it only of those columns known ahead that are its own drivers."""
        of_base = driver_columns(self._inner(), training.labels)
        known = self._locate_known_ahead(training)
        if set(known) <= set(of_base):
            return super()._estimate_inner(training)
        kept = [training.labels[column] for column in known if column in of_base]
        return copy.copy(self).set_params(known_ahead=kept)._estimate_inner(training)

    def _plan_features(self, news: News, training: Training) -> ExogFeatures:
        """Plan the pooled features, and then one for each shared column and each suffix."""
        rows, labels, n_targets = training.rows, training.labels, len(training.targets)
        shared = locate_drivers(self.variance_exog, rows, labels, "variance_exog")
        # columns[e][i] is the column of X that holds the user's feature e for target i.
        columns = [[column] * n_targets for column in shared]
        for suffix in self._suffixes:
            own = [f"{label}{suffix}" for label in training.target_labels]
            columns.append(locate_drivers(own, rows, labels, "own_exog"))
        used, chosen = np.unique(np.array(columns, dtype=int), return_inverse=True)
        known = self._locate_known_ahead(training)
        # A column that is known ahead has a lag of zero, and any other a lag of one.
        lags = plan_lags([Lag(column, int(column not in known)) for column in used.tolist()], rows)
        names = [column_name(labels[column]) for column in shared] + self._suffixes
        return recast(
            plan_features(news),
            ExogFeatures,
            lags=lags,
            exog_names=names,
            chosen=chosen.reshape(len(columns), n_targets),
        )
