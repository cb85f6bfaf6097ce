"""Tests of whether conditional correlations are constant."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.model_selection import ParameterGrid

from skgarch._io.options import FLAG, NONE, check, choice, either, integer
from skgarch._io.types import ColumnPairs
from skgarch._numeric.types import Array
from skgarch.base._estimator import check_options, fitted_state
from skgarch.correlation._ccc import CCC
from skgarch.correlation._pairs import locate_pairs
from skgarch.correlation.dcc._dcc import DCC
from skgarch.correlation.stcc._stcc import STCC, plan_transition
from skgarch.covariance.two_step._fit import TwoStepFit
from skgarch.covariance.two_step._two_step import TwoStepGARCH
from skgarch.metrics._run import fitted_steps
from skgarch.stats._constancy_scores import ConstantFit, quadratic_form
from skgarch.stats._result import TestResult, chi_squared

_DEFAULT_LAGS = 5


def constant_correlation_test(
    model: BaseEstimator, alternative: STCC | DCC, *, robust: bool = False, lags: int | None = None
) -> TestResult:
    """Test a fitted constant correlation model against changing correlations.

    Against `STCC` it is the LM test of Silvennoinen and Teräsvirta (2012), which allows for the
    estimated means and variances. Against `DCC` it is the test of Engle and Sheppard (2001), for
    autocorrelation in the cross products of the decorrelated residuals. Nothing is fitted. Only
    the training rows that have every asset count.

    Parameters
    ----------
    model : TwoStepGARCH, or a pipeline or search that ends in one
        Fitted, with `CCC` as its correlation model. Its X holds the transition variable.
    alternative : STCC or DCC
        The options of an `STCC` define the transition variable, and its `constant_pairs` are
        left out of the test. `DCC` takes no options here.
    robust : bool, default=False
        Take the variance of the scores from the data, and not from the normal density. With fat
        tails the plain tests reject too often.
    lags : int, default=None
        Lags of the test against `DCC`. None means 5.

    Returns
    -------
    TestResult
        A chi-squared statistic. `df` is the number of pairs tested, or of lags, and
        `details["n_rows"]` the number of rows used.

    Notes
    -----
    Against `STCC`, the score is purged of those of the means and variances, so the test also holds
    after two steps. Against `DCC`, the regression leaves out Engle and Sheppard's intercept and its
    degree of freedom, as the estimated matrix makes the mean of the cross products zero.

    Examples
    --------
    >>> from skgarch import CCC, STCC, TwoStepGARCH
    >>> from skgarch.datasets import make_tree_dcc
    >>> from skgarch.stats import constant_correlation_test
    >>> model = TwoStepGARCH(correlation=CCC()).fit(make_tree_dcc(random_state=0))
    >>> result = constant_correlation_test(model, STCC(transition="A"))
    >>> result.df, result.pvalue < 0.01
    (6, True)
    """
    check("robust", robust, FLAG)
    check("lags", lags, either(NONE, integer(1, 250)))
    if not isinstance(alternative, STCC | DCC):
        raise TypeError(f"alternative must be STCC(...) or DCC(); got {alternative!r}.")
    model = fitted_steps(model)[-1]
    fit = _constant_fit(model)
    if isinstance(alternative, STCC):
        if lags is not None:
            raise ValueError("lags is for the alternative DCC(). STCC has transition_window.")
        return _against_transition(model, fit, alternative, robust)
    if alternative.get_params() != DCC().get_params():
        raise ValueError(f"The test has no variant for {alternative!r}. Give DCC().")
    lags = lags or _DEFAULT_LAGS
    return chi_squared(fit.autocorrelation_statistic(lags, robust), lags, {"n_rows": len(fit.z)})


def rank_transitions(
    model: BaseEstimator,
    param_grid: Mapping[str, Sequence[object]] | Sequence[Mapping[str, Sequence[object]]],
    *,
    robust: bool = False,
) -> pd.DataFrame:
    """Rank candidate transition variables by how strongly they reject constant correlations.

    The p-values do not allow for the search over candidates.

    Parameters
    ----------
    model : TwoStepGARCH, or a pipeline or search that ends in one
        Fitted, with `CCC` as its correlation model.
    param_grid : dict of lists, or a list of such dicts
        Options of `STCC`, as `GridSearchCV` takes them.
    robust : bool, default=False
        As in `constant_correlation_test`.

    Returns
    -------
    DataFrame
        One row for each candidate, the strongest rejection first: its options, then `statistic`,
        `df` and `pvalue`. The index is its position in `ParameterGrid(param_grid)`.

    Examples
    --------
    >>> from skgarch import CCC, TwoStepGARCH
    >>> from skgarch.datasets import make_tree_dcc
    >>> from skgarch.stats import rank_transitions
    >>> model = TwoStepGARCH(correlation=CCC()).fit(make_tree_dcc(random_state=0))
    >>> table = rank_transitions(model, {"transition": ["B", "A"], "transition_window": [1, 5]})
    >>> table.iloc[0, :2].tolist()
    ['A', 1]
    """
    check("robust", robust, FLAG)
    model = fitted_steps(model)[-1]
    fit, grid = _constant_fit(model), list(ParameterGrid(param_grid))
    if not grid:
        raise ValueError("param_grid has no candidates.")
    candidates = [STCC().set_params(**options) for options in grid]
    results = [_against_transition(model, fit, candidate, robust) for candidate in candidates]
    names = sorted({name for options in grid for name in options})
    options = [[getattr(candidate, name) for name in names] for candidate in candidates]
    table = pd.DataFrame(options, columns=names, dtype=object)
    for name in ("statistic", "df", "pvalue"):
        table[name] = [getattr(result, name) for result in results]
    return table.sort_values(["pvalue", "statistic"], ascending=[True, False])


def partial_constancy_test(
    model: BaseEstimator, pairs: ColumnPairs, *, method: str = "robust", test: str = "wald"
) -> TestResult:
    """Test whether some pairs of a fitted STCC have the same correlation in both states.

    These are the Wald and LM tests of Silvennoinen and Teräsvirta (2012). Both need another pair
    whose correlation does change, to identify the transition, and both allow for the estimated
    means and variances of a `TwoStepGARCH`.

    Parameters
    ----------
    model : STCC, TwoStepGARCH with STCC, or a pipeline or search that ends in either
        Fitted, in two steps or jointly.
    pairs : list of pairs of labels or positions
        The pairs of assets that are constant under the null hypothesis.
    method : {"robust", "hessian"}, default="robust"
        As in `std_errors`.
    test : {"wald", "lm"}, default="wald"
        "wald" takes a model in which the pairs are free. "lm" takes one that holds them
        constant, by `constant_pairs`, and fits nothing larger.

    Returns
    -------
    TestResult
        A chi-squared statistic, with one degree of freedom for each distinct restriction.
        `details["difference"]` is a Series of each pair's high state less its low state. For
        "lm" that is one Newton step from the fit.

    Examples
    --------
    >>> from skgarch import STCC, TwoStepGARCH
    >>> from skgarch.datasets import make_tree_dcc
    >>> from skgarch.stats import partial_constancy_test
    >>> returns = make_tree_dcc(n_assets=3, random_state=0)
    >>> model = TwoStepGARCH(correlation=STCC(transition="A")).fit(returns)
    >>> partial_constancy_test(model, [("B", "C")]).pvalue < 0.01
    True
    >>> held = STCC(transition="A", constant_pairs=[("B", "C")])
    >>> model = TwoStepGARCH(correlation=held).fit(returns)
    >>> partial_constancy_test(model, [("B", "C")], test="lm").pvalue < 0.01
    True
    """
    check("method", method, choice("robust", "hessian"))
    check("test", test, choice("wald", "lm"))
    model = fitted_steps(model)[-1]
    stcc = model.named_steps.correlation if isinstance(model, TwoStepGARCH) else model
    if not isinstance(stcc, STCC):
        raise TypeError(f"model must be a fitted STCC, or a TwoStepGARCH with one; got {model!r}.")
    placed = fitted_state(model)
    second = placed.model if model is stcc else placed.model.dependence
    labels = second.labels[: len(second.targets)]
    tested = locate_pairs(pairs, labels, "pairs")
    names = [(labels[i], labels[j]) for i, j in zip(*np.triu_indices(len(labels), 1))]
    _check_pairs(second.process.states.owners, tested, names, test)
    if test == "lm":
        second = replace(second, process=second.process.with_pairs_freed(tested))
    if model is stcc:
        found = second.influence(placed.training_rows)
    else:  # the steps' own equations serve the LM test after a joint fit too
        steps = placed.model if test == "wald" else TwoStepFit(placed.model.margins, second)
        found = steps.dependence_influence(placed.training_rows)
    covariance = found.effects.T @ found.effects if method == "robust" else found.inverse_curvature
    owners, theta = second.process.states.owners, second.process.theta
    restrictions = np.unique(owners[:, tested], axis=1)
    picks = np.eye(len(theta) + 1, len(theta))  # the owner -1 picks the row of zeros
    contrasts = picks[restrictions[1]] - picks[restrictions[0]]
    if not np.isfinite(covariance).all() or (contrasts[:, ~found.estimated] != 0).any():
        raise ValueError(
            "These correlations have no standard errors: the fit is on a bound, or is not "
            "identified. See summary() and constant_correlation_test."
        )
    if test == "lm":  # the score test is the Wald test of one Newton step from the restricted fit
        theta = theta + found.effects.sum(axis=0)
    statistic = quadratic_form(contrasts @ theta, contrasts @ covariance @ contrasts.T)
    low, high = np.append(theta, 0.0)[owners[:, tested]]
    index = pd.MultiIndex.from_tuples([names[k] for k in np.flatnonzero(tested)])
    return chi_squared(statistic, len(contrasts), {"difference": pd.Series(high - low, index)})


def _check_pairs(owners: Array, tested: Array, names: list[Any], test: str) -> None:
    """Refuse pairs that the test cannot judge.

    `owners` (2, pairs) says which parameter is each pair's correlation in the low and the high
    state.
    """
    varying = owners[0] != owners[1]
    if not tested.any():
        raise ValueError("pairs is empty. Name a pair of columns, as in [('A', 'B')].")
    if test == "lm":
        if (tested & varying).any():
            raise ValueError(
                f"The model lets {names[(tested & varying).argmax()]} change. Hold it by "
                'constant_pairs, or give test="wald".'
            )
    elif (tested & ~varying).any():
        pair = names[(tested & ~varying).argmax()]
        raise ValueError(f'The model holds {pair} constant already. Give test="lm".')
    elif np.unique(owners[:, tested], axis=1).shape == np.unique(owners[:, varying], axis=1).shape:
        raise ValueError(
            "If these pairs are constant then all are, and the transition is not identified. Use "
            "constant_correlation_test."
        )


def _constant_fit(model: Any) -> ConstantFit:
    if not (isinstance(model, TwoStepGARCH) and isinstance(model.named_steps.correlation, CCC)):
        raise TypeError(f"model must be a fitted TwoStepGARCH(correlation=CCC()); got {model!r}.")
    placed = fitted_state(model)
    return ConstantFit(placed.model.margins, placed.training_rows)


def _against_transition(
    model: TwoStepGARCH, fit: ConstantFit, alternative: STCC, robust: bool
) -> TestResult:
    check_options(alternative)
    if {alternative.structure_low, alternative.structure_high} != {"full"}:
        raise ValueError('The test needs structure_low and structure_high to be "full".')
    labels, rows, assets = fitted_state(model).schema.labels, fit.rows, fit.volatility.labels
    tested = ~locate_pairs(alternative.constant_pairs, assets, "constant_pairs")
    if not tested.any():
        raise ValueError("constant_pairs names every pair, which leaves none to test.")
    variable = plan_transition(alternative, rows, labels).values(rows)
    statistic = fit.transition_statistic(variable, tested, robust)
    return chi_squared(statistic, int(tested.sum()), {"n_rows": len(fit.z)})
