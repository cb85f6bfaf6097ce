"""Realized measures: finding their columns, bridging their gaps, and simulating them.

A measure estimates one row's variance, as the day's range does. To bridge a gap is to replace a
missing measure by an estimate. X has K columns, of which N are targets, the returns to model.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from skgarch._io.messages import enumerate_columns, warn
from skgarch._io.options import Rule
from skgarch._io.panel import Panel
from skgarch._io.table import locate
from skgarch._model.fitted import FittedModel
from skgarch._model.moments import Moments
from skgarch._model.state import State
from skgarch._numeric.compile import kernel, no_allocation
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable

Realized: TypeAlias = str | Mapping[Hashable, Hashable] | None
REALIZED = Rule(
    lambda value: (
        value is None or isinstance(value, Mapping) or (isinstance(value, str) and value != "")
    ),
    'a suffix such as "_rv", a dict from target to column, or None',
)
_EXTREME = 400.0  # times the mean measure: 20 standard deviations, as for a return
# A measure under this share of both the recent measures and their mean counts as zero. The share
# is smaller for a measure so noisy that it falls that far within `_NOISE_STEPS` typical changes.
_NEGLIGIBLE, _NOISE_STEPS = 0.01, 7.0
# A measure under this multiple of the mean, a fiftieth of the volatility, merits a warning.
_VANISHING = 1 / 2500
_FEWEST_MEASURES = 20
# A measure's forecast settles at no more than this multiple of its training mean. A bound on the
# persistence alone would not do: just under one, the intercept still piles up far above the data.
MAX_LONG_RUN = 4.0
ABSENT = -1  # the column of a target that has no measure
# A missing measure is the recent ones' average, moved a little toward the squared return. Over a
# long gap that makes an average of squared returns whose decay is 1 - 0.4 * 0.15 = 0.94. Where
# the return is missing too, it moves toward the training mean.
_NEWEST_WEIGHT, _RETURN_WEIGHT = 0.4, 0.15


@kernel
@no_allocation
def _bridge(
    recent: Array, measures: Array, stand_ins: Array, usual: Array, negligible: Array, gaps: Array
) -> None:
    """Replace the missing and the negligible measures (paths, m, N), and mark them in `gaps`.

    For target i in row t, with `level = recent[path, i]`, the moving average of its measures:

        in a gap:  measure = level + _RETURN_WEIGHT * (stand_in - level)
        always:    recent[path, i] = level + _NEWEST_WEIGHT * (measure - level)

    `stand_ins` are the squared returns in the measures' unit. Where one is missing too, the
    training mean `usual[i]` serves. A measure is negligible below
    `negligible[i] * min(level, usual[i])`.
    """
    for path in range(len(measures)):
        for t in range(measures.shape[1]):
            for i in range(measures.shape[2]):
                value, level = measures[path, t, i], recent[path, i]
                if value != value or value < negligible[i] * min(level, usual[i]):
                    gaps[path, t, i] = True
                    stand_in = stand_ins[path, t, i] if stand_ins[path, t, i] >= 0 else usual[i]
                    measures[path, t, i] = value = level + _RETURN_WEIGHT * (stand_in - level)
                recent[path, i] = level + _NEWEST_WEIGHT * (value - level)


@frozen
class Measures:
    """The measure of each target. Its state (N,) is their recent average."""

    targets: Array
    columns: Array  # ABSENT where the squared return serves
    center: Array  # the mean returns
    usual: Array  # the mean measures
    per_square: Array  # the mean measures over the mean squared returns, to convert units
    # Each target's `_NEGLIGIBLE`. It is zero for squared returns, and in saved models without it.
    negligible: Array | float = 0.0

    @cached_property
    def present(self) -> Array:
        """Whether each target has a column of measures."""
        return self.columns != ABSENT

    @property
    def simulated(self) -> Array:
        """The columns of the targets and of their measures."""
        return np.union1d(self.targets, self.columns[self.present])

    def observed(self, rows: Array, state: Array | None = None) -> Array:
        """Return the measures (n, N) of some rows; NaN where missing, zero or negligible.

        The rows follow `state`, or have no history if that is None.
        """
        states = (self.usual if state is None else state)[None].copy()
        measures, gaps = self._bridged(states, rows[None])
        return np.where(gaps, np.nan, measures)[0]

    def run(self, states: Array, rows: Array) -> Array:
        """Return the measures (paths, m, N) of rows (paths, m, K), with their gaps bridged."""
        return self._bridged(states, rows)[0]

    def from_start(self, rows: Array) -> Array:
        """Return the measures (n, N), with their gaps bridged, of rows that have no history."""
        return self.run(self.usual[None].copy(), rows[None])[0]

    def check_rows(self, panel: Panel) -> None:
        """Raise for the first negative measure, and warn of extreme and vanishing ones."""
        columns = self.columns[self.present]
        _refuse_negative(panel, columns)
        values, labels = panel.values[:, columns], panel.table.labels
        extreme = np.flatnonzero((values > _EXTREME * self.usual[self.present]).any(axis=0))
        places = [
            f"column {labels[columns[k]]!r} at {panel.where(row)} ({values[row, k]:.4g})"
            for k, row in ((k, int(np.nanargmax(values[:, k]))) for k in extreme[:20])
        ]
        if places:
            warn(
                f"Extreme measures, from a crash or a bad tick: {'; '.join(places)}. They weigh "
                "heavily on the results; set a bad one to NaN."
            )
        self._warn_of_vanishing(panel)

    def write(self, row: Array, measures: Array) -> None:
        """Put simulated measures (paths, N) into their columns of a row (paths, K)."""
        row[:, self.columns[self.present]] = measures[:, self.present]

    def squares(self, rows: Array) -> Array:
        """Return the squared returns (..., N), about their training mean."""
        return (rows[..., self.targets] - self.center) ** 2

    def _bridged(self, states: Array, rows: Array) -> tuple[Array, Array]:
        """Return the bridged measures (paths, m, N), and a mask of those that were replaced."""
        given, squares = rows[..., self.columns], self.squares(rows)
        given[given <= 0] = np.nan
        measures = np.ascontiguousarray(np.where(self.present, given, squares))
        stand_ins = np.ascontiguousarray(squares * self.per_square)
        negligible, gaps = np.full(len(self.usual), self.negligible), np.zeros(given.shape, bool)
        _bridge(states, measures, stand_ins, self.usual, negligible, gaps)
        return measures, gaps

    def _warn_of_vanishing(self, panel: Panel) -> None:
        """Warn of tiny measures, but only in clear cases: earlier rows may have been calm."""
        given = panel.values[:, self.columns]
        vanishing = self.present & (given > 0) & (given < _VANISHING * self.usual)
        if not vanishing.any():
            return
        vanishing &= np.isnan(self.observed(panel.values))
        places = [
            f"column {panel.table.labels[column]!r} has {own.sum()} (first row: "
            f"{panel.where(own.argmax())})"
            for column, own in zip(self.columns, vanishing.T)
            if own.any()
        ]
        if places:
            warn(
                "Measures near zero, from a halt, a bad value or a change of unit: "
                f"{enumerate_columns(places)}. One that is far below the recent measures counts "
                "as missing, and is bridged."
            )


@savable
class Noise(NamedTuple):
    """A measure over its forecast: `1 - share + share * z ** 2`, times a lognormal of mean one."""

    share: Array  # (N,)
    log_sd: Array

    @staticmethod
    def of(ratios: Array, z: Array) -> Noise:
        """Fit the noise to measures over their forecasts, and standardized residuals (n, N)."""
        return Noise(*np.transpose([_fit_noise(*pair) for pair in zip(ratios.T, z.T)]).copy())

    def draw(self, z: Array, rng: np.random.Generator) -> Array:
        """Draw ratios to go with standardized residuals (paths, N)."""
        noise = np.exp(self.log_sd * (rng.standard_normal(z.shape) - self.log_sd / 2))
        return (1 + self.share * (z * z - 1)) * noise


def coming_moments(model: FittedModel, states: State, row: Array) -> Moments:
    """Return the means and variances (paths, N) of a simulated row (paths, K)."""
    if model.known_ahead:
        return model.announced(states, row)
    return model.run(states, row[:, None][:, :0]).take(np.s_[:, 0])


def _pair_columns(realized: Realized, labels: list[Hashable]) -> dict[int, int]:
    """Map the position of each column that has a measure to the position of that measure."""
    if realized is None:
        return {}
    if isinstance(realized, str):
        names = {label: k for k, label in enumerate(labels) if isinstance(label, str)}
        wanted = [f"{label}{realized}" for label in labels]
        return {k: names[name] for k, name in enumerate(wanted) if name in names}
    owners, columns = (
        [locate([key], labels, "realized")[0] for key in keys]
        for keys in (realized, realized.values())
    )
    return dict(zip(owners, columns))


def without_measures(
    realized: Realized, labels: list[Hashable], targets: Array, were_named: bool
) -> Array:
    """Leave the measures out of the targets, or refuse them if the user named them as such."""
    measures = set(_pair_columns(realized, labels).values())
    if isinstance(realized, str):
        measures |= {k for k, c in enumerate(labels) if isinstance(c, str) and c.endswith(realized)}
    kept = [column for column in targets if column not in measures]
    if not kept or (were_named and len(kept) < len(targets)):
        label = labels[next(column for column in targets if column in measures)]
        raise ValueError(
            f"Column {label!r} is a measure under realized={realized!r}, so it cannot be a target. "
            "X needs the returns in a column of their own."
        )
    return np.array(kept)


def find_measures(realized: Realized, panel: Panel, targets: Array) -> Measures:
    """Describe the targets' measures. A column that is nearly empty or constant counts as none."""
    rows, pairs = panel.values, _pair_columns(realized, panel.table.labels)
    columns = np.array([pairs.get(target, ABSENT) for target in targets.tolist()])
    _refuse_negative(panel, columns[columns != ABSENT])
    measures = _describe(rows, targets, columns, rows[:, columns])
    observed = measures.observed(rows)
    if (np.isnan(observed) & (rows[:, columns] > 0) & measures.present).any():
        # Negligible measures must not lower the means that bridge them.
        measures = _describe(rows, targets, measures.columns, observed)
    measures.check_rows(panel)
    return measures


