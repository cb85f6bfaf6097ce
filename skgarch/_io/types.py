"""The types of what users pass in."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import joblib
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

if TYPE_CHECKING:  # slow to import
    from sklearn.model_selection import BaseCrossValidator

# Rows of numbers. The frames of polars, pyarrow and xarray are array-like.
Data: TypeAlias = ArrayLike | pd.Series | pd.DataFrame
# One column or several, by label or else by position.
Columns: TypeAlias = Hashable | Sequence[Hashable] | pd.Index | np.ndarray
ColumnPairs: TypeAlias = Sequence[Sequence[Hashable]] | np.ndarray
Numbers: TypeAlias = Sequence[float] | np.ndarray
ByLabel: TypeAlias = Mapping[Any, float] | pd.Series
Weights: TypeAlias = Data | ByLabel
Future: TypeAlias = Data | Mapping[Any, ArrayLike] | str
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
Memory: TypeAlias = str | os.PathLike | joblib.Memory


# A splitter, a number of windows, or (train, test) positions.
Windows: TypeAlias = "BaseCrossValidator | int | Iterable[tuple[ArrayLike, ArrayLike]]"
# A function of skgarch.metrics, or its name.
Loss: TypeAlias = str | Callable[..., object]
