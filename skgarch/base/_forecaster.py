"""The methods of every estimator that forecasts. They read input, and ask the fitted model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.utils import Tags

from skgarch._engine import universe
from skgarch._engine.blocks import Block, Track
from skgarch._engine.forecast import Forecast
from skgarch._engine.horizon import Horizon
from skgarch._engine.placed import Model, PlacedModel, place
from skgarch._engine.planning import OF_ONE_DATE, read_paths
from skgarch._engine.runaway import warn_of_wild_paths
from skgarch._engine.steps import forecast_steps
from skgarch._io import health, markets
from skgarch._io.messages import warn_of_earlier_models, warn_of_halving
from skgarch._io.panel import Panel, arrange, has_loose_dates
from skgarch._io.table import Schema, Table, locate, read_table
from skgarch._io.types import Data, Future, Seed
from skgarch._model.fitted import FittedModel
from skgarch._numeric import limits
from skgarch._numeric.types import Array
from skgarch.base._estimator import Estimator
from skgarch.base._inference import Bootstrap, criteria, estimates, standard_errors, summarize_fit
from skgarch.base._stand_ins import with_stand_ins, without_constants
from skgarch.base._summary import Summary
from skgarch.base._uniqueness import warn_if_not_unique

_Fit = TypeVar("_Fit", bound=FittedModel)


class Training(NamedTuple):
    """What a model is estimated from."""

    panel: Panel
    targets: Array  # positions of the columns to model
    previous: Any = None  # the estimator's last fitted model, for a warm start

    @property
    def rows(self) -> Array:
        """All the columns (n, K), in time order."""
        return self.panel.values

    @property
    def labels(self) -> list[Hashable]:
        """The labels of all the columns."""
        return self.panel.table.labels

    @property
    def target_labels(self) -> list[Hashable]:
        """The labels of the targets."""
        return [self.labels[column] for column in self.targets]


class BaseForecaster(Estimator[PlacedModel[Model]], ABC):
    """An estimator that forecasts each row of X from the rows before it.

    A subclass declares its options, and builds its `FittedModel` in `_estimate`.

    Attributes
    ----------
    params_ : Series
        Estimates in the caller's units, indexed by (component, name).
    loglik_, aic_, bic_ : float
        Log-likelihood of the training rows, and the information criteria.
    n_parameters_ : int
        Number of estimated parameters.
    converged_ : bool
        Whether every search reached a maximum.
    n_iter_ : int
        Iterations of the longest search.
    location_ : ndarray of shape (N,)
        The next period's mean.
    covariance_ : ndarray of shape (N, N)
        The next period's covariance.
    """

    _accepts_missing: ClassVar[bool] = True
    _is_joint: ClassVar[bool] = True  # it forecasts correlations

    @abstractmethod
    def _estimate(self, training: Training) -> Model:
        """Estimate the model. Nothing after this reads an option."""

    def _is_fragile(self, model: Any, n_rows: int) -> bool:
        """Tell whether a fit's likelihood is so rough that rounding may have chosen its maximum."""
        return False

    def _few_rows(self) -> int:
        """Return the number of rows below which a column's estimates are unreliable."""
        return health.FEW_ROWS

    def _borrows(self) -> bool:
        """Tell whether an empty, very young or constant column is fitted with the others' help."""
        return False

    def _slides(self) -> bool:
        """Tell whether rolling fits should call `_estimate_each` for windows that overlap."""
        return False

    def _estimate_each(self, trainings: Sequence[Training]) -> Iterator[Model]:
        """Estimate the model on overlapping windows, each from the last one's fit if it can."""
        return map(self._estimate, trainings)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._accepts_missing
        return tags

    def fit(self, X: Data, y: object = None) -> Self:
        """Estimate the model.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            Returns in any unit, one row per period, and any drivers. A correlation model takes
            standardized residuals.
        y : ignored

        Returns
        -------
        self
        """
        self._fitted = self._fit(arrange(self._read_training(X)))
        return self

    def partial_fit(self, X: Data, y: object = None) -> Self:
        """Take in new rows without estimating again; fit the model if it is not fitted.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            Rows that follow those seen. Undated rows are always new; dated rows already seen
            are refused.
        y : ignored

        Returns
        -------
        self
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X)
        self._fitted = self._fitted.extended(self._read(X))
        return self

    def predict(self, X: Data) -> Array:
        """Forecast each row from the rows before it.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            Dated rows follow the training rows dated before them. Undated rows follow all the
            training rows, unless they begin with the same 10 rows and so replay them.

        Returns
        -------
        ndarray
            Variances (n, N) from a volatility model; correlation or covariance matrices
            (n, N, N) from the others.
        """
        return self._predict(self.filter(X))

    def transform(self, X: Data) -> Array:
        """Take the forecast mean, volatility and correlation out of each row.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            As in `predict`.

        Returns
        -------
        ndarray of shape (n, N)
            Standardized residuals, decorrelated by a Cholesky factor if the model has
            correlations. NaN where the return is missing.
        """
        panel = self._read(X)
        residuals: Any = self._fitted.track(panel).collect(Block.decorrelated)
        chosen = vars(self).get("_sklearn_output_config", {}).get("transform")
        if (chosen or get_config()["transform_output"]) == "pandas" and has_loose_dates(X, panel):
            residuals = pd.DataFrame(residuals, panel.table.index)  # set_output keeps this index
        return residuals

    def filter(
        self,
        X: Data,
        horizon: int = 1,
        *,
        cumulative: bool = False,
        future: str = "resample",
        n_paths: int | str = "auto",
        random_state: Seed = 0,
    ) -> Forecast:
        """Forecast each row from the rows before it, with labels.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            As in `predict`.
        horizon : int, default=1
            Forecast row t from the rows up to t - horizon. Only the drivers that are
            `known_ahead` are read after that.
        cumulative : bool, default=False
            Forecast the sum of the `horizon` rows that end at t.
        future : {"resample", "hold"}, default="resample"
            What the other drivers do within the horizon, as in `simulate`. Hold a level such as the
            VIX, and resample a return.
        n_paths : int or "auto", default="auto"
            Paths for each row, for whatever has no closed form. "auto" is as in `forecast`, but
            with 2,000 random paths, and fewer balanced ones.
        random_state : int, generator or None, default=0
            Seed of those paths.

        Returns
        -------
        Forecast
        """
        ahead = Horizon(horizon, cumulative, n_paths, random_state, future).checked()
        panel, placed = self._read(X), self._fitted
        return Forecast(
            panel.table.index, placed.target_labels(), placed.source(panel, ahead), ahead
        )

    def score_samples(self, X: Data) -> Array:
        """Compute each row's predictive log-density, constants included.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            As in `predict`.

        Returns
        -------
        ndarray of shape (n,)
            Over the targets observed; NaN for a row that has none.
        """
        return self._track(X).collect(Block.loglik)

    def score(self, X: Data, y: object = None, sample_weight: ArrayLike | None = None) -> float:
        """Average the predictive log-density over the rows observed. Higher is better.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            As in `predict`.
        y : ignored
        sample_weight : array-like of shape (n,), default=None
            The weight of each row in the average.

        Returns
        -------
        float
        """
        scores = self.score_samples(X)
        seen = ~np.isnan(scores)
        if not seen.any():
            raise ValueError("X has no observed return to score.")
        warn_of_earlier_models(self, BaseForecaster)
        if sample_weight is None:
            return float(scores[seen].mean())
        weights = np.asarray(sample_weight, dtype=float)
        if weights.shape != scores.shape or not (weights >= 0).all() or not weights[seen].any():
            raise ValueError(
                f"sample_weight must hold {len(scores)} numbers, one for each row of X, that are "
                "not negative and not all zero."
            )
        return float(np.average(scores[seen], weights=weights[seen]))

    def forecast(
        self,
        horizon: int = 1,
        X: Data | None = None,
        *,
        future: Future | None = None,
        shocks: str | ArrayLike = "density",
        n_paths: int | str = "auto",
        random_state: Seed = 0,
    ) -> Forecast:
        """Look past the end of the rows seen, or of X.

        Later steps are in closed form where the model has one, and otherwise averages over
        simulated paths.

        Parameters
        ----------
        horizon : int, default=1
            Number of steps.
        X : array-like, Series or DataFrame of shape (n, K), default=None
            Rows to run over first, as in `predict`.
        future : array-like, DataFrame, "resample" or "hold", default=None
            As in `simulate`.
        shocks : "density", "bootstrap" or array-like, default="density"
            As in `simulate`. Anything but "density" forces simulation.
        n_paths : int or "auto", default="auto"
            Random paths for whatever has no closed form, which includes the density's risk beyond
            one step. "auto" takes 10,000. It averages the covariances of over 50 assets over fewer,
            and the moments of pooled and pretrained models over 40 to 1,024 paths whose shocks are
            balanced.
        random_state : int, generator or None, default=0
            Seed of those paths.

        Returns
        -------
        Forecast
            Indexed by the steps 1..horizon.
        """
        end = self._end(X)
        paths = read_paths(n_paths, OF_ONE_DATE)
        simulation = self._fitted.simulation(end, horizon, paths, random_state, shocks, future)
        return forecast_steps(self._fitted, end, simulation, not isinstance(future, str))

    def simulate(
        self,
        horizon: int,
        n_paths: int = 1,
        random_state: Seed = None,
        *,
        X: Data | None = None,
        shocks: str | ArrayLike = "density",
        future: Future | None = None,
    ) -> Array:
        """Draw returns that follow the rows seen, or X.

        Parameters
        ----------
        horizon : int
            Number of steps.
        n_paths : int, default=1
            Number of paths.
        random_state : int, generator or None, default=None
            Seed.
        X : array-like, Series or DataFrame of shape (n, K), default=None
            Rows to run over first, as in `predict`.
        shocks : "density", "bootstrap" or array-like, default="density"
            Draw from the fitted density, or from whole rows of the training residuals; or use
            these decorrelated shocks of shape (n_paths, horizon, N), which then set `n_paths`.
        future : array-like, DataFrame, "resample" or "hold", default=None
            Values of the drivers that are not targets, needed beyond one step: their path from
            step 1 on, draws of training rows, or their last values.

        Returns
        -------
        ndarray of shape (n_paths, horizon, N)
        """
        options = horizon, n_paths, random_state, shocks, future
        placed = self._require_fitted()
        paths = placed.simulation(self._end(X), *options).paths()
        if isinstance(shocks, str):
            warn_of_wild_paths(placed, paths)
        return paths

    @property
    def params_(self) -> pd.Series:
        """Estimates in the caller's units, a Series indexed by (component, name)."""
        return estimates(self._model)

    @property
    def loglik_(self) -> float:
        """Log-likelihood of the rows given to `fit`, constants included."""
        return criteria(self._require_fitted())["loglik"]

    @property
    def n_parameters_(self) -> int:
        """Number of estimated parameters. Targeted moments count; thresholds do not."""
        return int(self._model.outcome.n_parameters)

    @property
    def aic_(self) -> float:
        """Akaike's information criterion."""
        return criteria(self._require_fitted())["aic"]

    @property
    def bic_(self) -> float:
        """Schwarz's Bayesian information criterion."""
        return criteria(self._require_fitted())["bic"]

    @property
    def converged_(self) -> bool:
        """Whether every search reached a maximum."""
        return bool(self._model.outcome.converged)

    @property
    def n_iter_(self) -> int:
        """Iterations of the longest search."""
        return int(self._model.outcome.n_iter)

    @property
    def location_(self) -> Array:
        """The next period's mean, a new array of shape (N,)."""
        return self._require_fitted().next_period().mean.copy()

    @property
    def covariance_(self) -> Array:
        """The next period's covariance, a new array of shape (N, N)."""
        return self._require_fitted().next_period().covariance()

    def std_errors(
        self,
        method: str = "robust",
        *,
        n_resamples: int = 200,
        random_state: Seed = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> pd.Series:
        """Compute the standard errors of `params_`.

        A tree's partition is taken as given.

        Parameters
        ----------
        method : {"robust", "hessian", "bootstrap"}, default="robust"
            "robust" is the sandwich of Bollerslev and Wooldridge (1992). "hessian" trusts the
            density. "bootstrap" simulates the model from resampled residuals, and refits it.
        n_resamples : int, default=200
            Refits of the bootstrap.
        random_state : int, generator or None, default=0
            Seed of the bootstrap.
        n_jobs : int, default=None
            Threads of the bootstrap.
        verbose : int, default=0
            Show the bootstrap's progress bar.

        Returns
        -------
        Series
            Indexed like `params_`. A fixed parameter, or one on a bound, has NaN;
            `attrs["on_bound"]` lists the latter.
        """
        bootstrap = Bootstrap(n_resamples, random_state, n_jobs, verbose)
        return standard_errors(self._require_fitted(), method, bootstrap)

    def summary(self, method: str = "robust") -> Summary:
        """Report the estimates, their errors, the information criteria and the dynamics.

        Parameters
        ----------
        method : {"robust", "hessian", "bootstrap"}, default="robust"
            As in `std_errors`.

        Returns
        -------
        Summary
            Print it, or show it in a notebook.
        """
        return summarize_fit(self._require_fitted(), repr(self), method)

    @property
    def _model(self) -> Model:
        return self._require_fitted().model

    def _output_columns(self) -> Array:
        return self._model.targets

    def _find_targets(self, schema: Schema) -> Array:
        targets = getattr(self, "targets", None)
        if targets is None:
            return np.arange(schema.n_inputs)
        found = locate(targets, schema.labels, "targets")
        if not found:
            raise ValueError("targets is empty. Name a column, or leave it None for all.")
        return np.array(found)

    def _read_training(self, X: Data) -> Table:
        return read_table(X)

    def _fit(self, panel: Panel) -> PlacedModel[Model]:
        self._check_options()
        warn_of_halving()
        targets = self._find_targets(panel.table.schema())
        if universe.is_changing():
            targets = universe.with_enough_rows(panel, targets, self._takes_gaps())
        if self._is_joint:  # a fit holds several matrices of all the assets
            limits.check_size(
                (4, len(targets), len(targets)), "A model's state", "Fit fewer assets."
            )
            markets.warn_of_leads(panel, targets)
        training, constants = panel, np.full(len(targets), np.nan)
        if self._borrows():
            training, constants = with_stand_ins(panel, targets)
        ordinary = health.check_training_rows(training, targets, self._few_rows())
        if not self._accepts_missing:
            health.refuse_missing(panel, targets, type(self).__name__)
        previous = self._model if self.__sklearn_is_fitted__() else None
        model = estimate(self, Training(training, targets, previous))
        ordinary = np.where(np.isnan(constants), ordinary, constants)
        return place(model, without_constants(panel, targets, ordinary), ordinary)

    def _read(self, X: Data) -> Panel:
        """Read rows for the fitted model, and refuse or warn about what it cannot take."""
        panel, model = arrange(self._read_like_training(X)), self._model
        if not self._accepts_missing and not universe.is_changing():
            health.refuse_missing(panel, model.targets, type(self).__name__)
        model.check_rows(panel)
        panel = without_constants(panel, model.targets, self._fitted.ordinary)
        health.check_new_rows(panel, model.targets, self._fitted.ordinary)
        if universe.is_changing() and not self._takes_gaps():
            return universe.without_gaps(panel, model.targets)
        return panel

    def _takes_gaps(self) -> bool:
        return self.__sklearn_tags__().input_tags.allow_nan

    def _track(self, X: Data) -> Track:
        return self._require_fitted().track(self._read(X))

    def _end(self, X: Data | None) -> Track:
        return self._require_fitted().end(None if X is None else self._read(X))

    def _predict(self, forecast: Forecast) -> Array:
        return forecast.covariance


def find_targets(model: BaseForecaster[Any], schema: Schema) -> Array:
    """Find the positions of the columns that an inner estimator would model."""
    return model._find_targets(schema)


def estimate(model: BaseForecaster[Model], training: Training) -> Model:
    """Have an estimator build its fitted model. The estimator stays as it is."""

    def estimate_from(rows: Array) -> Model:
        return model._estimate(training._replace(panel=training.panel._replace(values=rows)))

    return checked_for_rounding(model, model._estimate(training), training.rows, estimate_from)


def checked_for_rounding(
    model: BaseForecaster[Any], fitted: _Fit, rows: Array, estimate: Callable[[Array], _Fit]
) -> _Fit:
    """Pass on an estimator's fit, with a warning if rounding chose it."""
    if model._is_fragile(fitted, len(rows)):
        warn_if_not_unique(type(model).__name__, fitted, rows, estimate)
    return fitted


def slides(model: BaseForecaster[Any]) -> bool:
    """Tell whether an estimator fits overlapping windows faster through `estimate_each`."""
    return model._slides()


def estimate_each(model: BaseForecaster[Model], trainings: Sequence[Training]) -> Iterator[Model]:
    """Have an estimator build a fitted model for each of some windows that mostly overlap."""
    return model._estimate_each(trainings)


def read_rows(model: BaseForecaster[Any], X: Data) -> Panel:
    """Read X as a fitted estimator's own methods do."""
    return model._read(X)
