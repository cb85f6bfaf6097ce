"""A numba type that holds one number for each of `WIDTH` independent problems, in registers.

Factorizing a small matrix does not vectorize, but factorizing many in step does.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from skgarch._numeric.types import Array

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(numba.types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def make_lanes(n_rows: int) -> Array:
    """Allocate a buffer (n_rows, WIDTH) for `load` and `store`, one cache line to a row."""
    spare = np.empty((n_rows + 1) * WIDTH)
    first = -spare.ctypes.data // spare.itemsize % WIDTH
    return spare[first : first + n_rows * WIDTH].reshape(n_rows, WIDTH)


def _operation(result: Any, generate: Callable[..., Any]) -> Any:
    """Make an intrinsic whose machine code `generate(builder, *arguments)` writes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = [
            context.make_array(kind)(context, builder, value)
            if isinstance(kind, numba.types.Array)
            else value
            for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]))
        ]
        return generate(builder, *arguments)

    def operation(typing_context: Any, *arguments: Any) -> Any:
        kinds = [numba.types.unliteral(kind) for kind in arguments]
        return result(numba.types.StarArgTuple.from_types(kinds)), lower

    return intrinsic(operation)


def _row(builder: Any, array: Any, row: Any) -> Any:
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [row])


def _column(builder: Any, array: Any, first: Any, column: Any) -> list[Any]:
    """Return pointers to one column in `WIDTH` rows. The last row stands in for any beyond it."""
    n_rows, n_columns = cgutils.unpack_tuple(builder, array.shape)
    last, pointers = builder.sub(n_rows, n_rows.type(1)), []
    for lane in range(WIDTH):
        row = builder.add(first, first.type(lane))
        row = builder.select(builder.icmp_signed("<", row, last), row, last)
        pointers.append(
            builder.gep(builder.gep(array.data, [builder.mul(row, n_columns)]), [column])
        )
    return pointers


def _load(builder: Any, array: Any, row: Any) -> Any:
    return builder.load(_row(builder, array, row), align=8)


def _store(builder: Any, array: Any, row: Any, lanes: Any) -> None:
    builder.store(lanes, _row(builder, array, row), align=8)


def _join(builder: Any, *values: Any) -> Any:
    lanes = _VECTOR(ir.Undefined)
    for lane, value in enumerate(values):
        lanes = builder.insert_element(lanes, value, ir.IntType(32)(lane))
    return lanes


def _gather(builder: Any, array: Any, first: Any, column: Any) -> Any:
    return _join(builder, *map(builder.load, _column(builder, array, first, column)))


def _scatter(builder: Any, array: Any, first: Any, column: Any, lanes: Any) -> None:
    for lane, pointer in enumerate(_column(builder, array, first, column)):
        builder.store(builder.extract_element(lanes, ir.IntType(32)(lane)), pointer)


def _sqrt(builder: Any, lanes: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64")
    return builder.call(root, [lanes])


def _if_known(builder: Any, lanes: Any, value: Any) -> Any:
    return builder.select(builder.fcmp_ordered("ord", lanes, lanes), value, _VECTOR(None))


# load(array, row) and store(array, row, lanes) read a C-ordered array as rows of `WIDTH` numbers.
load, store = _operation(_LANES, _load), _operation(numba.void, _store)
# gather(array, first, column) and scatter(array, first, column, lanes) give each lane one row of
# a C-ordered matrix, from row `first` on.
gather, scatter = _operation(_LANES, _gather), _operation(numba.void, _scatter)
# spread(number) copies it to all lanes. if_known(lanes, value) is zero where lanes is NaN.
spread = _operation(_LANES, lambda builder, number: _join(builder, *[number] * WIDTH))
sqrt, if_known = _operation(_LANES, _sqrt), _operation(_LANES, _if_known)


def _define(operation: Any, instruction: str) -> None:
    """Give the lanes a Python operator, which runs as one LLVM instruction."""

    @type_callable(operation)
    def resolve(context: Any) -> Any:
        return lambda a, b: _LANES if a == b == _LANES else None

    @lower_builtin(operation, _LanesType, _LanesType)
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
