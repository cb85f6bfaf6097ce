"""Correlation models that revert to a matrix estimated by its moments."""

from __future__ import annotations

from typing import Any, TypeVar

import pandas as pd

from skgarch._io.options import choice
from skgarch._model.distributions import Distribution, Elliptical
from skgarch._model.fitted import Outcome
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._estimator import estimator, option
from skgarch.correlation._base import BaseCorrelation
from skgarch.correlation._fit import CorrelationProcess, Sample
from skgarch.correlation._likelihood import degrees_of_freedom
from skgarch.correlation._long_run import LongRun, choose_long_run


@frozen
class RevertingProcess(CorrelationProcess):
    """A process with a long-run matrix. Under a t density, nu is its last parameter."""

    long_run: LongRun
    dist: str
    theta: Array
    outcome: Outcome

    def scored_assets(self) -> Array | None:
        return self.long_run.subset

    @property
    def shrinkage(self) -> float:
        """The share by which the long-run correlations were pulled toward zero."""
        return self.long_run.shrinkage

    def long_run_correlation(self) -> Array:
        """Return the correlations (N, N) that the process reverts to."""
        return to_correlation(self.long_run.matrix)

    def distribution(self) -> Distribution:
        return Elliptical(degrees_of_freedom(self.dist, self.theta))

    def check_method(self, method: str) -> None:
        if method == "hessian" and self.long_run.likelihood == "composite":
            raise ValueError('A composite likelihood has no errors by "hessian". Use "robust".')

    def tables(self) -> dict[str, pd.DataFrame]:
        row = {
            "likelihood": self.long_run.likelihood,
            "target": self.long_run.method,
            "target_shrinkage": self.shrinkage,
            **self.facts(),
        }
        return {"Correlation": pd.DataFrame([row], ["correlation"])}

    def facts(self) -> dict[str, Any]:
        """Return further columns for the summary's table."""
        return {}

    def rechosen(self, sample: Sample) -> LongRun:
        """Estimate the long-run matrix of other residuals by the same method, shrinking anew."""
        return choose_long_run(
            sample.z, sample.labels, self.long_run.method, self.long_run.likelihood
        )


_Process = TypeVar("_Process", bound=RevertingProcess)


@estimator
class RevertingCorrelation(BaseCorrelation[_Process]):
    """An estimator of a `RevertingProcess`.

    Parameters
    ----------
    likelihood : {"auto", "full", "composite"}, default="auto"
        "composite" sums the likelihoods of neighbouring pairs (Pakel, Shephard, Sheppard and
        Engle 2021). "auto" takes it for an ill-conditioned matrix, or for more than 50 assets.
        A scalar `DCC` then takes the full likelihood of 50 of them instead.
    target : {"auto", "sample", "ledoit-wolf", "nonlinear"}, default="auto"
        Estimator of the long-run matrix. "ledoit-wolf" shrinks all correlations by one share,
        and "nonlinear" each eigenvalue by its own (Ledoit and Wolf 2022). "auto" is "nonlinear"
        for more than 50 assets. A singular matrix is always shrunk.
    dist : {"normal", "t"}, default="normal"
        Joint density of the residuals.

    Attributes
    ----------
    correlation_ : ndarray of shape (N, N)
        The long-run correlation matrix.
    likelihood_ : {"full", "composite", "subset"}
        The likelihood that was maximized. `loglik_` is always the full one.
    target_ : {"sample", "ledoit-wolf", "nonlinear"}
        The estimator of the long-run matrix that was used.
    """

    likelihood: str = option("auto", choice("auto", "full", "composite"))
    target: str = option("auto", choice("auto", "sample", "ledoit-wolf", "nonlinear"))
    dist: str = option("normal", choice("normal", "t"))

    @property
    def correlation_(self) -> Array:
        """The long-run correlation matrix, of shape (N, N)."""
        return self._process.long_run_correlation()

    @property
    def likelihood_(self) -> str:
        """The likelihood that was maximized: "full", "composite" or "subset"."""
        return self._process.long_run.likelihood

    @property
    def target_(self) -> str:
        """The estimator of the long-run matrix: "sample", "ledoit-wolf" or "nonlinear"."""
        return self._process.long_run.method

    def _long_run(self, sample: Sample, takes_subset: bool = False) -> LongRun:
        """Estimate the long-run matrix, and choose the likelihood.

        Pass `takes_subset` only for a scalar `DCCLikelihood`, as no other can score a subset of the
        assets.
        """
        likelihood = "subset" if takes_subset and self.likelihood == "auto" else self.likelihood
        return choose_long_run(sample.z, sample.labels, self.target, likelihood)
