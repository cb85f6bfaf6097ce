"""The estimator of a volatility model with one set of parameters."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from skgarch._io.options import NONE, choice, either, instance, integer
from skgarch._io.types import ByLabel
from skgarch._numeric.types import Array
from skgarch.base._estimator import estimator, option
from skgarch.base._forecaster import Training
from skgarch.volatility._base import BaseVolatility
from skgarch.volatility._estimation import Recipe, Specification
from skgarch.volatility._fit import VolatilityFit
from skgarch.volatility._margin import Estimates, Margin
from skgarch.volatility._target import Target

_POWERS = {None: 0.0, "variance": 1.0, "volatility": 0.5}


@estimator
class ParametricVolatility(BaseVolatility[VolatilityFit]):
    """A volatility model that is defined by its `_specify`.

    Parameters
    ----------
    ma_lags : int, default=0
        Moving-average lags in the mean, with the coefficients "ma[1]" and so on.
    variance_in_mean : {"variance", "volatility"}, default=None
        Add "kappa" times the row's own forecast of this to the mean (Engle, Lilien and Robins
        1987). The term strays by at most half the row's volatility from its value at the
        training variance. Forecasts beyond one step are simulated.
    fixed_params : dict or Series, default=None
        Parameters to hold, by name or by (column, name), in the units of X. With all of them
        held, `fit` only evaluates the model.
    """

    ma_lags: int = option(0, integer(0, 250))
    variance_in_mean: str | None = option(None, either(NONE, choice("variance", "volatility")))
    fixed_params: ByLabel | None = option(
        None, either(NONE, instance(Mapping | pd.Series, "a dict or a Series"))
    )

    @abstractmethod
    def _specify(self, level: float, exog: Array) -> Specification:
        """Return the equation, the parameters' limits and their starting values for one target.

        `level` is the target's variance, and `exog` (n_exog, n + 1) its lagged `variance_exog`.
        """

    def _estimate(self, training: Training) -> VolatilityFit:
        recipe, power = self._recipe(), _POWERS[self.variance_in_mean]

        def fit(target: Target, previous: Estimates | None, n_jobs: int | None) -> Margin:
            mean = replace(target.mean, ma_lags=int(self.ma_lags), variance_power=power)
            return self._fit_margin(recipe, target._replace(mean=mean), previous)

        return VolatilityFit(self._fit_margins(training, fit))

    def _is_fragile(self, model: VolatilityFit, n_rows: int) -> bool:
        return self.variance_in_mean is not None  # That term's limit puts kinks in the likelihood.

    def _recipe(self) -> Recipe:
        exog = getattr(self, "variance_exog", None)
        return Recipe(self._specify, self.dist, self.variance_init, exog, self.fixed_params)

    def _fit_margin(self, recipe: Recipe, target: Target, previous: Estimates | None) -> Margin:
        return recipe.fit(target, previous)