def _describe(rows: Array, targets: Array, columns: Array, values: Array) -> Measures:
    """Summarize the training returns and the values (n, N) of their measures."""
    center, usual, per_square = np.ones((3, len(targets)))
    columns, negligible = columns.copy(), np.zeros(len(targets))
    for i, (returns, given) in enumerate(zip(rows.T[targets], values.T)):
        center[i] = returns[returns == returns].mean()
        squares = (returns - center[i]) ** 2
        both = (given > 0) & (squares >= 0)
        too_few = both.sum() < min(_FEWEST_MEASURES, (squares >= 0).sum() / 4)
        if columns[i] == ABSENT or too_few or not squares[both].any() or not np.ptp(given[both]):
            columns[i], usual[i] = ABSENT, np.nanmean(squares)
        else:
            usual[i] = tamed(given[both]).mean()
            per_square[i] = usual[i] / tamed(squares[both]).mean()
            typical_change = np.median(np.abs(np.diff(np.log(given[both]))))
            negligible[i] = min(_NEGLIGIBLE, math.exp(-_NOISE_STEPS * typical_change))
    return Measures(targets, columns, center, usual, per_square, negligible)


def tamed(values: Array) -> Array:
    """Cap the largest 1 in 500 of some positive values, so that no bad tick sets their mean."""
    rank = len(values) - 1 - len(values) // 500
    return np.minimum(values, np.partition(values, rank)[rank] or math.inf)


def _fit_noise(ratios: Array, z: Array) -> tuple[float, float]:
    seen = (ratios > 0) & (z == z)
    if not seen.any():
        return 0.0, 0.0
    ratios, squares = tamed(ratios[seen]), tamed(z[seen] ** 2)
    ratios, squares = ratios / ratios.mean(), squares - squares.mean()
    share = float(np.clip(ratios @ squares / (squares @ squares + 1), 0, 0.95))
    rest = np.log(ratios / (1 + share * (z[seen] ** 2 - 1)))
    # The cap is above any real measure's spread. More comes from stale prices, and never recurs.
    return share, min(float(rest.std()), 1.5)


def _refuse_negative(panel: Panel, columns: Array) -> None:
    negative = panel.values[:, columns] < 0
    if negative.any():
        row, k = np.argwhere(negative)[0]
        column = columns[k]
        raise ValueError(
            f"The measure {panel.table.labels[column]!r} is negative at {panel.where(row)} "
            f"({panel.values[row, column]:.4g}). A measure is a variance: set a bad one to NaN."
        )
