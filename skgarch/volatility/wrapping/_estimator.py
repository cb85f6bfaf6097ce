"""A volatility estimator around another one, to which it passes the options that they share."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from sklearn.base import clone

from skgarch._io.messages import warn
from skgarch._io.options import fill_parts
from skgarch._io.table import Schema
from skgarch._numeric.types import Array
from skgarch.base._estimator import check_options, estimator, option_defaults
from skgarch.base._forecaster import Training, estimate, find_targets
from skgarch.volatility._base import BaseVolatility, driver_columns
from skgarch.volatility._fit import FittedVolatility
from skgarch.volatility.wrapping._fit import WrappedFit

_Fit = TypeVar("_Fit", bound=WrappedFit)
_SHARED = option_defaults(BaseVolatility)


@estimator
class VolatilityWrapper(BaseVolatility[_Fit]):
    """The base of estimators that hold an inner volatility model.

    The *shared* options are those that all volatility models have, such as `dist`. One that the
    user sets on the wrapper replaces the inner model's.
    """

    _inner_option: ClassVar[str]  # the name of the option that holds the inner model
    _default_inner: ClassVar[Callable[[], BaseVolatility]]
    _own_options: ClassVar[tuple[str, ...]] = ()  # shared options that the wrapper keeps to itself
    _is_outermost: ClassVar[bool] = False  # No other wrapper may hold it.
    # The options that were set to their defaults on purpose, which their values cannot show.
    _chosen: tuple[str, ...] = ()

    def __new__(cls, *args: Any, **options: Any) -> Self:
        self = super().__new__(cls)
        self._note_choices(options)
        return self

    def __sklearn_clone__(self) -> Self:
        twin = super().__sklearn_clone__()
        vars(twin).update({"_chosen": self._chosen} if self._chosen else {})
        return twin

    def set_params(self, **params: object) -> Self:
        """Set options, those of the inner model too, as in `volatility__q=2` or `base__q=2`.

        Parameters
        ----------
        **params
            New values. A model that is None becomes its default when one of its options is set.

        Returns
        -------
        self
        """
        defaults = {self._inner_option: type(self)._default_inner}
        super().set_params(**fill_parts(self, params, defaults))
        self._note_choices(params)
        return self

    def _note_choices(self, given: dict[str, Any]) -> None:
        """Remember the shared options that were explicitly set to their default values."""
        if given.keys() >= self._options.keys():  # A copy of `get_params` is no choice.
            return
        prefix = f"{self._inner_option}__"
        if names := [k for k in given if _is_default(k.removeprefix(prefix), given[k])]:
            self._chosen = tuple(sorted({*self._chosen, *names}))

    def _inner(self) -> BaseVolatility:
        """Clone the inner model, and give it the shared options that were set on the wrapper."""
        passed = {name: getattr(self, name) for name in self._set_options(self, "")}
        return clone(self._given_inner()).set_params(**passed)

    def _given_inner(self) -> BaseVolatility:
        inner = getattr(self, self._inner_option)
        return type(self)._default_inner() if inner is None else inner

    def _set_options(self, model: BaseVolatility, prefix: str) -> Iterable[str]:
        """Yield the shared options that the user has set on `model`.

        That is the wrapper, with an empty `prefix`, or the inner model, with one such as "base__".
        """
        for name in _SHARED:
            is_set = prefix + name in self._chosen or not _is_default(name, getattr(model, name))
            if is_set and name not in self._own_options:
                yield name

    def _check_options(self) -> None:
        super()._check_options()
        inner = self._inner()
        if isinstance(inner, VolatilityWrapper) and inner._is_outermost:
            name, own = type(inner).__name__, type(self).__name__
            raise ValueError(
                f"{name} cannot be the {self._inner_option} of {own}. It must be the outermost "
                f"volatility model, as in {name}(PooledGARCH(), ...)."
            )
        check_options(inner)

    def _find_targets(self, schema: Schema) -> Array:
        return find_targets(self._inner(), schema)

    def _driver_columns(self, labels: list[Hashable]) -> list[int]:
        return driver_columns(self._inner(), labels)

    def _estimate_inner(self, training: Training) -> FittedVolatility:
        """Fit the inner model, and warn of any of its options that the wrapper's replace."""
        # This is checked here first, so that an error's advice names the wrapper's options.
        self._locate_known_ahead(training)
        inner, given = self._inner(), self._given_inner()
        for name in self._set_options(given, f"{self._inner_option}__"):
            if repr(used := getattr(inner, name)) != repr(own := getattr(given, name)):
                warn(
                    f"{type(self).__name__}'s {name}={used!r} replaces {name}={own!r} of its "
                    f"{self._inner_option}. Set it in one place."
                )
        previous = getattr(training.previous, "wrapped", None)
        return estimate(inner, training._replace(previous=previous))


def _is_default(name: str, value: Any) -> bool:
    """Tell whether `name` is a shared option, and `value` its default."""
    return name in _SHARED and (value is None or np.isscalar(value)) and value == _SHARED[name]
