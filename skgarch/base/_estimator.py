"""What all estimators share: options that are declared once, and one piece of fitted state."""

from __future__ import annotations

import copy
import dataclasses
import functools
import inspect
from collections.abc import Iterable, Sized
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar, cast, dataclass_transform

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.exceptions import NotFittedError

from skgarch._io.messages import is_drawing_diagram
from skgarch._io.options import Rule, check
from skgarch._io.table import Schema, Table, check_columns, read_table
from skgarch._io.types import Data
from skgarch._numeric.types import Array
from skgarch._saving import versioned
from skgarch.base._docs import inherit_sections

Value = TypeVar("Value")
Class = TypeVar("Class", bound="type[Estimator[Any]]")


class _HasSchema(Protocol):
    @property
    def schema(self) -> Schema: ...


Fitted = TypeVar("Fitted", bound=_HasSchema)


class _Option(NamedTuple):
    default: Any
    rule: Rule | None = None
    kw_only: bool = True
    annotation: Any = None


@dataclasses.dataclass
class _Length:
    n_rows: int

    def __repr__(self) -> str:
        return f"<{self.n_rows:,} row{'s' * (self.n_rows != 1)}>"


def option(default: Value, rule: Rule) -> Value:
    """Declare an option with the rule that `fit` holds it to."""
    return cast(Value, _Option(default, rule))


def inner_model(*, default: None, rule: Rule, kw_only: bool) -> Any:
    """Declare an option of a wrapper that may be given by position."""
    return _Option(default, rule, kw_only)


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(inner_model,))
def estimator(kind: Class) -> Class:
    """Make a class's annotated attributes its options, followed by those of its bases.

    The class gets the constructor of a keyword-only dataclass, whose signature scikit-learn
    needs, and its docstring gets the parameters and attributes of its bases. It does not become
    a dataclass, as dask and pandas would then take a fitted model for its options alone.
    """
    declared = {}
    for name, annotation in inspect.get_annotations(kind, eval_str=True).items():
        if not name.startswith("_"):
            value = vars(kind)[name]
            value = value if isinstance(value, _Option) else _Option(value)
            declared[name] = value._replace(annotation=annotation)
            setattr(kind, name, value.default)
    bases = [base for base in kind.__mro__[1:] if issubclass(base, Estimator)]
    for base in bases:
        declared |= {name: value for name, value in base._options.items() if name not in declared}
    fields = [
        (name, each.annotation, dataclasses.field(default=each.default, kw_only=each.kw_only))
        for name, each in declared.items()
    ]
    made = dataclasses.make_dataclass(kind.__name__, fields, repr=False, eq=False)
    kind.__init__, kind._options = vars(made)["__init__"], declared  # type: ignore[method-assign]
    kind.__doc__ = inherit_sections(kind.__doc__, [base.__doc__ for base in bases])
    return kind


@versioned
class Estimator(TransformerMixin, BaseEstimator, Generic[Fitted]):
    """An estimator whose fitted state is one frozen object, `_fitted`.

    The state is replaced as the last act of fitting and never changed. So a failed fit leaves the
    model as it was, threads can share a model, and a shallow copy is a snapshot.
    """

    _options: ClassVar[dict[str, _Option]] = {}
    _table_options: ClassVar[tuple[str, ...]] = ()  # too long to print
    _fitted: Fitted

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return BaseEstimator.__repr__(self._abridged(), N_CHAR_MAX)

    def __sklearn_is_fitted__(self) -> bool:
        return "_fitted" in self.__dict__

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the options.

        Parameters
        ----------
        deep : bool, default=True
            Add those of the inner models, as in "volatility__dist".

        Returns
        -------
        dict
        """
        kind: type = type(self)
        own = {name: getattr(self, name) for name in _parameter_names(kind)}
        nested = deep and any(hasattr(value, "get_params") for value in own.values())
        return super().get_params() if nested else own

    @property
    def n_features_in_(self) -> int:
        """Number of columns seen in `fit`, dates aside."""
        return self._require_fitted().schema.n_inputs

    @property
    def feature_names_in_(self) -> Array:
        """Names of the columns seen in `fit`, if all of them are strings."""
        labels = self._require_fitted().schema.labels[: self.n_features_in_]
        if not all(isinstance(label, str) for label in labels):
            raise AttributeError("feature_names_in_ needs columns that are named by strings.")
        return np.array(labels, dtype=object)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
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
        schema = self._require_fitted().schema
        names = schema.labels[: schema.n_inputs]
        if input_features is not None:
            given = list(cast(Any, input_features))
            if hasattr(self, "feature_names_in_") and given != names:
                raise ValueError("input_features is not equal to feature_names_in_.")
            if len(given) != len(names):
                raise ValueError(f"input_features should have length equal to {len(names)}.")
            names = given
        elif not schema.named:
            names = [f"x{position}" for position in range(len(names))]
        names = list(map(str, names)) if is_drawing_diagram() else names
        return np.fromiter((names[k] for k in self._output_columns()), dtype=object)

    def _abridged(self) -> Estimator[Fitted]:
        """Return a copy to print, in which tables are replaced by their length."""
        twin = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, Estimator):
                setattr(twin, name, value._abridged())
            elif name in self._table_options and isinstance(value, Sized):
                is_table = not isinstance(value, str | dict) and getattr(value, "ndim", 1) > 0
                setattr(twin, name, _Length(len(value)) if is_table else value)
        return twin

    def _output_columns(self) -> Iterable[int]:
        return range(self.n_features_in_)

    def _require_fitted(self) -> Fitted:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._fitted

    def _check_options(self) -> None:
        for name, declared in self._options.items():
            value = getattr(self, name)
            if declared.rule is not None and value is not declared.default:
                check(name, value, declared.rule)

    def _read_like_training(self, X: Data) -> Table:
        schema = self._require_fitted().schema
        table = read_table(X)
        check_columns(table, schema, type(self).__name__)
        return table._replace(labels=schema.labels[: table.n_inputs])


@functools.cache  # a search asks several times for each fit, and reading a signature is slow
def _parameter_names(kind: type) -> list[str]:
    parameters = inspect.signature(kind).parameters.values()
    return sorted(each.name for each in parameters if each.kind != each.VAR_KEYWORD)


def option_defaults(kind: type[Estimator[Any]]) -> dict[str, Any]:
    """Return the options that a class declares or inherits, with their defaults."""
    return {name: declared.default for name, declared in kind._options.items()}


def check_options(model: Estimator[Any]) -> None:
    """Raise for the first option that breaks its rule."""
    model._check_options()


def fitted_state(model: Estimator[Fitted]) -> Fitted:
    """Return what an estimator has learned. This is how other packages reach a fitted model."""
    return model._require_fitted()


def with_state(model: Value, state: object) -> Value:
    """Clone an estimator, and give the clone this fitted state."""
    twin = clone(model)
    twin._fitted = state
    return twin
