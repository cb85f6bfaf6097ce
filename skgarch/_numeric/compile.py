"""How kernels are compiled."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from skgarch._numeric.cache import Cache
from skgarch._numeric.types import Array

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorize. NaN keeps its meaning: it marks missing values.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_UNWRAPPED: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_CALLBACKS: dict[Callable[..., Any], Any] = {}

if vars(numba.config)["DISABLE_JIT"]:
    raise ImportError("skgarch calls compiled code by its address. Unset NUMBA_DISABLE_JIT.")


def no_allocation(function: Function) -> Function:
    """Mark a function that makes no arrays, so that it is compiled without reference counts.

    Reference counts are atomic, and cost more than a short loop does. They also slow compiling.
    """
    vars(function)["allocates"] = False
    return function


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL and cache on disk."""
    options = {"nogil": True, "no_cfunc_wrapper": True, **_options(function)}
    compiled: Any = numba.njit(**options)(function)
    vars(compiled)["_cache"] = Cache(function, options)
    compiled.compile = _without_collecting()(compiled.compile)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a function that only other kernels call, and that is cached as part of them."""
    return cast(Function, numba.njit(**_UNWRAPPED, **_options(function))(function))


def inline(function: Function) -> Function:
    """Compile a scalar function into the loops that call it, so that they still vectorize."""
    options = _options(no_allocation(function))
    return cast(Function, numba.njit(forceinline=True, **_UNWRAPPED, **options)(function))


def for_kernel(array: Array) -> Array:
    """Make an array C-ordered and writable: any other kind would compile the kernel again."""
    return array if array.flags.carray else np.array(array, order="C")


def address_of(function: Callable[..., Any], signature: Any) -> int:
    """Compile a function, or load it, for kernels to call by its address.

    A kernel that takes an address is compiled once for all models. One that took the function
    itself would be compiled for each, and would miss the disk cache in every new process.
    """
    if function not in _CALLBACKS:
        options = _options(function)
        compiled = CFunc(function, (signature.args, signature.return_type), {}, options)
        vars(compiled)["_cache"] = Cache(function, options)
        with _without_collecting():
            compiled.compile()
        _CALLBACKS.setdefault(function, compiled)  # another thread may have come first
    return _CALLBACKS[function].address


def caller(signature: Any) -> Callable[[int, tuple[Any, ...]], Any]:
    """Make `call(address, arguments)`, with which kernels run a function of this signature."""

    def call(typing_context: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            kinds = [context.get_value_type(kind) for kind in signature.args]
            target = ir.FunctionType(context.get_value_type(signature.return_type), kinds)
            return builder.call(
                builder.inttoptr(values[0], target.as_pointer()),
                [builder.extract_value(values[1], i) for i in range(len(kinds))],
            )

        matches = tuple(arguments) == signature.args
        return (signature.return_type(address, arguments), generate) if matches else None

    return cast(Any, intrinsic(call))


def replacer(*names: str) -> Callable[..., Any]:
    """Make `replace(named_tuple, values)`, with which kernels change these fields of one.

    Slicing and joining a long tuple would do the same, but takes a second to compile.
    """

    def replace(typing_context: Any, whole: Any, values: Any) -> Any:
        places = [whole.fields.index(name) for name in names]

        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            result = arguments[0]
            for k, place in enumerate(places):
                result = builder.insert_value(result, builder.extract_value(arguments[1], k), place)
            return result  # No references are counted, so the caller must be `no_allocation`.

        matches = list(values) == [whole[place] for place in places]
        return (whole(whole, values), generate) if matches else None

    return cast(Any, intrinsic(replace))


def _hint(attribute: str) -> Callable[[], None]:
    """Make an intrinsic that sets an LLVM attribute on the function that calls it."""

    def hint(typing_context: Any) -> Any:
        def generate(context: Any, builder: Any, *_: Any) -> Any:
            builder.function.attributes.add(attribute)
            return context.get_dummy_value()

        return numba.void(), generate

    return cast(Any, intrinsic(hint))


# A compiled function may begin by calling one of these two hints, which shorten the compile time.
# `stay_separate` keeps a long loop from being copied into each caller, and optimized there again.
# `stay_small` keeps loops over a few parameters from being unrolled and vectorized.
stay_separate, stay_small = _hint("noinline"), _hint("optsize")


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Pause the garbage collector, which would take a sixth of the compiler's time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _options(function: Any) -> dict[str, Any]:
    return {**_OPTIONS, "_nrt": getattr(function, "allocates", True)}
