"""BEKK."""

from __future__ import annotations

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skgarch._io.messages import warn
from skgarch._io.options import FLAG, choice
from skgarch._io.table import column_name
from skgarch._model.distributions import Distribution, Elliptical
from skgarch._model.fitted import Errors, FittedModel, Name, Outcome, Parameters
from skgarch._model.moments import Moments, from_covariance
from skgarch._model.state import State
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.problem import influence
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._estimator import estimator, option
from skgarch.base._forecaster import Training
from skgarch.correlation._likelihood import degrees_of_freedom, nu_names
from skgarch.covariance._base import (
    LEAST_EIGENVALUE,
    ConstantMean,
    JointCovariance,
    center_and_scale,
    dynamics_table,
    singular_shrinkage,
)
from skgarch.covariance.bekk._likelihood import STRUCTURES, BEKKForm, BEKKLikelihood
from skgarch.covariance.bekk._recursion import CARRY, NEGATIVE, NEWS, QuadraticForms, run_forms

_MAX_PARAMETERS = 400
# In training standard deviations. A larger shock would leave a matrix numerically singular.
_LARGEST_SHOCK = 1e4


@frozen
class BEKKFit(FittedModel):
    """A fitted BEKK. Its state is the next covariance matrix."""

    form: BEKKForm
    targets: Array
    mean: ConstantMean
    shrinkage: float  # zero unless the returns' matrix is singular
    theta: Array
    forms: QuadraticForms
    start: Array
    outcome: Outcome

    @property
    def bridges_gaps(self) -> bool:
        return False

    def run(self, states: Array, rows: Array, last_only: bool = False) -> Moments:
        n, limit = len(self.targets), _LARGEST_SHOCK * np.sqrt(np.diag(self.start))
        residuals = np.clip(rows[:, :, self.targets] - self.mean.values, -limit, limit)
        out = np.empty((len(rows), 1 if last_only else rows.shape[1] + 1, n, n))
        run_forms(self.forms, states, np.ascontiguousarray(residuals), out)
        return self._moments(out)

    def expected_paths(self, states: Array, horizon: int) -> Moments | None:
        if self.form.asymmetric:
            return None
        intercept, matrices, _ = self.forms
        path = [states]
        for _ in range(horizon - 1):
            path.append(intercept + (matrices.swapaxes(1, 2) @ path[-1][:, None] @ matrices).sum(1))
        return self._moments(np.stack(path, axis=1))

    def long_run(self) -> tuple[float, Array]:
        """Return the persistence, and the long-run matrix: NaN if it has no closed form."""
        intercept, matrices, diagonal = self.forms
        n = len(self.targets)
        sd, unknown = np.sqrt(np.diag(self.start)), np.full((n, n), np.nan)
        # The slope of E[n n'] in the covariances is the chance that both shocks are negative.
        both_negative = 0.25 + np.arcsin(np.clip(to_correlation(self.start), -1, 1)) / (2 * np.pi)
        weights = np.array([np.ones(n * n), both_negative.ravel(), np.ones(n * n)])
        if diagonal:
            rates = sum(np.kron(np.diag(m), np.diag(m)) * w for m, w in zip(matrices, weights))
            rate = float(np.max(rates))
        else:  # Work in units of the volatilities, for accuracy.
            scaled = matrices * sd[:, None] / sd
            step = sum(np.kron(m.T, m.T) * w for m, w in zip(scaled, weights))
            rate = float(np.abs(np.linalg.eigvals(step)).max())
        if rate >= 1 or self.form.asymmetric:
            return rate, unknown
        if diagonal:
            return rate, intercept / (1 - np.reshape(rates, (n, n)))
        sizes = np.outer(sd, sd)
        solved = np.linalg.solve(np.eye(n * n) - step, (intercept / sizes).ravel())
        return rate, solved.reshape(n, n) * sizes

    def typical_states(self, training_rows: Array) -> list[State]:
        matrix = self.long_run()[1]
        return [self.start if np.isnan(matrix).any() else matrix]

    def distribution(self) -> Distribution:
        return Elliptical(degrees_of_freedom(self.form.dist, self.theta))

    def parameters(self) -> Parameters:
        text, form = [column_name(label) for label in self.mean.labels], self.form
        lower = zip(*np.tril_indices(0 if form.targeting else len(text)))
        names = [f"c[{text[i]},{text[j]}]" for i, j in lower]
        cells = {
            "scalar": [""],
            "diagonal": [f"[{a}]" for a in text],
            "full": [f"[{a},{b}]" for a in text for b in text],
        }[form.structure]
        names += ["agb"[matrix] + cell for matrix in form.places() for cell in cells]
        own: list[Name] = [("covariance", name) for name in names + nu_names(form.dist)]
        return self.mean.parameters().then(Parameters(own, self.theta))

    def errors(self, rows: Array, method: str) -> Errors:
        returns = rows[:, self.targets]
        problem = BEKKLikelihood(self.form, returns - self.mean.values, self.shrinkage).problem()
        own = Errors.of(influence(problem, self.theta), method)
        return Errors.joined([self.mean.errors(returns), own])

    def refit(self, rows: Array) -> BEKKFit:
        mean = self.mean.refit(rows[:, self.targets])
        return _estimate(self.form, rows, self.targets, mean, self.shrinkage)

    def tables(self) -> dict[str, pd.DataFrame]:
        rate, matrix = self.long_run()
        return {"Dynamics": dynamics_table(self.mean.labels, rate, np.diag(matrix))}

    def _moments(self, covariance: Array) -> Moments:
        np.einsum("...ii->...i", covariance)[...] *= 1 + LEAST_EIGENVALUE
        return from_covariance(np.zeros(covariance.shape[:-1]) + self.mean.values, covariance)


