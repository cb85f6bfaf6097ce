"""Correlation models that revert to a matrix estimated by its moments: CCC, DCC and TreeDCC."""

from __future__ import annotations

import math

import pandas as pd

from skgarch._io.options import choice
from skgarch._model.distributions import Elliptical, Law
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.types import Array, Record
from skgarch.base._docs import documented as _documented
from skgarch.correlation._base import BaseCorrelation, Sample
from skgarch.correlation._long_run import choose_target, chosen_pairs

documented = _documented(
    options="""
    likelihood : {"auto", "full", "composite"}, default="auto"
        "composite" sums the likelihoods of neighbouring pairs (Pakel, Shephard, Sheppard and
        Engle 2021). "auto" takes it for more than 50 assets, or an ill-conditioned matrix.
    target : {"auto", "sample", "ledoit-wolf"}, default="auto"
        Estimator of the long-run matrix. "auto" shrinks it where it would take the composite
        likelihood. A singular matrix is always shrunk, with a warning.
    dist : {"normal", "t"}, default="normal"
        Joint density of the residuals.
    """,
    choices="""
    correlation_ : ndarray of shape (N, N)
        The long-run correlation matrix.
    likelihood_ : {"full", "composite"}
        The likelihood that was maximized. `loglik_` is always the full one.
    target_ : {"sample", "ledoit-wolf"}
        The estimator of the long-run matrix that was used.
    """,
)


class TargetedCorrelation(BaseCorrelation):
    """A model record here also holds what `_choose_target` returns, and "nu" is its last name."""

    _rules = {
        "likelihood": choice("auto", "full", "composite"),
        "target": choice("auto", "sample", "ledoit-wolf"),
        "dist": choice("normal", "t"),
    }
    likelihood: str
    target: str
    dist: str

    @property
    def correlation_(self) -> Array:
        """The long-run correlation matrix, of shape (N, N)."""
        return to_correlation(self._model["target"])

    @property
    def likelihood_(self) -> str:
        """The likelihood that was maximized: "full" or "composite"."""
        return "composite" if chosen_pairs(self._model).composite else "full"

    @property
    def target_(self) -> str:
        """The estimator of the long-run matrix: "sample" or "ledoit-wolf"."""
        return self._model["target_method"]

    def _choose_target(self, sample: Sample) -> Record:
        choices = choose_target(sample.z, sample.labels, self.target, self.likelihood)
        return {**choices, "dist": self.dist}

    def _law(self, model: Record) -> Law:
        return Elliptical(degrees_of_freedom(model, model["theta"]))

    def _check_method(self, model: Record, method: str) -> None:
        if method == "hessian" and chosen_pairs(model).composite:
            raise ValueError('A composite likelihood has no errors by "hessian". Use "robust".')

    def _tables(self, model: Record) -> dict[str, pd.DataFrame]:
        row = {
            "likelihood": "composite" if chosen_pairs(model).composite else "full",
            "target": model["target_method"],
            "target_shrinkage": model["target_shrinkage"],
            **self._dynamics(model),
        }
        return {"Correlation": pd.DataFrame([row], ["correlation"])}

    def _dynamics(self, model: Record) -> Record:
        """Further columns of the summary's table."""
        return {}


def degrees_of_freedom(model: Record, theta: Array) -> float:
    """nu, which is infinite for the normal density."""
    return float(theta[-1]) if model["dist"] == "t" else math.inf


def count_correlations(n_assets: int) -> int:
    """Count the free entries of a correlation matrix."""
    return n_assets * (n_assets - 1) // 2
