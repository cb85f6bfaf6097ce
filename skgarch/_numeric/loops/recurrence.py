"""First-order linear recurrences, several rows at a time.

Row by row, each step waits for the one before, and that wait is most of a gradient's cost. But
steps of the form `y = x + c * previous` compose into one of the same form. So the steps of a block
are composed in vector registers, and only the block's last value is waited for.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, overload

from skgarch._numeric.compile import inner, no_allocation, stay_separate
from skgarch._numeric.types import Array

# The factors c: an array of them, or (an array, c where that is a number, c where it is NaN).
Carry: TypeAlias = Array | tuple[Array, float, float]

_WIDTH = 8
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), _WIDTH), ir.IntType(32)


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=("contract",)), c, flags=("contract",))


def _spread(builder: Any, number: Any) -> Any:
    lanes = _VECTOR(ir.Undefined)
    for lane in range(_WIDTH):
        lanes = builder.insert_element(lanes, number, _INDEX(lane))
    return lanes


def _pointer(context: Any, builder: Any, kind: Any, array: Any, t: Any) -> Any:
    """Point to the `_WIDTH` entries of a contiguous array from t on."""
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [t])
    return builder.bitcast(first, _VECTOR.as_pointer())


def _load_carry(context: Any, builder: Any, kind: Any, carry: Any, t: Any) -> Any:
    if isinstance(kind, numba.types.Array):
        return builder.load(_pointer(context, builder, kind, carry, t), align=8)
    values, *choices = cgutils.unpack_tuple(builder, carry)
    lanes = _load_carry(context, builder, kind[0], values, t)
    is_seen = builder.fcmp_ordered("ord", lanes, lanes)
    return builder.select(is_seen, *(_spread(builder, each) for each in choices))


def _carry_at(carry: Carry, t: int) -> float:
    """Return the factor c of row t, from either form of `Carry`."""
    raise NotImplementedError("Only kernels call this, and they get the overload below.")


@overload(_carry_at, inline="always")
def _compile_carry_at(carry, t):  # type: ignore[no-untyped-def]
    # Annotations would differ from those of the lambdas, which numba refuses.
    if isinstance(carry, numba.types.Array):
        return lambda carry, t: carry[t]
    return lambda carry, t: carry[1] if carry[0][t] == carry[0][t] else carry[2]


def _block_step(direction: int) -> Any:
    """Make `step(carry, x, out, t, previous)`, which solves the rows that carry[t:t + 8] lead to.

    The step goes up the rows if the direction is 1 and down if it is -1, and returns its last
    value.
    """

    def shifted(builder: Any, lanes: Any, distance: int, fill: float) -> Any:
        sources = [lane - direction * distance for lane in range(_WIDTH)]
        order = [source if 0 <= source < _WIDTH else _WIDTH for source in sources]
        mask = ir.Constant(ir.VectorType(_INDEX, _WIDTH), order)
        return builder.shuffle_vector(lanes, _VECTOR([fill] * _WIDTH), mask)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds, t, previous = signature.args, values[3], values[4]
        carry = _load_carry(context, builder, kinds[0], values[0], t)
        row = builder.add(t, t.type(int(direction > 0)))
        x = builder.load(_pointer(context, builder, kinds[1], values[1], row), align=8)
        for distance in (1, 2, 4):
            x = _multiply_add(builder, carry, shifted(builder, x, distance, 0.0), x)
            carry = builder.fmul(carry, shifted(builder, carry, distance, 1.0))
        y = _multiply_add(builder, carry, _spread(builder, previous), x)
        builder.store(y, _pointer(context, builder, kinds[2], values[2], row), align=8)
        # Computing the last value again is quicker than waiting to take it out of y.
        last = _INDEX(_WIDTH - 1 if direction > 0 else 0)
        carry, x = (builder.extract_element(lanes, last) for lanes in (carry, x))
        return _multiply_add(builder, carry, previous, x)

    def step(typing_context: Any, carry: Any, x: Any, out: Any, t: Any, previous: Any) -> Any:
        values = carry if isinstance(carry, numba.types.Array) else carry[0]
        if all(array.layout == "C" for array in (values, x, out)):
            return numba.float64(carry, x, out, numba.int64, numba.float64), generate
        return None

    return intrinsic(step)


_step_up, _step_down = _block_step(1), _block_step(-1)


@inner
@no_allocation
def solve_forward(carry: Carry, values: Array) -> None:
    """Add `carry[t] * values[t]` to `values[t + 1]`, for t from 0 up."""
    stay_separate()
    n_steps, previous = len(values) - 1, values[0]
    for block in range(n_steps // _WIDTH):
        previous = _step_up(carry, values, values, block * _WIDTH, previous)
    for t in range(n_steps - n_steps % _WIDTH, n_steps):
        previous = values[t + 1] = values[t + 1] + _carry_at(carry, t) * previous


@inner
@no_allocation
def solve_backward(carry: Array, x: Array, out: Array) -> None:
    """Set `out[t] = x[t] + carry[t] * out[t + 1]`, from the last row down."""
    stay_separate()
    last = len(x) - 1
    previous = out[last] = x[last]
    for block in range(last // _WIDTH):
        previous = _step_down(carry, x, out, last - (block + 1) * _WIDTH, previous)
    for t in range(last % _WIDTH - 1, -1, -1):
        previous = out[t] = x[t] + carry[t] * previous
