"""News impact: the next forecast as a function of today's shocks, found by running the model."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from skgarch._io.options import NONE, check, choice, either, instance, number
from skgarch._io.table import locate
from skgarch._numeric import limits
from skgarch._numeric.types import Array, Moments, State, fork
from skgarch.base._forecaster import BaseForecaster

_SAMPLED_STATES = 50
# A state whose drift dies out more slowly than this, per row, has no long run to speak of.
_UNSETTLED = 0.9998


class NewsImpact(BaseForecaster):
    """What curves and surfaces share: the states that they start from, and one step."""

    def _typical_states(self) -> State:
        """States (S, ...) to average over: the long-run one, or else some of the training rows'."""
        model, rows = self._model, self._training_rows
        state, sampled = model["start"], []
        for block in np.array_split(rows, min(_SAMPLED_STATES, len(rows))):
            state = self._advance(model, state, block)
            sampled.append(state)
        settled = self._settle(state)
        if all(part is not None for part in settled):
            sampled = sampled[:1]
        return [
            np.array([s[k] if part is None else part for s in sampled])
            for k, part in enumerate(settled)
        ]

    def _settle(self, state: State) -> list[Array | None]:
        """The long-run value of each part of a state; None where there is none.

        A model with closed-form forecasts puts its expectation in the place of a missing shock,
        so empty rows lead it to its long run.
        """
        model = self._model
        if not self._bridges_gaps() or self._expected(model, state, 2) is None:
            return [None] * len(state)
        # Long memory needs many rows to turn geometric; large matrices cannot afford them.
        length = 2500 if self._row_size(model) < 2000 else 250
        empty, path = np.full((length, self._training_rows.shape[1]), np.nan), []
        for _ in range(3):
            state = self._advance(model, state, empty)
            path.append(state)
        return [_limit(parts, _UNSETTLED**length) for parts in zip(*path)]

    def _bridges_gaps(self) -> bool:
        """Whether the recursion can take a row in which every value is missing."""
        return self.__sklearn_tags__().input_tags.allow_nan

    def _respond(
        self, states: State, rows: Array, shocks: Array, quantity: Callable[[Moments], Array]
    ) -> Array:
        """Average a quantity over the states, after each of some rows (m, K).

        Targets take their mean plus `shocks` (m, N) standard deviations, unless that is NaN.
        """
        model, targets = self._model, self._model["targets"]
        count = len(states[0]) if states else 1
        unseen = np.empty((count, 0, rows.shape[1]))
        before = self._run(model, [part.copy() for part in states], unseen).take(np.s_[:, -1])
        moves = shocks * np.sqrt(before.variance.mean(axis=0))
        size = self._row_size(model) + sum(part[0].size for part in states)
        results = []
        for block in limits.blocks(len(rows), size):
            total: Any = 0.0
            for k in range(count):
                news, returns = rows[block].copy(), before.mean[k] + moves[block]
                news[:, targets] = np.where(np.isnan(returns), news[:, targets], returns)
                paths = fork([part[k] for part in states], len(news))
                after = self._run(model, paths, news[:, None], last_only=True)
                total = total + quantity(after.take(np.s_[:, -1]))
            results.append(total / count)
        return np.concatenate(results)

    def _average_rows(self, count: int) -> Array:
        return np.tile(pd.DataFrame(self._training_rows).mean().to_numpy(), (count, 1))


