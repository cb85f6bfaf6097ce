"""Constant conditional correlation."""

from __future__ import annotations

from typing import Any

import numpy as np

from skgarch._io.table import column_name
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.problem import Problem, Solution, differences, maximize
from skgarch._numeric.space import join_spaces, make_space
from skgarch._numeric.types import Array, Record, State
from skgarch.base._recursion import Name
from skgarch.correlation._base import Sample
from skgarch.correlation._likelihood import NU_START, nu_space, score_rows
from skgarch.correlation._long_run import chosen_pairs, retarget
from skgarch.correlation._reverting import TargetedCorrelation, count_correlations, documented


@documented
class CCC(TargetedCorrelation):
    """Constant conditional correlation (Bollerslev 1990).

    The matrix is the second moment of the residuals, scaled to a unit diagonal. A likelihood is
    maximized only for the degrees of freedom of `dist="t"`.

    Parameters
    ----------
    $options

    Attributes
    ----------
    $choices
    $attributes

    Examples
    --------
    >>> from skgarch import CCC, GARCH
    >>> from skgarch.datasets import make_dcc
    >>> residuals = GARCH().fit_transform(make_dcc(n_assets=3, random_state=0))
    >>> CCC().fit(residuals).correlation_.shape
    (3, 3)
    """

    def __init__(
        self, *, likelihood: str = "auto", target: str = "auto", dist: str = "normal"
    ) -> None:
        self.likelihood = likelihood
        self.target = target
        self.dist = dist

    def _fit_correlation(self, sample: Sample) -> Record:
        model = self._choose_target(sample)
        found = Solution(np.zeros(0), 0.0, True, 0)
        if self.dist == "t":
            found = maximize(_tail_problem(model, sample.z), np.array([NU_START]))
        return {
            **model,
            "theta": found.theta,
            "start": [],
            "n_parameters": count_correlations(len(sample.labels)) + len(found.theta),
            "converged": found.converged,
            "n_iter": max(1, found.n_iter),
        }

    def _correlate(
        self, model: Record, states: State, z: Array, drivers: Array, last_only: bool
    ) -> Array:
        shape = (len(z), 1 if last_only else z.shape[1] + 1, *model["target"].shape)
        return np.broadcast_to(to_correlation(model["target"]), shape)

    def _expected_correlation(self, model: Record, state: State, horizon: int) -> Array:
        return np.tile(to_correlation(model["target"]), (horizon, 1, 1))

    def _parameters(self, model: Record) -> tuple[list[Name], Array]:
        labels = model["labels"][: len(model["target"])]
        names = pair_names("rho", labels) + ["nu"] * len(model["theta"])
        rho = to_correlation(model["target"])[np.triu_indices(len(labels), 1)]
        return [("correlation", name) for name in names], np.append(rho, model["theta"])

    def _equations(self, model: Record, sample: Sample) -> Problem:
        """Moment equations, weighted so that their curvature is their variance."""
        first, second = np.triu_indices(len(sample.labels), 1)
        z = sample.z / np.sqrt(np.nanmean(sample.z**2, axis=0))
        cross = (1 - model["target_shrinkage"]) * np.nan_to_num(z[:, first] * z[:, second])
        size = 0.5 * np.nan_to_num(z[:, first] ** 2 + z[:, second] ** 2)
        rho = to_correlation(model["target"])[first, second]
        weight = (1 - rho**2) ** -2
        if model["dist"] == "t":  # fat tails make the moments less precise
            weight = size.sum(axis=0) / np.maximum(((cross - rho * size) ** 2).sum(axis=0), 1e-12)
        tail, n_pairs = _tail_problem(retarget(model, sample.z), sample.z), len(first)

        def scores(theta: Array) -> tuple[Array, Array]:
            moments = weight * (cross - theta[:n_pairs] * size)
            if model["dist"] == "normal":
                return np.zeros(len(z)), moments
            loglik, by_nu = tail.scores(theta[n_pairs:])
            return loglik, np.hstack([moments, by_nu])

        def curvature(theta: Array) -> Array:
            nu = theta[n_pairs:]
            bend: Any = (
                -differences(lambda t: tail.scores(t)[1].sum(), nu, tail.space) if len(nu) else []
            )
            return np.diag(np.append(weight * size.sum(axis=0), bend))

        space = make_space([-np.inf] * n_pairs, [np.inf] * n_pairs)
        return Problem(scores, join_spaces(space, nu_space(model["dist"])), curvature)


def pair_names(name: str, labels: list) -> list[str]:
    """Name one parameter for each pair, in the order of `np.triu_indices`."""
    text = [column_name(label) for label in labels]
    return [f"{name}[{a},{b}]" for i, a in enumerate(text) for b in text[i + 1 :]]


def _tail_problem(model: Record, z: Array) -> Problem:
    pairs = chosen_pairs(model)

    def scores(theta: Array) -> tuple[Array, Array]:
        q = np.tile(pairs.pack(model["target"]), (len(z), 1))
        loglik, _, by_nu = score_rows(q, z, pairs, theta[0])
        return loglik, by_nu[:, None]

    return Problem(scores, nu_space("t"))
