"""A fitted MSGARCH, with K regimes for each of N columns of returns.

A margin is the fitted model of one column.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from skgarch._engine.blocks import Track
from skgarch._model.distributions import ScaleMixture
from skgarch._model.markov import hindsight, moves_of, run_filter, stationary
from skgarch._model.moments import Mixing, Moments
from skgarch._model.state import fork
from skgarch._numeric.types import Array
from skgarch._saving import frozen, recast
from skgarch.volatility._equation import Dynamics
from skgarch.volatility._fit import VolatilityFit
from skgarch.volatility._likelihood import Likelihood
from skgarch.volatility._margin import Margin, MarginState
from skgarch.volatility.switching._likelihood import FromLongRun, RegimeLayout, SwitchingLikelihood

# The rows of the state (2, K): each regime's next variance less its omega, and its probability.
_PENDING, _WEIGHTS = range(2)


@frozen
class SwitchingMargin(Margin):
    """A margin whose `equation` runs once for each regime, on the same residuals."""

    layout: RegimeLayout
    from_long_run: bool  # whether each regime begins at its own long-run variance

    @property
    def chain(self) -> Array:
        """The transition matrix."""
        return self.layout.chain(self.theta)

    @cached_property
    def regimes(self) -> list[Margin]:
        """Each regime as a model of its own."""
        return [recast(self, Margin, theta=self.theta[own]) for own in self.layout.places()]

    def run_regimes(self, states: MarginState, rows: Array) -> tuple[Array, Array, Array]:
        """Advance the states over rows (paths, m, columns).

        Return the means (paths, m + 1), and the regimes' variances and predicted probabilities,
        each (paths, m + 1, K).
        """
        drivers, returns = self.lags.run(states.drivers, rows), rows[:, :, self.column]
        out = np.empty((len(self.regimes), 2, len(rows), rows.shape[1] + 1))
        for k, regime in enumerate(self.regimes):
            pending = states.equation[:, _PENDING, [k]].copy()
            regime.run_equation(returns, drivers, pending, out[k])
            states.equation[:, _PENDING, [k]] = pending
        mean, variances = out[0, 0], out[:, 1].transpose(1, 2, 0)
        z = (returns - mean[:, :-1])[..., None] / np.sqrt(variances[:, :-1])
        densities = self.shock.log_density(z.ravel()).reshape(z.shape)
        densities -= 0.5 * np.log(variances[:, :-1]) * ~np.isnan(z)
        return mean, variances, run_filter(self.chain, states.equation[:, _WEIGHTS], densities)[0]

    def expected_variances(self, states: MarginState, horizon: int) -> Array:
        (omega, step), weights = self._expectation(), states.equation[:, _WEIGHTS]
        joint = (omega + states.equation[:, _PENDING])[:, :, None] * weights[:, None]
        variances = np.empty((len(weights), horizon))
        for ahead in range(horizon):
            variances[:, ahead], weights = np.einsum("pkk->p", joint), weights @ self.chain
            carried = joint.reshape(len(joint), -1) @ step.T
            joint = omega[:, None] * weights[:, None] + carried.reshape(joint.shape)
        return variances

    def growth(self, rows: Array, horizon: int) -> float:
        """Return the factor by which the variance forecast rises within the horizon.

        The factor is relative to the larger of the training variance and the first step's. It is
        taken from two states, and the larger one counts. One state follows the training rows, where
        a recent jump may linger in an unlikely regime. In the other, every regime has the training
        variance.
        """
        latest = fork(self.start)
        self.run_regimes(latest, rows[None])
        typical = np.array([[self.level - self._expectation()[0], stationary(self.chain)]])
        both = latest._replace(equation=np.vstack([latest.equation, typical]))
        variances = self.expected_variances(both, horizon)
        return float((variances / np.maximum(variances[:, :1], self.level)).max())

    def dynamics(self) -> Dynamics:
        omega, step = self._expectation()
        rate = float(np.abs(np.linalg.eigvals(step)).max())
        if rate >= 1:
            return Dynamics(rate)
        mixing_rate = np.sort(np.abs(np.linalg.eigvals(self.chain)))[-2]  # the chain's own memory
        inflow = np.outer(omega, stationary(self.chain))
        joint = np.linalg.solve(np.eye(len(step)) - step, inflow.ravel())
        return Dynamics(max(rate, mixing_rate), float(np.trace(joint.reshape(inflow.shape))))

    def likelihood(self, rows: Array) -> SwitchingLikelihood:  # type: ignore[override]
        kind, series = FromLongRun if self.from_long_run else Likelihood, self.series(rows)
        regimes = [
            kind(self.equation, each.form, self.dist, series, self.fixed_start)
            for each in self.regimes
        ]
        return SwitchingLikelihood(self.layout, regimes, self.space)

    def refit(self, rows: Array) -> Self:
        return super().refit(rows).in_order(rows)

    def median_variances(self, rows: Array) -> Array:
        """Return each regime's median variance (K,) over some rows."""
        return np.median(self.likelihood(rows).paths(self.theta)[1], axis=0)

    def in_order(self, rows: Array) -> Self:
        """Return this model with its regimes numbered by their median variance in some rows."""
        likelihood, layout, theta = self.likelihood(rows), self.layout, self.theta.copy()
        order = np.argsort(self.median_variances(rows), kind="stable")
        theta[layout.places()] = self.theta[layout.places()[order]]
        theta[layout.moves] = moves_of(self.chain[np.ix_(order, order)])
        return replace(self, theta=theta, first_state=likelihood.first_state(theta))

    def regime_table(self) -> pd.DataFrame:
        """Tabulate each regime's dynamics, long-run share of the rows, and mean duration."""
        table = pd.DataFrame([regime.dynamics() for regime in self.regimes]).rename_axis("regime")
        table["long_run_share"] = stationary(self.chain)
        return table.assign(mean_duration=1 / (1 - np.diag(self.chain)))

    def _expectation(self) -> tuple[Array, Array]:
        """Return the omegas (K,), and the matrix (K K, K K) that advances expected variances.

        The matrix carries `joint[k, j] = E[h of regime k, times 1 if the chain is in j]` over a
        row, omega aside. The shock has the variance of the regime that the chain is in (Haas et al.
        2004).
        """
        omega, alpha, *gamma, beta = np.transpose([r.variance_parameters for r in self.regimes])
        news, identity = alpha + self.shock.negative_share() * sum(gamma), np.eye(len(omega))
        own = np.einsum("k,kl,ji->kilj", beta, identity, self.chain)
        shared = np.einsum("k,lj,ji->kilj", news, identity, self.chain)
        return omega, (own + shared).reshape(identity.size, -1)


