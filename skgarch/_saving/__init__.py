"""How a model is saved: as arrays and builtins, under its public name. See docs/saving.md.

A fitted object becomes a dict of its fields, tagged with the name of its class. So those names
are the format: files may move, and a field with a default may be added, but any other change
needs a new format and a migration.
"""

from __future__ import annotations

import copyreg
import dataclasses
import functools
import inspect
import pkgutil
from typing import Any, TypeVar, cast, dataclass_transform

import numpy as np

from skgarch._saving import format1

Class = TypeVar("Class", bound=type)
Frozen = TypeVar("Frozen")

FORMAT_VERSION = 2
_CLASSES: dict[str, type] = {}
_NAMES: dict[type, str] = {}


def savable(kind: Class) -> Class:
    """Let a NamedTuple be part of a fitted model."""
    own = kind.__module__.partition(".")[0] == "skgarch"
    name = kind.__name__ if own else f"{kind.__module__}.{kind.__qualname__}"
    if _CLASSES.get(name, kind).__module__ != kind.__module__:
        raise TypeError(f"Two saved classes are named {name}.")
    _CLASSES[name], _NAMES[kind] = kind, name
    return kind


@dataclass_transform(frozen_default=True, eq_default=False)
def frozen(kind: Class) -> Class:
    """Make a class a frozen dataclass that can be part of a fitted model."""
    dataclasses.dataclass(kind, frozen=True, eq=False)
    return savable(kind)


def recast(value: Any, kind: type[Frozen], **changes: Any) -> Frozen:
    """Make a frozen object of a related class, from the fields that the two share and some more."""
    shared = vars(value).keys() & _fields(cast(Any, kind))
    return kind(**{name: getattr(value, name) for name in shared} | changes)


def versioned(kind: Class) -> Class:
    """Stamp a class's pickles with the format; read older formats, and refuse newer ones."""
    for name, method in (("__getstate__", _save), ("__setstate__", _load), ("__copy__", _copy)):
        setattr(kind, name, method)
    return kind


def publish(namespace: dict[str, Any]) -> None:
    """Have pickles name a package's exported classes by that package, and not by their files."""
    for name in namespace["__all__"]:
        if isinstance(namespace[name], type):
            path = f"{namespace['__name__']}:{name}"
            copyreg.pickle(namespace[name], functools.partial(_reduce, path))


def blank(path: str) -> Any:
    """Make an empty instance of a public class, to be loaded. Pickles name this function."""
    return object.__new__(pkgutil.resolve_name(path))


def to_plain(value: Any) -> Any:
    """Turn fitted objects into dicts. Anything else, such as a label or an option, is kept."""
    kind: Any = type(value)
    if kind in _NAMES:
        fields = {name: to_plain(getattr(value, name)) for name in _fields(kind)}
        return {format1.KIND: _NAMES[kind], **fields}
    return kind(map(to_plain, value)) if kind in (list, tuple) else value


def from_plain(value: Any) -> Any:
    """Undo `to_plain`."""
    if isinstance(value, np.ndarray):
        # joblib and dask may load arrays read-only, and kernels are compiled for no such kind.
        return value if value.flags.writeable else np.array(value)
    if type(value) is dict:
        fields = {name: from_plain(field) for name, field in value.items()}
        return _CLASSES[fields.pop(format1.KIND)](**fields) if format1.KIND in fields else fields
    return type(value)(map(from_plain, value)) if type(value) in (list, tuple) else value


def _reduce(path: str, instance: Any) -> tuple[Any, ...]:
    return blank, (path,), instance.__getstate__()


def _save(instance: Any) -> dict[str, Any]:
    state = {name: to_plain(value) for name, value in vars(instance).items()}
    return {**state, "_format_version": FORMAT_VERSION}


def _load(instance: Any, saved: dict[str, Any]) -> None:
    kind: Any = type(instance)
    state = dict(saved)
    version = state.pop("_format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This {kind.__name__} was saved in format version {version}, and this "
            f"skgarch reads up to version {FORMAT_VERSION}. Upgrade skgarch."
        )
    if version == 1 and "_fitted" in state:
        state["_fitted"] = format1.upgrade(kind, state["_fitted"])
    vars(instance).update({**_defaults(kind), **from_plain(state)})


def _copy(instance: Any) -> Any:
    twin = object.__new__(type(instance))
    vars(twin).update(vars(instance))
    return twin


@functools.cache
def _fields(kind: type) -> tuple[str, ...]:
    return tuple(inspect.signature(kind).parameters)


@functools.cache
def _defaults(kind: type) -> dict[str, Any]:
    """Return the default of each option, for pickles that are older than it."""
    options = inspect.signature(kind).parameters.values() if hasattr(kind, "get_params") else ()
    return {each.name: each.default for each in options if each.default is not each.empty}