@estimator
class BEKK(JointCovariance[BEKKFit]):
    r"""GARCH for the whole covariance matrix of a few assets, in a form that stays definite.

    Variances and covariances follow one recursion. Its full form measures how one asset's shocks
    spill over into the risk of the others.

    .. math:: H_{t+1} = C C' + A' e_t e_t' A + G' n_t n_t' G + B' H_t B

    Here n holds the negative parts of the residuals, and the first H is their second moment. In
    `params_`, "a[X,Y]" is the entry of A by which X's shock reaches Y. Forecasts are exact and in
    closed form, or simulated if the model is asymmetric. Missing values are refused, and so is a
    model of more than 400 parameters. The full model has many local maxima; the fit is the one that
    is reached from the diagonal model's.

    Parameters
    ----------
    structure : {"scalar", "diagonal", "full"}, default="diagonal"
        A, G and B are each a multiple of the identity, diagonal, or free.
    asymmetric : bool, default=False
        Include G (Kroner and Ng 1998).
    variance_targeting : bool, default=False
        Choose the intercept so that H averages the residuals' second moment. This saves
        N (N + 1) / 2 parameters. Standard errors take that moment as known.
    dist : {"normal", "t"}, default="normal"
        Joint density of the residuals.
    fit_intercept : bool, default=True
        Take out each asset's training mean.

    Attributes
    ----------
    omega_ : ndarray of shape (N, N)
        The intercept, C C'.
    alpha_, gamma_, beta_ : ndarray of shape (N, N)
        The matrices A, G and B.
    persistence_ : float
        The rate at which shocks die out. The fit does not hold it below one.

    See Also
    --------
    FlexGARCH : A similar recursion, fitted pair by pair, for more assets.
    VARMAGARCH : Spillovers among the variances alone.
    TwoStepGARCH : Variances and correlations, each with their own dynamics.

    References
    ----------
    Engle, R. F. and Kroner, K. F. (1995). Multivariate simultaneous generalized ARCH. Econometric
    Theory 11(1).

    Kroner, K. F. and Ng, V. K. (1998). Modeling asymmetric comovements of asset returns. Review of
    Financial Studies 11(4).

    Examples
    --------
    >>> from skgarch import BEKK
    >>> from skgarch.datasets import make_dcc
    >>> model = BEKK(variance_targeting=True).fit(make_dcc(n_assets=2, random_state=0))
    >>> list(model.params_["covariance"].index)
    ['a[A]', 'a[B]', 'b[A]', 'b[B]']
    """

    structure: str = option("diagonal", choice(*STRUCTURES))
    asymmetric: bool = option(False, FLAG)
    variance_targeting: bool = option(False, FLAG)
    dist: str = option("normal", choice("normal", "t"))
    fit_intercept: bool = option(True, FLAG)

    _accepts_missing = False

    @property
    def omega_(self) -> Array:
        """The intercept, of shape (N, N)."""
        return self._model.forms.intercept.copy()

    @property
    def alpha_(self) -> Array:
        """The matrix A, of shape (N, N)."""
        return self._model.forms.matrices[NEWS].copy()

    @property
    def gamma_(self) -> Array:
        """The matrix G, of shape (N, N); zero unless the model is asymmetric."""
        return self._model.forms.matrices[NEGATIVE].copy()

    @property
    def beta_(self) -> Array:
        """The matrix B, of shape (N, N)."""
        return self._model.forms.matrices[CARRY].copy()

    @property
    def persistence_(self) -> float:
        """The rate at which shocks die out."""
        return self._model.long_run()[0]

    def _estimate(self, training: Training) -> BEKKFit:
        flags = bool(self.asymmetric), bool(self.variance_targeting)
        form, labels = BEKKForm(self.structure, *flags, self.dist), training.target_labels
        if (size := form.count(len(labels))) > _MAX_PARAMETERS:
            raise ValueError(
                f"A {self.structure} BEKK of {len(labels)} assets has {size:,} parameters, over "
                f"the limit of {_MAX_PARAMETERS}. Use a simpler structure, "
                "variance_targeting=True, or fewer assets."
            )
        returns, estimated = training.rows[:, training.targets], bool(self.fit_intercept)
        mean = ConstantMean(labels, center_and_scale(returns, estimated)[0], estimated)
        shrinkage = singular_shrinkage(returns, labels)
        return _estimate(form, training.rows, training.targets, mean, shrinkage)


def _estimate(
    form: BEKKForm, rows: Array, targets: Array, mean: ConstantMean, shrinkage: float
) -> BEKKFit:
    likelihood = BEKKLikelihood(form, rows[:, targets] - mean.values, shrinkage)
    found = likelihood.maximize({})
    if not found.converged:
        warn("BEKK did not converge. Try a simpler structure.", ConvergenceWarning)
    # Targeted moments count as parameters.
    outcome = Outcome.of(form._replace(targeting=False).count(len(targets)) + mean.size, found)
    forms = likelihood.forms(found.theta)
    return BEKKFit(form, targets, mean, shrinkage, found.theta, forms, likelihood.first, outcome)