class NewsImpactCurve(NewsImpact):
    """Gives a volatility model its `news_impact`."""

    def news_impact(self, shocks: Any = None, *, given: Any = None) -> pd.DataFrame:
        """Trace each target's next variance against its own shock (Engle and Ng 1993).

        A model whose forecasts are in closed form and settle starts from its long-run state.
        Any other curve is the average over 50 states spread through the training rows.

        Parameters
        ----------
        shocks : array-like of shape (m,), default=None
            In standard deviations of that state. None means -4 to 4, in steps of 0.1.
        given : dict, default=None
            Values of other columns on the day of the shock, in their own units, such as
            `{"SP500": -2.0}` to pick a tree's regime. The rest stay at their means.

        Returns
        -------
        DataFrame of shape (m, N)
            Variances, by shock and target.
        """
        model, grid = self._model, _read_shocks(shocks, 81)
        targets, rows = model["targets"], self._average_rows(len(grid))
        check("given", given, either(NONE, instance(Mapping | pd.Series, "a dict or a Series")))
        calm = np.zeros((len(grid), len(targets)))
        for key, value in ({} if given is None else given).items():
            (column,) = locate([key], self._fitted["schema"]["labels"], "given")
            check(f"given[{key!r}]", value, number())
            rows[:, column], calm[:, targets == column] = value, np.nan
        # Targets that no equation reads as a driver can all be shocked at once.
        read = np.isin(targets, model["drivers"])
        groups = [np.flatnonzero(~read), *np.flatnonzero(read)[:, None]]
        states, curves = self._typical_states(), np.empty(calm.shape)
        for group in filter(len, groups):
            z = calm.copy()
            z[:, group] = grid[:, None]
            curves[:, group] = self._respond(states, rows, z, lambda m: m.variance)[:, group]
        return pd.DataFrame(curves, pd.Index(grid, name="shock"), self._target_labels())


class NewsImpactSurface(NewsImpact):
    """Gives a covariance model its `news_impact`."""

    def news_impact(
        self, a: Any, b: Any, quantity: str = "covariance", *, shocks: Any = None
    ) -> pd.DataFrame:
        """Map the next forecast over the shocks to two assets (Kroner and Ng 1998).

        Other columns stay at their means. The model starts from its long-run state; where it
        has none, the surface is an average over the training rows' states.

        Parameters
        ----------
        a, b : label or int
            Two targets, as columns of X.
        quantity : {"covariance", "correlation", "variance"}, default="covariance"
            "variance" is that of `a`.
        shocks : array-like of shape (m,), default=None
            In standard deviations of that state. None means -4 to 4, in steps of 0.2.

        Returns
        -------
        DataFrame of shape (m, m)
            Rows are the shocks to `a`, and columns those to `b`.
        """
        targets, labels = self._model["targets"].tolist(), self._fitted["schema"]["labels"]
        check("quantity", quantity, choice("covariance", "correlation", "variance"))
        columns = locate([a], labels, "a") + locate([b], labels, "b")
        if columns[0] == columns[1] or not set(columns) <= set(targets):
            raise ValueError(f"a and b must be two different targets; got {a!r} and {b!r}.")
        (i, j), grid = map(targets.index, columns), _read_shocks(shocks, 41)
        limits.check_size((len(grid), len(grid), len(labels)), "A surface", "Give fewer shocks.")
        z = np.zeros((len(grid) ** 2, len(targets)))
        z[:, i], z[:, j] = grid.repeat(len(grid)), np.tile(grid, len(grid))

        def pick(moments: Moments) -> Array:
            assert moments.correlation is not None
            if quantity == "variance":
                return moments.variance[:, i]
            scale = np.sqrt(moments.variance[:, i] * moments.variance[:, j])
            return moments.correlation[:, i, j] * (scale if quantity == "covariance" else 1.0)

        values = self._respond(self._typical_states(), self._average_rows(len(z)), z, pick)
        index, header = (pd.Index(grid, name=labels[k]) for k in columns)
        return pd.DataFrame(values.reshape(len(grid), -1), index, header)


def _limit(values: tuple[Array, ...], largest_ratio: float) -> Array | None:
    """Where three values of a geometric approach lead; None if they do not settle."""
    first, second, third = values
    early, late = (np.nansum(np.abs(step)) for step in (second - first, third - second))
    if late <= 1e-12 * np.nansum(np.abs(third)):
        return third
    return (
        third + (third - second) * late / (early - late) if late < largest_ratio * early else None
    )


def _read_shocks(shocks: Any, default_size: int) -> Array:
    if shocks is None:
        return np.linspace(-4.0, 4.0, default_size).round(10)
    try:
        grid = np.array(shocks, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        grid = np.array([math.nan])
    if grid.ndim != 1 or not len(grid) or not np.isfinite(grid).all():
        raise ValueError(f"shocks must be a sequence of finite numbers; got {shocks!r}.")
    return grid
