"""A digest of all that a function's machine code depends on.

numba freezes the globals that a function reads into its code, whichever file they come from. So
the digest follows the function's names to their values, and on through the functions among them.
"""

from __future__ import annotations

import hashlib
import inspect
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, cast

import numba
import numpy as np

# These are known by their version. Any other module is searched for the names that are used.
_LIBRARIES = {"builtins", "llvmlite", "math", "numba", "numpy", "operator", "scipy"}
_VERSIONS = numba.__version__, np.__version__


def fingerprint(*values: Any) -> bytes:
    """Digest some functions, numba types and constants."""
    return hashlib.sha256("\n".join(_describe((_VERSIONS, *values), (), set())).encode()).digest()


def _describe(value: Any, names: tuple[str, ...], seen: set[int]) -> Iterator[str]:
    """Spell out a value, as it is read by code that uses these names."""
    parts: list[Any]
    if isinstance(value, tuple | list):
        parts = [type(value), len(value), *value]
    elif isinstance(value, np.ndarray):
        parts = [value.dtype.str, value.shape, value.tobytes()]
    elif isinstance(value, frozenset | set):
        parts = sorted(map(repr, value))
    elif isinstance(value, numba.core.typing.Signature):
        parts = [value.args, value.return_type]
    elif isinstance(value, numba.types.BaseTuple):
        parts = [getattr(value, "instance_class", None), *cast(Any, value)]
    elif isinstance(value, type):
        parts = [repr(value), *getattr(value, "_fields", ())]
        parts += getattr(value, "_field_defaults", {}).values()
    elif isinstance(value, ModuleType):
        own = {} if value.__name__.partition(".")[0] in _LIBRARIES else vars(value)
        parts = [value.__name__, *(own[name] for name in names if name in own)]
        names = tuple(name for name in names if own.get(name) is not value)
    elif isinstance(value, CodeType):
        parts = [value.co_code, value.co_argcount, value.co_names, value.co_consts]
    elif isinstance(value, FunctionType):
        parts, names = [value.__module__, value.__qualname__], _names_in(value.__code__)
        if id(value) not in seen and value.__module__.partition(".")[0] not in _LIBRARIES:
            seen.add(id(value))
            parts += [value.__code__, value.__defaults__]
            parts += [value.__globals__[name] for name in names if name in value.__globals__]
            parts += [cell.cell_contents for cell in value.__closure__ or ()]
    elif hasattr(value, "py_func"):  # a compiled function
        parts = [value.py_func, sorted(value.targetoptions.items())]
    elif hasattr(value, "__wrapped__"):  # an intrinsic, whose file may also register operators
        parts = [value.__wrapped__, Path(inspect.getfile(value.__wrapped__)).read_bytes()]
    else:  # If this holds an address, the function is never found in the cache, and never stale.
        yield repr(value)
        return
    for part in parts:
        yield from _describe(part, names, seen)


def _names_in(code: CodeType) -> tuple[str, ...]:
    """List the globals and attributes that some code and its inner functions read."""
    inner = (_names_in(part) for part in code.co_consts if isinstance(part, CodeType))
    return sum(inner, code.co_names)
