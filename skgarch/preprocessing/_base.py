"""What the transformers share."""

from __future__ import annotations

from typing import Any

import pandas as pd

from skgarch._io.table import Table, column_index
from skgarch._numeric.types import Array
from skgarch.base._estimator import Estimator, Fitted


class Preprocessor(Estimator[Fitted]):
    """A transformer that answers a frame with a frame, as the next step needs its dates."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _like(self, table: Table, values: Array) -> Any:
        """Give values the labels and dates of the table that they came from, if it has any."""
        if not table.named and table.stamps is None:
            return values
        columns = column_index(self._fitted.schema, range(table.n_inputs))
        return pd.DataFrame(values, table.index, columns)