@frozen
class SwitchingFit(VolatilityFit):
    """A chain of regimes for each target. Its moments carry each row's mixture."""

    margins: tuple[SwitchingMargin, ...]

    @cached_property
    def row_size(self) -> int:
        return 4 * self.margins[0].layout.n_regimes * len(self.margins) + super().row_size

    def run(self, states: tuple[MarginState, ...], rows: Array, last_only: bool = False) -> Moments:
        parts = [margin.run_regimes(state, rows) for margin, state in zip(self.margins, states)]
        mean, variances, weights = (np.stack(each, axis=2) for each in zip(*parts))
        variance = (weights * variances).sum(axis=-1)
        sizes = np.sqrt(variances / variance[..., None])
        return Moments(mean, variance, mixing=Mixing(margin_weights=weights, margin_sizes=sizes))

    def distribution(self) -> ScaleMixture:
        return ScaleMixture([margin.shock for margin in self.margins])

    def probabilities(self, track: Track, look_ahead: bool) -> Array:
        """Return the regimes' probabilities (n, N, K) in the caller's rows.

        They are predicted from the earlier rows, or with `look_ahead` smoothed over all.
        """
        if not look_ahead:
            return track.collect(lambda block: block.moments.mixing.margin_weights)
        distribution = self.distribution()
        densities = Track(self, track.state, track.rows).collect(
            lambda block: distribution.component_log_densities(block.residuals(), block.moments)
        )
        smoothed = [
            hindsight(margin.chain, own, state.equation[_WEIGHTS])
            for margin, state, own in zip(self.margins, track.state, densities.swapaxes(0, 1))
        ]
        return track.per_row(np.stack(smoothed, axis=1))

    def regimes(self) -> pd.DataFrame:
        """Join the margins' regime tables, indexed by (target, regime)."""
        table = pd.concat([margin.regime_table() for margin in self.margins])
        labels = pd.Index(self.labels, name="target", tupleize_cols=False)
        targets = labels.repeat(len(table) // len(labels))
        return table.set_axis(pd.MultiIndex.from_arrays([targets, table.index]))

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"Regimes": self.regimes(), **super().tables()}
