"""The estimator of a volatility model with one set of parameters."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping

import pandas as pd

from skgarch._io.options import NONE, either, instance
from skgarch._io.types import ByLabel
from skgarch._numeric.types import Array
from skgarch.base._estimator import estimator, option
from skgarch.base._forecaster import Training
from skgarch.volatility._base import BaseVolatility
from skgarch.volatility._estimation import Recipe, Specification
from skgarch.volatility._fit import VolatilityFit


@estimator
class ParametricVolatility(BaseVolatility[VolatilityFit]):
    """A volatility model that is defined by its `_specify`.

    Parameters
    ----------
    fixed_params : dict or Series, default=None
        Parameters to hold, by name or by (column, name), in the units of X. With all of them
        held, `fit` only evaluates the model.
    """

    fixed_params: ByLabel | None = option(
        None, either(NONE, instance(Mapping | pd.Series, "a dict or a Series"))
    )

    @abstractmethod
    def _specify(self, level: float, exog: Array) -> Specification:
        """The equation and its parameters for one target; see `Recipe.specify`."""

    def _estimate(self, training: Training) -> VolatilityFit:
        exog = getattr(self, "variance_exog", None)
        recipe = Recipe(self._specify, self.dist, self.variance_init, exog, self.fixed_params)
        margins = self._fit_margins(training, lambda target, last, _: recipe.fit(target, last))
        return VolatilityFit(margins)
