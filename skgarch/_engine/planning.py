"""Reading the user's options for a simulation."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skgarch._engine.blocks import Block, Track, from_start
from skgarch._engine.paths import Simulation
from skgarch._io.options import check, choice, either, integer, make_rng
from skgarch._io.panel import bare_panel
from skgarch._io.table import locate, read_table
from skgarch._io.types import Seed
from skgarch._model.balancing import can_balance
from skgarch._model.fitted import FittedModel
from skgarch._numeric import limits
from skgarch._numeric.types import Array

_FUTURE = 'a path of values, "resample" or "hold"'


class AutoPaths(NamedTuple):
    """What n_paths="auto" means for one kind of forecast."""

    n_random: int  # for tails, and for the moments of models whose shocks cannot be balanced
    n_balanced_cells: int  # paths times assets, for the moments of models whose shocks can be


# The paths of `forecast`, which starts from one date.
OF_ONE_DATE = AutoPaths(10_000, 1280)
# Each row of a `filter` has paths of its own, so their errors average out over a backtest.
OF_EACH_ROW = AutoPaths(2000, 400)
# These counts of balanced paths keep the errors in volatility to about 2%. They were chosen on ten
# US stocks and on funds.
_FEWEST_PATHS, _FEWEST_JOINT_PATHS, _MOST_PATHS = 40, 64, 1024
_STEPS_FOR_FEWEST = 21  # Errors add up over the steps, so longer horizons get more paths.
# Covariances are averaged over random paths whose number falls with the assets, down to a floor.
_MOST_RANDOM_CELLS, _FEWEST_RANDOM_PATHS = 500_000, 1000


def plan_simulation(
    track: Track,
    training: Array,
    labels: list[Hashable],
    horizon: int,
    n_paths: int | AutoPaths,
    random_state: Seed,
    shocks: Any,
    future: Any,
) -> Simulation:
    """Check the user's options for paths that start at `track.state`, after `track.rows`."""
    model = track.model
    check("horizon", horizon, integer(1, limits.MAX_HORIZON))
    auto = n_paths if isinstance(n_paths, AutoPaths) else None
    n_paths = n_paths.n_random if isinstance(n_paths, AutoPaths) else n_paths
    check("n_paths", n_paths, integer(1, limits.MAX_PATHS))
    given = pool = None
    if isinstance(shocks, str):
        check("shocks", shocks, choice("density", "bootstrap"))
        if shocks == "bootstrap":
            pool = from_start(model, training).collect(Block.decorrelated)
    else:
        given = _read_shocks(shocks, n_paths, horizon, len(model.targets))
        n_paths = len(given)
    path = _read_future(future, model, track.rows, labels, horizon)
    if path is not None:
        model.check_rows(bare_panel(path, labels))
    seed = int(make_rng(random_state).integers(2**63))
    plan = Simulation(model, track.state, training, horizon, n_paths, seed, given, pool, path)
    return plan if auto is None or not plan.from_density else _with_fewer_averaged(plan, auto)


def read_paths(n_paths: int | str, auto: AutoPaths) -> int | AutoPaths:
    """Check the option `n_paths`, and put `auto` in the place of "auto"."""
    check("n_paths", n_paths, either(choice("auto"), integer(1, limits.MAX_PATHS)))
    return auto if isinstance(n_paths, str) else n_paths


def _with_fewer_averaged(plan: Simulation, auto: AutoPaths) -> Simulation:
    """Choose the paths over which moments are averaged. A mean needs far fewer than a tail.

    Shocks are balanced only for models that prefer historical scenarios, as the counts were tested
    on those. Their variances are smooth in the shocks, and their risk needs no paths.
    """
    model, n_assets = plan.model, len(plan.model.targets)
    traits = model.risk_traits
    needs_drivers = not set(model.drivers) <= set(model.targets)
    if needs_drivers or not (traits.prefers_scenarios and can_balance(model.distribution())):
        affordable = max(_FEWEST_RANDOM_PATHS, _MOST_RANDOM_CELLS // n_assets)
        return plan._replace(n_for_moments=min(plan.n_paths, affordable) if traits.joint else 0)
    fewest = _FEWEST_JOINT_PATHS if traits.joint else _FEWEST_PATHS
    needed = fewest * math.ceil(plan.horizon / _STEPS_FOR_FEWEST)
    if len(model.simulated) > n_assets:  # Realized measures are drawn at random.
        needed *= 4
    affordable = auto.n_balanced_cells // n_assets // 2 * 2  # Balanced paths come in pairs.
    count = min(max(needed, affordable), _MOST_PATHS)
    return plan._replace(n_for_moments=count, is_balanced=True)


def _read_shocks(shocks: Any, n_paths: int, horizon: int, n_assets: int) -> Array:
    """Read the user's own shocks, as an array (paths, horizon, N)."""
    try:
        given = np.array(shocks, dtype=float)
    except (TypeError, ValueError):
        given = np.array(np.nan)
    if not given.size or given.shape[1:] != (horizon, n_assets) or not np.isfinite(given).all():
        raise ValueError(
            'shocks must be "density", "bootstrap", or finite values of shape (n_paths, horizon, '
            f"N) = ({n_paths}, {horizon}, {n_assets}); got shape {given.shape}."
        )
    return given


def _read_future(
    future: Any, model: FittedModel, past: Array, labels: list[Hashable], horizon: int
) -> Array | None:
    """Read the option `future` as rows (steps, K), of which only the drivers' columns count.

    `past` holds the rows before step 1, for "hold". None means that the drivers are resampled, or
    that none is needed.
    """
    outside = [k for k in model.drivers if k not in model.targets]
    if isinstance(future, str) and future not in ("resample", "hold"):
        raise ValueError(f"future must be {_FUTURE}; got {future!r}.")
    n_steps = horizon if model.known_ahead else horizon - 1
    if not outside or not n_steps or (isinstance(future, str) and future == "resample"):
        return None
    names = [labels[k] for k in outside]
    if future is None:
        when = "From step 1" if model.known_ahead else "Beyond one step"
        raise ValueError(
            f"{when} the model needs the drivers {names}, which it does not forecast. "
            f"Give future=: {_FUTURE}."
        )
    path = np.zeros((n_steps, len(labels)))
    if isinstance(future, str):
        path[:, outside] = pd.DataFrame(past[:, outside]).ffill().to_numpy()[-1]
        return path
    table = read_table(pd.DataFrame(future) if isinstance(future, Mapping) else future)
    values = table.values
    if table.stamps is not None:
        values = values[np.argsort(table.stamps)]
    if table.named:
        absent = [name for name in names if name not in table.labels]
        if absent:
            raise ValueError(f"future lacks the drivers {absent}.")
        values = values[:, locate(names, table.labels, "future")]
    elif values.shape[1] == len(labels):
        values = values[:, outside]
    if values.shape[1] != len(outside) or len(values) < n_steps:
        needed = "horizon" if model.known_ahead else "horizon - 1"
        raise ValueError(
            f"future must have at least {needed} = {n_steps} rows, and a column for each "
            f"of {names}; got shape {values.shape}."
        )
    path[:, outside] = values[:n_steps]
    return path
