"""What all of skgarch's estimators share: option checks, fitted state and its saved form."""

from __future__ import annotations

import functools
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import NotFittedError

from skgarch._io.options import Rule, check
from skgarch._io.table import Table, check_columns, read_table
from skgarch._numeric.types import Array, Record

FORMAT_VERSION = 1


class Saved:
    """Stamps pickles with the format version, and refuses those of a newer one."""

    def __getstate__(self) -> Record:
        return {**self.__dict__, "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: Record) -> None:
        state = dict(state)
        version = state.pop("_format_version")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved in format version {version}, and this "
                f"skgarch reads up to version {FORMAT_VERSION}. Upgrade skgarch."
            )
        self.__dict__.update(_writable(state))

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin


class Estimator(Saved, TransformerMixin, BaseEstimator):
    """An estimator whose fitted state is one record, `_fitted`.

    The record is replaced as the last act of fitting and never changed. So a failed fit leaves
    the model as it was, threads can share a model, and a shallow copy is a snapshot.
    """

    # The rule of each option. Those of base classes apply too.
    _rules: ClassVar[dict[str, Rule]] = {}
    _fitted: Record

    def __sklearn_is_fitted__(self) -> bool:
        return "_fitted" in self.__dict__

    @property
    def n_features_in_(self) -> int:
        """Number of columns seen in `fit`, dates aside."""
        return self._require_fitted()["schema"]["n_inputs"]

    @property
    def feature_names_in_(self) -> Array:
        """Names of the columns seen in `fit`, if all of them are strings."""
        labels = self._require_fitted()["schema"]["labels"][: self.n_features_in_]
        if not all(isinstance(label, str) for label in labels):
            raise AttributeError("feature_names_in_ needs columns that are named by strings.")
        return np.array(labels, dtype=object)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the columns that `transform` returns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Names of the input columns. They must match those seen in `fit`, if there were any.

        Returns
        -------
        ndarray of object
            One name per output column.
        """
        schema = self._require_fitted()["schema"]
        names = schema["labels"][: schema["n_inputs"]]
        if input_features is not None:
            given = list(input_features)
            if hasattr(self, "feature_names_in_") and given != names:
                raise ValueError("input_features is not equal to feature_names_in_.")
            if len(given) != len(names):
                raise ValueError(f"input_features should have length equal to {len(names)}.")
            names = given
        elif not schema["named"]:
            names = [f"x{position}" for position in range(len(names))]
        return np.fromiter((names[k] for k in self._output_columns()), dtype=object)

    def _output_columns(self) -> Any:
        return range(self.n_features_in_)

    def _require_fitted(self) -> Record:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._fitted

    def _check_options(self) -> None:
        for name, rule in _all_rules(type(self).__mro__).items():
            check(name, getattr(self, name), rule)

    def _read_like_training(self, X: Any) -> Table:
        schema = self._require_fitted()["schema"]
        table = read_table(X)
        check_columns(table, schema, type(self).__name__)
        return table._replace(labels=schema["labels"][: table.n_inputs])


def _writable(value: Any) -> Any:
    """Copy the arrays that joblib or dask load read-only: kernels are compiled for no such kind."""
    if isinstance(value, np.ndarray):
        return value if value.flags.writeable else np.array(value)
    if type(value) is dict:
        return {key: _writable(item) for key, item in value.items()}
    return type(value)(map(_writable, value)) if type(value) in (list, tuple) else value


@functools.cache
def _all_rules(lineage: tuple[type, ...]) -> dict[str, Rule]:
    bases = reversed(lineage)
    return {name: rule for base in bases for name, rule in vars(base).get("_rules", {}).items()}
