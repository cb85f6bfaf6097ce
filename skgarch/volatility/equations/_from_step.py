"""An equation's kernels from its update step alone."""

from __future__ import annotations

import math
from collections.abc import Callable

from skgarch._numeric.compile import inner
from skgarch._numeric.types import Array
from skgarch.volatility._equation import Form, Kernels, Path


def from_step(next_variance: Callable[[Array, float, float], float]) -> Kernels:
    """Compile `next_variance(theta, shock, variance)` into a recursion.

    A shock that is missing, as before the first row, counts as the average of a rise and a fall of
    one standard deviation.
    """
    step = inner(next_variance)

    def update(theta: Array, shock: float, variance: float) -> float:
        if shock == shock:
            return step(theta, shock, variance)
        sd = math.sqrt(variance)
        return 0.5 * (step(theta, sd, variance) + step(theta, -sd, variance))

    def begin(theta: Array, form: Form, start: float, state: Array) -> None:
        state[0] = compiled(theta, math.nan, start)

    def advance(theta: Array, form: Form, path: Path, state: Array) -> None:
        for t in range(len(path.residual)):
            path.variance[t] = state[0]
            state[0] = compiled(theta, path.residual[t], state[0])
        path.variance[-1] = state[0]

    for function in (update, begin, advance):  # compiled code is cached and linked by its name
        own = f"{next_variance.__module__}_{next_variance.__name__}_{function.__name__}"
        function.__name__ = function.__qualname__ = own.replace(".", "_")
    compiled = inner(update)
    return Kernels(begin, advance)
