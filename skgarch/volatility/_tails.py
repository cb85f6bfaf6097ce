"""Keeping a fat-tailed fit at the level of its data.

A t likelihood follows the middle of the data, and infers the variance from the tails that it
expects. Zeros make it collapse. Where tiny moves mix with jumps, as under a peg, it ends near 2
degrees of freedom with a variance many times the data's. A floor under the degrees of freedom
cures both, since the likelihood then nears the normal one, which gets the variance right.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from skgarch._io.health import MANY_ZEROS
from skgarch._io.messages import warn
from skgarch._model.densities import DENSITIES
from skgarch._numeric.space import Space
from skgarch._numeric.types import Array
from skgarch.volatility._likelihood import Likelihood
from skgarch.volatility._margin import Margin

_Margin = TypeVar("_Margin", bound=Margin)

# The shape that sets each density's tails, and its value for tails like those of a t(nu).
_TAIL_SHAPES: dict[str, tuple[str, Callable[[float], float]]] = {
    "t": ("nu", lambda nu: nu),
    "skewt": ("eta", lambda nu: nu),
    "ged": ("nu", lambda nu: 2 - 4 / nu),
    "jsu": ("tau", lambda nu: math.sqrt(0.6 * (nu - 1.5))),  # about the same 1% quantile
}
_FLOORS = (3.0, 4.0, 6.0, 10.0, 30.0, 400.0)  # degrees of freedom, tried in turn
# A fit is sound if its variance is, on average, within a factor of the squared residuals. The first
# factor is allowed without a floor under the degrees of freedom, and the second with one.
_UNSOUND, _SOUND = 1.5, 1.2
# Squared standardized residuals are capped: at the first value to ask if the variance is too low,
# and at the second to ask if it is too high. So one crash decides neither question.
_LARGEST_SQUARES = (25.0, 100.0)


def fit_at_sound_level(
    fit: Callable[[Space], _Margin], space: Space, dist: str, likelihood: Likelihood
) -> _Margin:
    """Call `fit`, and again with ever thinner tails while its variance is far from the data's.

    The last parameters of `space` must be the shapes of the density.
    """
    if dist not in _TAIL_SHAPES:
        return fit(space)
    floor = least_degrees_of_freedom(likelihood.work.returns)
    best = fit(limit_tails(space, dist, floor))
    least_miss, tail = _miss(best, likelihood), _tail_position(dist)
    if least_miss < (_SOUND if floor > 2 else _UNSOUND):
        return best
    for nu in _FLOORS:
        limited = limit_tails(space, dist, max(nu, floor))
        if limited.lower[tail] > best.theta[tail]:
            margin = fit(limited)
            if (miss := _miss(margin, likelihood)) < least_miss:
                best, least_miss = margin, miss
            if least_miss < _SOUND:
                break
    return best


def least_degrees_of_freedom(returns: Array) -> float:
    """Return the floor under the degrees of freedom that a column's share of zeros calls for.

    Below `share / (1 - share)` degrees of freedom the likelihood has no maximum.
    """
    share = float(_zero_share(returns))
    return min(3 + share / (1 - share), _FLOORS[-1]) if share >= MANY_ZEROS else 2.0


def limit_tails(space: Space, dist: str, nu: float) -> Space:
    """Allow no tails fatter than a t(nu)'s, unless the user has fixed them."""
    if dist not in _TAIL_SHAPES or nu <= 2:
        return space
    tail, lower = _tail_position(dist), space.lower.copy()
    lower[tail] = np.clip(_TAIL_SHAPES[dist][1](nu), lower[tail], space.upper[tail])
    return space._replace(lower=lower)


def warn_of_limited_tails(owner: str, margins: Sequence[Margin], rows: Array) -> None:
    """Warn of the margins whose degrees of freedom ended at a raised floor, and name the cause."""
    places = []
    for margin in margins:
        if margin.dist in _TAIL_SHAPES:
            tail, space = _tail_position(margin.dist), margin.space
            floor, usual = space.lower[tail], DENSITIES[margin.dist].lower[tail]
            if usual < floor < space.upper[tail] and margin.theta[tail] <= floor:
                share = _zero_share(rows[:, margin.column])
                cause = "tiny moves among jumps, as under a peg or in a short sample"
                cause = f"{share:.0%} zeros" if share >= MANY_ZEROS else cause
                name = margin.names[tail]
                places.append(f"column {margin.label!r} has {cause} ({name} >= {floor:.3g})")
    if places:
        warn(
            f"{owner} limited the tails of its density, which would have put the variance far "
            f"from the data's: {'; '.join(places[:20])}. For risk, give value_at_risk "
            'method="historical".'
        )


def _tail_position(dist: str) -> int:
    """Return the negative index in theta of the shape that sets the tails."""
    names = DENSITIES[dist].names
    return names.index(_TAIL_SHAPES[dist][0]) - len(names)


def _zero_share(returns: Array) -> Array:
    return _count(returns == 0) / _count(returns == returns)


def _count(flags: Array) -> Array:
    """Count along the last axis. Summing the flags one by one would take ten times as long."""
    return np.bitwise_count(np.packbits(flags, axis=-1)).sum(axis=-1)


def is_sound(dist: str, returns: Array, squares: Array) -> Array:
    """Mark the fits that need no floor under their degrees of freedom.

    `squares` are the squared standardized residuals. Both arrays are (fits, n), with NaN where a
    return is missing.
    """
    if dist not in _TAIL_SHAPES:
        return np.ones(len(returns), dtype=bool)
    return (_zero_share(returns) < MANY_ZEROS) & (_miss_of(returns, squares) < _UNSOUND)


def _miss(margin: Margin, likelihood: Likelihood) -> float:
    likelihood.value(margin.theta)
    path = likelihood.work.path
    return float(_miss_of(likelihood.work.returns, path.residual**2 / path.variance[:-1]))


def _miss_of(returns: Array, squares: Array) -> Array:
    """Return the factor by which the variance is too high or too low, along the last axis."""
    seen = returns == returns
    count, moves = _count(seen), 1 - _zero_share(returns)[..., None]
    squares = squares if seen.all() else np.where(seen, squares, 0.0)
    too_low, enough = (
        np.minimum(squares, largest / moves).sum(axis=-1) / count for largest in _LARGEST_SQUARES
    )
    return np.maximum(too_low, 1 / np.maximum(enough, 1e-300))
