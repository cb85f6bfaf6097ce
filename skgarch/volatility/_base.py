"""What the volatility estimators share: their options, and fitting one margin for each target.

A target is a column of returns, and a margin is its fitted univariate model. A driver is a column
that enters the mean or the variance as a regressor.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any, ClassVar, TypeVar

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from skgarch._engine.forecast import Forecast, collect
from skgarch._io.messages import warn
from skgarch._io.options import FLAG, N_JOBS, NONE, VERBOSE, Rule, choice, either, integer
from skgarch._io.table import locate
from skgarch._io.types import ByLabel, Columns
from skgarch._model.densities import DENSITIES
from skgarch._numeric.parallel import thread_map
from skgarch._numeric.types import Array
from skgarch.base._estimator import estimator, option
from skgarch.base._forecaster import BaseForecaster, Training
from skgarch.base._news import news_curve
from skgarch.volatility._fit import FittedVolatility
from skgarch.volatility._margin import Estimates, Margin
from skgarch.volatility._mean import Mean, make_mean
from skgarch.volatility._tails import warn_of_limited_tails
from skgarch.volatility._target import Target, locate_drivers

_Fit = TypeVar("_Fit", bound=FittedVolatility)
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
# Fits one target, perhaps from its last estimates, with so many threads of its own.
FitMargin = Callable[[Target, Estimates | None, int | None], Margin]
_DRIVER_OPTIONS = {"mean_exog", "variance_exog", "split_features"}


@estimator
class BaseVolatility(BaseForecaster[_Fit]):
    """An estimator with a univariate model for each target.

    Parameters
    ----------
    targets : label, int or list of them, default=None
        Columns to model, each by a model of its own. None means all.
    fit_intercept : bool, default=True
        Give the mean an intercept.
    ar_lags : int, default=0
        Autoregressive lags in the mean.
    mean_exog : label, int or list of them, default=None
        Columns whose first lag enters the mean.
    known_ahead : label, int or list of them, default=None
        Drivers whose value is known before their row, such as a mark for announcement days. They
        enter without a lag, and `forecast` takes them from `future`.
    dist : {"normal", "t", "skewt", "ged", "jsu"}, default="normal"
        Density of the shocks. "skewt" is that of Hansen (1994), and "jsu" is Johnson's SU.
    variance_init : {"sample", "backcast"}, default="sample"
        The variance before the first row: the mean squared residual, or, as in `arch`, an
        exponentially weighted mean of the first 75.
    warm_start : bool, default=False
        Start the search from the last fit.
    n_jobs : int, default=None
        Threads. The result does not depend on them.
    verbose : int, default=0
        Show a progress bar over the targets.
    """

    targets: Columns | None = None
    fit_intercept: bool = option(True, FLAG)
    ar_lags: int = option(0, integer(0, 250))
    mean_exog: Columns | None = None
    known_ahead: Columns | None = None
    dist: str = option("normal", choice(*DENSITIES))
    variance_init: str = option("sample", choice("sample", "backcast"))
    warm_start: bool = option(False, FLAG)
    n_jobs: int | None = option(None, N_JOBS)
    verbose: int = option(0, VERBOSE)

    _is_joint: ClassVar[bool] = False
    # One target's fitting time per row on daily returns, roughly, to tell when threads pay.
    _seconds_per_row: ClassVar[float] = 1.5e-7

    def news_impact(
        self, shocks: ArrayLike | None = None, *, given: ByLabel | None = None
    ) -> pd.DataFrame:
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
        return news_curve(self._require_fitted(), shocks, given)

    def _fit_margins(self, training: Training, fit_margin: FitMargin) -> tuple[Any, ...]:
        warm = training.previous.margins if self.warm_start and training.previous else ()
        previous = {margin.label: margin.warm_start() for margin in warm}
        # Threads go to the targets if there are several, and otherwise into the one.
        inner_jobs = self.n_jobs if len(training.targets) == 1 else 1

        def fit(target: Target) -> Margin:
            return fit_margin(target, previous.get(target.label), inner_jobs)

        margins = self._map_targets(fit, training)
        self._warn_of_poor_fits(margins, training.rows)
        return tuple(margins)

    def _map_targets(
        self, function: Callable[[Target], _Result], training: Training, n_fits: float = 1
    ) -> list[_Result]:
        """Apply a function to each target. One call costs about `n_fits` ordinary fits."""
        rows, labels = training.rows, training.labels
        exog = locate_drivers(self.mean_exog, rows, labels, "mean_exog")
        known, targets = self._locate_known_ahead(training), []
        for column in training.targets.tolist():
            lags = [Target(rows, labels, column, Mean(()), known).driver(k) for k in exog]
            mean = make_mean(column, self.fit_intercept, self.ar_lags, lags)
            targets.append(Target(rows, labels, column, mean, known))
        return self._in_threads(function, targets, training, n_fits)

    def _in_threads(
        self,
        function: Callable[[_Item], _Result],
        items: Sequence[_Item],
        training: Training,
        n_fits: float,
    ) -> list[_Result]:
        """Apply a function to some items, which together cost `n_fits` fits of each target."""
        seconds = self._seconds_per_row * len(training.rows) * len(training.targets) * n_fits
        progress = type(self).__name__ if self.verbose else None
        return thread_map(function, items, self.n_jobs, seconds, progress)

    def _warn_of_poor_fits(self, margins: Sequence[Margin], rows: Array) -> None:
        """Warn of the margins whose tails were limited, or whose search did not converge."""
        warn_of_limited_tails(type(self).__name__, margins, rows)
        failed = [margin.label for margin in margins if not margin.outcome.converged]
        if failed:
            warn(
                f"{type(self).__name__} did not converge for the column(s) {failed}, from any "
                "start. Look for bad values, or try a simpler model.",
                ConvergenceWarning,
            )

    def _driver_columns(self, labels: list[Hashable]) -> list[int]:
        """Return the positions of the columns that the options name as drivers."""
        exog = locate(getattr(self, "variance_exog", None), labels, "variance_exog")
        return locate(self.mean_exog, labels, "mean_exog") + exog

    def _locate_known_ahead(self, training: Training) -> tuple[int, ...]:
        labels = training.labels
        known = locate(self.known_ahead, labels, "known_ahead")
        for column in known:
            if column in training.targets:
                raise ValueError(
                    f"known_ahead names {labels[column]!r}, which is a target, and so would be "
                    "forecast from itself. List the returns in targets."
                )
            if column not in self._driver_columns(labels):
                options = " or ".join(sorted(_DRIVER_OPTIONS & self._options.keys()))
                raise ValueError(f"known_ahead names {labels[column]!r}; put it in {options} too.")
        return tuple(known)

    def _predict(self, forecast: Forecast) -> Array:
        return collect(forecast, lambda block: block.moments.variance)


def driver_columns(model: BaseVolatility[Any], labels: list[Hashable]) -> list[int]:
    """Return the positions of the columns that an inner estimator's options name as drivers."""
    return model._driver_columns(labels)


def is_volatility_model(model: object) -> bool:
    """Tell whether an estimator forecasts variances alone. An ensemble's members decide that."""
    return isinstance(model, BaseVolatility) and not model._is_joint


# This rule checks an option that takes another volatility model, as a wrapper's does.
VOLATILITY_MODEL = either(NONE, Rule(is_volatility_model, "a volatility model, such as GARCH()"))
