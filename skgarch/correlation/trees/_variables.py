"""What a correlation tree may split on: the drivers, and what it computes from the residuals."""

from __future__ import annotations

import numpy as np

from skgarch._model.lags import Lag
from skgarch._numeric.types import Array
from skgarch.correlation.trees._average import mean_cross_product
from skgarch.tree._variables import Choice

# A lag's column counts from the first after the drivers. The windows leave out under 1% of the
# weight.
OWN = {
    "fast_surprise": Lag(1, window=25, decay=0.8),
    "slow_surprise": Lag(1, window=100, decay=0.95),
    "cross_product": Lag(0, fill=False),
}
SURPRISES = ["fast_surprise", "slow_surprise"]  # only the level dynamics have these


def variable_rows(z: Array, drivers: Array, *surprise: Array) -> Array:
    """Join what the variables are lags of: the drivers, the mean cross product, any surprise."""
    return np.concatenate([drivers, np.stack([mean_cross_product(z), *surprise], -1)], axis=-1)


def list_lags(choice: Choice, n_drivers: int) -> list[Lag]:
    """Express the chosen variables as lags of the columns of `variable_rows`."""
    own = [OWN[name]._replace(column=n_drivers + OWN[name].column) for name in choice.own]
    return [Lag(column, fill=False) for column in choice.columns] + own
